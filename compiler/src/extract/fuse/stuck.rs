//! Says why endpoints cannot go on, with the shortest run that gets them there.

use super::endpoint::Act;
use super::explore::Run;
use super::network::{Message, Network, State, Status, accepts};
use super::schedule::IN_FLIGHT;
use super::{Fault, fault};
use crate::diagnostic::{Diagnostic, Kind};
use crate::extract::direct::DIRECT;
use crate::extract::graph::{Form, Node};
use crate::extract::parts::{labels, session_mut};
use crate::format;
use crate::source::Span;
use crate::syntax::ast::{Statement, StatementKind as S};
use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;

/// Of a longer trace, only the end is shown.
const TRACE_STEPS: usize = 30;

/// A sender and its statement, and a receiver and its statement.
type Clash<'a> = (usize, &'a Statement, usize, &'a Statement);

/// The statement's first line, without a block or the mark that fusing puts on direct messages.
fn headline(statement: &Statement) -> String {
    let mut statement = statement.clone();
    session_mut(&mut statement.kind).and_then(|session| session.take_if(|session| session.text == DIRECT));
    let text = format::statement(&statement);
    text.lines().next().unwrap_or("").trim_end_matches([' ', '{', '}', ';']).trim_end_matches(" {} else").to_owned()
}

fn content(statement: &Statement) -> String {
    let label = |(label, has_value): (&str, bool)| format!("`{label}`{}", if has_value { " with a value" } else { "" });
    let labels: Vec<String> = labels(&statement.kind).into_iter().map(label).collect();
    if labels.is_empty() { "a value".to_owned() } else { format!("the label {}", labels.join(" or ")) }
}

/// A step of a trace: the statement, and for a choice the way that it goes.
fn step(node: &Node, successor: usize) -> String {
    let head = headline(&node.statement);
    let way = match (&node.statement.kind, node.form) {
        (S::Send { .. }, Form::Choose) => ["in time", "too late"][successor].to_owned(),
        (_, Form::Next) => ["another round", "the list ends"][successor].to_owned(),
        (S::If { .. }, _) => ["true", "false"][successor].to_owned(),
        (S::Match { arms, .. }, _) => format::pattern(&arms[successor].0),
        (S::Branch { arms, .. }, _) => arms[successor].name.text.clone(),
        (S::Either { at, .. }, _) => return format!("either {}: branch {}", at.text, successor + 1),
        _ => return head,
    };
    format!("{head}: {way}")
}

impl Network {
    /// A message that is next for its receiver, who cannot take it.
    pub fn clash<'a>(&'a self, state: &State) -> Option<Clash<'a>> {
        (0..state.at.len()).filter(|to| *self.act(state, *to) == Act::Receive).find_map(|to| {
            let from = self.peers(state, to)[0];
            let is_sending = *self.act(state, from) == Act::Send && self.peers(state, from).contains(&to);
            let at_hand = self.node(state, from).filter(|_| is_sending).map(|node| &*node.statement);
            let sent = self.next_in_flight(state, to).map(|message| self.sent(state.in_flight[message])).or(at_hand)?;
            self.awaiting(state, to, from, sent)
                .filter(|receiver| accepts(receiver, sent).is_none())
                .map(|receiver| (from, sent, to, receiver))
        })
    }

    /// Where `process` waits, and for what.
    fn wait(&self, state: &State, process: usize) -> Option<(Span, String)> {
        let (statement, Status::Waits(other)) = (&self.node(state, process)?.statement, self.status(state, process)) else {
            return None;
        };
        let has_ended = if let Status::Ended = self.status(state, other) { ", which has ended" } else { "" };
        let (name, other) = (self.name(process), self.name(other));
        let text = match self.act(state, process) {
            Act::Receive => format!("`{name}` waits for {} from `{other}`{has_ended}", content(statement)),
            Act::Send => format!("`{name}` sends {} to `{other}`{has_ended}", content(statement)),
            Act::Call => format!("`{name}` waits for a matching call by `{other}`{has_ended}"),
            _ => format!("`{name}` waits for the same statement from `{other}`{has_ended}"),
        };
        Some((statement.span, text))
    }
}

impl Run {
    pub fn stuck(&self, at: usize) -> Fault {
        self.explain(at, &(0..self.network.endpoints.len()).collect::<Vec<_>>())
    }

