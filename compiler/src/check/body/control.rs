//! Choices, loops and jumps.

use super::BodyChecker;
use super::state::{Marks, State};
use crate::check::errors::count;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Block, Choice, Expr, StatementKind, Type};
use crate::source::Span;
use crate::syntax::ast::{self, Name};

pub struct Loop {
    head: State,
    marks: Marks,
    /// How many processes there were before the loop.
    outer: usize,
    exits: Exits,
}

/// The states in which a loop's body is left.
#[derive(Default)]
pub struct Exits {
    pub breaks: Vec<State>,
    pub repeats: Vec<State>,
}

impl<'a> BodyChecker<'_, 'a> {
    /// A condition whose process is unknown still leaves its blocks to be checked.
    fn decide(&mut self, located: &ast::Located, expected: Option<&Type>) -> (Choice, Expr) {
        self.note_sharing(located.at.span);
        let span = located.at.span.to(located.value.span);
        let Some((here, value)) = self.located(located, expected) else {
            self.broken = true;
            return (Choice { at: crate::model::ProcessId(0), span }, Expr::error(span));
        };
        self.hold_up_at_choice(here.id(), span);
        (Choice { at: here.id(), span }, value)
    }

    pub(super) fn optional_block(&mut self, block: Option<&'a ast::Block>, statement: Span) -> Block {
        match block {
            Some(block) => self.block(block),
            None => Block { span: Span { start: statement.end, ..statement }, statements: Vec::new() },
        }
    }

    pub(super) fn conditional(
        &mut self,
        test: &ast::Located,
        then: &'a ast::Block,
        otherwise: Option<&'a ast::Block>,
        span: Span,
    ) -> Option<()> {
        let (choice, condition) = self.decide(test, Some(&Type::Bool));
        let endings = [Some(then), otherwise].map(|block| self.branch_from_here(|this| this.optional_block(block, span)));
        let [then, otherwise] = self.rejoin(endings.into(), choice.span).try_into().ok()?;
        self.push(span, StatementKind::If { choice, condition, then, otherwise });
        Some(())
    }

    pub(super) fn match_arms(
        &mut self,
        located: &ast::Located,
        arms: &'a [(ast::Pattern, ast::Block)],
        span: Span,
    ) -> Option<()> {
        let (choice, value) = self.decide(located, None);
        let here = self.names.find(&located.at.text).map(|binding| super::names::Here { name: &located.at, binding })?;
        let (mut patterns, mut endings) = (Vec::new(), Vec::new());
        for (pattern, block) in arms {
            endings.push(self.branch_from_here(|this| {
                patterns.push(this.at(here, |data, scope| data.pattern(scope, pattern, &value.ty)));
                this.block(block)
            }));
        }
        self.data().exhaustive(&patterns, &value.ty, choice.span);
        let arms = patterns.into_iter().zip(self.rejoin(endings, choice.span)).collect();
        self.push(span, StatementKind::Match { choice, value, arms });
        Some(())
    }

    pub(super) fn either(&mut self, at: &Name, blocks: &'a [ast::Block], span: Span) -> Option<()> {
        self.note_sharing(span);
        let choice = Choice { at: self.process(at)?.id(), span: Span { end: at.span.end, ..span } };
        self.hold_up_at_choice(choice.at, choice.span);
        let endings = blocks.iter().map(|block| self.branch_from_here(|this| this.block(block))).collect();
        let branches = self.rejoin(endings, choice.span);
        self.push(span, StatementKind::Either { choice, branches });
        Some(())
    }

    /// Checks a loop's body from the present state, which it leaves as it was. `head` is where a round begins.
    pub(super) fn loop_body(&mut self, head: State, body: &'a ast::Block, declare: impl FnOnce(&mut Self)) -> (Block, Exits) {
        self.loops.push(Loop { head, marks: self.marks(), outer: self.processes.len(), exits: Exits::default() });
        let (block, _) = self.branch_from_here(|this| {
            let block = this.block_with(body, declare);
            let outer = std::mem::replace(&mut this.statements, block.statements);
            if this.reachable {
                this.end_round(super::closing_brace(body.span));
            }
            Block { span: block.span, statements: std::mem::replace(&mut this.statements, outer) }
        });
        let mut exits = self.loops.pop().map(|done| done.exits).unwrap_or_default();
        exits.breaks.iter_mut().chain([&mut self.state]).for_each(|state| super::order::add_rounds(state, &exits.repeats));
        (block, exits)
    }

    fn end_round(&mut self, span: Span) {
        let Some(mut innermost) = self.loops.pop() else { return };
        self.repeat(&innermost.head, innermost.outer, span);
        if self.reachable {
            innermost.exits.repeats.push(self.state.clone());
        }
        self.loops.push(innermost);
    }

    /// Goes on after a loop that can end at its head, or by a `break`.
    pub(super) fn after_loop(&mut self, breaks: Vec<State>, span: Span) {
        let states = std::iter::once(self.state.clone()).chain(breaks).collect();
        self.join(states, span);
    }

    pub(super) fn while_loop(&mut self, test: &ast::Located, body: &'a ast::Block, span: Span) -> Option<()> {
        let head = self.loop_head();
        let (choice, condition) = self.decide(test, Some(&Type::Bool));
        let (body, exits) = self.loop_body(head, body, |_| {});
        self.after_loop(exits.breaks, choice.span);
        self.push(span, StatementKind::While { choice, condition, body });
        Some(())
    }

    pub(super) fn endless_loop(&mut self, body: &'a ast::Block, span: Span) -> Option<()> {
        let (head, before) = (self.loop_head(), (self.performed.len(), self.returns, self.checker.data.diagnostics.len()));
        let (body, exits) = self.loop_body(head, body, |_| {});
        let (keyword, has_way_out) = (Span { end: body.span.start, ..span }, !exits.breaks.is_empty() || self.returns > before.1);
        let is_sound = !self.broken && !self.checker.data.diagnostics[before.2..].iter().any(Diagnostic::is_error);
        if is_sound && !has_way_out && exits.repeats.iter().any(|round| !round.doomed) {
            self.check_endless(before.0, keyword);
        }
        self.join(exits.breaks, keyword);
        self.push(span, StatementKind::Loop(body));
        Some(())
    }

    pub(super) fn for_values(&mut self, place: &ast::Place, values: &ast::Expr, body: &'a ast::Block, span: Span) -> Option<()> {
        self.note_sharing(span);
        let here = self.process(&place.at)?;
        let item = self.data().fresh(values.span);
        let choice = Choice { at: here.id(), span: place.at.span.to(values.span) };
        let values = self.expr(here, values, Some(&Type::List(Box::new(item.clone()))));
        let item = if self.checker.data.known(&values.ty) == Type::Error { Type::Error } else { item };
        self.hold_up_at_choice(choice.at, choice.span);
        let (head, mut variable) = (self.loop_head(), None);
        let (body, exits) = self.loop_body(head, body, |this| variable = this.set(here, &place.variable, &item));
        self.after_loop(exits.breaks, choice.span);
        self.push(span, StatementKind::ForValues { choice, variable, values, body });
        Some(())
    }

    /// `break` or `continue`.
    pub(super) fn jump(&mut self, kind: StatementKind, span: Span) -> Option<()> {
        let out_of_reach = self.names.fence.as_ref().map_or(0, |fence| fence.loops);
        let Some(marks) = self.loops[out_of_reach..].last().map(|innermost| innermost.marks) else {
            return self.refuse(self.stray_jump(span));
        };
        self.leave(marks, span);
        let inside = self.state.clone();
        self.state.forget(marks);
        match (&kind, self.loops.last_mut()) {
            _ if !self.reachable => {}
            (StatementKind::Break, Some(innermost)) => innermost.exits.breaks.push(self.state.clone()),
            _ => self.end_round(span),
        }
        self.state = inside;
        self.end_path(kind, span);
        Some(())
    }

    fn end_path(&mut self, kind: StatementKind, span: Span) {
        if std::mem::replace(&mut self.reachable, false) {
            self.push(span, kind);
        }
    }

    fn stray_jump(&self, span: Span) -> Diagnostic {
        let (message, help) = match self.names.fence {
            Some(_) => {
                ("a filling cannot be left by `return`, `break` or `continue`", "set a variable, and test it after the call")
            }
            None => ("this is not inside a loop", "`break` and `continue` belong in a `while`, a `for` or a `loop`"),
        };
        Diagnostic::error(Kind::Type, "stray-jump", span, message).help(help)
    }

    pub(super) fn check_can_return(&mut self, given: usize, span: Span) -> Option<()> {
        if self.names.fence.is_some() {
            return self.refuse(self.stray_jump(span));
        }
        if given == self.results.len() {
            return Some(());
        }
        self.reachable = false;
        let message =
            format!("this returns {}, but {} declared", count(given, "value", "values"), count(self.results.len(), "is", "are"));
        self.refuse(wrong_results(span, message))
    }

    pub(super) fn return_values(&mut self, located: &[ast::Located], span: Span) -> Option<()> {
        if let ([only], true) = (located, self.results.is_empty() && self.names.fence.is_none()) {
            let (here, value) = self.located(only, Some(&Type::UNIT))?;
            self.push(span, StatementKind::Assign { at: here.id(), variable: None, value });
            return self.return_values(&[], span);
        }
        self.check_can_return(located.len(), span)?;
        let mut values = Vec::new();
        for (located, (at, ty)) in located.iter().zip(self.results.clone()) {
            let value = self.located(located, Some(&ty));
            match &value {
                Some((here, _)) if here.id() != at => self.report(self.misplaced(here.name, at, "this result")),
                Some(_) => {}
                None => self.broken = true,
            }
            values.push(value.map_or(Expr::error(span), |(_, value)| value));
        }
        self.finish_path(values, span);
        Some(())
    }

    /// Returns `values`, and hands back the variables that fillings use.
    pub(super) fn finish_path(&mut self, mut values: Vec<Expr>, span: Span) {
        self.returns += 1;
        self.leave(Marks::default(), span);
        values.extend(self.handed_back().into_iter().map(|(_, variable)| self.read(variable, span)));
        self.end_path(StatementKind::Return(values), span);
    }

    /// The end of the body's text.
    pub(super) fn fall_off(&mut self, span: Span) {
        if self.results.iter().all(|(_, ty)| *ty == Type::UNIT) {
            let unit = Expr { span, ty: Type::UNIT, kind: crate::model::ExprKind::Sequence(Vec::new()) };
            return self.finish_path(vec![unit; self.results.len()], span);
        }
        let error = Diagnostic::error(Kind::Type, "missing-return", span, "a path reaches the end without a result");
        let (at, ty) = &self.results[0];
        let help = format!("end it with `return {}.…;`, of type `{}`", self.name(*at), self.checker.data.show(ty));
        self.owe(vec![error.help(help)], span);
        self.end_path(StatementKind::Halt, span);
    }

    pub(super) fn misplaced(&self, written: &Name, expected: crate::model::ProcessId, what: &str) -> Diagnostic {
        let expected = self.name(expected);
        Diagnostic::error(
            Kind::Type,
            "wrong-place",
            written.span,
            format!("{what} lives at `{expected}`, not at `{}`", written.text),
        )
        .help(format!("write `{expected}.…`; a value gets to another process only in a message"))
    }
}

pub fn wrong_results(span: Span, message: String) -> Diagnostic {
    Diagnostic::error(Kind::Type, "wrong-results", span, message)
        .help("results are declared after `->`, each with its process: `-> Int @ p`")
}
