//! Finds consecutive `correlate` statements in a routine. Each is an `Assign` and then a `Correlate`.

use super::endpoint::{Action, Node, NodeId, Routine};

impl Routine {
    /// Whether the node is either half of a `correlate` statement.
    pub(crate) fn is_in_correlate(&self, id: NodeId) -> bool {
        let node = &self.nodes[id];
        let last = if matches!(node.action, Action::Assign { .. }) { &self.nodes[node.next[0]] } else { node };
        matches!(last.action, Action::Correlate { .. })
    }

    /// Whether the process goes straight on from this `Correlate` to another, so that its claims wait for that one.
    pub(crate) fn correlates_after(&self, node: &Node) -> bool {
        self.is_in_correlate(node.next[0])
    }
}
