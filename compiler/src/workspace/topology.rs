//! Who talks to whom, and who talks to the outside.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{Program, RoleId};
use crate::projection::endpoint::{Action, Projection, RoutineId};

#[derive(Debug, Default)]
pub(super) struct Contacts {
    /// The roles with which it shares an instance, and itself. Any of them may send it a message or notice of a failure.
    pub peers: BTreeSet<RoleId>,
    /// Whether callers from outside reach it: for an entry, an input, a channel or a delegated party.
    pub public: bool,
    pub has_inputs: bool,
    /// Whether it shares an instance with a session that has outsiders. It may then need to know where channels are.
    pub has_outsiders: bool,
    /// Whether it takes part in a durable entry or `accept`, and so keeps a journal.
    pub is_durable: bool,
    pub is_durable_root: bool,
}

/// The contacts of each role that the project builds.
pub(super) fn contacts(program: &Program, projection: &Projection) -> BTreeMap<RoleId, Contacts> {
    let built = (0..program.roles.len()).map(RoleId).filter(|&role| program.roles[role].built);
    let mut all: BTreeMap<_, _> = built.map(|role| (role, Contacts { peers: [role].into(), ..Contacts::default() })).collect();
    for input in &program.inputs {
        all.entry(input.role).and_modify(|role| (role.public, role.has_inputs) = (true, true));
    }
    let accepts = projection.accepts.iter().map(|accept| (accept.body, accept.routine));
    for (body, root) in projection.entries.iter().copied().chain(accepts) {
        let is_durable = program.is_durable(body);
        if let Some(role) = all.get_mut(&projection.routines[root].role) {
            role.public = true;
            role.is_durable_root |= is_durable;
        }
        let instance = reachable(projection, root);
        let roles: BTreeSet<_> = instance.iter().map(|&routine| projection.routines[routine].role).collect();
        let mut nodes = instance.iter().flat_map(|&routine| &projection.routines[routine].nodes);
        let has_outsiders = projection.accepts.iter().any(|accept| accept.routine == root)
            || nodes.any(|node| matches!(node.action, Action::Request { .. }));
        for routine in instance.into_iter().map(|routine| &projection.routines[routine]) {
            let Some(role) = all.get_mut(&routine.role) else { continue };
            role.peers.extend(&roles);
            role.public |= routine.nodes.iter().any(|node| matches!(node.action, Action::Expose { .. }));
            role.has_outsiders |= has_outsiders;
            role.is_durable |= is_durable;
        }
    }
    all
}

fn reachable(projection: &Projection, root: RoutineId) -> BTreeSet<RoutineId> {
    let (mut found, mut pending) = (BTreeSet::from([root]), vec![root]);
    while let Some(next) = pending.pop() {
        for node in &projection.routines[next].nodes {
            if let Action::Call { routine, .. } | Action::TailCall { routine, .. } | Action::Launch { routine, .. } = node.action
                && found.insert(routine)
            {
                pending.push(routine);
            }
        }
    }
    found
}
