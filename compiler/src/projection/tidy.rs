//! Last touches on finished routines: tail calls, and addresses that nobody uses.

use std::collections::HashSet;

use super::endpoint::{Action, NodeId, Projection, Routine, RoutineKind};
use crate::model::{Handle, Type, VarId};

/// A call whose results are returned as they are needs no memory of its caller.
pub fn mark_tail_calls(routine: &mut Routine) {
    if routine.kind != RoutineKind::Called {
        return;
    }
    for position in (0..routine.nodes.len()).map(NodeId) {
        let node = &routine.nodes[position];
        if let Action::Call { routine: callee, arguments, .. } = &node.action
            && node.action.is_returned_by(&routine.nodes[node.next[0]].action)
        {
            routine.nodes[position].action = Action::TailCall { routine: *callee, arguments: arguments.clone() };
            routine.nodes[position].next.clear();
        }
    }
    remove(routine, |_| false);
}

/// A new process is handed every address that it may come to need. This keeps those that it does need.
pub fn drop_unused_addresses(projection: &mut Projection) {
    for routine in &mut projection.routines {
        let used = used(routine);
        remove(routine, |action| made(action).is_some_and(|variable| !used.contains(&variable)));
    }
    let wanted = |routine: &Routine| {
        let used = used(routine);
        routine.parameters.iter().map(|parameter| used.contains(parameter)).collect()
    };
    let mut kept: Vec<Vec<bool>> = projection.routines.iter().map(wanted).collect();
    for node in projection.routines.iter_mut().flat_map(|routine| &mut routine.nodes) {
        if let Action::Launch { routine, arguments, peer } = &mut node.action {
            // A member's position is no argument of the launch, and always comes first.
            let implicit = usize::from(peer.ty == Type::Handle(Handle::Peers));
            kept[routine.0][..implicit].fill(true);
            retain(arguments, &kept[routine.0][implicit..]);
        }
    }
    for (routine, kept) in projection.routines.iter_mut().zip(kept).filter(|(routine, _)| routine.kind == RoutineKind::Launched) {
        retain(&mut routine.parameters, &kept);
    }
}

fn retain<T>(items: &mut Vec<T>, kept: &[bool]) {
    let mut kept = kept.iter();
    items.retain(|_| kept.next() == Some(&true));
}

/// The variable of an action that does nothing but assign it.
fn made(action: &Action) -> Option<VarId> {
    match action {
        Action::OpenLine { line: variable, .. } | Action::NewSession { session: variable } => Some(*variable),
        _ => None,
    }
}

fn used(routine: &Routine) -> HashSet<VarId> {
    let others =
        |action: &Action| action.mentioned().into_iter().filter(|variable| Some(*variable) != made(action)).collect::<Vec<_>>();
    routine.nodes.iter().flat_map(|node| others(&node.action)).collect()
}

/// Removes the actions for which `idle` holds, and the nodes that nothing leads to. The rest are numbered as they are met.
fn remove(routine: &mut Routine, idle: impl Fn(&Action) -> bool) {
    let skip = |mut node: NodeId| {
        for _ in 0..routine.nodes.len() {
            if !idle(&routine.nodes[node].action) {
                break;
            }
            node = routine.nodes[node].next[0];
        }
        node
    };
    let (mut order, mut waiting) = (indexmap::IndexSet::new(), vec![skip(NodeId(0))]);
    while let Some(node) = waiting.pop() {
        if order.insert(node) {
            waiting.extend(routine.nodes[node].next.iter().rev().map(|next| skip(*next)));
        }
    }
    let renumbered = |node: &NodeId| {
        let mut node = routine.nodes[*node].clone();
        node.next.iter_mut().for_each(|next| *next = NodeId(order.get_index_of(&skip(*next)).unwrap_or(0)));
        node
    };
    routine.nodes = order.iter().map(renumbered).collect();
}
