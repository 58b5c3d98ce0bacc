//! Calls of procedures.

use super::BodyChecker;
use super::control::wrong_results;
use super::names::{Here, misused_extern};
use super::process_arguments::Passed;
use crate::check::data::Generics;
use crate::check::errors::{self, count};
use crate::check::instance::Instance;
use crate::check::mentions::written;
use crate::check::signature::{Parameter, Signature};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{BodyId, Call, Expr, ProcessId, ProcessKind, SessionId, StatementKind, Type, VarId};
use crate::source::Span;
use crate::syntax::ast::{self, Argument, Name};

/// A call whose declared results are not yet bound.
struct Checked<'n> {
    call: Call,
    results: Vec<(Here<'n>, Type)>,
    /// The caller's variables that fillings use.
    handed_back: Vec<VarId>,
    /// Whether a list is known to be empty.
    is_skipped: bool,
}

/// A call whose process arguments are known.
pub struct Site<'s, 'n> {
    pub signature: &'s Signature<'s>,
    generics: Generics,
    pub processes: Vec<Passed<'n>>,
    pub instance: Instance,
    /// Each session so far, with the processes that it is passed among.
    pub sessions: Vec<(SessionId, Span, Vec<ProcessId>)>,
}

pub fn wrong_argument(span: Span, message: impl Into<String>, parameter: &ast::Parameter) -> Diagnostic {
    Diagnostic::error(Kind::Type, "wrong-argument", span, message)
        .label(parameter.span, "the parameter")
        .help("a process, session, frame or server is passed by its name, and a value as `p.e`")
}

pub fn span_of(argument: &Argument) -> Span {
    match argument {
        Argument::Source(source) => source.value.as_ref().map_or(source.name.span, |value| source.name.span.to(value.span)),
        Argument::Head(span, _) | Argument::Tail(span, _) | Argument::List(span, _) => *span,
    }
}

