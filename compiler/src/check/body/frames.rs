//! Frames: messages that can be lost.

use std::collections::HashMap;

use super::BodyChecker;
use super::names::Here;
use crate::check::errors;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Expr, FrameEnd, Handle, HandleOperation, ProcessId, ProcessKind, StatementKind, Type, VarId};
use crate::source::Span;
use crate::syntax::ast::{self, Name};

/// One end of a frame. Both ends have one name where the frame is declared; a parameter has only its own.
#[derive(Clone)]
pub struct Frame {
    pub name: String,
    pub span: Span,
    pub at: ProcessId,
    pub variable: VarId,
    /// If it stands for a frame with each member of a list: that list, or the parts of it that were passed with the frame.
    pub facing: Vec<ProcessId>,
}

fn wrong_end(span: Span, message: String, help: &str) -> Diagnostic {
    Diagnostic::error(Kind::Type, "wrong-frame-use", span, message).help(help)
}

impl BodyChecker<'_, '_> {
    pub(super) fn add_frame(&mut self, name: &str, span: Span, at: ProcessId, end: FrameEnd, facing: Vec<ProcessId>) -> VarId {
        let ty = Type::Handle(if facing.is_empty() { Handle::Frame(end) } else { Handle::Frames(end) });
        let variable = self.data().program.add_variable(name, ty, span);
        self.data().index.references.push((span, span));
        self.names.frames.push(Frame { name: name.to_string(), span, at, variable, facing });
        variable
    }

    pub(super) fn frame(&mut self, name: &Name, from: &Name, to: &Name, ty: Option<&ast::Type>, span: Span) -> Option<()> {
        let (from, to) = (self.process_or_list(from)?, self.process_or_list(to)?);
        let list = |here: Here| Some(here.id()).filter(|process| self.kind(*process) == ProcessKind::List);
        let (from_list, to_list) = (list(from), list(to));
        if from.id() == to.id() {
            return self.refuse(errors::process_twice(&to.name.text, to.name.span, "a frame goes from one process to another"));
        }
        if from_list.and(to_list).is_some() {
            return self.refuse(wrong_end(
                span,
                "only one end of a frame can be a list".into(),
                "declare it inside a `for` over one of them",
            ));
        }
        if let Some(earlier) = self.names.frames.iter().find(|frame| frame.name == name.text) {
            return self.refuse(errors::name_taken(name, earlier.span, "a frame"));
        }
        let payload = ty.map(|ty| Box::new(self.resolve(ty)));
        let sender = self.add_frame(
            &name.text,
            name.span,
            from.id(),
            FrameEnd { sends: true, payload: payload.clone() },
            Vec::from_iter(to_list),
        );
        let receiver =
            self.add_frame(&name.text, name.span, to.id(), FrameEnd { sends: false, payload }, Vec::from_iter(from_list));
        self.push(span, StatementKind::Frame { from: (from.id(), sender), to: (to.id(), receiver) });
        Some(())
    }

    /// The ends that local code at `process` can test.
    pub(super) fn frames_at(&mut self, process: ProcessId) -> HashMap<String, Expr> {
        let own: Vec<Frame> =
            self.names.frames.iter().filter(|frame| self.owner(frame.at) == self.owner(process)).cloned().collect();
        own.into_iter().filter_map(|frame| Some((frame.name.clone(), self.single_end(&frame, frame.span)?))).collect()
    }

    /// The member whose round it is, inside a `for` over a list that the frame faces.
    pub(super) fn present_member(&self, frame: &Frame) -> Option<ProcessId> {
        self.rounds.iter().rev().find(|round| frame.facing.contains(&round.list)).map(|round| round.member)
    }

    /// The end as one frame. For a list, that is the present member's, or else that of the first one passed by itself.
    pub(super) fn single_end(&mut self, frame: &Frame, span: Span) -> Option<Expr> {
        let ends = self.read(frame.variable, span);
        let Type::Handle(Handle::Frames(end)) = ends.ty.clone() else { return Some(ends) };
        let single = frame.facing.iter().copied().find(|faced| self.kind(*faced) != ProcessKind::List);
        let member = self.present_member(frame).or(single)?;
        let at = self.owner(frame.at);
        let known =
            self.addresses.iter().find(|(owner, target, _)| (*owner, *target) == (at, member)).map(|(.., address)| *address);
        let address = known.unwrap_or_else(|| {
            let address = self.checker.data.program.add_variable(&self.processes[member].name, Type::Handle(Handle::Peer), span);
            self.addresses.push((at, member, address));
            address
        });
        Some(Expr::handle(HandleOperation::FrameOf, vec![ends, self.read(address, span)], Type::Handle(Handle::Frame(end)), span))
    }

