//! Turns a routine's graph into nested statements, after Ramsey's "Beyond Relooper".
//!
//! The statements have exactly the graph's paths, so whatever holds on every path of one holds in the other.

mod nest;
#[cfg(test)]
mod tests;

use super::endpoint::{Action, NodeId, Routine, RoutineId};
use crate::structure::layout::Layout;
use crate::structure::loops::ReducibleGraph;

/// Names a loop or a block. It is unique within a routine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Label(pub usize);

/// A node can stand in several steps: one that returns, and one in a cycle with several ways in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// An action with one successor, or none.
    Do(NodeId),
    /// A call of the routine itself, in tail position: it assigns the parameters, and the following steps lead to the start.
    Repeat(NodeId),
    /// An action that chooses, with one arm for each successor.
    Branch {
        node: NodeId,
        arms: Vec<Vec<Step>>,
    },
    Loop {
        label: Label,
        body: Vec<Step>,
    },
    /// Runs while the condition of the `If` at `node` is `holds`.
    While {
        label: Label,
        node: NodeId,
        holds: bool,
        body: Vec<Step>,
    },
    /// An `Iterate`, and the only `Next` of its iterator.
    For {
        label: Label,
        iterate: NodeId,
        next: NodeId,
        body: Vec<Step>,
    },
    /// Runs once. Some `Break` leaves it.
    Block {
        label: Label,
        body: Vec<Step>,
    },
    Break(Label),
    Continue(Label),
}

/// The routine's steps. No path runs off their end. Given the routine's `own` id, tail calls of itself become a loop.
pub fn structure(routine: &Routine, own: Option<RoutineId>) -> Vec<Step> {
    let successors = routine.nodes.iter().map(|node| match node.action {
        Action::TailCall { routine, .. } if Some(routine) == own => vec![0],
        _ => node.next.iter().map(|next| next.0).collect(),
    });
    let graph = ReducibleGraph::new(successors.collect(), usize::MAX);
    nest::nest(routine, &graph, &Layout::new(&graph))
}
