//! What names mean at a point in a body, and local code at a process.

use std::collections::HashMap;

use super::BodyChecker;
use crate::check::data::{Assigned, Generics, Scope};
use crate::check::errors;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{
    Builtin, Expr, ExprKind, Operation, Process, ProcessId, ProcessKind, Program, RoleId, StatementKind, Type, VarId, owner,
};
use crate::source::Span;
use crate::syntax::ast::{self, Name};

/// A body has one of these, and each filling in it has its caller's.
#[derive(Default)]
pub struct Names {
    /// In the order of declaration, so that a block's end can drop its own.
    processes: indexmap::IndexMap<String, Binding>,
    /// By the process at which they live.
    pub variables: HashMap<ProcessId, HashMap<String, VarId>>,
    pub frames: Vec<super::frames::Frame>,
    pub generics: Generics,
    /// The procedure in whose text these names stand, and its process parameters.
    pub procedure: Option<usize>,
    pub listed: Vec<ProcessId>,
    /// The position of the fillings for this text's holes.
    pub fillings: usize,
    /// In a filling: how many sessions, handles and loops belong to the callee, and are out of reach.
    pub fence: Option<super::fillings::Fence>,
}

#[derive(Clone, Copy)]
pub struct Binding {
    pub process: ProcessId,
    /// The role that the text states. Only its functions can be used, whichever role an instance has.
    pub role: Option<RoleId>,
    pub span: Span,
}

impl Names {
    pub fn mark(&self) -> (usize, usize) {
        (self.processes.len(), self.frames.len())
    }

    pub fn forget(&mut self, (processes, frames): (usize, usize)) {
        self.processes.truncate(processes);
        self.frames.truncate(frames);
    }

    pub fn bind(&mut self, name: &str, binding: Binding) {
        self.processes.insert(name.to_string(), binding);
    }

    pub fn find(&self, name: &str) -> Option<Binding> {
        self.processes.get(name).copied()
    }

    pub fn bindings(&self) -> impl Iterator<Item = (&str, Binding)> {
        self.processes.iter().map(|(name, binding)| (name.as_str(), *binding))
    }

    /// A filling knows a process by its caller's name.
    pub fn of(&self, process: ProcessId) -> Option<&str> {
        self.fence.as_ref()?;
        self.bindings().find(|(_, binding)| binding.process == process).map(|(name, _)| name)
    }

    pub fn variable(&self, owner: ProcessId, name: &str) -> Option<VarId> {
        self.variables.get(&owner)?.get(name).copied()
    }

    /// Returns the variable that had the name before.
    pub fn bind_variable(&mut self, owner: ProcessId, name: &str, variable: Option<VarId>) -> Option<VarId> {
        let variables = self.variables.entry(owner).or_default();
        match variable {
            Some(variable) => variables.insert(name.to_string(), variable),
            None => variables.remove(name),
        }
    }
}

/// The scope of local code at one process.
pub struct At<'s> {
    names: &'s mut Names,
    processes: &'s [Process],
    assigned: &'s mut Assigned,
    binding: Binding,
    name: &'s str,
    frames: HashMap<String, Expr>,
    lenient: bool,
}

impl At<'_> {
    fn owner(&self) -> ProcessId {
        owner(self.processes, self.binding.process)
    }
}

