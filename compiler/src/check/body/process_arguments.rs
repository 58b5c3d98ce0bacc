//! The processes that a call passes: single ones, lists, parts of lists, and lists of named processes.

use super::BodyChecker;
use super::calls::{Site, span_of, wrong_argument};
use super::names::Here;
use crate::check::errors;
use crate::check::signature::Parameter;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Process, ProcessArgument, ProcessId, ProcessKind};
use crate::source::Span;
use crate::syntax::ast::{self, Argument, Name};

/// The argument for one process parameter.
pub struct Passed<'n> {
    pub span: Span,
    /// The one name that it is written with, or the members that it takes from `[a, b]`.
    pub names: Vec<Here<'n>>,
    pub argument: ProcessArgument,
    /// It is `tail([a])`, or a part of that, so the call is never made. Then `names` only stand in for its members.
    pub is_empty: bool,
}

impl<'n> Passed<'n> {
    pub fn first(&self) -> Here<'n> {
        self.names[0]
    }

    /// The process or list, unless only a part is passed.
    pub fn whole(&self) -> Option<ProcessId> {
        Some(self.argument.process).filter(|_| self.argument.is_whole())
    }

    /// The name of a process that both pass.
    fn shared(&self, other: &Passed) -> Option<&'n Name> {
        let apart = |a: ProcessArgument, b: ProcessArgument| a.head && a.tails < b.tails;
        let disjoint =
            self.is_empty || other.is_empty || apart(self.argument, other.argument) || apart(other.argument, self.argument);
        let shared = self.names.iter().find(|here| other.names.iter().any(|other| other.id() == here.id()));
        shared.filter(|_| !disjoint).map(|here| here.name)
    }
}

fn passed_twice(name: &Name, span: Span) -> Diagnostic {
    errors::process_twice(&name.text, span, "the process arguments of one call are distinct")
}

