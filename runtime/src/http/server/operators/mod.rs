//! The operator's routes: listing and showing instances, and cancelling, resuming and killing them.

#[cfg(feature = "durable")]
mod durable;

use std::collections::HashMap;
use std::time::UNIX_EPOCH;

use http::StatusCode;
use http::request::Parts;
use serde_json::{Value, json};

use super::routes::wrong_method;
use super::{Server, guards};
use crate::failure::Cause;
use crate::http::answer::{self, Answer, Problem};
use crate::http::observe::instances;
use crate::http::request::query;
use crate::json::{Invalid, excerpt};
use crate::storage::STATES;
use crate::wire::{InstanceId, NodeId};

const PAGE: usize = 1000;

/// What the list is ordered by: an instance, and if it is durable its partition.
type Place = (InstanceId, NodeId);

/// What the list is asked for.
struct Search {
    entry: Option<String>,
    state: Option<usize>,
    instance: Option<InstanceId>,
    after: Option<Place>,
    most: usize,
}

fn parse_id(text: &str) -> Option<InstanceId> {
    text.parse().ok().filter(|_| text.len() == 32 && !text.starts_with('+'))
}

fn parse_partition(text: &str) -> Option<NodeId> {
    u64::from_str_radix(text, 16).ok().filter(|_| text.len() == 16 && !text.starts_with('+')).map(NodeId)
}

impl Search {
    fn read(request: &Parts) -> Result<Search, Invalid> {
        fn member<T>(request: &Parts, name: &str, wanted: &str, parse: impl Fn(&str) -> Option<T>) -> Result<Option<T>, Invalid> {
            let given = query(request, name).filter(|text| !text.is_empty());
            given.map(|text| parse(&text).ok_or_else(|| Invalid::new(name, format!("must be {wanted}")))).transpose()
        }
        let place =
            |text: &str| text.split_at_checked(32).and_then(|(id, partition)| parse_id(id).zip(parse_partition(partition)));
        Ok(Search {
            entry: member(request, "entry", "", |text| Some(text.to_owned()))?,
            state: member(request, "state", &format!("one of {}", STATES.join(", ")), |text| {
                STATES.iter().position(|it| *it == text)
            })?,
            // One that is no id matches nothing.
            instance: member(request, "instance", "", |text| {
                parse_id(text).or(Some(InstanceId { serial: 0, root: NodeId::NOWHERE }))
            })?,
            after: member(request, "after", "the `next` of an earlier page", place)?,
            most: member(request, "limit", "a positive number", |text| text.parse().ok().filter(|most| *most > 0))?
                .unwrap_or(PAGE)
                .min(PAGE),
        })
    }
}

fn no_instance() -> Problem {
    Problem::not_found("this role has no such instance, or it is no longer kept")
}

impl Server {
    pub(super) async fn operate(&self, request: &Parts) -> Answer {
        let path: Vec<_> = request.uri.path().split('/').skip(2).collect();
        if let Some(response) = wrong_method(request, if path.len() > 2 { "POST" } else { "GET, HEAD" }) {
            return Ok(response);
        }
        self.authorize_operator(request, path == ["instances"])?;
        let shown = match path[..] {
            ["instances"] => self.list(request).await?,
            ["instances", id] => self.show(parse_id(id).ok_or_else(no_instance)?, request).await?,
            ["instances", id, order @ ("cancel" | "resume" | "kill")] => {
                return self.order(parse_id(id).ok_or_else(no_instance)?, order, request).await;
            }
            #[cfg(feature = "durable")]
            ["versions"] => self.versions().await?,
            #[cfg(feature = "durable")]
            ["partitions", partition, "forget"] => return self.forget(parse_partition(partition)).await,
            _ => return Err(Problem::not_found(format!("{} has no route {}", self.node.role(), excerpt(request.uri.path())))),
        };
        Ok(answer::json(StatusCode::OK, shown.to_string()))
    }

