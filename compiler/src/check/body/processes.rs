//! Spawning, introducing, and loops over lists of processes.

use std::collections::BTreeSet;

use super::BodyChecker;
use crate::check::errors;
use crate::check::mentions::Mentions;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Delivery, ProcessId, ProcessKind, Route, StatementKind, Type, VarId};
use crate::source::Span;
use crate::syntax::ast::{self, Name};

/// A `for` over a list of processes, while its body is checked.
pub struct Round {
    pub list: ProcessId,
    pub member: ProcessId,
    index: Option<Name>,
    /// The processes from before the loop that count its rounds.
    indexes: Vec<(ProcessId, VarId)>,
    /// The variables that the index hides.
    hidden: Vec<(ProcessId, Option<VarId>)>,
    /// Whether a process that starts inside the loop reads the index. Each is then sent it at its start.
    read_inside: bool,
}

impl<'a> BodyChecker<'_, 'a> {
    pub(super) fn spawn(&mut self, parent: &Name, written: &[ast::Child], span: Span) -> Option<()> {
        let parent = self.process(parent)?;
        let mut children = Vec::new();
        for child in written {
            let count = child.count.as_ref().map(|count| self.expr(parent, count, Some(&Type::Int)));
            let role = self.data().role(&child.role)?;
            let kind = if count.is_some() { ProcessKind::List } else { ProcessKind::Single };
            children.push((self.declare(&child.name, kind, Some(role), Some(role))?, count));
        }
        let fresh: Vec<ProcessId> = children.iter().map(|(child, _)| *child).collect();
        self.push(span, StatementKind::Spawn { parent: parent.id(), children });
        self.pass_indexes(parent.id(), &fresh, span);
        Some(())
    }

    /// A list can be introduced to itself: then its members know each other.
    pub(super) fn introduce(&mut self, by: &Name, first: &Name, second: &Name, span: Span) -> Option<()> {
        let (by, first, second) = (self.process(by)?, self.process_or_list(first)?, self.process_or_list(second)?);
        let same = first.id() == second.id() && self.kind(first.id()) != ProcessKind::List;
        if let Some(twice) = [first, second].into_iter().find(|other| other.id() == by.id()).or(same.then_some(second)) {
            return self.refuse(errors::process_twice(
                &twice.name.text,
                twice.name.span,
                "one process introduces two others to each other",
            ));
        }
        self.push(span, StatementKind::Introduce { by: by.id(), first: first.id(), second: second.id() });
        Some(())
    }

    pub(super) fn for_processes(
        &mut self,
        name: &Name,
        index: Option<&Name>,
        list: &Name,
        body: &'a ast::Block,
        span: Span,
    ) -> Option<()> {
        self.note_sharing(span);
        let here = self.process_or_list(list)?;
        if self.kind(here.id()) != ProcessKind::List {
            let error =
                Diagnostic::error(Kind::Type, "misused-list", list.span, format!("`{}` is one process, not a list", list.text));
            return self.refuse(error.help("a `for` over values names its process: `for p.x in xs { … }`"));
        }
        let (list, marks) = (here.id(), self.marks());
        let member = self.declare(name, ProcessKind::Member(list), self.processes[list].role, here.binding.role)?;
        let index = index.filter(|index| index.text != "_").cloned();
        self.rounds.push(Round { list, member, index, indexes: Vec::new(), hidden: Vec::new(), read_inside: false });
        let head = self.loop_head();
        let (body, exits) = self.loop_body(head, body, |this| this.bind_index(body));
        let round = self.rounds.pop()?;
        self.forget(marks);
        for (owner, hidden) in round.hidden.into_iter().rev() {
            self.names.bind_variable(owner, &round.index.as_ref()?.text, hidden);
        }
        // Unless a `break` skips some, every member has had its round.
        if exits.breaks.is_empty() {
            let known = self.names.variables.get(&list).into_iter().flat_map(|variables| variables.values().copied());
            let kept: Vec<VarId> = known
                .filter(|v| !exits.repeats.is_empty() && exits.repeats.iter().all(|end| end.assigned.contains(*v)))
                .collect();
            kept.into_iter().for_each(|variable| self.state.assigned.insert(variable));
        }
        self.after_loop(exits.breaks, span);
        self.push(span, StatementKind::ForProcesses { list, member, indexes: round.indexes, body });
        Some(())
    }

    /// Gives the innermost loop's index to each process that reads it.
    fn bind_index(&mut self, body: &ast::Block) {
        let level = self.rounds.len() - 1;
        let Some(index) = self.rounds[level].index.clone() else { return };
        self.data().index.references.push((index.span, index.span));
        let names = Mentions::of([body]).names.into_iter();
        let readers: BTreeSet<String> = names.filter(|(_, name)| *name == index.text).map(|(process, _)| process).collect();
        let mut lists: Vec<ProcessId> = Vec::new();
        body.each_statement(&mut |statement| {
            if let ast::StatementKind::ForProcesses { member, list, .. } = &statement.kind
                && readers.contains(&member.text)
            {
                lists.extend(self.names.find(&list.text).map(|binding| binding.process));
            }
        });
        self.rounds[level].read_inside = readers.iter().any(|reader| self.names.find(reader).is_none());
        let known: Vec<ProcessId> =
            readers.iter().filter_map(|reader| self.names.find(reader)).map(|binding| binding.process).collect();
        for process in known.into_iter().chain(lists) {
            self.count_rounds(level, process);
        }
    }

    /// The index of the loop at `level`, at a process that was running before the loop.
    fn count_rounds(&mut self, level: usize, process: ProcessId) -> Option<VarId> {
        if let Some((_, variable)) = self.rounds[level].indexes.iter().find(|(counter, _)| *counter == process) {
            return Some(*variable);
        }
        // The member of an inner loop takes no part in this one's head: its list counts for it.
        let counter = if process > self.rounds[level].member { self.owner(process) } else { process };
        let variable = self.index_variable(level, counter)?;
        self.rounds[level].indexes.push((counter, variable));
        Some(variable)
    }

    fn index_variable(&mut self, level: usize, process: ProcessId) -> Option<VarId> {
        let (index, owner) = (self.rounds[level].index.clone()?, self.owner(process));
        if self.rounds[level].hidden.iter().any(|(earlier, _)| *earlier == owner) {
            return self.names.variable(owner, &index.text);
        }
        let variable = self.data().program.add_variable(&index.text, Type::Int, index.span);
        let hidden = self.names.bind_variable(owner, &index.text, Some(variable));
        self.rounds[level].hidden.push((owner, hidden));
        self.state.assigned.insert(variable);
        Some(variable)
    }

    /// Sends processes that `parent` has just started the indexes of the loops around them.
    pub(super) fn pass_indexes(&mut self, parent: ProcessId, children: &[ProcessId], span: Span) {
        let out_of_reach = self.names.fence.as_ref().map_or(0, |fence| fence.rounds);
        for level in out_of_reach..self.rounds.len() {
            let Some(index) = self.rounds[level].index.clone().filter(|_| self.rounds[level].read_inside) else { continue };
            let children = children.iter().filter(|child| self.kind(**child) != ProcessKind::Extern).copied().collect::<Vec<_>>();
            let started_inside = self.owner(parent) > self.rounds[level].member;
            let source = if started_inside {
                self.names.variable(self.owner(parent), &index.text)
            } else {
                self.count_rounds(level, parent)
            };
            for child in children {
                let variable = self.index_variable(level, child);
                let to = vec![Delivery { process: child, variable, route: Route::Direct, within: None }];
                let value = source.map(|source| self.read(source, span));
                self.push(span, StatementKind::Send { from: parent, value, ty: Type::Int, to, otherwise: None });
            }
        }
    }
}
