//! Finds the bodies that never end: no path through one returns or fails.

use std::collections::HashSet;

use super::CallGraph;
use super::walk::{Analysis, walk};
use crate::model::{Body, BodyId, ProcessKind, Program, Statement, StatementKind};

struct Ending<'e> {
    body: &'e Body,
    endless: &'e HashSet<BodyId>,
    fails: bool,
}

pub fn bodies(program: &Program, call_graph: &CallGraph) -> HashSet<BodyId> {
    let mut endless: HashSet<BodyId> = call_graph.groups.iter().flatten().copied().collect();
    for group in &call_graph.groups {
        call_graph.settle(group, |id| {
            let mut ending = Ending { body: &program.bodies[id], endless: &endless, fails: false };
            let returns = walk(&mut ending, &program.bodies[id].block.statements, ()).is_some();
            (returns || ending.fails) && endless.remove(&id)
        });
    }
    endless
}

impl Analysis for Ending<'_> {
    type Facts = ();

    fn meet((): &mut (), (): &()) {}

    fn apply(&mut self, statement: &Statement, (): ()) -> Option<()> {
        let StatementKind::Call(call) = &statement.kind else { return Some(()) };
        let may_skip = call.processes.iter().any(|passed| self.body.processes[passed.process].kind == ProcessKind::List);
        (may_skip || !self.endless.contains(&call.body)).then_some(())
    }

    fn halted(&mut self, (): &()) {
        self.fails = true;
    }
}
