//! The choices of outsiders.

use super::Walker;
use super::names::Here;
use crate::check::errors;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::{self, Edge, Party, Payload, Wanted};
use crate::model::{Choice, ProcessKind, StatementKind};
use crate::source::Span;
use crate::syntax::ast::{self, Name};

impl<'a> Walker<'_, 'a> {
    pub(super) fn branch(
        &mut self,
        from: &Name,
        to: &Name,
        session: Option<&Name>,
        arms: &'a [ast::Arm],
        span: Span,
    ) -> Option<()> {
        let (from, to) = (self.party_process(from)?, self.process(to)?);
        if self.kind(from.id()) != ProcessKind::Extern {
            let message = format!("`branch` waits for the choice of an `extern`, but `{}` is this project's", from.name.text);
            let error = Diagnostic::error(Kind::Type, "branch-needs-extern", from.name.span, message);
            return self.refuse(error.help(format!("let `{}` decide with an `if`, a `match` or an `either`", from.name.text)));
        }
        self.offer(from, to, session, &arms.iter().map(|arm| (&arm.name, Some(&arm.block))).collect::<Vec<_>>(), span)
    }

    /// An outsider's choice. Every label that it may send needs an arm.
    pub(super) fn offer(
        &mut self,
        from: Here,
        to: Here,
        session: Option<&Name>,
        arms: &[(&Name, Option<&'a ast::Block>)],
        span: Span,
    ) -> Option<()> {
        self.note_sharing(span);
        let head = Span { end: to.name.span.end, ..span };
        let (position, parties) = self.through(from, to, session, head)??;
        let offered = self.labels_ahead(position, parties, &arms[0].0.text, head);
        for (number, (label, _)) in arms.iter().enumerate() {
            if let Some((earlier, _)) = arms[..number].iter().find(|(earlier, _)| earlier.text == label.text) {
                return self.refuse(errors::repeated_label(label, earlier.span));
            }
        }
        let known = |(label, _): &(&Name, _)| offered.iter().any(|(_, edge)| edge.name == label.text);
        if let Some((_, missing)) = offered.iter().find(|(_, edge)| arms.iter().all(|(label, _)| label.text != edge.name))
            && arms.iter().all(known)
        {
            let message = format!("`{}` may choose `{}`, which has no branch here", from.name.text, missing.name);
            let error =
                Diagnostic::error(Kind::Protocol, "missing-branch", head, message).label(missing.span, "the protocol's choice");
            self.report(error.help(format!("offer every label: add `{} => {{ … }}` to a `branch`", missing.name)));
        }
        let route = self.route(Some((position, parties)), &[], head);
        let mut endings = Vec::new();
        for (label, block) in arms {
            endings.push(self.branch_from_here(|walker| {
                let states: Vec<_> =
                    offered.iter().filter(|(_, edge)| edge.name == label.text).map(|(state, _)| *state).collect();
                if !states.is_empty() {
                    walker
                        .session_mut(position)
                        .progress
                        .tracks(&[parties.1])
                        .into_iter()
                        .for_each(|track| *track.1 = states.clone());
                }
                walker.advance(position, parties, Wanted::Label(&label.text), label.span);
                walker.optional_block(*block, span)
            }));
        }
        let arms = arms.iter().map(|(label, _)| label.text.clone()).zip(self.rejoin(endings, head)).collect();
        self.push(span, StatementKind::Branch { from: from.id(), choice: Choice { at: to.id(), span: head }, route, arms });
        Some(())
    }

    /// The labels that the receiver's local type offers next, each with the state that offers it.
    fn labels_ahead(
        &mut self,
        position: usize,
        parties: (Party, Party),
        first: &str,
        span: Span,
    ) -> Vec<(protocol::StateId, Edge)> {
        let mut progress = self.state.sessions[position].progress.clone();
        let mut offered = Vec::new();
        for state in progress.tracks(&[parties.1]).into_iter().flat_map(|(_, states)| states.clone()) {
            match &self.graph().states[state] {
                protocol::State::Step { from, to, edges } if (*from, *to) == parties && edges[0].payload == Payload::Label => {
                    offered.extend(edges.iter().map(|edge| (state, edge.clone())));
                }
                _ => {
                    self.unexpected(position, parties, Wanted::Label(first), state, span);
                    return Vec::new();
                }
            }
        }
        offered
    }
}
