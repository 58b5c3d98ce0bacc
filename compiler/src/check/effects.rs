//! What a call does to its arguments, and which calls are recursive. Callers are checked before their callees, so
//! this is read off the text.

use std::collections::{HashMap, HashSet};

use petgraph::graphmap::{DiGraphMap, NodeTrait};

use super::data::Items;
use super::mentions::{call_of, written};
use crate::model::protocol::Party;
use crate::source::Span;
use crate::syntax::ast::{Name, Parameter, ParameterKind, StatementKind};
use crate::variants::one_of;

/// A procedure, and a position among its parameters.
type Slot = (usize, usize);

pub struct Effects {
    /// Processes that may become servers.
    consumed: HashSet<Slot>,
    /// The parties of sessions that may be delegated or linked.
    moved: HashSet<(Slot, Party)>,
    cycles: HashMap<usize, usize>,
    holes: Vec<Vec<Name>>,
}

impl Effects {
    pub fn of(items: &Items) -> Effects {
        let (mut calls, mut passed) = (DiGraphMap::<usize, ()>::new(), DiGraphMap::<Slot, ()>::new());
        let (mut waiting, mut holes) = (Vec::new(), Vec::new());
        let (mut moving, mut played) = (Vec::new(), DiGraphMap::<(Slot, Party), ()>::new());
        for (caller, (_, source)) in items.procs.iter().enumerate() {
            calls.add_node(caller);
            let slot = |name: &Name, session: bool| {
                let is_session = |position: usize| matches!(source.parameters[position].kind, ParameterKind::Session { .. });
                let named =
                    |position: &usize| source.parameters[*position].name.text == name.text && is_session(*position) == session;
                (0..source.parameters.len()).find(named).map(|position| (caller, position))
            };
            // The parties of a session parameter for which `plays` holds.
            let parties = |session: &Name, plays: &dyn Fn(&Name) -> bool| -> Vec<(Slot, Party)> {
                let Some(slot) = slot(session, true) else { return Vec::new() };
                let members = members(&source.parameters[slot.1]).iter().enumerate();
                members.filter(|(_, member)| plays(member)).map(|(party, _)| (slot, party)).collect()
            };
            let mut own_holes = Vec::new();
            source.block.each_statement(&mut |statement| {
                match &statement.kind {
                    StatementKind::Serve { members, .. } => {
                        waiting.extend(members.iter().skip(1).filter_map(|name| slot(name, false)))
                    }
                    StatementKind::Delegate { from, session, .. } => {
                        moving.extend(parties(session, &|member| member.text == from.text))
                    }
                    StatementKind::Link { first, second, .. } => {
                        moving.extend([first, second].iter().flat_map(|name| parties(name, &|_| true)))
                    }
                    StatementKind::Hole(name) => own_holes.push(name.clone()),
                    one_of!(StatementKind: Send | Select | SelectWith | Assign | Evaluate | Call | If | Match | Either
                        | While | Loop | ForValues | ForProcesses | Break | Continue | Return | TailCall | Spawn | Introduce
                        | Start | Branch | Frame | TrySend | TrySelect | TryReceive | Clone | Kill | Correlate | Undo
                        | Error) => {}
                }
                let Some(call) = call_of(statement) else { return };
                let Some(callee) = items.find_proc(&call.name) else { return };
                calls.add_edge(caller, callee, ());
                for (position, (argument, parameter)) in call.arguments.iter().zip(&items.procs[callee].1.parameters).enumerate()
                {
                    let (names, None) = written(argument) else { continue };
                    if !matches!(parameter.kind, ParameterKind::Session { .. }) {
                        names
                            .iter()
                            .filter_map(|name| slot(name, false))
                            .for_each(|own| _ = passed.add_edge((callee, position), own, ()));
                    }
                    for (party, member) in members(parameter).iter().enumerate() {
                        let mut pairs = call.arguments.iter().zip(&items.procs[callee].1.parameters);
                        let Some((player, _)) =
                            pairs.find(|(_, other)| other.name.text == member.text && members(other).is_empty())
                        else {
                            continue;
                        };
                        let plays = |own: &Name| written(player).0.iter().any(|name| name.text == own.text);
                        for own in names.iter().flat_map(|name| parties(name, &plays)) {
                            played.add_edge(((callee, position), party), own, ());
                        }
                    }
                }
            });
            holes.push(own_holes);
        }
        let (consumed, moved) = (spread(waiting, &passed), spread(moving, &played));
        let components = petgraph::algo::kosaraju_scc(&calls).into_iter().enumerate();
        let cycles = components.flat_map(|(number, members)| members.into_iter().map(move |proc| (proc, number))).collect();
        Effects { consumed, moved, cycles, holes }
    }

    pub fn consumes(&self, procedure: usize, position: usize) -> bool {
        self.consumed.contains(&(procedure, position))
    }

    pub fn moves(&self, procedure: usize, position: usize, party: Party) -> bool {
        self.moved.contains(&((procedure, position), party))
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

fn members(parameter: &Parameter) -> &[Name] {
    if let ParameterKind::Session { members, .. } = &parameter.kind { members } else { &[] }
}

/// The parameters of `waiting`, and those of the callers that pass theirs to them.
fn spread<T: NodeTrait>(mut waiting: Vec<T>, callers: &DiGraphMap<T, ()>) -> HashSet<T> {
    let mut found: HashSet<T> = waiting.iter().copied().collect();
    while let Some(inner) = waiting.pop() {
        waiting.extend(callers.neighbors(inner).filter(|outer| found.insert(*outer)));
    }
    found
}
