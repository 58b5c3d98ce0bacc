//! Checks one entry, `accept` or instance of a procedure, in one walk from top to bottom. The walk follows the
//! variables, the sessions and the servers together, because a protocol gives a message its type.

mod branches;
mod calls;
mod control;
mod delegation;
mod endless;
mod fillings;
mod frames;
mod head;
mod inputs;
mod messages;
mod names;
mod order;
mod process_arguments;
mod processes;
mod selections;
mod servers;
mod session;
mod session_arguments;
mod starts;
mod state;
mod waiting;

use std::collections::HashMap;

pub use delegation::wrong_rest;
use names::Names;
use state::{Marks, State};

use super::data::DataChecker;
use super::driver::Checker;
use super::instance::Instance;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::{Party, Seen};
use crate::model::{Block, BodyId, Process, ProcessId, SessionId, Statement, StatementKind, Type, VarId};
use crate::source::Span;
use crate::syntax::ast::{self, StatementKind as Syntax};

pub(super) struct BodyChecker<'c, 'a> {
    checker: &'c mut Checker<'a>,
    processes: Vec<Process>,
    names: Names,
    state: State,
    /// Whether any path leads here.
    reachable: bool,
    /// The statements of the present block so far.
    statements: Vec<Statement>,
    loops: Vec<control::Loop>,
    rounds: Vec<processes::Round>,
    fillings: Vec<fillings::Open>,
    /// How many holes inside fillings have been filled.
    nested_holes: usize,
    /// The declared results.
    results: Vec<(ProcessId, Type)>,
    /// Until the body is finished, a call's `body` is a position here.
    calls: Vec<(Instance, Span)>,
    lines: HashMap<(SessionId, ProcessId, Party, Party), VarId>,
    addresses: Vec<(ProcessId, ProcessId, VarId)>,
    sharing: Vec<(ProcessId, ProcessId)>,
    /// The procedure that is being checked, and the sessions that it takes.
    procedure: Option<usize>,
    session_parameters: Vec<SessionId>,
    /// The root that has this body and its callees to itself.
    owner: Option<BodyId>,
    /// The messages of sessions so far, in the order of the text.
    performed: Vec<(SessionId, Seen)>,
    /// How many `return`s there have been.
    returns: usize,
    /// Whether a statement has been left out because of an error. What it would have done is then not known.
    broken: bool,
}

