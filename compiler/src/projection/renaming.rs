//! Merging holds up to renaming: this pairs the variables of two branches, so that both can run the same code.

use std::collections::HashMap;

use super::graph::{ActionGraph, Child, Kind};
use crate::model::{BodyId, ProcessId, Program, Type, VarId, Variable};

/// Whose a variable is, and the stretch of text in which it may hold a value.
#[derive(Clone, Copy)]
pub struct Extent {
    owner: (BodyId, ProcessId),
    first: usize,
    last: usize,
    /// It belongs to an unfolded callee, so its name means nothing here.
    private: bool,
}

pub type Extents = HashMap<VarId, Extent>;

pub fn extents(program: &Program, id: BodyId, graph: &ActionGraph) -> Extents {
    let body = &program.bodies[id];
    let mut found = Extents::new();
    let mut note = |variable: VarId, who: ProcessId, order: usize| {
        let extent =
            found.entry(variable).or_insert(Extent { owner: (id, body.owner(who)), first: order, last: order, private: false });
        (extent.first, extent.last) = (extent.first.min(order), extent.last.max(order));
    };
    for (node, who, action) in graph.actions() {
        action.mentioned().into_iter().for_each(|variable| note(variable, who, node.order));
        if let Kind::Act(act) = &node.kind
            && let Some(Child::Process(child, parameters)) = &act.child
        {
            parameters.iter().for_each(|parameter| note(*parameter, *child, node.order));
        }
    }
    body.parameters.iter().for_each(|parameter| note(parameter.variable, parameter.at, 0));
    graph.root.iter().for_each(|(root, parameters)| parameters.iter().for_each(|parameter| note(*parameter, *root, 0)));
    found
}

impl Extent {
    pub fn within_call(owner: (BodyId, ProcessId), order: usize) -> Extent {
        Extent { owner, first: order, last: order, private: true }
    }

    /// A variable that the caller provides has its value from the start.
    pub fn begin_at_start(&mut self) {
        self.first = 0;
    }

    pub fn cover_loops(&mut self, graph: &ActionGraph) {
        self.last = graph.lasts_until(self.first, self.last);
    }
}

/// Classes of variables that share one place.
#[derive(Default)]
pub struct Renaming {
    leaders: HashMap<VarId, VarId>,
    /// The members of each class of several, by its leader.
    classes: HashMap<VarId, Vec<VarId>>,
    /// Each union: the leader that remained, the one that joined it, and the former size of the first's class.
    unions: Vec<(VarId, VarId, usize)>,
}

impl Renaming {
    pub fn leader(&self, variable: VarId) -> VarId {
        self.leaders.get(&variable).copied().unwrap_or(variable)
    }

    fn class(&self, leader: VarId) -> Vec<VarId> {
        self.classes.get(&leader).cloned().unwrap_or_else(|| vec![leader])
    }

    /// Variables of different processes can always share a place. Those of one process can if they never hold values at
    /// the same time, and are not two of the user's own.
    pub fn unify(&mut self, a: VarId, b: VarId, variables: &[Variable], extents: &Extents) -> bool {
        let (a, b) = (self.leader(a).min(self.leader(b)), self.leader(a).max(self.leader(b)));
        if a == b {
            return true;
        }
        let can_share = |x: &VarId, y: &VarId| {
            let (Some(first), Some(second)) = (extents.get(x), extents.get(y)) else { return false };
            let alike = first.private
                || second.private
                || matches!(variables[x.0].ty, Type::Handle(_))
                || variables[x.0].name == variables[y.0].name;
            first.owner != second.owner || alike && (first.last < second.first || second.last < first.first)
        };
        let (mut kept, joining) = (self.class(a), self.class(b));
        if variables[a.0].ty != variables[b.0].ty || !kept.iter().all(|x| joining.iter().all(|y| can_share(x, y))) {
            return false;
        }
        self.unions.push((a, b, kept.len()));
        self.leaders.extend(joining.iter().map(|member| (*member, a)));
        kept.extend(joining);
        self.classes.insert(a, kept);
        true
    }

    pub fn checkpoint(&self) -> usize {
        self.unions.len()
    }

    pub fn roll_back(&mut self, checkpoint: usize) {
        for (kept, joined, size) in self.unions.split_off(checkpoint).into_iter().rev() {
            let members = self.classes.get_mut(&kept).map(|class| class.split_off(size)).unwrap_or_default();
            self.leaders.extend(members.into_iter().map(|member| (member, joined)));
        }
    }
}
