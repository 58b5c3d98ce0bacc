//! What an action evaluates.

use crate::model::Expr;
use crate::projection::endpoint::{Action, Placement};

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
