//! Selections: labels, with a value or without.

use super::BodyChecker;
use super::branches::Offered;
use super::messages::{Message, receiver_twice};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::{Edge, Payload, Wanted};
use crate::model::{Delivery, ProcessKind, StatementKind};
use crate::source::Span;
use crate::syntax::ast::{self, Name};

impl BodyChecker<'_, '_> {
    pub(super) fn select(
        &mut self,
        from: &Name,
        targets: &[Name],
        label: &Name,
        session: Option<&Name>,
        span: Span,
    ) -> Option<()> {
        let from = self.party_process(from)?;
        let mut to = Vec::new();
        for target in targets {
            let target = self.any_process(target)?;
            if self.kind(from.id()) == ProcessKind::Extern {
                self.offer(from, target, session, &[Offered { label, variable: None, block: None }], span)?;
                continue;
            }
            if to.iter().any(|(earlier, _)| *earlier == target.id()) {
                return self.refuse(receiver_twice(target.name));
            }
            let through = self.through(from, target, session, span)?;
            let edges = through.map_or(Vec::new(), |(position, parties)| {
                self.record(position, parties, &label.text, Payload::Label, span);
                self.advance(position, parties, Wanted::Label(&label.text), span)
            });
            self.check_carries(&edges, label, false);
            to.push((target.id(), self.route(through, &edges, span)));
        }
        if !to.is_empty() {
            self.push(span, StatementKind::Select { from: from.id(), label: label.text.clone(), to });
        }
        Some(())
    }

    pub(super) fn select_with(
        &mut self,
        source: &ast::Source,
        targets: &[ast::Target],
        label: &Name,
        session: Option<&Name>,
        span: Span,
    ) -> Option<()> {
        if source.value.is_none() {
            let from = self.party_process(&source.name)?;
            self.check_has_place(from, false, "say what it sends: `{}.value`")?;
            return targets.iter().try_for_each(|target| {
                let to = self.process(&target.name)?;
                self.offer(from, to, session, &[Offered { label, variable: target.variable.as_ref(), block: None }], span)
            });
        }
        let Message { from, receivers, expected } = self.message(source, targets, Some(label), session, span)?;
        let (value, ty) = self.sent_value(from, source, &expected, span);
        let mut to = Vec::new();
        for ((here, route), target) in receivers.into_iter().zip(targets) {
            let variable = target.variable.as_ref().and_then(|variable| self.set(here, variable, &ty));
            to.push(Delivery { process: here.id(), variable, route, within: None });
        }
        self.push(span, StatementKind::SelectWith { from: from.id(), label: label.text.clone(), value: value?, to });
        Some(())
    }

    /// A label has a value just where the protocol gives it one.
    pub(super) fn check_carries(&mut self, edges: &[Edge], label: &Name, has_value: bool) {
        let Some(edge) = edges.iter().find(|edge| edge.payload.ty().is_some() != has_value) else { return };
        let name = &label.text;
        let (message, help) = match edge.payload.ty() {
            Some(ty) => (
                format!("the label `{name}` carries a value of type `{}`", self.checker.data.show(ty)),
                format!("send it as `p.value -> q.x[{name}];`, and take it in a `branch` with `{name}(x) => {{ … }}`"),
            ),
            None => (
                format!("the label `{name}` carries no value"),
                format!("leave the value out, or give it a type in the protocol: `{name}(Int)`"),
            ),
        };
        let error = Diagnostic::error(Kind::Protocol, "label-value", label.span, message);
        self.report(error.label(edge.span, "the protocol's step").help(help));
    }
}
