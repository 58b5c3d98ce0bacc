//! What journals depend on in the routines that a durable root can reach: ids, and the order of variables.
//!
//! All of it follows from what a version's hash covers. So no name, no position, no other entry and no cut changes it.

use std::collections::{BTreeMap, HashMap};

use indexmap::IndexSet;

use crate::model::{Program, VarId};
use crate::projection::endpoint::{NodeId, Projection, RoutineId};
use crate::projection::split::{Split, split_for_journals};
use crate::source::stable_hash;

/// A routine before it is cut.
pub struct Journaled {
    /// Of all the code that it can reach.
    pub hash: u64,
    /// In the order in which that hash numbers them.
    pub variables: IndexSet<VarId>,
}

#[derive(Default)]
pub struct Journal {
    whole: BTreeMap<RoutineId, Journaled>,
    /// For each piece of those: its routine, and where each of its nodes stands in the routine's [`Routine::walk`].
    ///
    /// [`Routine::walk`]: crate::projection::endpoint::Routine::walk
    pieces: HashMap<RoutineId, (RoutineId, Vec<usize>)>,
}

impl Journal {
    /// Also cuts the routines.
    pub fn new(program: &Program, projection: &Projection, whole: BTreeMap<RoutineId, Journaled>) -> (Journal, Split) {
        let (split, steps) = split_for_journals(program, projection, |routine| whole.contains_key(&routine));
        let pieces = steps.into_iter().map(|(piece, steps)| (piece, (split.origins[piece.0], steps))).collect();
        (Journal { whole, pieces }, split)
    }

    pub fn covers(&self, routine: RoutineId) -> bool {
        self.pieces.contains_key(&routine)
    }

    /// Whether it is covered, and goes on with a routine that has been cut.
    pub fn is_later_piece(&self, routine: RoutineId) -> bool {
        self.pieces.get(&routine).is_some_and(|(origin, _)| *origin != routine)
    }

    pub fn resumable_id(&self, routine: RoutineId) -> u64 {
        stable_hash(&format!("resume {}", self.whole[&routine].hash))
    }

    pub fn compensation_id(&self, routine: RoutineId, node: NodeId) -> Option<u64> {
        let (origin, steps) = self.pieces.get(&routine)?;
        Some(stable_hash(&format!("undo {} {}", self.whole[origin].hash, steps[node.0])))
    }

    /// Puts variables of the routine in the order in which a journal holds their values.
    pub fn sort(&self, routine: RoutineId, variables: &mut [VarId]) {
        if let Some((origin, _)) = self.pieces.get(&routine) {
            variables.sort_by_key(|variable| self.whole[origin].variables.get_index_of(variable));
        }
    }
}
