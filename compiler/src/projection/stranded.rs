//! Finds the steps of a session that a process would take after a call in which it stays for ever.

use std::collections::{HashMap, HashSet};

use super::endpoint::{Action, Node, NodeId, Projection, Routine, RoutineId};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{BodyId, Handle, Type, VarId, Variable};

pub fn errors(projection: &Projection, variables: &[Variable]) -> Vec<(BodyId, Diagnostic)> {
    let ends = ending(projection);
    let mut errors = Vec::new();
    for routine in &projection.routines {
        for call in &routine.nodes {
            if let Action::Call { routine: callee, .. } = call.action
                && !ends.contains(&callee)
                && let Some(step) = next_step(routine, call.next[0], variables)
            {
                let message =
                    format!("`{}` stays in this call for ever, and never takes its next step in a session", routine.process);
                let error = Diagnostic::error(Kind::Protocol, "step-left-out", call.span, message).label(step.span, "the step");
                errors.push((routine.body, error.help("take the step before the call, or give the procedure a way out")));
            }
        }
    }
    errors
}

/// The routines that can return, or wait for the instance to fail.
fn ending(projection: &Projection) -> HashSet<RoutineId> {
    let (mut ends, mut seen) = (HashSet::new(), HashSet::new());
    let mut at_calls: HashMap<RoutineId, Vec<(RoutineId, NodeId)>> = HashMap::new();
    let mut waiting: Vec<_> = (0..projection.routines.len()).map(|routine| (RoutineId(routine), NodeId(0))).collect();
    while let Some((routine, id)) = waiting.pop() {
        let node = &projection.routines[routine].nodes[id];
        match node.action {
            Action::Call { routine: callee, .. } | Action::TailCall { routine: callee, .. } if !ends.contains(&callee) => {
                at_calls.entry(callee).or_default().push((routine, id))
            }
            _ if node.next.is_empty() => {
                ends.insert(routine);
                waiting.extend(at_calls.remove(&routine).into_iter().flatten());
            }
            _ => waiting.extend(node.next.iter().map(|next| (routine, *next)).filter(|next| seen.insert(*next))),
        }
    }
    ends
}

/// An action from `start` on that uses a line which is open before it.
fn next_step<'r>(routine: &'r Routine, start: NodeId, variables: &[Variable]) -> Option<&'r Node> {
    let (mut seen, mut waiting, mut opened) = (HashSet::from([start]), vec![start], HashSet::<VarId>::new());
    while let Some(node) = waiting.pop().map(|id| &routine.nodes[id]) {
        opened.extend(node.action.assigned());
        let is_open = |variable: &VarId| variables[variable.0].ty == Type::Handle(Handle::Line) && !opened.contains(variable);
        if node.action.mentioned().iter().any(is_open) {
            return Some(node);
        }
        waiting.extend(node.next.iter().filter(|next| seen.insert(**next)));
    }
    None
}
