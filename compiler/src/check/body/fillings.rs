//! Holes and their fillings. A filling is checked inside its own instance of the callee, which takes the caller's
//! variables as further parameters and hands them back as further results.

use super::BodyChecker;
use super::names::{Binding, Here, Names};
use crate::check::errors;
use crate::check::instance::{Captured, Filling};
use crate::check::mentions::Mentions;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Handle, Parameter, ProcessId, StatementKind, Type, VarId};
use crate::source::Span;
use crate::syntax::ast::{self, Name};

/// In one body. Fillings that each use their own hole twice double its size at every level.
const MOST_NESTED_HOLES: usize = 2_000;

/// A filling inside the callee.
pub struct Open {
    filling: Filling,
    /// One for each thing captured.
    variables: Vec<VarId>,
    names: Names,
}

/// What belongs to the callee while a filling is checked.
pub struct Fence {
    pub sessions: usize,
    pub handles: usize,
    pub loops: usize,
    pub rounds: usize,
    forbidden: Vec<(String, Vec<usize>)>,
}

/// The fillings that a call gives its callee, and the caller's variable for each thing that they capture.
#[derive(Default)]
pub struct Given {
    pub fillings: Vec<Filling>,
    pub variables: Vec<VarId>,
}

impl<'a> BodyChecker<'_, 'a> {
    /// In the callee: declares what the filling captures, as parameters.
    pub(super) fn open_filling(&mut self, filling: &Filling, parameters: &mut Vec<Parameter>) {
        let mut names = Names::default();
        (names.generics, names.procedure, names.fillings) =
            (filling.generics.clone(), filling.procedure, self.fillings.len() + 1);
        for (name, position, role, span) in &filling.processes {
            names.bind(name, Binding { process: ProcessId(*position), role: *role, span: *span });
            names.listed.push(ProcessId(*position));
        }
        std::mem::swap(&mut self.names, &mut names);
        let mut variables = Vec::new();
        for Captured { at, name, span, ty, facing } in filling.captured.iter().cloned() {
            let variable = match ty {
                Type::Handle(Handle::Frame(end) | Handle::Frames(end)) => {
                    self.add_frame(&name, span, ProcessId(at), end, facing.into_iter().map(ProcessId).collect())
                }
                ty => self.add_assigned(ProcessId(at), &name, ty, span),
            };
            parameters.push(Parameter { at: ProcessId(at), variable, doc: String::new() });
            variables.push(variable);
        }
        std::mem::swap(&mut self.names, &mut names);
        self.fillings.push(Open { filling: filling.clone(), variables, names });
    }

    /// The text of each filling, with its caller's names for the processes.
    pub(super) fn filling_names(&self) -> Vec<(Span, Vec<(ProcessId, String)>)> {
        let mut texts = Vec::new();
        for Open { filling, .. } in &self.fillings {
            let names: Vec<_> = filling.processes.iter().map(|(name, at, ..)| (ProcessId(*at), name.to_string())).collect();
            texts.extend(self.checker.fillings[&filling.call].iter().map(|arm| (arm.block.span, names.clone())));
        }
        texts
    }

    /// The captured variables, which are results too.
    pub(super) fn handed_back(&self) -> Vec<(ProcessId, VarId)> {
        let captured = self.fillings.iter().flat_map(|open| open.filling.captured.iter().zip(&open.variables));
        captured
            .filter(|(captured, _)| captured.is_value())
            .map(|(captured, variable)| (ProcessId(captured.at), *variable))
            .collect()
    }

    pub(super) fn hole(&mut self, name: &Name, span: Span) -> Option<()> {
        let level = self.names.fillings;
        let arms = self.fillings.get(level).map_or(&[][..], |open| self.checker.fillings[&open.filling.call]);
        let Some(arm) = arms.iter().find(|arm| arm.name.text == name.text) else { return Some(()) };
        self.nested_holes += usize::from(level > 0);
        if self.nested_holes > MOST_NESTED_HOLES {
            self.checker.give_up(self.names.procedure?, self.fillings[0].filling.call);
            return None;
        }
        let open = &mut self.fillings[level];
        let (sessions, handles, forbidden) =
            (self.state.sessions.len(), self.state.handles.len(), open.filling.forbidden.clone());
        open.names.fence = Some(Fence { sessions, handles, loops: self.loops.len(), rounds: self.rounds.len(), forbidden });
        std::mem::swap(&mut self.names, &mut open.names);
        let (outer, head) = (self.processes.len(), self.state.clone());
        let (block, _) = self.branch_from_here(|this| {
            let block = this.block(&arm.block);
            this.repeat_servers(&head, outer).into_iter().for_each(|error| this.report(error));
            block
        });
        std::mem::swap(&mut self.names, &mut self.fillings[level].names);
        self.push(span, StatementKind::Hole(block));
        Some(())
    }

    /// The fillings for a call of `callee`: its own, or those of the present procedure if it recurs with the same processes.
    /// `passed` has the processes that the call passes whole.
    pub(super) fn give_fillings(
        &mut self,
        callee: usize,
        call: Span,
        passed: &[Option<ProcessId>],
        arms: &'a [ast::Arm],
    ) -> Option<Given> {
        let mut given = Given::default();
        self.check_arms(callee, arms)?;
        let inherits = if arms.is_empty() {
            let listed = &self.names.listed;
            let same = passed.len() == listed.len() && listed.iter().all(|process| passed.contains(&Some(*process)));
            same && self.names.procedure.is_some_and(|caller| self.checker.effects.recursive(caller, callee))
        } else if self.only_forwards(callee, arms) {
            true
        } else {
            self.checker.fillings.insert(call, arms);
            let mentions = Mentions::of(arms.iter().map(|arm| &arm.block));
            self.capture(call, passed, &mentions, &mut given);
            mentions.holes
        };
        for open in self.fillings.iter().skip(self.names.fillings).filter(|_| inherits) {
            open.pass_on(passed, &mut given);
        }
        Some(given)
    }

    /// Whether a recursive call fills each hole with just that hole. It then wraps nothing, so its instances are few.
    fn only_forwards(&self, callee: usize, arms: &[ast::Arm]) -> bool {
        let is_hole = |arm: &ast::Arm| match &arm.block.statements[..] {
            [only] => matches!(&only.kind, ast::StatementKind::Hole(hole) if hole.text == arm.name.text),
            _ => false,
        };
        let effects = &self.checker.effects;
        self.names.procedure.is_some_and(|caller| effects.recursive(caller, callee))
            && arms.iter().all(is_hole)
            && effects.holes(callee).all(|hole| arms.iter().any(|arm| arm.name.text == hole.text))
    }

    fn check_arms(&mut self, callee: usize, arms: &[ast::Arm]) -> Option<()> {
        for (position, arm) in arms.iter().enumerate() {
            if let Some(earlier) = arms[..position].iter().find(|earlier| earlier.name.text == arm.name.text) {
                return self.refuse(errors::name_taken(&arm.name, earlier.name.span, "a filling"));
            }
            let holes: Vec<&Name> = self.checker.effects.holes(callee).collect();
            let Some(hole) = holes.iter().find(|hole| hole.text == arm.name.text) else {
                let message = format!("`{}` has no hole `{}`", self.checker.data.items.procs[callee].1.name.text, arm.name.text);
                let error = Diagnostic::error(Kind::Name, "unknown-hole", arm.name.span, message);
                let error = error.suggest(
                    &arm.name.text,
                    holes.iter().map(|hole| hole.text.as_str()),
                    "a procedure marks one with `hole name;`",
                );
                return self.refuse(error);
            };
            self.checker.data.index.references.push((arm.name.span, hole.span));
        }
        Some(())
    }

    fn capture(&mut self, call: Span, passed: &[Option<ProcessId>], mentions: &Mentions, given: &mut Given) {
        let position = |process: ProcessId| passed.iter().position(|passed| *passed == Some(process));
        let named =
            |(name, binding): (&str, Binding)| Some((name.to_string(), position(binding.process)?, binding.role, binding.span));
        let processes: Vec<_> = self.names.bindings().filter_map(named).collect();
        let mut captured = Vec::new();
        for (name, at, ..) in &processes {
            let Some(process) = passed[*at] else { continue };
            // A list's variables are mentioned at its members, under names of the filling's own.
            let is_here = |at: &str| at == name || mentions.members.contains(&(at.to_string(), name.clone()));
            let used: std::collections::BTreeSet<&String> =
                mentions.names.iter().filter(|(at, _)| is_here(at)).map(|(_, name)| name).collect();
            for variable in used.iter().filter_map(|name| self.names.variable(self.owner(process), name)) {
                if self.state.assigned.contains(variable) {
                    let crate::model::Variable { name, ty, span } = self.checker.data.program.variables[variable].clone();
                    captured.push(Captured { at: *at, name, span, ty, facing: Vec::new() });
                    given.variables.push(variable);
                }
            }
            for frame in self.names.frames.iter().filter(|frame| self.owner(frame.at) == self.owner(process)) {
                let faced = self.present_member(frame).map_or(frame.facing.clone(), |member| vec![member]);
                let facing: Vec<usize> = faced.iter().filter_map(|faced| position(*faced)).collect();
                if (used.contains(&frame.name) || mentions.arguments.contains(&frame.name))
                    && facing.is_empty() == faced.is_empty()
                {
                    let ty = self.read(frame.variable, call).ty;
                    captured.push(Captured { at: *at, name: frame.name.clone(), span: frame.span, ty, facing });
                    given.variables.push(frame.variable);
                }
            }
        }
        let members = |holders: &[Option<ProcessId>]| holders.iter().flatten().filter_map(|holder| position(*holder)).collect();
        let sessions = self
            .visible_sessions()
            .map(|at| &self.state.sessions[at])
            .map(|session| (session.name.clone(), members(&session.holders)));
        let forbidden = sessions.chain(self.state.handles.iter().map(|held| (held.name.clone(), Vec::new()))).collect();
        let (procedure, generics) = (self.names.procedure, self.names.generics.clone());
        given.fillings.push(Filling { call, procedure, generics, processes, captured, forbidden });
    }

    fn forbidden(&self) -> &[(String, Vec<usize>)] {
        self.names.fence.as_ref().map_or(&[], |fence| &fence.forbidden)
    }

    pub(super) fn is_forbidden(&self, name: &Name) -> bool {
        self.forbidden().iter().any(|(forbidden, _)| *forbidden == name.text)
    }

    pub(super) fn forbidden_groups(&self) -> impl Iterator<Item = Vec<ProcessId>> {
        self.forbidden().iter().map(|(_, members)| members.iter().copied().map(ProcessId).collect())
    }

    pub(super) fn check_not_forbidden(&mut self, name: &Name) -> Option<()> {
        if self.is_forbidden(name) { self.refuse(used_in_filling(&name.text, name.span)) } else { Some(()) }
    }

    pub(super) fn check_outside_callers_sessions(&mut self, from: Here, to: Here, span: Span) -> Option<()> {
        match self.forbidden().iter().find(|(_, members)| members.contains(&from.id().0) && members.contains(&to.id().0)) {
            Some((session, _)) => self.refuse(used_in_filling(session, span)),
            None => Some(()),
        }
    }
}

