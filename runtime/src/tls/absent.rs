//! A build without the `tls` feature, whose settings have already refused whatever needs it.

use super::Accepted;
use crate::client::Trust;
use crate::settings::Settings;

#[derive(Clone)]
pub(crate) struct Tls;

impl Tls {
    pub(crate) fn load(_: &Settings) -> Result<Tls, String> {
        Ok(Tls)
    }

    pub(crate) async fn accept(&self, socket: tokio::net::TcpStream) -> std::io::Result<Accepted> {
        Ok(Accepted { stream: Box::new(socket), may_link: true })
    }

    pub(crate) fn for_links(&self) -> Option<crate::internal::Tls> {
        None
    }

    pub(crate) fn secure(&self, builder: reqwest::ClientBuilder, _: Trust) -> Result<reqwest::ClientBuilder, String> {
        Ok(builder)
    }
}
