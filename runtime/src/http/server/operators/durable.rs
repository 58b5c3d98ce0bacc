//! The part of the operator's routes that reads the journal.

use std::collections::BTreeMap;

use bytes::Bytes;
use http::StatusCode;
use http::request::Parts;
use serde_json::{Value, json};

use super::{Place, Search, Server};
use crate::durable::{Destination, Keeper, Order, Refusal};
use crate::host::Waiting;
use crate::http::answer::{self, Answer, Problem, Response};
use crate::storage::journal::{Filter, Key, Status, Summary};
use crate::wire::{InstanceId, NodeId};

/// The processes that wait, the instances, and the versions.
type Found = (Vec<Waiting>, Vec<(Place, Value)>, Value);

fn shown(key: Key, Summary { entry, version, status, since, reason, .. }: &Summary) -> Value {
    let (id, version) = (key.instance.to_string(), format!("{version:016x}"));
    let mut shown =
        json!({"id": id, "entry": entry, "version": version, "state": status.name(), "since": since, "durable": true});
    reason.iter().for_each(|reason| shown["reason"] = reason.as_str().into());
    shown
}

/// How many live instances each version of each entry has.
async fn counts(keeper: &Keeper) -> Result<BTreeMap<(String, u64), u64>, Refusal> {
    let mut counts: BTreeMap<_, _> = keeper.versions.iter().map(|version| ((version.name.to_owned(), version.id), 0)).collect();
    keeper.census().await?.into_iter().for_each(|tally| *counts.entry((tally.entry, tally.version)).or_default() += tally.count);
    Ok(counts)
}

fn version(keeper: &Keeper, (entry, version): (String, u64), instances: u64) -> Value {
    json!({"entry": entry, "version": format!("{version:016x}"), "instances": instances, "runnable": keeper.version(version).is_some()})
}

impl Server {
    fn keeper(&self) -> Option<&std::sync::Arc<Keeper>> {
        self.durable.as_ref().map(|durable| &durable.keeper)
    }

    pub(super) async fn list_durable(&self, search: &Search, (mut waiting, mut all, none): Found) -> Result<Found, Refusal> {
        let Some(keeper) = self.keeper() else { return Ok((waiting, all, none)) };
        let status = search.state.map(|state| Status::ALL[state]);
        let filter = Filter { entry: search.entry.clone(), instance: search.instance, status, versions: Vec::new() };
        let after = search.after.map_or(Key::FIRST, |(instance, partition)| Key { instance, partition });
        let listed = keeper.list(filter, after, search.most + 1).await?;
        all.extend(listed.iter().map(|(key, summary)| ((key.instance, key.partition), shown(*key, summary))));
        waiting.extend(keeper.waiting());
        Ok((waiting, all, counts(keeper).await?.into_iter().map(|(of, instances)| version(keeper, of, instances)).collect()))
    }

    pub(super) async fn show_durable(&self, id: InstanceId, with_values: bool) -> Result<Option<Value>, Refusal> {
        let Some(keeper) = self.keeper() else { return Ok(None) };
        let (parts, mut processes) = (keeper.find(id).await?, Vec::new());
        for (key, _) in &parts {
            processes.extend(keeper.history(*key, with_values).await?);
        }
        Ok(parts.first().map(|(key, summary)| {
            let mut shown = shown(*key, summary);
            shown["processes"] = processes.into();
            shown
        }))
    }

    pub(super) async fn order_durable(&self, id: InstanceId, order: &str, request: &Parts) -> Result<Option<Response>, Problem> {
        let Some(keeper) = self.keeper() else { return Ok(None) };
        let Some(&(key, _)) = keeper.find(id).await.map_err(Refusal::from)?.first() else { return Ok(None) };
        let order = match order {
            "cancel" => Order::Cancel,
            "resume" => Order::Resume,
            _ => Order::Kill,
        };
        match keeper.order(key, order).await? {
            Destination::Here(()) => Ok(Some(answer::empty(StatusCode::ACCEPTED))),
            Destination::Elsewhere(owner) => self.forward(&owner, request, Bytes::new()).await.map(Some),
        }
    }

    pub(super) async fn versions(&self) -> Result<Value, Refusal> {
        let Some(keeper) = self.keeper() else { return Ok(json!({"versions": []})) };
        let counts = counts(keeper).await?;
        let with_source = |(id, (entry, source)): (u64, (String, String))| {
            let instances = counts.get(&(entry.clone(), id)).copied().unwrap_or_default();
            let mut shown = version(keeper, (entry, id), instances);
            shown["source"] = source.into();
            shown
        };
        Ok(json!({"versions": keeper.sources().await?.into_iter().map(with_source).collect::<Value>()}))
    }

    pub(super) async fn forget(&self, partition: Option<NodeId>) -> Answer {
        let (keeper, partition) = self.keeper().zip(partition).ok_or(Refusal::Unknown)?;
        keeper.forget(partition).await?;
        Ok(answer::empty(StatusCode::ACCEPTED))
    }
}
