//! What a call does to its arguments, and which calls are recursive. Callers are checked before their callees, so
//! this is read off the text.

use std::collections::{HashMap, HashSet};

use petgraph::graphmap::DiGraphMap;

use super::data::Items;
use super::mentions::{call_of, each_statement, written};
use crate::source::Span;
use crate::syntax::ast::{Name, ParameterKind, StatementKind};

/// A procedure, and a position among its parameters.
type Slot = (usize, usize);

pub struct Effects {
    /// Processes that may become servers, and sessions that may be delegated or linked.
    consumed: HashSet<Slot>,
    cycles: HashMap<usize, usize>,
    holes: Vec<Vec<Name>>,
}

impl Effects {
    pub fn of(items: &Items) -> Effects {
        let (mut calls, mut passed) = (DiGraphMap::<usize, ()>::new(), DiGraphMap::<Slot, ()>::new());
        let (mut waiting, mut holes) = (Vec::new(), Vec::new());
        for (caller, (_, source)) in items.procs.iter().enumerate() {
            calls.add_node(caller);
            let slot = |name: &Name, session: bool| {
                let is_session = |position: usize| matches!(source.parameters[position].kind, ParameterKind::Session { .. });
                let named =
                    |position: &usize| source.parameters[*position].name.text == name.text && is_session(*position) == session;
                (0..source.parameters.len()).find(named).map(|position| (caller, position))
            };
            let mut own_holes = Vec::new();
            each_statement(&source.block, &mut |statement| {
                match &statement.kind {
                    StatementKind::Serve { members, .. } => {
                        waiting.extend(members.iter().skip(1).filter_map(|name| slot(name, false)))
                    }
                    StatementKind::Delegate { session, .. } => waiting.extend(slot(session, true)),
                    StatementKind::Link { first, second, .. } => {
                        waiting.extend([first, second].iter().filter_map(|name| slot(name, true)))
                    }
                    StatementKind::Hole(name) => own_holes.push(name.clone()),
                    _ => {}
                }
                let Some(call) = call_of(statement) else { return };
                let Some(callee) = items.find_proc(&call.name) else { return };
                calls.add_edge(caller, callee, ());
                for (position, (argument, parameter)) in call.arguments.iter().zip(&items.procs[callee].1.parameters).enumerate()
                {
                    let (names, None) = written(argument) else { continue };
                    for own in names.iter().filter_map(|name| slot(name, matches!(parameter.kind, ParameterKind::Session { .. })))
                    {
                        passed.add_edge((callee, position), own, ());
                    }
                }
            });
            holes.push(own_holes);
        }
        let mut consumed: HashSet<Slot> = waiting.iter().copied().collect();
        while let Some(slot) = waiting.pop() {
            waiting.extend(passed.neighbors(slot).filter(|outer| consumed.insert(*outer)));
        }
        let components = petgraph::algo::kosaraju_scc(&calls).into_iter().enumerate();
        let cycles = components.flat_map(|(number, members)| members.into_iter().map(move |proc| (proc, number))).collect();
        Effects { consumed, cycles, holes }
    }

    pub fn consumes(&self, procedure: usize, position: usize) -> bool {
        self.consumed.contains(&(procedure, position))
    }

    /// Whether a call from `caller` to `callee` is recursive.
    pub fn recursive(&self, caller: usize, callee: usize) -> bool {
        self.cycles[&caller] == self.cycles[&callee]
    }

    /// The holes that a call of `procedure` can fill: its own, and those of the procedures that it recurs through.
    pub fn holes(&self, procedure: usize) -> impl Iterator<Item = &Name> {
        let holders = self.holes.iter().enumerate().filter(|(_, holes)| !holes.is_empty());
        holders.filter(move |(other, _)| *other == procedure || self.recursive(procedure, *other)).flat_map(|(_, holes)| holes)
    }

    /// Each `hole`, and the first of its name, which stands for them all.
    pub fn hole_references(&self) -> impl Iterator<Item = (Span, Span)> {
        let all = self.holes.iter().enumerate().flat_map(|(procedure, holes)| holes.iter().map(move |hole| (procedure, hole)));
        all.filter_map(|(procedure, hole)| Some((hole.span, self.holes(procedure).find(|first| first.text == hole.text)?.span)))
    }
}