    /// The sending or the receiving end of a frame, which `here` must hold.
    pub(super) fn held_end(&mut self, name: &Name, here: Here, sends: bool) -> Option<(Frame, FrameEnd)> {
        let ends: Vec<Frame> = self.names.frames.iter().rev().filter(|frame| frame.name == name.text).take(2).cloned().collect();
        let Some(first) = ends.first() else {
            let error =
                Diagnostic::error(Kind::Name, "unknown-frame", name.span, format!("there is no frame `{}` here", name.text));
            let known = self.names.frames.iter().map(|frame| frame.name.as_str());
            let error = error.suggest(&name.text, known, "declare it first: `frame f: p -> q (Type);`");
            return if self.broken { None } else { self.refuse(error) };
        };
        self.data().index.references.push((name.span, first.span));
        for frame in ends.iter().filter(|frame| self.owner(frame.at) == self.owner(here.id())) {
            if let Type::Handle(Handle::Frame(end) | Handle::Frames(end)) =
                &self.checker.data.program.variables[frame.variable].ty
                && end.sends == sends
            {
                return Some((frame.clone(), end.clone()));
            }
        }
        let message = format!(
            "`{}` does not hold the {} end of `{}`",
            here.name.text,
            if sends { "sending" } else { "receiving" },
            name.text
        );
        self.refuse(
            wrong_end(here.name.span, message, "a frame goes one way: declare another for the way back")
                .label(first.span, "the frame"),
        )
    }

    pub(super) fn one_end(&mut self, frame: &Frame, name: &Name) -> Option<Expr> {
        let message = format!("`{}` stands for a frame with each member of a list", name.text);
        self.single_end(frame, name.span)
            .or_else(|| self.refuse(wrong_end(name.span, message, "use it inside a `for` over the list")))
    }

    fn end(&mut self, name: &Name, here: Here, sends: bool) -> Option<(Expr, Option<Type>)> {
        let (frame, end) = self.held_end(name, here, sends)?;
        Some((self.one_end(&frame, name)?, end.payload.map(|payload| *payload)))
    }

    fn carries_label<T>(&mut self, name: &Name) -> Option<T> {
        let help = format!("write `try p -> {0}[label];` and `try {0} -> q;`, or give the frame a type", name.text);
        self.refuse(wrong_end(name.span, format!("`{}` carries a label, not a value", name.text), &help))
    }

    pub(super) fn try_send(&mut self, located: &ast::Located, name: &Name, span: Span) -> Option<()> {
        let here = self.process(&located.at)?;
        let (frame, payload) = self.end(name, here, true)?;
        let payload = payload.or_else(|| self.carries_label(name))?;
        let value = self.expr(here, &located.value, Some(&payload));
        self.push(span, StatementKind::TrySend { at: here.id(), frame, value });
        Some(())
    }

    pub(super) fn try_select(&mut self, from: &Name, name: &Name, label: &Name, span: Span) -> Option<()> {
        let here = self.process(from)?;
        let (frame, None) = self.end(name, here, true)? else {
            let message = format!("`{}` carries a value, not a label", name.text);
            return self.refuse(wrong_end(label.span, message, "declare the frame without a type"));
        };
        self.push(span, StatementKind::TrySelect { at: here.id(), frame, label: label.text.clone() });
        Some(())
    }

    pub(super) fn try_receive(
        &mut self,
        name: &Name,
        target: &ast::Target,
        within: Option<&ast::Expr>,
        span: Span,
    ) -> Option<()> {
        let here = self.process(&target.name)?;
        let (frame, payload) = self.end(name, here, false)?;
        let within = within.map(|within| self.expr(here, within, Some(&Type::Duration)));
        let mut variable = None;
        if let Some(written) = target.variable.as_ref().filter(|variable| variable.text != "_") {
            let payload = payload.or_else(|| self.carries_label(name))?;
            let before = self.names.variable(self.owner(here.id()), &written.text);
            if !before.is_some_and(|before| self.state.assigned.contains(before)) && !self.broken {
                let message = format!("`{}` has no value to keep if this attempt fails", written.text);
                let error = Diagnostic::error(Kind::Name, "nothing-to-keep", written.span, message);
                self.report(error.help(format!("give it one first: `{}.{} = …;`", here.name.text, written.text)));
            }
            variable = self.set(here, written, &payload);
        }
        self.push(span, StatementKind::TryReceive { at: here.id(), frame, variable, within });
        Some(())
    }
}
