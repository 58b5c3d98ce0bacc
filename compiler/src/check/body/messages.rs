//! Messages, and the sessions through which they go.

use super::BodyChecker;
use super::names::{Here, misused_extern};
use super::session::Progress;
use crate::check::errors;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::{Edge, Party, Payload, Wanted};
use crate::model::{Block, Delivery, Expr, ProcessKind, Route, StatementKind, Type};
use crate::source::Span;
use crate::syntax::ast::{self, Name};

/// A session by its position, and the parties between which a message goes.
pub type Through = (usize, (Party, Party));

/// Who sends a value to whom, and the types that protocols give it.
pub struct Message<'n> {
    pub from: Here<'n>,
    pub receivers: Vec<(Here<'n>, Route)>,
    pub expected: Vec<Type>,
}

pub fn receiver_twice(name: &Name) -> Diagnostic {
    errors::process_twice(&name.text, name.span, "a message has each receiver once")
}

impl<'a> BodyChecker<'_, 'a> {
    /// The session through which `from` talks to `to`, if any.
    pub(super) fn through(&mut self, from: Here, to: Here, named: Option<&Name>, span: Span) -> Option<Option<Through>> {
        if from.id() == to.id() {
            return self.refuse(errors::process_twice(
                &to.name.text,
                to.name.span,
                "no process sends to itself: assign the value",
            ));
        }
        let externs: Vec<Here> = [from, to].into_iter().filter(|here| self.kind(here.id()) == ProcessKind::Extern).collect();
        let position = match named {
            Some(name) if name.text == "direct" && self.find_session("direct").is_none() => None,
            Some(name) => Some(self.session(name)?),
            None => self.shared_session(from, to, span)?,
        };
        match (position, externs.as_slice()) {
            (None, []) => Some(None),
            (Some(position), [] | [_]) => Some(Some((position, (self.party(position, from)?, self.party(position, to)?)))),
            _ if self.broken => None,
            (_, [.., outsider]) => self.refuse(misused_extern(outsider.name)),
        }
    }

    fn shared_session(&mut self, from: Here, to: Here, span: Span) -> Option<Option<usize>> {
        let sessions = &self.state.sessions;
        let has_both = |position: &usize| [from, to].iter().all(|here| sessions[*position].party_of(here.id()).is_some());
        let shared: Vec<usize> = self.visible_sessions().filter(has_both).collect();
        let open: Vec<usize> = shared.iter().copied().filter(|position| !sessions[*position].progress.has_ended()).collect();
        match open.as_slice() {
            [] if shared.is_empty() => self.check_outside_callers_sessions(from, to, span).map(|()| None),
            [] => Some(shared.last().copied()),
            [only] => Some(Some(*only)),
            _ if open.iter().any(|position| sessions[*position].progress == Progress::Broken) => None,
            [first, second, ..] => {
                let (first, second) = (&sessions[*first], &sessions[*second]);
                let message = format!("`{}` and `{}` share more than one unfinished session", from.name.text, to.name.text);
                let error = Diagnostic::error(Kind::Protocol, "ambiguous-session", span, message)
                    .label(first.span, "this one")
                    .label(second.span, "and this one")
                    .help(format!("say which: `in {}` or `in {}`", first.name, second.name));
                self.refuse(error)
            }
        }
    }

    /// The party that a process plays in a session.
    pub(super) fn party(&mut self, position: usize, here: Here) -> Option<Party> {
        let session = self.state.sessions[position].clone();
        if let Some(party) = session.party_of(here.id()) {
            return Some(party);
        }
        let (process, name) = (&here.name.text, &session.name);
        let error = match session.former.iter().rev().find(|(former, _)| *former == here.id()) {
            _ if session.progress == Progress::Broken => return None,
            Some((_, moved)) => Diagnostic::error(
                Kind::Ownership,
                "session-moved",
                here.name.span,
                format!("`{process}` no longer holds `{name}`"),
            )
            .label(*moved, "it gives the session up here")
            .help("let the process that holds the party now do this"),
            None => Diagnostic::error(
                Kind::Protocol,
                "not-a-member",
                here.name.span,
                format!("`{process}` plays no party of `{name}`"),
            )
            .label(session.span, "the session's members are listed here")
            .help("use a session that both processes are in, or `in direct`"),
        };
        self.break_session(position, error);
        None
    }

    /// How a message that took `edges` out of the session travels.
    pub(super) fn route(&mut self, through: Option<Through>, edges: &[Edge], span: Span) -> Route {
        let Some((position, (from, to))) = through else { return Route::Direct };
        let session = self.state.sessions[position].clone();
        let operation = edges.first().filter(|_| session.exposure.outside).map(|edge| edge.name.clone());
        if let Some(other) = edges.iter().find(|edge| operation.as_ref().is_some_and(|name| *name != edge.name)) {
            let error = Diagnostic::error(
                Kind::Protocol,
                "ambiguous-operation",
                span,
                "an outsider could not tell which message this is",
            )
            .label(edges[0].span, "it can be this one")
            .label(other.span, "or this one");
            self.report(error.help("send it inside each branch, or give both steps one name"));
        }
        let mut line = |own: Party, other: Party| self.line(position, session.holders[own]?, own, other);
        Route::Session { session: session.id, operation, lines: (line(from, to), line(to, from)) }
    }

    pub(super) fn send(
        &mut self,
        source: &ast::Source,
        targets: &[ast::Target],
        session: Option<&Name>,
        deadline: Option<&'a ast::Deadline>,
        span: Span,
    ) -> Option<()> {
        let otherwise = deadline.and_then(|deadline| deadline.otherwise.as_ref());
        if otherwise.is_some() {
            self.note_sharing(span);
        }
        if let (None, [target]) = (&source.value, targets)
            && let Some(input) = self.input_named(&source.name, target)
        {
            return self.input(input, &source.name, target, deadline, span);
        }
        let Message { from, receivers, expected } = self.message(source, targets, None, session, span)?;
        self.check_deadline(deadline, &receivers, span)?;
        let (value, ty) = self.sent_value(from, source, &expected, span);
        let mut to = Vec::new();
        for (here, route) in &receivers {
            let within = deadline.map(|deadline| self.expr(*here, &deadline.after, Some(&Type::Duration)));
            to.push(Delivery { process: here.id(), variable: None, route: route.clone(), within });
        }
        let otherwise = self.arrive(otherwise, span, |this| {
            for ((delivery, target), (here, _)) in to.iter_mut().zip(targets).zip(&receivers) {
                delivery.variable = target.variable.as_ref().and_then(|variable| this.set(*here, variable, &ty));
            }
        });
        self.push(span, StatementKind::Send { from: from.id(), value, ty, to, otherwise });
        Some(())
    }

    /// Advances the sessions by a value, which `label` may carry.
    pub(super) fn message<'n>(
        &mut self,
        source: &'n ast::Source,
        targets: &'n [ast::Target],
        label: Option<&Name>,
        session: Option<&Name>,
        span: Span,
    ) -> Option<Message<'n>> {
        let from = self.party_process(&source.name)?;
        self.check_has_place(from, source.value.is_some(), "say what it sends: `{}.value`")?;
        let mut message = Message { from, receivers: Vec::new(), expected: Vec::new() };
        for target in targets {
            let to = self.party_process(&target.name)?;
            self.check_has_place(to, target.variable.is_some(), "say where it keeps the value: `{}.x`, or `_` to drop it")?;
            if message.receivers.iter().any(|(earlier, _)| earlier.id() == to.id()) {
                return self.refuse(receiver_twice(to.name));
            }
            let through = self.through(from, to, session, span)?;
            let edges =
                through.map_or(Vec::new(), |through| self.value_step(through, target, label, &mut message.expected, span));
            label.into_iter().for_each(|label| self.check_carries(&edges, label, true));
            message.receivers.push((to, self.route(through, &edges, span)));
        }
        Some(message)
    }

    /// The value that a process of this project sends, and the message's type.
    pub(super) fn sent_value(&mut self, from: Here, source: &ast::Source, expected: &[Type], span: Span) -> (Option<Expr>, Type) {
        let value = source.value.as_ref().map(|value| self.expr(from, value, expected.first()));
        let ty = expected.first().or(value.as_ref().map(|value| &value.ty)).cloned().unwrap_or(Type::Error);
        expected.iter().skip(1).all(|other| self.data().unify(other, &ty, span));
        (value, ty)
    }

    /// Advances the session by a value, and adds the types that the protocol gives it.
    fn value_step(
        &mut self,
        (position, parties): Through,
        target: &ast::Target,
        label: Option<&Name>,
        expected: &mut Vec<Type>,
        span: Span,
    ) -> Vec<Edge> {
        if matches!(self.state.sessions[position].progress, Progress::Inferring(_)) {
            let ty = self.data().fresh(span);
            let name = target.variable.as_ref().map(|name| name.text.as_str()).filter(|name| *name != "_");
            match label {
                Some(label) => self.record(position, parties, &label.text, Payload::LabelWith(ty.clone()), span),
                None => self.record(position, parties, name.unwrap_or("value"), Payload::Value(ty.clone()), span),
            }
            expected.push(ty);
        }
        let edges = self.advance(position, parties, label.map_or(Wanted::Value, |label| Wanted::Label(&label.text)), span);
        expected.extend(edges.iter().filter_map(|edge| edge.payload.ty().cloned()));
        edges
    }

    /// An `extern` stands bare in a message, and any other process with a value or a variable.
    pub(super) fn check_has_place(&mut self, here: Here, has_place: bool, help: &str) -> Option<()> {
        match (self.kind(here.id()) == ProcessKind::Extern, has_place) {
            (true, true) => self.refuse(misused_extern(here.name)),
            (false, false) => {
                let message = format!("`{}` is a process of this project, not an `extern` or an input", here.name.text);
                self.refuse(
                    Diagnostic::error(Kind::Type, "missing-place", here.name.span, message)
                        .help(help.replace("{}", &here.name.text)),
                )
            }
            _ => Some(()),
        }
    }

    fn check_deadline(&mut self, deadline: Option<&ast::Deadline>, receivers: &[(Here, Route)], span: Span) -> Option<()> {
        let Some(deadline) = deadline else { return Some(()) };
        if let Some((outsider, _)) = receivers.iter().find(|(here, _)| self.kind(here.id()) == ProcessKind::Extern) {
            return self.refuse(misused_extern(outsider.name));
        }
        let (kind, message, help) = match receivers {
            _ if deadline.otherwise.is_none() => return Some(()),
            [(_, Route::Direct)] => return Some(()),
            [_] => (Kind::Protocol, "a session's message takes no `else`", "without `else`, a late message fails the instance"),
            _ => (Kind::Type, "a message with an `else` has one receiver", "send to each receiver in a statement of its own"),
        };
        self.refuse(Diagnostic::error(kind, "misplaced-else", span, message).help(help))
    }

    /// Goes on after a message that `receive` takes in, or that comes too late for `otherwise`.
    pub(super) fn arrive(
        &mut self,
        otherwise: Option<&'a ast::Block>,
        span: Span,
        receive: impl FnOnce(&mut Self),
    ) -> Option<Block> {
        let Some(otherwise) = otherwise else {
            receive(self);
            return None;
        };
        let in_time = self.branch_from_here(|this| {
            receive(this);
            this.optional_block(None, span)
        });
        let late = self.branch_from_here(|this| this.block(otherwise));
        self.rejoin(vec![in_time, late], span).pop()
    }
}