impl<'a> BodyChecker<'_, 'a> {
    /// The call that the right side of an assignment is, if it names a procedure. A role's function of the same name
    /// is meant unless a process is passed, and no `[…]`.
    pub(super) fn procedure_call(&self, value: &ast::Expr) -> Option<ast::Call> {
        let call = value.as_call()?;
        self.checker.data.items.find_proc(&call.name)?;
        let shadowed = || self.checker.data.program.functions.iter().any(|function| function.name == call.name.text);
        let mut names = call.arguments.iter().flat_map(|argument| written(argument).0);
        let passes_process = names.any(|name| self.names.find(&name.text).is_some());
        let passes_list = call.arguments.iter().any(|argument| matches!(argument, Argument::List(..)));
        (passes_process && !passes_list || !shadowed()).then_some(call)
    }

    pub(super) fn call_statement(
        &mut self,
        places: &[ast::Place],
        ty: Option<&ast::Type>,
        call: &ast::Call,
        arms: &'a [ast::Arm],
        span: Span,
    ) -> Option<()> {
        let checked = self.call(call, arms)?;
        if !places.is_empty() && places.len() != checked.results.len() {
            let message =
                format!("`{}` has {}, not {}", call.name.text, count(checked.results.len(), "result", "results"), places.len());
            return self.refuse(wrong_results(span, message));
        }
        let mut results = vec![None; checked.results.len()];
        for (position, (place, (at, result))) in places.iter().zip(&checked.results).enumerate() {
            let here = self.process(&place.at)?;
            if here.id() != at.id() {
                return self.refuse(self.misplaced(&place.at, at.id(), "this result"));
            }
            if let Some(stated) = ty.map(|ty| self.resolve(ty)) {
                self.data().unify(&stated, result, call.span);
            }
            results[position] = self.set(here, &place.variable, result);
            if results[position].is_some_and(|bound| results[..position].contains(&Some(bound))) {
                return self.refuse(errors::process_twice(
                    &place.variable.text,
                    place.variable.span,
                    "bind each result to its own variable",
                ));
            }
        }
        self.finish_call(checked, results, span);
        Some(())
    }

    fn finish_call(
        &mut self,
        Checked { mut call, handed_back, is_skipped, .. }: Checked,
        results: Vec<Option<VarId>>,
        span: Span,
    ) {
        if is_skipped {
            return;
        }
        // A result goes before what a filling has left in the same variable.
        let back = handed_back.into_iter().map(|variable| Some(variable).filter(|_| !results.contains(&Some(variable))));
        call.results = results.iter().copied().chain(back).collect();
        self.push(span, StatementKind::Call(call));
    }

    pub(super) fn tail_call(&mut self, call: &ast::Call, span: Span) -> Option<()> {
        let Some(checked) = self.call(call, &[]) else {
            self.reachable = false;
            return None;
        };
        self.check_can_return(checked.results.len(), span)?;
        let mut results = Vec::new();
        for ((here, found), (at, expected)) in checked.results.iter().zip(self.results.clone()) {
            if here.id() != at {
                self.report(self.misplaced(here.name, at, "this body's result"));
            }
            self.data().unify(&expected, found, call.span);
            results.push(self.data().program.add_variable("result", expected, span));
        }
        let values = results.iter().map(|result| self.read(*result, span)).collect();
        self.finish_call(checked, results.into_iter().map(Some).collect(), span);
        self.finish_path(values, span);
        Some(())
    }

    fn call<'n>(&mut self, call: &'n ast::Call, arms: &'a [ast::Arm]) -> Option<Checked<'n>> {
        let procedure = self.data().procedure(&call.name)?;
        let signature = self.checker.signatures[procedure].clone()?;
        if call.arguments.len() != signature.parameters.len() {
            let takes = count(signature.parameters.len(), "argument", "arguments");
            let message = format!("`{}` takes {takes}, but is given {}", call.name.text, call.arguments.len());
            let error = Diagnostic::error(Kind::Type, "wrong-argument", call.span, message);
            return self.refuse(
                error
                    .label(signature.source.name.span, "it is declared here")
                    .help("pass its processes too, in the declared order"),
            );
        }
        let generics: Generics =
            signature.source.generics.iter().map(|name| (name.text.clone(), self.data().fresh(call.span))).collect();
        let instance = Instance { procedure, types: generics.iter().map(|(_, ty)| ty.clone()).collect(), ..Instance::default() };
        let mut site = Site { signature: &signature, generics, processes: Vec::new(), instance, sessions: Vec::new() };
        let pairs = || call.arguments.iter().zip(&signature.parameters);
        for (argument, (source, parameter)) in pairs() {
            if let Parameter::Process(position) = parameter {
                self.process_argument(&mut site, argument, source, *position)?;
            }
        }
        self.check_list_call(&site, call.span)?;
        let all: Vec<ProcessId> = site.processes.iter().flat_map(|passed| &passed.names).map(Here::id).collect();
        self.hold_up_in_call(&all, call.span);
        let (mut arguments, before) = (Vec::new(), (self.state.assigned.clone(), self.state.doomed));
        for (position, (argument, (source, parameter))) in pairs().enumerate() {
            arguments.extend(self.argument(&mut site, argument, source, parameter, position)?);
        }
        self.hold_up_in_call(&all, call.span);
        let whole: Vec<_> = site.processes.iter().map(Passed::whole).collect();
        let given = self.give_fillings(procedure, call.span, &whole, arms)?;
        self.allow_for_skipping(&site, before);
        let processes = site.processes.iter().map(|passed| passed.argument).collect();
        arguments.extend(given.variables.iter().map(|variable| self.read(*variable, call.span)));
        let captured = given.fillings.iter().flat_map(|filling| &filling.captured).zip(&given.variables);
        let handed_back = captured.filter(|(captured, _)| captured.is_value()).map(|(_, variable)| *variable).collect();
        let result =
            |(at, ty): &(usize, &ast::Type)| (site.processes[*at].first(), self.checker.data.resolve_type(ty, &site.generics));
        let results = signature.results.iter().map(result).collect();
        let sessions = site.sessions.iter().map(|(session, ..)| *session).collect();
        self.calls.push((Instance { owner: self.owner, fillings: given.fillings, ..site.instance }, call.span));
        Some(Checked {
            call: Call { body: BodyId(self.calls.len() - 1), processes, arguments, sessions, results: Vec::new() },
            results,
            handed_back,
            is_skipped: site.processes.iter().any(|passed| passed.is_empty),
        })
    }

    fn argument(
        &mut self,
        site: &mut Site,
        argument: &Argument,
        source: &ast::Parameter,
        parameter: &Parameter,
        slot: usize,
    ) -> Option<Vec<Expr>> {
        let (span, (names, value)) = (span_of(argument), written(argument));
        let name = names.first()?;
        match (parameter, value, argument) {
            (Parameter::Process(position), ..) => {
                if self.checker.effects.consumes(site.instance.procedure, slot) {
                    self.retire_passed(&site.processes[*position], source)?;
                }
                Some(Vec::new())
            }
            (Parameter::Value { at, ty }, Some(value), Argument::Source(_)) => {
                let (at, binding) = (self.place_of(&site.processes[*at], source)?, self.names.find(&name.text));
                if binding.is_none_or(|binding| binding.process != at.id()) {
                    let here = self.any_process(name)?;
                    let error = if self.kind(here.id()) == ProcessKind::Extern {
                        misused_extern(name)
                    } else {
                        self.misplaced(name, at.id(), "this argument")
                    };
                    return self.refuse(error);
                }
                self.data().index.references.push((name.span, at.binding.span));
                let expected = self.checker.data.resolve_type(ty, &site.generics);
                Some(vec![self.expr(at, value, Some(&expected))])
            }
            (Parameter::Session { protocol, members, .. }, None, Argument::Source(_)) => {
                let members: Vec<Here> = members.iter().map(|member| site.processes[*member].first()).collect();
                self.pass_session(site, slot, name, *protocol, &members)
            }
            (Parameter::Frame { at, sends, payload }, None, Argument::Source(_)) => {
                self.frame_argument(site, name, source, (*at, *sends, *payload)).map(|end| vec![end])
            }
            (Parameter::Server { at, protocol }, None, Argument::Source(_)) => {
                let held = self.spend(name)?;
                self.check_holder(&held, site.processes[*at].first())?;
                if held.protocol != *protocol {
                    let served = &self.checker.data.program.protocols[held.protocol].name;
                    return self.refuse(wrong_argument(span, format!("`{}` is a `Server<{served}>`", name.text), source));
                }
                site.instance.servers.push(held.shapes.to_vec());
                Some(held.variables.iter().map(|variable| self.read(*variable, span)).collect())
            }
            (Parameter::Value { at, .. }, ..) => {
                let at = self.place_of(&site.processes[*at], source)?;
                let message = format!("`{}` is a value at `{}`", source.name.text, at.name.text);
                self.refuse(wrong_argument(span, message, source))
            }
            _ => self.refuse(wrong_argument(span, format!("`{}` is passed by its name alone", source.name.text), source)),
        }
    }

    fn frame_argument(
        &mut self,
        site: &mut Site,
        name: &Name,
        source: &ast::Parameter,
        (at, sends, payload): (usize, bool, Option<&ast::Type>),
    ) -> Option<Expr> {
        let at = self.place_of(&site.processes[at], source)?;
        let (frame, end) = self.held_end(name, at, sends)?;
        match (payload, end.payload) {
            (Some(expected), Some(found)) => {
                let expected = self.checker.data.resolve_type(expected, &site.generics);
                self.data().unify(&expected, &found, name.span);
            }
            (None, None) => {}
            _ => {
                return self.refuse(wrong_argument(
                    name.span,
                    "one of the two frames carries a label, and the other a value",
                    source,
                ));
            }
        }
        let is_faced = |position: &usize| site.processes[*position].names.iter().all(|here| frame.facing.contains(&here.id()));
        let in_round = self.present_member(&frame).is_some();
        let faced: Vec<usize> = (0..site.processes.len()).filter(|_| !in_round).filter(is_faced).collect();
        let end = if faced.is_empty() { self.one_end(&frame, name) } else { Some(self.read(frame.variable, name.span)) };
        site.instance.frames.push(faced);
        end
    }
}