impl<'a> BodyChecker<'_, 'a> {
    fn data(&mut self) -> &mut DataChecker<'a> {
        &mut self.checker.data
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        self.checker.data.diagnostics.push(diagnostic);
    }

    /// Reports an error after which the statement cannot be checked further.
    fn refuse<T>(&mut self, error: Diagnostic) -> Option<T> {
        self.report(error);
        None
    }

    fn push(&mut self, span: Span, kind: StatementKind) {
        self.hold_up_by(&kind, span);
        self.statements.push(Statement { span, kind });
    }

    fn name(&self, process: ProcessId) -> &str {
        self.names.of(process).unwrap_or(&self.processes[process].name)
    }

    fn block(&mut self, block: &'a ast::Block) -> Block {
        self.block_with(block, |_| {})
    }

    /// Checks a block, after `declare` has added what is in scope only there.
    fn block_with(&mut self, block: &'a ast::Block, declare: impl FnOnce(&mut Self)) -> Block {
        let marks = self.marks();
        let outer = std::mem::take(&mut self.statements);
        declare(self);
        self.run(block);
        if self.reachable {
            self.leave(marks, closing_brace(block.span));
        }
        self.forget(marks);
        Block { span: block.span, statements: std::mem::replace(&mut self.statements, outer) }
    }

    fn run(&mut self, block: &'a ast::Block) {
        let mut before = block.span.start;
        for statement in &block.statements {
            if !self.reachable {
                let warning = Diagnostic::warning(Kind::Type, "unreachable", statement.span, "this statement never runs");
                return self.report(warning.help("every path before it returns, or leaves or repeats a loop"));
            }
            self.index_sessions(Span { start: before.min(statement.span.end), ..statement.span });
            before = statement.span.end;
            let was_doomed = self.state.doomed;
            if self.statement(statement).is_none() {
                self.broken = true;
            }
            if self.state.doomed && !was_doomed {
                self.check_nothing_early(statement.span);
            }
        }
        self.index_sessions(Span { start: before.min(block.span.end), ..block.span });
    }

    fn marks(&self) -> Marks {
        Marks { names: self.names.mark(), sessions: self.state.sessions.len(), handles: self.state.handles.len() }
    }

    fn forget(&mut self, marks: Marks) {
        self.names.forget(marks.names);
        self.state.forget(marks);
    }

    /// `None` if the statement has an error that leaves its effect unknown.
    fn statement(&mut self, statement: &'a ast::Statement) -> Option<()> {
        let span = statement.span;
        match &statement.kind {
            Syntax::Send { from, to, session, deadline } => self.send(from, to, session.as_ref(), deadline.as_ref(), span),
            Syntax::Select { from, to, label, session } => self.select(from, to, label, session.as_ref(), span),
            Syntax::SelectWith { from, to, label, session } => self.select_with(from, to, label, session.as_ref(), span),
            Syntax::Branch { from, to, session, arms } => self.branch(from, to, session.as_ref(), arms, span),
            Syntax::Correlate { place, value } => self.correlate(place, value, span),
            Syntax::Assign { place, ty, value } => self.assign(place, ty.as_ref(), value, span),
            Syntax::Evaluate(located) => self.evaluate(located, span),
            Syntax::Undo(located) => self.undo(located, span),
            Syntax::Call { bindings, call, fillings } => self.call_statement(bindings, None, call, fillings, span),
            Syntax::TailCall(call) => self.tail_call(call, span),
            Syntax::Hole(name) => self.hole(name, span),
            Syntax::If { condition, then, otherwise } => self.conditional(condition, then, otherwise.as_ref(), span),
            Syntax::Match { value, arms } => self.match_arms(value, arms, span),
            Syntax::Either { at, branches } => self.either(at, branches, span),
            Syntax::While { condition, body } => self.while_loop(condition, body, span),
            Syntax::Loop(body) => self.endless_loop(body, span),
            Syntax::ForValues { place, values, body } => self.for_values(place, values, body, span),
            Syntax::ForProcesses { member, index, list, body } => self.for_processes(member, index.as_ref(), list, body, span),
            Syntax::Break => self.jump(StatementKind::Break, span),
            Syntax::Continue => self.jump(StatementKind::Continue, span),
            Syntax::Return(values) => self.return_values(values, span),
            Syntax::Spawn { parent, children } => self.spawn(parent, children, span),
            Syntax::Introduce { by, first, second } => self.introduce(by, first, second, span),
            Syntax::Start { session, protocol, members, via } => self.start(session, protocol, members, via.as_ref(), span),
            Syntax::Delegate { from, session, declared, to, carrier } => {
                self.delegate(from, session, declared.as_ref(), to, carrier.as_ref(), span)
            }
            Syntax::Link { by, first, second, session } => self.link(by, [first, second], session, span),
            Syntax::Frame { name, from, to, ty } => self.frame(name, from, to, ty.as_ref(), span),
            Syntax::TrySend { value, frame } => self.try_send(value, frame, span),
            Syntax::TrySelect { from, frame, label } => self.try_select(from, frame, label, span),
            Syntax::TryReceive { frame, to, within } => self.try_receive(frame, to, within.as_ref(), span),
            Syntax::Serve { handle, protocol, members } => self.serve(handle, protocol, members, span),
            Syntax::Clone { handle, copy } => self.clone_server(handle, copy, span),
            Syntax::Kill(handle) => self.spend(handle).map(drop),
            Syntax::Error => None,
        }
    }
}

fn closing_brace(block: Span) -> Span {
    Span { start: block.end.saturating_sub(1).max(block.start), ..block }
}