    /// Why `processes` cannot go on from the state `at`.
    fn explain(&self, at: usize, processes: &[usize]) -> Fault {
        let (network, state) = (&self.network, &self.states[at]);
        let mut places: Vec<(Span, String)> = processes.iter().filter_map(|process| network.wait(state, *process)).collect();
        let waiting: Vec<String> = (processes.iter().copied())
            .filter(|process| network.wait(state, *process).is_some() && *network.act(state, *process) != Act::Send)
            .map(|process| format!("`{}`", network.name(process)))
            .collect();
        let message = if let Some((from, sent, to, receiver)) = network.clash(state) {
            let (from, to) = (network.name(from), network.name(to));
            places = vec![
                (receiver.span, format!("`{to}` waits for {}", content(receiver))),
                (sent.span, format!("`{from}` sends {}", content(sent))),
            ];
            format!("`{to}` cannot take the next message from `{from}`")
        } else {
            for message in &state.in_flight {
                let place = (network.sent(*message).span, format!("`{}` has not received this", network.name(message.to)));
                places.extend((!places.iter().any(|(span, _)| *span == place.0)).then_some(place));
            }
            let undeclared = |frame: &Message| format!("`{}` has not declared this frame", network.name(frame.to));
            places.extend(state.undeclared.iter().map(|frame| (network.sent(*frame).span, undeclared(frame))));
            match waiting.as_slice() {
                _ if state.in_flight.len() >= IN_FLIGHT => {
                    format!("a sender gets more than {IN_FLIGHT} messages ahead of its receivers")
                }
                [] if !state.undeclared.is_empty() => "only one end declares a frame".to_owned(),
                [] => "a message is never received".to_owned(),
                [one] => format!("{one} waits for ever"),
                [others @ .., last] => format!("{} and {last} wait for ever", others.join(", ")),
            }
        };
        let error =
            Diagnostic::error(Kind::Composition, "deadlock", places.first()?.0, format!("these endpoints deadlock: {message}"));
        fault(places.into_iter().fold(error, |error, (span, text)| error.label(span, text)).help(self.trace(at)))
    }

    fn trace(&self, at: usize) -> String {
        let path: Vec<(usize, usize)> =
            std::iter::successors(Some((at, 0)), |(node, _)| (*node > 0).then(|| self.parents[*node])).skip(1).collect();
        let mut text = "each send needs its receive, in the same order at both ends; ".to_owned();
        text += if path.is_empty() { "they are stuck from the start" } else { "this run gets them stuck:" };
        if path.len() > TRACE_STEPS {
            text += "\n  …";
        }
        for (back, (node, successor)) in path.iter().enumerate().take(TRACE_STEPS).rev() {
            // A sender that has gone on alone shows as its own statement, not as the variable that keeps the value.
            let deferred =
                self.states[self.graph.nodes[*node].next[*successor]].in_flight.len() > self.states[*node].in_flight.len();
            let own = self.network.node(&self.states[*node], self.movers[*node][0]).filter(|_| deferred);
            text += &format!("\n  {}. {}", path.len() - back, step(own.unwrap_or(&self.graph.nodes[*node]), *successor));
        }
        text
    }

    /// Inside a loop that never ends, a process that takes no part must be waiting for one that does, for what another run brings. Otherwise the
    /// choreography would silently lose the rest of its endpoint.
    pub fn check_endless(&self) -> Result<(), Fault> {
        let nodes = &self.graph.nodes;
        let edges = nodes.iter().enumerate().flat_map(|(at, node)| node.next.iter().map(move |next| (at, *next)));
        for mut cycle in kosaraju_scc(&DiGraphMap::<usize, ()>::from_edges(edges)) {
            cycle.sort_unstable();
            let stays =
                |at: &usize| !nodes[*at].next.is_empty() && nodes[*at].next.iter().all(|next| cycle.binary_search(next).is_ok());
            if cycle.iter().all(stays) {
                self.check_idle(&cycle)?;
            }
        }
        Ok(())
    }

    fn check_idle(&self, cycle: &[usize]) -> Result<(), Fault> {
        let (network, state) = (&self.network, &self.states[cycle[0]]);
        let moves = |process: &usize| cycle.iter().any(|at| self.movers[*at].contains(process));
        let idle: Vec<usize> = (0..state.at.len()).filter(|process| !moves(process)).collect();
        for &process in &idle {
            let awaited =
                |process: &usize| if let Status::Waits(other) = network.status(state, *process) { Some(other) } else { None };
            let excused = std::iter::successors(Some(process), awaited).take(state.at.len() + 1).any(|other| moves(&other));
            let gets_past =
                |(at, other): (usize, &State)| other.at[process] == state.at[process] && self.movers[at].contains(&process);
            let excused = excused && self.states.iter().enumerate().any(gets_past);
            match (network.status(state, process), network.node(state, process)) {
                (Status::Ready(_), Some(node)) => {
                    let message = format!("`{}` goes on by itself beside a loop that never ends", network.name(process));
                    let error = Diagnostic::error(Kind::Composition, "endless-endpoints", node.statement.span, message);
                    let help = "a choreography is read from top to bottom: let one of the loops end, or join them by a message";
                    return Err(fault(
                        error.label(self.graph.nodes[cycle[0]].statement.span, "this repeats for ever").help(help),
                    ));
                }
                (Status::Waits(other), _)
                    if !excused && (moves(&other) || !matches!(network.status(state, other), Status::Ready(_))) =>
                {
                    return Err(self.explain(cycle[0], &idle));
                }
                _ => {}
            }
        }
        Ok(())
    }
}
