//! Warns of protocols that are valid, but hardly what their author meant.

use std::collections::{HashMap, HashSet};

use super::data::{DataChecker, Definition};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::{Move, ProtocolGraph, StateId};
use crate::model::{Protocol, ProtocolId};
use crate::source::FileId;
use crate::syntax::ast::{self, StepKind};

/// Looks at the protocols that stand in the project's `own` files.
pub fn check(data: &mut DataChecker, own: &HashSet<FileId>, broken: &HashSet<ProtocolId>) {
    let declared = data.items.protocols.iter().zip(&data.program.protocols).enumerate();
    let flows: Vec<Flow> = declared.clone().map(|(_, (_, protocol))| Flow::of(&data.program.graph, protocol)).collect();
    let ends: Vec<bool> = flows.iter().map(|flow| flow.moves.contains_key(&ProtocolGraph::END)).collect();
    let mut warnings = Vec::new();
    for (id, (written, protocol)) in declared {
        if own.contains(&written.name.span.file) && !broken.contains(&ProtocolId(id)) {
            let before = warnings.len();
            can_end(data, &written.steps.steps, &ends, &mut warnings);
            if warnings.len() == before {
                warnings.extend(flows[id].neglected(written, protocol));
            }
        }
    }
    data.diagnostics.extend(warnings);
}

/// Whether some path gets to the end of `steps`. Warns of the first step that none gets to.
fn can_end(data: &DataChecker, steps: &[ast::Step], ends: &[bool], warnings: &mut Vec<Diagnostic>) -> bool {
    for (position, step) in steps.iter().enumerate() {
        let goes_on = match (&step.kind, step.kind.branches()) {
            (StepKind::Include { protocol, .. }, _) => {
                !matches!(data.items.find(protocol), Some(Definition::Protocol(id)) if !ends[id.0])
            }
            (_, Some((_, branches))) => branches.iter().filter(|branch| can_end(data, branch.steps, ends, warnings)).count() > 0,
            _ => true,
        };
        if !goes_on {
            warnings.extend(steps.get(position + 1).map(|next| {
                Diagnostic::warning(Kind::Protocol, "unreachable-step", next.span, "this step is never reached")
                    .label(step.span, "this never ends")
                    .help("put the step before it, or give the recursion a choice with a way out")
            }));
            return false;
        }
    }
    true
}

/// The states of one protocol.
struct Flow {
    order: Vec<StateId>,
    moves: HashMap<StateId, Vec<Move>>,
    before: HashMap<StateId, Vec<StateId>>,
}

impl Flow {
    fn of(graph: &ProtocolGraph, protocol: &Protocol) -> Flow {
        let mut flow =
            Flow { order: vec![protocol.start], moves: HashMap::new(), before: HashMap::from([(protocol.start, vec![])]) };
        while let Some(&state) = flow.order.get(flow.moves.len()) {
            let moves = graph.moves(state);
            for next in moves.iter().map(|step| step.edge.next) {
                flow.order.extend(Some(next).filter(|next| !flow.before.contains_key(next)));
                flow.before.entry(next).or_default().push(state);
            }
            flow.moves.insert(state, moves);
        }
        flow
    }

    /// The states that lead to one for which `counts` holds.
    fn leading_to(&self, counts: impl Fn(StateId) -> bool) -> HashSet<StateId> {
        let mut waiting: Vec<StateId> = self.order.iter().copied().filter(|state| counts(*state)).collect();
        let mut found: HashSet<StateId> = waiting.iter().copied().collect();
        while let Some(state) = waiting.pop() {
            waiting.extend(self.before[&state].iter().filter(|earlier| found.insert(**earlier)));
        }
        found
    }

    /// The parties that take no part, and those that a branch without a way out leaves waiting.
    fn neglected(&self, written: &ast::Protocol, protocol: &Protocol) -> Vec<Diagnostic> {
        let ending = self.leading_to(|state| state == ProtocolGraph::END);
        let active: HashSet<_> = self.moves.values().flatten().flat_map(|step| [step.from, step.to]).collect();
        let warning = |(party, name): (usize, &ast::Name)| {
            if !active.contains(&party) {
                let message = format!("`{}` takes no part in `{}`", name.text, protocol.name);
                let warning = Diagnostic::warning(Kind::Protocol, "idle-party", name.span, message);
                return Some(warning.help("give it a step, or leave it out"));
            } else if ending.len() == self.order.len() {
                return None;
            }
            let involves = |step: &Move| [step.from, step.to].contains(&party);
            let needed = self.leading_to(|state| self.moves[&state].iter().any(involves));
            let mut open = self.order.iter().filter(|state| needed.contains(state)).flat_map(|state| &self.moves[state]);
            let step =
                open.find(|step| !involves(step) && !needed.contains(&step.edge.next) && !ending.contains(&step.edge.next))?;
            let message = format!("after `{}`, `{}` is left waiting for ever", step.edge.name, name.text);
            let help = format!("give that branch a way out, or tell `{}` of the choice", name.text);
            Some(Diagnostic::warning(Kind::Protocol, "party-left-waiting", step.edge.span, message).help(help))
        };
        written.parties.iter().enumerate().filter_map(warning).collect()
    }
}
