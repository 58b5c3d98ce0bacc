//! Opens the gateway of a session that a process requests, or of a party that it delegates or takes over.

use super::forms::{self, Delegation, Opening, Place};
use super::monitor::Monitor;
use super::recruiting::Recruiting;
use super::session::{End, Side};
use super::{Outside, gateway};
use crate::description::{Party, Protocol};
use crate::failure::{At, Cause, Fault, Run};
use crate::process::{Channel, Kind, Line, Outsiders, Process};
use crate::settings::unguessable;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

fn distinct(protocol: &Protocol, parties: impl Iterator<Item = Party>) -> Vec<String> {
    let parties: std::collections::BTreeSet<_> = parties.collect();
    parties.into_iter().map(|party| protocol.parties[party].to_owned()).collect()
}

impl Outside {
    /// Finds the outsiders of a session, and where to call them.
    async fn find_ends(
        self: &Arc<Self>,
        process: &Process,
        channel: &Channel,
        protocol: &'static Protocol,
        pairs: &[(Party, Party)],
        key: Option<String>,
        at: At,
    ) -> Run<Vec<End>> {
        let mut servers = self.directory.servers(channel).map_err(|reason| Fault::new(at, reason))?;
        let turn = self.directory.listing(channel.as_str()).map(|listing| &listing.turn);
        // A durable process must ask the same one after a crash.
        let first =
            if process.is_durable() { process.id() as usize } else { turn.map_or(0, |turn| turn.load(Relaxed)) } % servers.len();
        servers.rotate_left(first);
        let opening = Opening {
            fingerprint: Some(protocol.fingerprint.to_owned()),
            requesters: distinct(protocol, pairs.iter().map(|pair| pair.0)),
            wanted: distinct(protocol, pairs.iter().map(|pair| pair.1)),
            ..Opening::default()
        };
        let mut recruiting = Recruiting::new(self, opening, process, key);
        recruiting.run(servers).await.map_err(|shortfall| Fault::because(shortfall.cause, at, shortfall.reasons))?;
        if let Some(turn) = turn.filter(|_| recruiting.joined == 1) {
            turn.fetch_add(1, Relaxed);
        }
        let mut ends = Vec::new();
        for &(own, other) in pairs {
            let (ours, theirs) = (protocol.parties[own], protocol.parties[other]);
            let side = match recruiting.opening.lines.get(theirs).and_then(|urls| urls.get(ours)) {
                Some(url) => Side::Calling(url.clone().into()),
                None if Monitor::new(protocol, &[(own, other)]).finished() => Side::Unused,
                None => {
                    return Err(Fault::because(
                        Cause::Lost,
                        at,
                        format!("the outsider that plays {theirs} gave no URL for {ours}"),
                    ));
                }
            };
            ends.push(End { own, other, side });
        }
        recruiting.withdrawal.cancel();
        Ok(ends)
    }
}

impl Outsiders for Outside {
    fn request<'a>(
        self: Arc<Self>,
        process: &'a Process,
        channel: &'a Channel,
        protocol: &'static Protocol,
        pairs: &'a [(Party, Party)],
        at: At,
    ) -> BoxFuture<'a, Run<Vec<Line>>> {
        Box::pin(async move {
            let key = process.is_durable().then(|| process.context().key());
            let search = self.find_ends(process, channel, protocol, pairs, key, at);
            gateway::open(&self, process, protocol, process.observe((Kind::Session, "a session", None), at, search).await?, at)
        })
    }

    fn expose(
        self: Arc<Self>,
        process: &Process,
        protocol: &'static Protocol,
        party: Party,
        others: &[Party],
        at: At,
    ) -> Run<(Vec<Line>, Bytes)> {
        let served =
            |&own: &Party| End { own, other: party, side: Side::Served(process.observe_now(Kind::Session, unguessable)) };
        let ends: Vec<_> = others.iter().map(served).collect();
        let base = self.public_url.as_ref().filter(|_| process.is_durable()).unwrap_or(&self.url);
        let place = |(line, key): (usize, _)| (protocol.parties[others[line]].to_owned(), Place::Fresh(gateway::url(base, key)));
        let parties = gateway::keys(&ends).map(place).collect();
        let lines = gateway::open(&self, process, protocol, ends, at)?;
        Ok((lines, forms::text(&Delegation { fingerprint: Some(protocol.fingerprint.to_owned()), parties })))
    }

    fn enter(
        self: Arc<Self>,
        process: &Process,
        protocol: &'static Protocol,
        party: Party,
        others: &[Party],
        delegation: &[u8],
        at: At,
    ) -> Run<Vec<Line>> {
        let addresses = self.directory.delegation(protocol, party, delegation);
        let mut addresses =
            addresses.map_err(|problem| Fault::new(at, format!("cannot take the delegation: {}", problem.detail)))?;
        let end = |&other: &Party| End { own: party, other, side: addresses[other].take().map_or(Side::Unused, Side::Calling) };
        gateway::open(&self, process, protocol, others.iter().map(end).collect(), at)
    }
}
