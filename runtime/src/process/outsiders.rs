//! What a process does with outsiders, other than send and receive: request a session, and delegate a party.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::BoxFuture;

use super::lines::Outside;
use super::messages::encode;
use super::{Channel, Kind, Line, Port, Process};
use crate::description::{Party, Protocol};
use crate::failure::{At, Run};

/// A replica's way to outsiders. Each method starts a gateway beside `process`, and gives the lines that lead to it.
pub(crate) trait Outsiders: Send + Sync {
    /// Finds outsiders to play the second party of each pair.
    fn request<'a>(
        self: Arc<Self>,
        process: &'a Process,
        channel: &'a Channel,
        protocol: &'static Protocol,
        pairs: &'a [(Party, Party)],
        at: At,
    ) -> BoxFuture<'a, Run<Vec<Line>>>;

    /// Also gives the invitation with which an outsider can play `party`.
    fn expose(
        self: Arc<Self>,
        process: &Process,
        protocol: &'static Protocol,
        party: Party,
        others: &[Party],
        at: At,
    ) -> Run<(Vec<Line>, Bytes)>;

    /// Takes over `party` by an outsider's invitation.
    fn enter(
        self: Arc<Self>,
        process: &Process,
        protocol: &'static Protocol,
        party: Party,
        others: &[Party],
        delegation: &[u8],
        at: At,
    ) -> Run<Vec<Line>>;
}

/// Lines are made one for each end, so their number is known.
pub(crate) fn line_array<const N: usize>(lines: Vec<Line>) -> [Line; N] {
    lines.try_into().unwrap_or_else(|_| unreachable!("a gateway makes one line for each end"))
}

impl Process {
    /// Asks outsiders for a session, and gives the line of each pair of one of our parties and one of theirs.
    pub async fn request<const N: usize>(
        &self,
        channel: &Channel,
        protocol: &'static Protocol,
        pairs: [(Party, Party); N],
        at: At,
    ) -> Run<[Line; N]> {
        self.parts().outsiders(at)?.request(self, channel, protocol, &pairs, at).await.map(line_array)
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
        let (lines, invitation) = self.parts().outsiders(at)?.expose(self, protocol, party, &others, at)?;
        self.post(to.way(), encode(&Outside::new(operation, Some(invitation)), at)?, at).await?;
        Ok(line_array(lines))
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
        let outsiders = self.parts().outsiders(at)?;
        let received = async { Ok(from.receive_outside(at).await?.1.map(Vec::from).unwrap_or_default()) };
        let delegation: Vec<u8> = self.observe((Kind::Receive, "a delegation", None), at, received).await?;
        outsiders.enter(self, protocol, party, &others, &delegation, at).map(line_array)
    }
}
