//! What the roles of one deployment must agree on: each entry's fingerprint, and how a launched routine is named and placed.

use std::collections::{BTreeSet, HashMap};

use indexmap::IndexSet;
use proc_macro2::TokenStream;
use quote::quote;

use super::outline::{Outliner, communicates};
use super::shape;
use crate::model::{ExprKind, Program, RoleId, VarId};
use crate::projection::endpoint::{Action, Projection, RoutineId, RoutineKind};
use crate::source::stable_hash;

/// An entry or an `accept`.
pub struct Root<'a> {
    /// The entry's name, or the channel's.
    pub name: &'a str,
    /// It changes with the communication of any of its processes, and with nothing else.
    pub fingerprint: u64,
    /// Where its processes can run, its root's role first.
    pub roles: IndexSet<RoleId>,
}

pub struct Wire<'a> {
    /// The entries, then the `accept`s.
    pub roots: Vec<Root<'a>>,
    ids: HashMap<RoutineId, u64>,
    /// The roles that may start each routine.
    pub launchers: HashMap<RoutineId, BTreeSet<RoleId>>,
    /// What each routine launches at each of its variables.
    launched: HashMap<(RoutineId, VarId), Vec<RoutineId>>,
    uses_frames: Vec<bool>,
    sends_reliably: Vec<bool>,
    /// Others wait for such a process without a message to it, so its loss must fail them.
    is_awaited: Vec<bool>,
}

/// For each routine, whether it or one that it calls has an action that `counts`.
fn reaches(projection: &Projection, counts: impl Fn(&Action) -> bool) -> Vec<bool> {
    let mut callers = vec![vec![]; projection.routines.len()];
    let mut waiting = vec![];
    for (at, routine) in projection.routines.iter().enumerate() {
        for node in &routine.nodes {
            match node.action {
                Action::Call { routine, .. } | Action::TailCall { routine, .. } => callers[routine.0].push(at),
                ref action => waiting.extend(counts(action).then_some(at)),
            }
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
    pub fn new(program: &'a Program, projection: &'a Projection) -> Wire<'a> {
        use Action::{Adopt, Delegate, Expose, Frame, Launch, Meet, Select, SelectWith, Send, Serve};
        let mut wire = Wire {
            roots: vec![],
            ids: HashMap::new(),
            launchers: HashMap::new(),
            launched: HashMap::new(),
            uses_frames: reaches(projection, |action| matches!(action, Frame { .. })),
            is_awaited: reaches(projection, |action| matches!(action, Meet { .. } | Adopt { .. })),
            sends_reliably: reaches(projection, |action| {
                matches!(
                    action,
                    Send { .. }
                        | Select { .. }
                        | SelectWith { .. }
                        | Delegate { .. }
                        | Expose { .. }
                        | Launch { .. }
                        | Meet { .. }
                        | Serve { .. }
                )
            }),
        };
        let talks = reaches(projection, |action| communicates(action, &|_| false));
        let mut outliner = Outliner::new(program);
        let outlines: Vec<_> =
            projection.routines.iter().map(|routine| outliner.outline(routine, &|callee| talks[callee.0])).collect();

        // Routines that look alike from outside are told apart by number. An entry's fingerprint holds the ids that it uses.
        let mut twins: HashMap<String, usize> = HashMap::new();
        for (at, routine) in projection.routines.iter().enumerate() {
            if routine.kind == RoutineKind::Launched {
                let key = format!("{} {} {}", program.bodies[routine.body].name, routine.process, outlines[at].hash);
                let number = twins.entry(key.clone()).and_modify(|count| *count += 1).or_default();
                wire.ids.insert(RoutineId(at), stable_hash(&format!("{key} {number}")));
            }
            for node in &routine.nodes {
                if let Launch { peer, routine: child, .. } = &node.action {
                    wire.launchers.entry(*child).or_default().insert(routine.role);
                    if let ExprKind::Variable(peer) = peer.kind {
                        wire.launched.entry((RoutineId(at), peer)).or_default().push(*child);
                    }
                }
            }
        }

        let entries = projection.entries.iter().map(|&(body, routine)| (&program.bodies[body].name, routine, String::new()));
        let accepts = projection.accepts.iter().map(|accept| {
            let channel = &program.channels[accept.channel];
            (&channel.name, accept.routine, format!("{} {:?}", shape::of_protocol(program, channel.protocol), accept.lines))
        });
        for (name, routine, served) in entries.chain(accepts) {
            let (mut reached, mut text, mut done) = (IndexSet::from([routine]), format!("{name} {served}\n"), 0);
            while let Some(&next) = reached.get_index(done) {
                let others: Vec<usize> = outlines[next.0].others.iter().map(|&other| reached.insert_full(other).0).collect();
                text += &format!("{} {:?} {others:?}\n", outlines[next.0].hash, wire.ids.get(&next));
                done += 1;
            }
            let roles = reached.iter().map(|&id| projection.routines[id].role).collect();
            wire.roots.push(Root { name, fingerprint: stable_hash(&text), roles });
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