    fn authorize_operator(&self, request: &Parts, only_lists: bool) -> Result<(), Problem> {
        let (settings, headers) = (&self.settings, &request.headers);
        match (&settings.token, &settings.operator_token) {
            (_, Some(own)) if guards::authorize(Some(own), headers).is_ok() => Ok(()),
            (token, _) if only_lists => guards::authorize(token.as_ref().or(settings.api_token.as_ref()), headers),
            (None, None) => Err(Problem::new(StatusCode::FORBIDDEN, "this route is closed, since the role has no CHORGEN_TOKEN")),
            (token, own) => guards::authorize(token.as_ref().or(own.as_ref()), headers),
        }
    }

    /// The first that fit of those that are not durable. They have no history, and are gone at their end.
    fn in_memory(&self, search: &Search) -> Vec<(Place, Value)> {
        let mut since = HashMap::new();
        for wait in self.node.waiting() {
            since.entry(wait.instance).and_modify(|since| *since = wait.since.max(*since)).or_insert(wait.since);
        }
        let mut members = self.node.members();
        members.retain(|(id, ..)| search.instance.is_none_or(|it| it == *id) && search.after.is_none_or(|after| after.0 < *id));
        members.sort_unstable();
        let shown = |(id, fingerprint, is_failing): (InstanceId, Option<u64>, bool)| {
            let entry = self.project.roots.iter().find(|root| Some(root.fingerprint) == fingerprint).map(|root| root.name);
            let state = if is_failing { 2 } else { usize::from(since.contains_key(&id)) };
            let fits = search.state.is_none_or(|it| it == state) && search.entry.as_deref().is_none_or(|it| Some(it) == entry);
            let since = since.get(&id).map(|since| since.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64);
            let version = fingerprint.map(|fingerprint| format!("{fingerprint:016x}"));
            let shown = || json!({"id": id.to_string(), "entry": entry, "version": version, "state": STATES[state], "since": since, "durable": false});
            fits.then(|| ((id, NodeId::NOWHERE), shown()))
        };
        members.into_iter().filter_map(shown).take(search.most + 1).collect()
    }

    async fn list(&self, request: &Parts) -> Result<Value, Problem> {
        let search = Search::read(request)?;
        let found = (self.node.waiting(), self.in_memory(&search), json!([]));
        #[cfg(feature = "durable")]
        let found = self.list_durable(&search, found).await?;
        let (waiting, mut all, versions) = found;
        all.sort_by_key(|(place, _)| *place);
        let next =
            (all.len() > search.most).then(|| all[search.most - 1].0).map(|(id, partition)| format!("{id}{:016x}", partition.0));
        let mut report = instances::report(self.node.role(), waiting, query(request, "instance").as_deref());
        report["instances"] = all.into_iter().take(search.most).map(|(_, shown)| shown).collect();
        (report["next"], report["versions"]) = (next.into(), versions);
        Ok(report)
    }

    #[cfg_attr(not(feature = "durable"), expect(unused_variables))]
    async fn show(&self, id: InstanceId, request: &Parts) -> Result<Value, Problem> {
        let search = Search { entry: None, state: None, instance: Some(id), after: None, most: 1 };
        if let Some((_, mut shown)) = self.in_memory(&search).pop() {
            let waits = self.node.waiting().into_iter().filter(|wait| wait.instance == id);
            shown["processes"] = waits
                .map(|it| json!({"process": it.process, "waits_for": it.what, "source": it.source, "history": []}))
                .collect();
            return Ok(shown);
        }
        #[cfg(feature = "durable")]
        if let Some(shown) = self.show_durable(id, query(request, "values").is_some_and(|values| values == "true")).await? {
            return Ok(shown);
        }
        Err(no_instance())
    }

    #[cfg_attr(not(feature = "durable"), expect(unused_variables))]
    async fn order(&self, id: InstanceId, order: &str, request: &Parts) -> Answer {
        if order != "resume" && self.node.interrupt(id, if order == "kill" { Cause::Killed } else { Cause::Cancelled }) {
            return Ok(answer::empty(StatusCode::ACCEPTED));
        }
        #[cfg(feature = "durable")]
        if let Some(response) = self.order_durable(id, order, request).await? {
            return Ok(response);
        }
        match self.node.members().iter().any(|(member, ..)| *member == id) {
            true if order == "resume" => Err(Problem::conflict("the instance is not durable, so it is never parked")),
            true => Err(Problem::conflict("the instance has failed already")),
            false => Err(no_instance()),
        }
    }
}
