//! Checks the declared protocols and builds their graphs.

use std::collections::{HashMap, HashSet};

use petgraph::graphmap::DiGraphMap;

use super::data::DataChecker;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::{Edge, Move, Party, Payload, ProtocolGraph, State, StateId};
use crate::model::{ProtocolId, Type};
use crate::source::Span;
use crate::syntax::ast::{self, Name, StepKind};

/// Bounds all protocols together, once their includes are expanded.
const MOST_STATES: usize = 200_000;
/// Bounds the parties of one protocol, and the processes that one entry or procedure lists.
pub const MOST_PARTIES: usize = 256;

/// A step with its names resolved.
enum Step {
    /// Each message that may be sent, with the steps of its branch.
    Send(Vec<(Move, Vec<Step>)>),
    Include {
        protocol: ProtocolId,
        parties: Vec<Party>,
    },
}

struct Include {
    outer: ProtocolId,
    inner: ProtocolId,
    span: Span,
    last: bool,
    after_message: bool,
}

/// Builds every protocol's graph, and returns those that have an error.
pub fn check(data: &mut DataChecker) -> HashSet<ProtocolId> {
    let (mut includes, mut mentions, mut broken, mut bodies) = (Vec::new(), Vec::new(), HashSet::new(), Vec::new());
    for (id, protocol) in data.items.protocols.clone().into_iter().enumerate() {
        let id = ProtocolId(id);
        let mut reader = Reader { data, id, protocol, includes: &mut includes, mentions: &mut mentions, sound: true };
        reader.parties();
        bodies.push(reader.steps(&protocol.steps.steps, true, false));
        if !reader.sound {
            broken.insert(id);
        }
    }
    check_recursion(data, &includes, &mut broken);
    let users: DiGraphMap<ProtocolId, ()> = mentions.iter().map(|(outer, inner)| (*inner, *outer)).collect();
    let mut waiting: Vec<ProtocolId> = broken.iter().copied().collect();
    while let Some(inner) = waiting.pop() {
        waiting.extend(users.neighbors(inner).filter(|outer| broken.insert(*outer)));
    }

    let mut builder = Builder { graph: &mut data.program.graph, bodies: &bodies, made: HashMap::new() };
    let mut too_large = None;
    for (id, protocol) in data.program.protocols.iter_mut().enumerate().take(bodies.len()) {
        if !broken.contains(&ProtocolId(id)) {
            match builder.protocol(ProtocolId(id), (0..protocol.parties.len()).collect(), ProtocolGraph::END) {
                Some(start) => protocol.start = start,
                None => too_large = too_large.or(Some(data.items.protocols[id].name.span)),
            }
        }
    }
    if let Some(span) = too_large {
        let message = format!("with their includes expanded, the protocols have more than {MOST_STATES} steps");
        let error = Diagnostic::error(Kind::Limit, "protocol-too-large", span, message);
        data.diagnostics.push(error.help("repeat steps by recursion, not by including a protocol many times"));
        return (0..bodies.len()).map(ProtocolId).collect();
    }
    skip_placeholders(data);
    broken
}

struct Reader<'r, 'a> {
    data: &'r mut DataChecker<'a>,
    id: ProtocolId,
    protocol: &'a ast::Protocol,
    includes: &'r mut Vec<Include>,
    /// Each protocol with one that it includes or delegates.
    mentions: &'r mut Vec<(ProtocolId, ProtocolId)>,
    sound: bool,
}

impl Reader<'_, '_> {
    fn report<T>(&mut self, error: Diagnostic) -> Option<T> {
        self.data.diagnostics.push(error);
        None
    }

    fn parties(&mut self) {
        let parties = &self.protocol.parties;
        if parties.len() > MOST_PARTIES {
            self.sound = false;
            self.data.diagnostics.push(too_many_processes(self.protocol.name.span));
            return;
        }
        for (position, party) in parties.iter().enumerate() {
            self.data.index.references.push((party.span, party.span));
            if let Some(earlier) = parties[..position].iter().find(|earlier| earlier.text == party.text) {
                self.sound = false;
                self.data.diagnostics.push(super::errors::name_taken(party, earlier.span, "a party"));
            }
        }
    }

    fn party_of(&mut self, protocol: &ast::Protocol, name: &Name) -> Option<Party> {
        let Some(party) = protocol.parties.iter().position(|party| party.text == name.text) else {
            let message = format!("`{}` has no party `{}`", protocol.name.text, name.text);
            let known = protocol.parties.iter().map(|party| party.text.as_str());
            let error = Diagnostic::error(Kind::Name, "unknown-party", name.span, message);
            return self.report(error.suggest(&name.text, known, "a protocol lists its parties after its name"));
        };
        self.data.index.references.push((name.span, protocol.parties[party].span));
        Some(party)
    }

