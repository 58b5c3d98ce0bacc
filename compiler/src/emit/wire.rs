//! How a launched routine is named and placed, and who may launch it.

use std::collections::{BTreeSet, HashMap};

use proc_macro2::TokenStream;
use quote::quote;

use super::fingerprint::{Fingerprints, Root};
use super::uses::{NetworkUse, Reference, network_use, reference};
use crate::model::{ExprKind, RoleId, VarId};
use crate::projection::endpoint::{Action, Projection, RoutineId};

pub struct Wire<'a> {
    /// The entries, then the `accept`s.
    pub roots: Vec<Root<'a>>,
    ids: HashMap<RoutineId, u64>,
    /// The roles that may start the routines of each id.
    pub launchers: HashMap<u64, BTreeSet<RoleId>>,
    /// What each routine launches at each of its variables.
    launched: HashMap<(RoutineId, VarId), Vec<RoutineId>>,
    uses_frames: Vec<bool>,
    sends_reliably: Vec<bool>,
    is_awaited: Vec<bool>,
}

/// For each routine, whether it or one that it calls has an action that `counts`.
fn reaches(projection: &Projection, counts: impl Fn(NetworkUse) -> bool) -> Vec<bool> {
    let mut callers = vec![vec![]; projection.routines.len()];
    let mut waiting = vec![];
    for (at, routine) in projection.routines.iter().enumerate() {
        for node in &routine.nodes {
            if let Some(Reference::Call(callee)) = reference(&node.action) {
                callers[callee.0].push(at);
            }
            waiting.extend(counts(network_use(&node.action)).then_some(at));
        }
    }
    let mut found = vec![false; callers.len()];
    while let Some(at) = waiting.pop() {
        if !std::mem::replace(&mut found[at], true) {
            waiting.extend(&callers[at]);
        }
    }
    found
}

impl<'a> Wire<'a> {
    pub fn new(projection: &Projection, Fingerprints { roots, ids }: Fingerprints<'a>) -> Wire<'a> {
        let mut wire = Wire {
            roots,
            ids,
            launchers: HashMap::new(),
            launched: HashMap::new(),
            uses_frames: reaches(projection, |action| action.frames),
            is_awaited: reaches(projection, |action| action.is_awaited),
            sends_reliably: reaches(projection, |action| action.sends_reliably),
        };
        for (at, routine) in projection.routines.iter().enumerate() {
            for node in &routine.nodes {
                if let Action::Launch { peer, routine: child, .. } = &node.action {
                    wire.launchers.entry(wire.ids[child]).or_default().insert(routine.role);
                    if let ExprKind::Variable(peer) = peer.kind {
                        wire.launched.entry((RoutineId(at), peer)).or_default().push(*child);
                    }
                }
            }
        }
        wire
    }

    pub fn id(&self, launched: RoutineId) -> u64 {
        self.ids[&launched]
    }

    /// The runtime's `Traffic` of a process that runs one of `routines`.
    pub fn traffic(&self, routines: &[RoutineId]) -> TokenStream {
        let any = |table: &[bool]| routines.iter().any(|routine| table[routine.0]);
        match (any(&self.uses_frames) && !any(&self.is_awaited), any(&self.sends_reliably)) {
            (false, _) => quote!(Traffic::Reliable),
            (true, true) => quote!(Traffic::Mixed),
            (true, false) => quote!(Traffic::Frames),
        }
    }

    /// The traffic of the process that `routine` places in the variable `peer`.
    pub fn placed(&self, routine: RoutineId, peer: VarId) -> TokenStream {
        self.traffic(self.launched.get(&(routine, peer)).map_or(&[], Vec::as_slice))
    }
}