impl Scope for At<'_> {
    fn role(&self) -> Option<RoleId> {
        self.binding.role
    }

    fn process(&self) -> Option<&str> {
        Some(self.name)
    }

    fn generics(&self) -> &Generics {
        &self.names.generics
    }

    fn find(&self, name: &str) -> Option<VarId> {
        self.names.variable(self.owner(), name)
    }

    fn bind(&mut self, name: &str, variable: Option<VarId>) {
        self.names.bind_variable(self.owner(), name, variable);
    }

    fn names(&self) -> Vec<&str> {
        self.names.variables.get(&self.owner()).into_iter().flat_map(|variables| variables.keys()).map(String::as_str).collect()
    }

    fn assigned(&mut self) -> &mut Assigned {
        self.assigned
    }

    fn frame(&mut self, name: &Name, _: &Program) -> Option<Expr> {
        self.frames.get(&name.text).cloned()
    }

    fn elsewhere(&self, name: &str) -> Option<String> {
        let has = |(_, binding): &(&str, Binding)| self.names.variable(binding.process, name).is_some();
        self.names.bindings().filter(|(_, binding)| binding.process != self.owner()).find(has).map(|(name, _)| name.to_string())
    }

    fn is_process(&self, name: &str) -> bool {
        self.names.processes.contains_key(name)
    }

    fn lenient(&self) -> bool {
        self.lenient
    }
}

/// A process as a statement names it.
#[derive(Clone, Copy)]
pub struct Here<'n> {
    pub name: &'n Name,
    pub binding: Binding,
}

impl Here<'_> {
    pub fn id(&self) -> ProcessId {
        self.binding.process
    }
}

