//! The choices of outsiders.

use std::collections::HashMap;

use super::BodyChecker;
use super::messages::Through;
use super::names::Here;
use super::session::Progress;
use crate::check::errors;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::{self, Edge, Party, StateId, Wanted};
use crate::model::{Block, Choice, ProcessKind, Statement, StatementKind, Type};
use crate::source::Span;
use crate::syntax::ast::{self, Name};

/// One arm of a `branch`, or the lone label of `x -> p[label];`.
#[derive(Clone, Copy)]
pub struct Offered<'n, 'a> {
    pub label: &'n Name,
    pub variable: Option<&'n Name>,
    pub block: Option<&'a ast::Block>,
}

impl<'a> BodyChecker<'_, 'a> {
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
        let offered = |arm: &'a ast::Arm| Offered { label: &arm.name, variable: arm.variable.as_ref(), block: Some(&arm.block) };
        self.offer(from, to, session, &arms.iter().map(offered).collect::<Vec<_>>(), span)
    }

    /// An outsider's choice. Every label that it may send needs an arm.
    pub(super) fn offer(
        &mut self,
        from: Here,
        to: Here,
        session: Option<&Name>,
        arms: &[Offered<'_, 'a>],
        span: Span,
    ) -> Option<()> {
        self.note_sharing(span);
        let head = Span { end: to.name.span.end, ..span };
        let (position, parties) = self.through(from, to, session, head)??;
        let offered = self.labels_ahead(position, parties, &arms[0].label.text, head);
        let mut seen = HashMap::new();
        for Offered { label, .. } in arms {
            if let Some(earlier) = seen.insert(&label.text, label.span) {
                return self.refuse(errors::repeated_label(label, earlier));
            }
        }
        if let Some((_, missing)) = offered.iter().find(|(_, edge)| !seen.contains_key(&edge.name)) {
            let message = format!("`{}` may choose `{}`, which has no branch here", from.name.text, missing.name);
            let error =
                Diagnostic::error(Kind::Protocol, "missing-branch", head, message).label(missing.span, "the protocol's choice");
            let spare = arms.iter().filter(|arm| offered.iter().all(|(_, edge)| edge.name != arm.label.text));
            let error = spare.fold(error, |error, arm| error.label(arm.label.span, "this is not one of its labels"));
            self.report(error.help(format!("offer every label: add `{} => {{ … }}` to a `branch`", missing.name)));
        }
        let route = self.route(Some((position, parties)), &[], head);
        self.hold_up_receiver(from.id(), to.id(), &route);
        let (mut labels, mut endings) = (Vec::new(), Vec::new());
        for arm in arms {
            let states: Vec<_> =
                offered.iter().filter(|(_, edge)| edge.name == arm.label.text).map(|(state, _)| *state).collect();
            if states.is_empty() && !offered.is_empty() {
                let message = format!("`{}` never chooses `{}` here", from.name.text, arm.label.text);
                let warning = Diagnostic::warning(Kind::Protocol, "spare-branch", arm.label.span, message);
                self.report(
                    warning
                        .label(offered[0].1.span, "the protocol's choice")
                        .help("remove the branch, or add its label to the protocol"),
                );
                continue;
            }
            labels.push(arm.label.text.clone());
            endings.push(self.branch_from_here(|this| this.arm(arm, to, (position, parties), &states, span)));
        }
        if endings.is_empty() {
            self.session_mut(position).progress = Progress::Broken;
            return None;
        }
        let arms = labels.into_iter().zip(self.rejoin(endings, head)).collect();
        self.push(span, StatementKind::Branch { from: from.id(), choice: Choice { at: to.id(), span: head }, route, arms });
        Some(())
    }

    /// `states` are those of the receiver's local type that offer the arm's label.
    fn arm(&mut self, arm: &Offered<'_, 'a>, to: Here, (position, parties): Through, states: &[StateId], span: Span) -> Block {
        self.session_mut(position).progress.tracks(&[parties.1]).into_iter().for_each(|track| *track.1 = states.to_vec());
        let edges = self.advance(position, parties, Wanted::Label(&arm.label.text), arm.label.span);
        self.check_carries(&edges, arm.label, arm.variable.is_some());
        self.hold_up_at_choice(to.id(), arm.label.span);
        let carried = arm.variable.map(|name| {
            let mut types = edges.iter().filter_map(|edge| edge.payload.ty());
            let ty = types.next().cloned().unwrap_or(Type::Error);
            types.all(|other| self.data().unify(other, &ty, name.span));
            let variable = self.set(to, name, &ty);
            Statement { span: arm.label.span.to(name.span), kind: StatementKind::Carried { at: to.id(), ty, variable } }
        });
        let mut block = self.optional_block(arm.block, span);
        block.statements.splice(..0, carried);
        block
    }

    /// The labels that the receiver's local type offers next, each with the state that offers it.
    fn labels_ahead(&mut self, position: usize, parties: (Party, Party), first: &str, span: Span) -> Vec<(StateId, Edge)> {
        let mut progress = self.state.sessions[position].progress.clone();
        let mut offered = Vec::new();
        for state in progress.tracks(&[parties.1]).into_iter().flat_map(|(_, states)| states.clone()) {
            match &self.graph().states[state] {
                protocol::State::Step { from, to, edges } if (*from, *to) == parties && edges[0].payload.is_label() => {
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
