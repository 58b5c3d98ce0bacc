//! What an action evaluates, what it refers to, and how it uses the network.

use crate::model::{ChannelId, Expr, ProtocolId};
use crate::projection::endpoint::{Action, Placement, RoutineId};

/// Something outside its routine that an action names.
pub enum Reference<'a> {
    Call(RoutineId),
    Launch(RoutineId),
    Channel(ChannelId),
    /// One that is spoken with outsiders.
    Protocol(ProtocolId),
    /// Those that it sends alone or waits for.
    Labels(&'a [String]),
}

pub fn reference(action: &Action) -> Option<Reference<'_>> {
    use Action::*;
    match action {
        Call { routine, .. } | TailCall { routine, .. } => Some(Reference::Call(*routine)),
        Launch { routine, .. } => Some(Reference::Launch(*routine)),
        Meet { channel, .. } => Some(Reference::Channel(*channel)),
        Request { protocol, .. } | Expose { protocol, .. } | Enter { protocol, .. } => Some(Reference::Protocol(*protocol)),
        Select { label, .. } => Some(Reference::Labels(std::slice::from_ref(label))),
        Offer { labels, .. } => Some(Reference::Labels(labels)),
        Assign { .. } | If { .. } | Match { .. } | Either | Iterate { .. } | Next { .. } | Idle | Return(_) | Undo { .. } => None,
        Send { .. } | Receive { .. } | SelectWith { .. } | Carried { .. } | Correlate { .. } | Input { .. } => None,
        Place { .. } | NewSession { .. } | OpenLine { .. } | Delegate { .. } | Adopt { .. } => None,
        Frame { .. } | TrySend { .. } | TrySelect { .. } | TryReceive { .. } | Serve { .. } | Hold { .. } | Inherit { .. } => {
            None
        }
    }
}

/// What decides the `Traffic` of a process.
#[derive(Clone, Copy, Default)]
pub struct NetworkUse {
    pub frames: bool,
    pub sends_reliably: bool,
    /// Others wait for such a process without a message to it, so its loss must fail them.
    pub is_awaited: bool,
}

pub fn network_use(action: &Action) -> NetworkUse {
    use Action::*;
    let none = NetworkUse::default();
    match action {
        Frame { .. } => NetworkUse { frames: true, ..none },
        Meet { .. } => NetworkUse { sends_reliably: true, is_awaited: true, ..none },
        Adopt { .. } => NetworkUse { is_awaited: true, ..none },
        Send { .. } | Select { .. } | SelectWith { .. } | Delegate { .. } | Expose { .. } | Launch { .. } | Serve { .. } => {
            NetworkUse { sends_reliably: true, ..none }
        }
        Assign { .. } | If { .. } | Match { .. } | Either | Iterate { .. } | Next { .. } | Idle | Undo { .. } => none,
        Call { .. } | TailCall { .. } | Return(_) | Receive { .. } | Offer { .. } | Carried { .. } | Input { .. } => none,
        Place { .. } | NewSession { .. } | OpenLine { .. } | Request { .. } | Enter { .. } | Correlate { .. } => none,
        TrySend { .. } | TrySelect { .. } | TryReceive { .. } | Hold { .. } | Inherit { .. } => none,
    }
}

pub fn expressions(action: &Action) -> Vec<&Expr> {
    use Action::*;
    match action {
        Assign { value, .. } | Match { value, .. } | Correlate { value, .. } | Undo { value } | If { condition: value } => {
            vec![value]
        }
        Iterate { over: value, .. } | Request { channel: value, .. } | Frame { with: value, .. } | Hold { peer: value, .. } => {
            vec![value]
        }
        TrySelect { frame: value, .. } | Place { at: Placement::Many(_, value) | Placement::Copy(value), .. } => vec![value],
        Select { to: port, .. } | Delegate { to: port, .. } | Expose { to: port, .. } => vec![&port.via],
        Offer { from, .. } | Adopt { from, .. } | Enter { from, .. } => vec![&from.via],
        Send { value, to } | SelectWith { value, to, .. } => [value].into_iter().chain(to.iter().map(|port| &port.via)).collect(),
        Receive { from, within, .. } => [&from.via].into_iter().chain(within).collect(),
        TryReceive { frame, within, .. } => [frame].into_iter().chain(within).collect(),
        Input { within, .. } => within.iter().collect(),
        Call { arguments: values, .. } | TailCall { arguments: values, .. } | Return(values) | Serve { values } => {
            values.iter().collect()
        }
        Launch { peer, arguments, .. } => [peer].into_iter().chain(arguments).collect(),
        OpenLine { session: first, peer: second, .. } | TrySend { frame: first, value: second } => vec![first, second],
        Either | Carried { .. } | Next { .. } | Idle | Place { .. } | NewSession { .. } | Meet { .. } | Inherit { .. } => vec![],
    }
}
