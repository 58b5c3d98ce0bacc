//! What one party may do next, read from the text of a protocol. Nothing is projected: a party keeps every place at which
//! the protocol may be.

use std::collections::HashSet;

use chorgen::syntax::ast::*;

use super::Reader;

/// What remains of a protocol, and of those that include it, innermost last.
pub type Rest<'a> = Vec<Part<'a>>;

#[derive(Clone)]
pub struct Part<'a> {
    steps: &'a [Step],
    /// The names that the steps use, with their parties in the session.
    parties: Vec<(&'a str, usize)>,
}

/// A message that may come next.
pub struct Move<'a> {
    pub from: usize,
    pub to: usize,
    /// The operation, or the label.
    pub name: &'a str,
    pub is_label: bool,
    pub has_value: bool,
    pub rest: Rest<'a>,
}

impl<'a> Reader<'a> {
    /// The whole of a protocol, played by these parties. `None` for `_`.
    pub(super) fn protocol(&self, name: &Name, parties: impl Iterator<Item = usize>) -> Option<Part<'a>> {
        let found =
            self.find(|item| if let ItemKind::Protocol(it) = item { (it.name.text == name.text).then_some(it) } else { None })?;
        Some(Part {
            steps: &found.steps.steps,
            parties: found.parties.iter().map(|name| name.text.as_str()).zip(parties).collect(),
        })
    }

    /// The first messages that involve `party`, in the order of their names, and whether the end can come before any.
    pub(super) fn moves(&self, rests: &[Rest<'a>], party: usize) -> (Vec<Move<'a>>, bool) {
        let (mut waiting, mut seen, mut moves, mut can_end) = (rests.to_vec(), HashSet::new(), Vec::new(), false);
        while let Some(mut rest) = waiting.pop() {
            rest.retain(|part| !part.steps.is_empty());
            if !seen.insert(rest.iter().map(|part| (part.steps.as_ptr(), part.parties.clone())).collect::<Vec<_>>()) {
                continue;
            }
            let Some(Part { steps: [step, later @ ..], parties }) = rest.pop() else {
                can_end = true;
                continue;
            };
            let place = |name: &Name| parties.iter().find(|(own, _)| *own == name.text).map_or(usize::MAX, |(_, party)| *party);
            let then = |steps: &'a [Step]| Part { steps, parties: parties.clone() };
            rest.push(then(later));
            let mut add = |from: &Name, to: &Name, name: &'a Name, (is_label, has_value), inner: &'a [Step]| {
                let (from, to, rest) = (place(from), place(to), [&rest[..], &[then(inner)]].concat());
                if from == party || to == party {
                    moves.push(Move { from, to, name: &name.text, is_label, has_value, rest });
                } else {
                    waiting.push(rest);
                }
            };
            match &step.kind {
                StepKind::Message { from, to, operation, .. } => add(from, to, operation, (false, true), &[]),
                StepKind::Delegation { from, to, operation, .. } => add(from, to, operation, (false, false), &[]),
                StepKind::Label { from, to, label } => add(from, to, label, (true, false), &[]),
                StepKind::Choice { from, to, branches } => {
                    branches.iter().for_each(|(label, inner)| add(from, to, label, (true, false), &inner.steps));
                }
                StepKind::Labels { from, branches, .. } => {
                    branches.iter().for_each(|it| add(from, &it.to, &it.label, (true, it.ty.is_some()), &it.steps.steps));
                }
                StepKind::Include { protocol, parties } => {
                    rest.extend(self.protocol(protocol, parties.iter().map(place)));
                    waiting.push(rest);
                }
                StepKind::Error => {}
            }
        }
        moves.sort_by_key(|next| (next.name, next.to));
        (moves, can_end)
    }
}