impl<'a> BodyChecker<'_, 'a> {
    pub(super) fn kind(&self, process: ProcessId) -> ProcessKind {
        self.processes[process].kind
    }

    pub(super) fn owner(&self, process: ProcessId) -> ProcessId {
        owner(&self.processes, process)
    }

    /// Adds a process. `role` is the one that it has here, and `declared` the one that the text states.
    pub(super) fn declare(
        &mut self,
        name: &Name,
        kind: ProcessKind,
        role: Option<RoleId>,
        declared: Option<RoleId>,
    ) -> Option<ProcessId> {
        if let Some(earlier) = self.names.find(&name.text) {
            return self.refuse(errors::name_taken(name, earlier.span, "a process"));
        }
        let process = ProcessId(self.processes.len());
        self.processes.push(Process { name: name.text.clone(), span: name.span, role, kind });
        self.names.bind(&name.text, Binding { process, role: declared, span: name.span });
        self.data().index.references.push((name.span, name.span));
        Some(process)
    }

    /// A process of any kind.
    pub(super) fn any_process<'n>(&mut self, name: &'n Name) -> Option<Here<'n>> {
        let Some(binding) = self.names.find(&name.text) else {
            if !self.broken {
                let error = errors::unknown_process(name, self.names.bindings().map(|(name, _)| name));
                let help = "a filling sees the processes that it starts, and those that are whole arguments of its call and of each call that passes it on";
                self.report(if self.names.fence.is_some() { error.help(help) } else { error });
            }
            return None;
        };
        self.data().index.references.push((name.span, binding.span));
        self.check_not_serving(binding.process, name)?;
        Some(Here { name, binding })
    }

    /// One process, of this project or `extern`.
    pub(super) fn party_process<'n>(&mut self, name: &'n Name) -> Option<Here<'n>> {
        let here = self.any_process(name)?;
        if self.kind(here.id()) != ProcessKind::List {
            return Some(here);
        }
        let error = Diagnostic::error(Kind::Type, "misused-list", name.span, format!("`{}` is a list of processes", name.text));
        self.refuse(error.help(format!("take its members in turn: `for w in {} {{ … }}`", name.text)))
    }

    /// One process of this project.
    pub(super) fn process<'n>(&mut self, name: &'n Name) -> Option<Here<'n>> {
        let here = self.party_process(name)?;
        self.check_not_extern(here)
    }

    /// One process of this project, or a list that no `for` is going through.
    pub(super) fn process_or_list<'n>(&mut self, name: &'n Name) -> Option<Here<'n>> {
        let here = self.any_process(name)?;
        if let Some(round) = self.rounds.iter().find(|round| round.list == here.id()) {
            let error =
                Diagnostic::error(Kind::Type, "misused-list", name.span, format!("a `for` is going through `{}`", name.text));
            let help = format!("here only the present member, `{}`, takes part", self.name(round.member));
            return self.refuse(error.help(help));
        }
        self.check_not_extern(here)
    }

    fn check_not_extern<'n>(&mut self, here: Here<'n>) -> Option<Here<'n>> {
        if self.kind(here.id()) != ProcessKind::Extern {
            return Some(here);
        }
        self.refuse(misused_extern(here.name))
    }

    /// Runs `check` in the scope of a process.
    pub(super) fn at<T>(&mut self, here: Here, check: impl FnOnce(&mut crate::check::data::DataChecker<'a>, &mut At) -> T) -> T {
        let frames = self.frames_at(here.id());
        let BodyChecker { names, processes, state, checker, broken, .. } = self;
        let (binding, name) = (here.binding, here.name.text.as_str());
        check(
            &mut checker.data,
            &mut At { names, processes, assigned: &mut state.assigned, binding, name, frames, lenient: *broken },
        )
    }

    pub(super) fn expr(&mut self, here: Here, expr: &ast::Expr, expected: Option<&Type>) -> Expr {
        let before = self.state.assigned.clone();
        let checked = self.at(here, |data, scope| data.expr(scope, expr, expected));
        // Local code that cannot end counts as assigning everything, which holds for no other process.
        if self.state.assigned.has_diverged() {
            self.state.assigned = before;
            self.state.doomed = true;
        }
        self.state.doomed |= matches!(checked.kind, ExprKind::Apply(Operation::Builtin(Builtin::Fail), _));
        checked
    }

    pub(super) fn located<'n>(&mut self, located: &'n ast::Located, expected: Option<&Type>) -> Option<(Here<'n>, Expr)> {
        let here = self.process(&located.at)?;
        Some((here, self.expr(here, &located.value, expected)))
    }

    pub(super) fn set(&mut self, here: Here, variable: &Name, ty: &Type) -> Option<VarId> {
        self.at(here, |data, scope| data.assign(scope, variable, ty))
    }

    pub(super) fn read(&self, variable: VarId, span: Span) -> Expr {
        Expr::variable(variable, self.checker.data.program.variables[variable].ty.clone(), span)
    }

    pub(super) fn resolve(&mut self, ty: &ast::Type) -> Type {
        self.checker.data.resolve_type(ty, &self.names.generics)
    }

    pub(super) fn assign(&mut self, place: &ast::Place, ty: Option<&ast::Type>, value: &ast::Expr, span: Span) -> Option<()> {
        if let Some(call) = self.procedure_call(value) {
            return self.call_statement(std::slice::from_ref(place), ty, &call, &[], span);
        }
        let here = self.process(&place.at)?;
        let stated = ty.map(|ty| self.resolve(ty));
        let value = self.expr(here, value, stated.as_ref());
        let variable = self.set(here, &place.variable, stated.as_ref().unwrap_or(&value.ty));
        self.push(span, StatementKind::Assign { at: here.id(), variable, value });
        Some(())
    }

    pub(super) fn evaluate(&mut self, located: &ast::Located, span: Span) -> Option<()> {
        let (here, value) = self.located(located, None)?;
        self.push(span, StatementKind::Assign { at: here.id(), variable: None, value });
        Some(())
    }

    /// A compensation runs later, on copies: what it assigns or fails does not count here.
    pub(super) fn undo(&mut self, located: &ast::Located, span: Span) -> Option<()> {
        let (assigned, doomed) = (self.state.assigned.clone(), self.state.doomed);
        let (here, value) = self.located(located, None)?;
        (self.state.assigned, self.state.doomed) = (assigned, doomed);
        self.push(span, StatementKind::Undo { at: here.id(), value });
        Some(())
    }
}

pub fn misused_extern(name: &Name) -> Diagnostic {
    let message = format!("`{}` is `extern`: it has no variables, and only exchanges a session's messages", name.text);
    Diagnostic::error(Kind::Type, "misused-extern", name.span, message)
        .help(format!("write `p.e -> {0};`, `{0} -> p.v;`, `p -> {0}[label];` or `branch {0} -> p {{ … }}`", name.text))
}
