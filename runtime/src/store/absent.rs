//! A build without the `store` feature, in which no store can exist.

use super::{CallName, Outage, Outcome, Progress};
use crate::settings::Settings;
use crate::tls::Tls;
use std::sync::Arc;

pub(crate) enum Store {}

pub(crate) enum Lease {}

impl Store {
    pub(crate) async fn open(_: &Settings, _: &Tls, _scope: String, _url: &str) -> Result<Option<Arc<Store>>, String> {
        Ok(None)
    }

    pub(crate) async fn run(self: Arc<Self>) {
        match *self {}
    }

    pub(crate) fn is_up(&self) -> bool {
        match *self {}
    }

    pub(crate) async fn claim(self: &Arc<Self>, _: &[u8]) -> Result<Option<Lease>, Outage> {
        match **self {}
    }

    pub(crate) async fn owner(&self, _: &[u8]) -> Result<Option<String>, Outage> {
        match *self {}
    }

    pub(crate) async fn begin(self: &Arc<Self>, _: CallName) -> Result<Option<u128>, Outage> {
        match **self {}
    }

    pub(crate) fn finish(self: &Arc<Self>, _: CallName, _: Outcome) {
        match **self {}
    }

    pub(crate) async fn progress(&self, _ticket: u128) -> Result<Progress, Outage> {
        match *self {}
    }

    pub(crate) async fn close(&self) {
        match *self {}
    }
}