    fn steps(&mut self, steps: &[ast::Step], last: bool, mut after_message: bool) -> Vec<Step> {
        let mut read = Vec::new();
        for (position, step) in steps.iter().enumerate() {
            match self.step(step, last && position + 1 == steps.len(), after_message) {
                Some(step) => read.push(step),
                None => self.sound = false,
            }
            after_message |= match &step.kind {
                StepKind::Include { protocol, .. } => self.sends_something(protocol, &mut HashSet::new()),
                _ => true,
            };
        }
        read
    }

    fn sends_something(&self, name: &Name, seen: &mut HashSet<ProtocolId>) -> bool {
        let Some(super::data::Definition::Protocol(id)) = self.data.items.find(name) else { return true };
        seen.insert(id)
            && self.data.items.protocols[id.0].steps.steps.iter().any(|step| match &step.kind {
                StepKind::Include { protocol, .. } => self.sends_something(protocol, seen),
                _ => true,
            })
    }

    fn step(&mut self, step: &ast::Step, last: bool, after_message: bool) -> Option<Step> {
        let (from, to, operation, payload) = match &step.kind {
            StepKind::Message { from, to, operation, ty } => (from, to, operation, Payload::Value(self.ty(ty))),
            StepKind::Delegation { from, to, operation, rest, party } => {
                let rest = self.data.protocol(rest)?;
                self.mentions.push((self.id, rest));
                (from, to, operation, Payload::Party(rest, self.party_of(self.data.items.protocols[rest.0], party)?))
            }
            StepKind::Label { .. } | StepKind::Choice { .. } | StepKind::Labels { .. } => return self.choice(step, last),
            StepKind::Include { protocol, parties } => {
                let inner = self.data.protocol(protocol)?;
                self.mentions.push((self.id, inner));
                self.includes.push(Include { outer: self.id, inner, span: step.span, last, after_message });
                return self.include(inner, parties, step.span);
            }
            StepKind::Error => return None,
        };
        let from = self.party_of(self.protocol, from);
        let to = self.receiver(from, to)?;
        let edge = Edge { name: operation.text.clone(), payload, span: step.span, next: ProtocolGraph::END };
        Some(Step::Send(vec![(Move { from: from?, to, edge }, Vec::new())]))
    }

    fn choice(&mut self, step: &ast::Step, last: bool) -> Option<Step> {
        let (from, branches) = step.kind.branches()?;
        let from = self.party_of(self.protocol, from);
        let (mut labels, mut receivers, mut moves) = (HashMap::new(), HashMap::new(), Vec::new());
        for ast::Branch { to, label, ty, steps } in branches {
            if let Some(earlier) = labels.insert((&to.text, &label.text), label.span) {
                self.sound = false;
                self.data.diagnostics.push(super::errors::repeated_label(label, earlier));
            }
            let to = *receivers.entry(to.span).or_insert_with(|| self.receiver(from, to));
            let payload = ty.map_or(Payload::Label, |ty| Payload::LabelWith(self.ty(ty)));
            let edge = Edge { name: label.text.clone(), payload, span: step.span, next: ProtocolGraph::END };
            let steps = self.steps(steps, last, true);
            moves.push(from.zip(to).map(|(from, to)| (Move { from, to, edge }, steps)));
        }
        moves.into_iter().collect::<Option<_>>().map(Step::Send)
    }

    fn receiver(&mut self, from: Option<Party>, name: &Name) -> Option<Party> {
        let to = self.party_of(self.protocol, name)?;
        if from == Some(to) { self.report(party_twice(name, "a party cannot send to itself")) } else { Some(to) }
    }

    fn ty(&mut self, written: &ast::Type) -> Type {
        let ty = self.data.resolve_type(written, &Vec::new());
        self.sound &= ty != Type::Error;
        ty
    }

    fn include(&mut self, protocol: ProtocolId, names: &[Name], span: Span) -> Option<Step> {
        let parties: Vec<_> = names.iter().map(|name| self.party_of(self.protocol, name)).collect();
        let parties: Vec<Party> = parties.into_iter().collect::<Option<_>>()?;
        let inner = &self.data.program.protocols[protocol];
        if parties.len() != inner.parties.len() {
            return self.report(super::errors::party_count(inner, parties.len(), span));
        }
        let mut seen = HashSet::new();
        match parties.iter().position(|party| !seen.insert(party)) {
            Some(repeated) => self.report(party_twice(&names[repeated], "give each of the included protocol's parties its own")),
            None => Some(Step::Include { protocol, parties }),
        }
    }
}

