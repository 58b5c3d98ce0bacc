//! What a process does with outsiders, other than send and receive: request a session, and delegate a party.

use super::forms::{self, Delegation, Opening, Place};
use super::monitor::Monitor;
use super::recruiting::Recruiting;
use super::session::{End, Side};
use super::{Channel, Installed, Outside, gateway};
use crate::description::{Party, Protocol};
use crate::internal::{At, Cause, Fault, Line, Process, Run};
use crate::observe::trace;
use crate::settings::unguessable;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// Lines are made one for each end, so their number is known.
pub(crate) fn counted<const N: usize>(lines: Vec<Line>) -> [Line; N] {
    lines.try_into().unwrap_or_else(|_| unreachable!("a gateway makes one line for each end"))
}

fn distinct(protocol: &Protocol, parties: impl Iterator<Item = Party>) -> Vec<String> {
    let parties: std::collections::BTreeSet<_> = parties.collect();
    parties.into_iter().map(|party| protocol.parties[party].to_owned()).collect()
}

impl Process {
    fn outside(&self, at: At) -> Run<Arc<Outside>> {
        self.node().extension::<Installed>().0.clone().ok_or_else(|| Fault::new(at, "this node is not part of a service"))
    }

    /// Asks outsiders for a session, and gives the line of each pair of one of our parties and one of theirs.
    pub async fn request<const N: usize>(
        &self,
        channel: &Channel,
        protocol: &'static Protocol,
        pairs: [(Party, Party); N],
        at: At,
    ) -> Run<[Line; N]> {
        self.wait("a session", at, Box::pin(self.request_lines(channel, protocol, &pairs, at))).await.map(counted)
    }

    async fn request_lines(
        &self,
        channel: &Channel,
        protocol: &'static Protocol,
        pairs: &[(Party, Party)],
        at: At,
    ) -> Run<Vec<Line>> {
        let outside = self.outside(at)?;
        let mut servers = outside.directory.servers(channel).map_err(|reason| Fault::new(at, reason))?;
        let turn = outside.directory.listing(channel.as_str()).map(|listing| &listing.turn);
        let first = turn.map_or(0, |turn| turn.load(Relaxed)) % servers.len();
        servers.rotate_left(first);
        let opening = Opening {
            fingerprint: Some(protocol.fingerprint.to_owned()),
            requesters: distinct(protocol, pairs.iter().map(|pair| pair.0)),
            wanted: distinct(protocol, pairs.iter().map(|pair| pair.1)),
            ..Opening::default()
        };
        let mut recruiting = Recruiting::new(&outside, opening, trace::header(self));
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
        Ok(gateway::open(&outside, self, protocol, ends, at)?.1)
    }

    /// Invites the outsider at `to` to play `party`, and gives the line of each of `others` to it.
    pub async fn expose<const N: usize>(
        &self,
        protocol: &'static Protocol,
        party: Party,
        others: [Party; N],
        to: &Line,
        operation: &str,
        at: At,
    ) -> Run<[Line; N]> {
        let outside = self.outside(at)?;
        let ends = others.map(|own| End { own, other: party, side: Side::Served(unguessable()) });
        let (session, lines) = gateway::open(&outside, self, protocol, ends.into(), at)?;
        let place =
            |(line, key): (usize, _)| (protocol.parties[others[line]].to_owned(), Place::Fresh(gateway::url(&outside.url, key)));
        let parties = gateway::keys(&session).map(place).collect();
        let invitation = forms::text(&Delegation { fingerprint: Some(protocol.fingerprint.to_owned()), parties });
        to.send_outside(operation, Some(invitation), at).await?;
        Ok(counted(lines))
    }

    /// Takes over `party` from the outsider at `from`, and gives its line to each of `others`.
    pub async fn enter<const N: usize>(
        &self,
        protocol: &'static Protocol,
        party: Party,
        others: [Party; N],
        from: &Line,
        at: At,
    ) -> Run<[Line; N]> {
        let outside = self.outside(at)?;
        let (_, value) = self.wait("a delegation", at, from.receive_outside(at)).await?;
        let addresses = outside.directory.delegation(protocol, party, &value.unwrap_or_default());
        let mut addresses =
            addresses.map_err(|problem| Fault::new(at, format!("cannot take the delegation: {}", problem.detail)))?;
        let ends =
            others.map(|other| End { own: party, other, side: addresses[other].take().map_or(Side::Unused, Side::Calling) });
        Ok(counted(gateway::open(&outside, self, protocol, ends.into(), at)?.1))
    }
}