impl Open {
    /// Adds this filling to a call, as far as the call has its processes.
    fn pass_on(&self, passed: &[Option<ProcessId>], given: &mut Given) {
        let moved = |position: usize| passed.iter().position(|passed| *passed == Some(ProcessId(position)));
        let mut filling = self.filling.clone();
        filling.processes =
            filling.processes.into_iter().filter_map(|(name, at, role, span)| Some((name, moved(at)?, role, span))).collect();
        filling
            .forbidden
            .iter_mut()
            .for_each(|(_, members)| *members = members.iter().filter_map(|member| moved(*member)).collect());
        for (captured, variable) in std::mem::take(&mut filling.captured).into_iter().zip(&self.variables) {
            let facing: Vec<usize> = captured.facing.iter().filter_map(|faced| moved(*faced)).collect();
            if let Some(at) = moved(captured.at).filter(|_| facing.is_empty() == captured.facing.is_empty()) {
                filling.captured.push(Captured { at, facing, ..captured });
                given.variables.push(*variable);
            }
        }
        given.fillings.push(filling);
    }
}

fn used_in_filling(name: &str, span: Span) -> Diagnostic {
    Diagnostic::error(Kind::Ownership, "used-in-filling", span, format!("a filling cannot use its caller's `{name}`"))
        .help("the procedure may run it any number of times: pass a session or a server as an argument, or send `in direct`")
}