impl BodyChecker<'_, '_> {
    pub(super) fn process_argument<'n>(
        &mut self,
        site: &mut Site<'_, 'n>,
        argument: &'n Argument,
        parameter: &ast::Parameter,
        position: usize,
    ) -> Option<()> {
        let (span, (_, kind, role)) = (span_of(argument), site.signature.processes[position]);
        let (mut inner, mut head, mut tails) = (argument, false, 0);
        if let Argument::Head(_, list) = inner {
            (inner, head) = (list, true);
        }
        while let Argument::Tail(_, list) = inner {
            (inner, tails) = (list, tails + 1);
        }
        let passed = match inner {
            Argument::Source(ast::Source { name, value: None }) => {
                let here = if kind == ProcessKind::Extern { self.any_process(name)? } else { self.process_or_list(name)? };
                Passed { span, names: vec![here], argument: ProcessArgument { process: here.id(), tails, head }, is_empty: false }
            }
            Argument::List(_, names) => self.named_list(names, tails, head, span)?,
            _ => return self.refuse(wrong_argument(span, format!("`{}` is a process", parameter.name.text), parameter)),
        };
        let (first, is_list) = (passed.first(), self.is_list(&passed));
        let fault = match kind {
            _ if (head || tails > 0) && !is_list => Some(format!("`{}` is one process, not a list", first.name.text)),
            ProcessKind::Extern if self.kind(first.id()) != ProcessKind::Extern => {
                Some(format!("`{}` is not `extern`", first.name.text))
            }
            ProcessKind::List if head || !is_list => Some("this is one process, where a list is needed".into()),
            ProcessKind::Single if is_list && !head => Some("this is a list, where one process is needed".into()),
            _ => role.and_then(|role| {
                let other = passed.names.iter().find(|here| here.binding.role != Some(role))?;
                Some(format!("`{}` is not known to be a `{}`", other.name.text, self.checker.data.program.roles[role].name))
            }),
        };
        if let Some(message) = fault {
            return self.refuse(wrong_argument(span, message, parameter));
        }
        if let Some(twice) = site.processes.iter().find_map(|other| passed.shared(other)) {
            return self.refuse(passed_twice(twice, span));
        }
        if self.kind(first.id()) == ProcessKind::List {
            self.note_sharing(span);
        }
        site.instance.roles.push(self.processes[first.id()].role);
        site.processes.push(passed);
        Some(())
    }

    /// `[a, b]`, or what `tails` and `head` leave of it.
    fn named_list<'n>(&mut self, written: &'n [Name], tails: usize, head: bool, span: Span) -> Option<Passed<'n>> {
        let mut names: Vec<Here> = Vec::new();
        for name in written {
            let here = self.process(name)?;
            if names.iter().any(|earlier| earlier.id() == here.id()) {
                return self.refuse(passed_twice(name, name.span));
            }
            names.push(here);
        }
        let is_empty = tails >= names.len();
        names.drain(..tails.min(names.len().checked_sub(1)?));
        if head {
            names.truncate(1);
        }
        let mut rest = None;
        for here in names.iter().rev() {
            let kind = ProcessKind::Named { first: here.id(), rest };
            rest = Some(ProcessId(self.processes.len()));
            self.processes.push(Process { name: "members".into(), span, role: None, kind });
        }
        Some(Passed { span, names, argument: ProcessArgument { process: rest?, tails: 0, head }, is_empty })
    }

    /// Whether it is a list of either kind, or a part of one.
    fn is_list(&self, passed: &Passed) -> bool {
        matches!(self.kind(passed.argument.process), ProcessKind::List | ProcessKind::Named { .. })
    }

    /// With an empty list the call does nothing, so it can give nothing back and use nothing up.
    pub(super) fn check_list_call(&mut self, site: &Site, span: Span) -> Option<()> {
        let Some(list) = site.processes.iter().find(|passed| self.is_list(passed)) else { return Some(()) };
        let linear = |(_, parameter): &(_, Parameter)| matches!(parameter, Parameter::Session { .. } | Parameter::Server { .. });
        if site.signature.results.is_empty() && !site.signature.parameters.iter().any(linear) {
            return Some(());
        }
        let (list, help) = match self.kind(list.argument.process) {
            ProcessKind::List => (format!("`{}`", list.first().name.text), "use a `for` over the list"),
            _ => ("a list".into(), "pass the processes one by one"),
        };
        let message = format!("a call that passes {list} has no results, sessions or servers");
        let error = Diagnostic::error(Kind::Type, "list-call", span, message);
        self.refuse(error.help(format!("with an empty list the call does nothing: {help}")))
    }

    /// The process, or the list, at which the argument for `parameter` is written.
    pub(super) fn place_of<'n>(&mut self, passed: &Passed<'n>, parameter: &ast::Parameter) -> Option<Here<'n>> {
        if let [only] = passed.names[..] {
            return Some(only);
        }
        let message = format!("`{}` lives at each member of this list, which has no name to write it at", parameter.name.text);
        let error = Diagnostic::error(Kind::Type, "wrong-argument", passed.span, message).label(parameter.span, "the parameter");
        self.refuse(error.help("let the parameter live at a single process, which can send it to the members"))
    }

    /// The callee may turn what is passed into servers. Their copies run in one role.
    pub(super) fn retire_passed(&mut self, passed: &Passed, parameter: &ast::Parameter) -> Option<()> {
        let role = |here: &Here| self.processes[here.id()].role;
        if passed.names.iter().any(|here| role(here) != role(&passed.first())) {
            let message = "these may become servers, so they need to have one role";
            return self.refuse(wrong_argument(passed.span, message, parameter));
        }
        passed.names.iter().try_for_each(|here| self.retire(*here, passed.span))
    }

    /// Takes back what the arguments of a call have assigned or failed, if the call may be skipped with them.
    pub(super) fn allow_for_skipping(&mut self, site: &Site, (mut assigned, doomed): (crate::check::data::Assigned, bool)) {
        let may_be_empty = |passed: &&Passed| passed.is_empty || self.kind(passed.argument.process) == ProcessKind::List;
        match site.processes.iter().filter(may_be_empty).collect::<Vec<_>>()[..] {
            [] => return,
            // If the one list is empty, none of its members lacks a variable.
            [only] => {
                let own = only.whole().and_then(|list| self.names.variables.get(&list)).into_iter().flat_map(|own| own.values());
                own.filter(|variable| self.state.assigned.contains(**variable)).for_each(|variable| assigned.insert(*variable));
            }
            _ => {}
        }
        (self.state.assigned, self.state.doomed) = (assigned, doomed);
    }
}