pub fn too_many_processes(span: Span) -> Diagnostic {
    Diagnostic::error(
        Kind::Limit,
        "too-many-processes",
        span,
        format!("more than {MOST_PARTIES} processes or parties are listed"),
    )
    .help("spawn a list of processes: `p spawns ws: [Role; n];`")
}

fn party_twice(name: &Name, help: &str) -> Diagnostic {
    Diagnostic::error(Kind::Protocol, "party-twice", name.span, format!("`{}` stands twice in this step", name.text)).help(help)
}

/// Recursion is in tail position, and every cycle of includes passes a message.
fn check_recursion(data: &mut DataChecker, includes: &[Include], broken: &mut HashSet<ProtocolId>) {
    let cycles = |keep: &dyn Fn(&Include) -> bool| {
        let graph: DiGraphMap<ProtocolId, ()> = includes.iter().filter(|i| keep(i)).map(|i| (i.outer, i.inner)).collect();
        let components = petgraph::algo::kosaraju_scc(&graph).into_iter().enumerate();
        components.flat_map(|(number, members)| members.into_iter().map(move |id| (id, number))).collect::<HashMap<_, _>>()
    };
    let (all, silent) = (cycles(&|_| true), cycles(&|include| !include.after_message));
    for include in includes {
        let name = &data.program.protocols[include.outer].name;
        let (message, help) = if !include.last && all[&include.outer] == all[&include.inner] {
            (format!("`{name}` has steps after its recursion"), "make the recursion the last step of its branch")
        } else if !include.after_message && silent[&include.outer] == silent[&include.inner] {
            (format!("`{name}` recurs before any message is sent"), "put a message or a choice before the recursion")
        } else {
            continue;
        };
        broken.insert(include.outer);
        data.diagnostics.push(Diagnostic::error(Kind::Protocol, "bad-recursion", include.span, message).help(help));
    }
}

struct Builder<'b> {
    graph: &'b mut ProtocolGraph,
    bodies: &'b [Vec<Step>],
    made: HashMap<(ProtocolId, Vec<Party>, StateId), StateId>,
}

impl Builder<'_> {
    /// The protocol among `parties`, followed by `then`. `None` when the graph has grown too large.
    fn protocol(&mut self, id: ProtocolId, parties: Vec<Party>, then: StateId) -> Option<StateId> {
        if let Some(state) = self.made.get(&(id, parties.clone(), then)) {
            return Some(*state);
        }
        let placeholder = self.graph.add(State::Any(Vec::new()));
        self.made.insert((id, parties.clone(), then), placeholder);
        let start = self.steps(&self.bodies[id.0], &parties, then)?;
        self.graph.extend(placeholder, start);
        Some(placeholder)
    }

    fn steps(&mut self, steps: &[Step], parties: &[Party], then: StateId) -> Option<StateId> {
        steps.iter().rev().try_fold(then, |then, step| match step {
            _ if self.graph.states.len() > MOST_STATES => None,
            Step::Include { protocol, parties: inner } => {
                self.protocol(*protocol, inner.iter().map(|p| parties[*p]).collect(), then)
            }
            Step::Send(branches) => {
                let branch = |(Move { from, to, edge }, steps): &(Move, Vec<Step>)| {
                    let edge = Edge { next: self.steps(steps, parties, then)?, ..edge.clone() };
                    Some(Move { from: parties[*from], to: parties[*to], edge })
                };
                let moves: Vec<Move> = branches.iter().map(branch).collect::<Option<_>>()?;
                let state = self.graph.state_of(moves);
                Some(self.graph.add(state))
            }
        })
    }
}

/// Points every edge and every protocol's start past the placeholders that stood for includes.
fn skip_placeholders(data: &mut DataChecker) {
    let graph = &mut data.program.graph;
    let targets: Vec<StateId> =
        (0..graph.states.len()).map(|state| graph.heads(&[StateId(state)], None).pop().unwrap_or(ProtocolGraph::END)).collect();
    for state in &mut graph.states {
        if let State::Step { edges, .. } = state {
            edges.iter_mut().for_each(|edge| edge.next = targets[edge.next.0]);
        }
    }
    data.program.protocols.iter_mut().for_each(|protocol| protocol.start = targets[protocol.start.0]);
}
