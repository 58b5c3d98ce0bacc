//! Writes the steps. It recurses into arms and loops only, never along a sequence.

use std::collections::{HashMap, HashSet};

use super::{Label, Step};
use crate::model::{ExprKind, VarId};
use crate::projection::endpoint::{Action, NodeId, Routine};
use crate::structure::layout::{LONG, Layout};
use crate::structure::loops::ReducibleGraph;
use crate::variants::one_of;

/// Below this many levels, a choice's largest arm always stands after it. Each further level then halves what is left.
const DEEP: usize = 12;

pub fn nest(routine: &Routine, graph: &ReducibleGraph, layout: &Layout) -> Vec<Step> {
    let mut readers = HashMap::new();
    for vertex in &graph.vertices {
        if let Action::Next { iterator, .. } = routine.nodes[vertex.node].action {
            *readers.entry(iterator).or_default() += 1;
        }
    }
    let mut nester = Nester { routine, graph, layout, readers, loops: vec![], left: HashSet::new(), depth: 0 };
    nester.sequence(0, None, false)
}

struct Nester<'a> {
    routine: &'a Routine,
    graph: &'a ReducibleGraph,
    layout: &'a Layout,
    /// How many `Next`s each iterator has.
    readers: HashMap<VarId, usize>,
    /// The open loops' headers, each with the vertex that a `break` leads to.
    loops: Vec<(usize, Option<usize>)>,
    /// The vertices that a `Break` out of a block leads to.
    left: HashSet<usize>,
    depth: usize,
}

/// A sequence that is being written.
struct Sequence {
    steps: Vec<Step>,
    /// The vertices that are still to follow, last first, each with the step at which its block would open.
    waiting: Vec<(usize, usize)>,
    /// Where running off the end leads.
    end: Option<usize>,
}

impl Sequence {
    fn expect(&mut self, followers: &[usize]) {
        self.waiting.extend(followers.iter().rev().map(|&follower| (follower, self.steps.len())));
    }

    /// Where control goes after the step that is being written.
    fn ahead(&self) -> Option<usize> {
        self.waiting.last().map(|&(follower, _)| follower).or(self.end)
    }
}

fn loop_label(header: usize) -> Label {
    Label(2 * header)
}

fn block_label(follower: usize) -> Label {
    Label(2 * follower + 1)
}

impl<'a> Nester<'a> {
    fn node(&self, vertex: usize) -> NodeId {
        NodeId(self.graph.vertices[vertex].node)
    }

    fn action(&self, vertex: usize) -> &'a Action {
        &self.routine.nodes[self.node(vertex)].action
    }

    /// The code of `first` and of all that hangs from it. With `opened`, its own loop is open already.
    fn sequence(&mut self, first: usize, end: Option<usize>, mut opened: bool) -> Vec<Step> {
        self.depth += 1;
        let mut sequence = Sequence { steps: vec![], waiting: vec![], end };
        let mut current = Some(first);
        while let Some(vertex) = current {
            current = if self.graph.vertices[vertex].is_header && !opened {
                self.repeat(vertex, &mut sequence);
                None
            } else {
                self.act(vertex, &mut sequence)
            };
            opened = false;
            if current.is_none()
                && let Some((follower, start)) = sequence.waiting.pop()
            {
                if self.left.remove(&follower) {
                    let body = sequence.steps.split_off(start);
                    sequence.steps.push(Step::Block { label: block_label(follower), body });
                }
                current = Some(follower);
            }
        }
        self.depth -= 1;
        sequence.steps
    }

    /// Writes the loop of `header`.
    fn repeat(&mut self, header: usize, sequence: &mut Sequence) {
        let (label, node, next) = (loop_label(header), self.node(header), &self.graph.vertices[header].next);
        let after = self.layout.exits[header].first().copied().or(sequence.ahead());
        let stays = (0..2).find(|&arm| next.len() == 2 && Some(next[1 - arm]) == after && self.graph.holds(header, next[arm]));
        let iterate = match (self.action(header), stays, sequence.steps.last()) {
            (Action::Next { iterator, .. }, Some(0), Some(&Step::Do(last))) if self.readers[iterator] == 1 => {
                matches!(&self.routine.nodes[last].action, Action::Iterate { iterator: begun, .. } if begun == iterator)
                    .then_some(last)
            }
            _ => None,
        };
        if iterate.is_some() {
            sequence.steps.pop();
        }
        sequence.expect(&self.layout.exits[header]);
        self.loops.push((header, after));
        sequence.steps.push(match (iterate, self.action(header), stays) {
            (Some(iterate), ..) => Step::For { label, iterate, next: node, body: self.edge(header, next[0], Some(header)) },
            (_, Action::If { .. }, Some(arm)) => {
                Step::While { label, node, holds: arm == 0, body: self.edge(header, next[arm], Some(header)) }
            }
            _ => Step::Loop { label, body: self.sequence(header, Some(header), true) },
        });
        self.loops.pop();
    }

    /// Writes the vertex's own action, and returns the vertex to go on with, if that stands right here.
    fn act(&mut self, vertex: usize, sequence: &mut Sequence) -> Option<usize> {
        let (node, next) = (self.node(vertex), &self.graph.vertices[vertex].next);
        sequence.expect(&self.layout.followers[vertex]);
        let chooses = matches!(self.action(vertex), Action::Match { .. } | Action::Offer { .. } | Action::Either);
        if next.len() > 1 || chooses {
            let lifted = self.lifted(vertex, sequence.ahead());
            sequence.expect(lifted.as_slice());
            let end = sequence.ahead();
            let arms = next.iter().map(|&to| if Some(to) == lifted { vec![] } else { self.edge(vertex, to, end) }).collect();
            sequence.steps.push(Step::Branch { node, arms });
            return None;
        }
        let repeats = !next.is_empty() && matches!(self.action(vertex), Action::TailCall { .. });
        sequence.steps.push(if repeats { Step::Repeat(node) } else { Step::Do(node) });
        let &to = next.first()?;
        if self.stands_at(vertex, to) {
            return Some(to);
        }
        let end = sequence.ahead();
        sequence.steps.extend(self.jump(to, end));
        None
    }

    fn stands_at(&self, from: usize, to: usize) -> bool {
        self.layout.inline[to] && !self.graph.holds(to, from)
    }

    /// The arm that stands after the choice and not in it, as the code after an early return does.
    fn lifted(&self, vertex: usize, end: Option<usize>) -> Option<usize> {
        let next = &self.graph.vertices[vertex].next;
        let goes_on =
            |to: usize| end.is_some_and(|end| if self.stands_at(vertex, to) { self.layout.leads(to, end) } else { to == end });
        let own = || next.iter().copied().filter(|&to| self.stands_at(vertex, to));
        let heaviest = own().max_by_key(|&to| self.layout.weight[to])?;
        let alone = |arm: usize| next.iter().all(|&to| to == arm || !goes_on(to));
        if self.depth > DEEP || (self.layout.weight[heaviest] > LONG && alone(heaviest)) {
            return Some(heaviest);
        }
        match self.action(vertex) {
            Action::If { .. } => own().rfind(|&arm| alone(arm)),
            Action::Receive { .. } | Action::Input { .. } | Action::Next { .. } => {
                own().find(|&arm| arm == next[0] && alone(arm))
            }
            Action::Offer { .. } if next.len() == 1 => Some(heaviest),
            one_of!(Action: Assign | Send | Select | SelectWith | Carried | Offer | Match | Either | Iterate | Idle | Call
                | TailCall | Return | Place | Launch | NewSession | OpenLine | Meet | Delegate | Adopt | Request | Expose
                | Enter | Frame | TrySend | TrySelect | TryReceive | Serve | Hold | Inherit | Correlate | Undo) => None,
        }
    }

    fn edge(&mut self, from: usize, to: usize, end: Option<usize>) -> Vec<Step> {
        if self.stands_at(from, to) { self.sequence(to, end, false) } else { self.jump(to, end).into_iter().collect() }
    }

    fn jump(&mut self, to: usize, end: Option<usize>) -> Option<Step> {
        if end == Some(to) {
            return None;
        }
        let through = |&(header, after): &(usize, Option<usize>)| match to == header {
            true => Some(Step::Continue(loop_label(header))),
            false => (after == Some(to)).then_some(Step::Break(loop_label(header))),
        };
        if let Some(step) = self.loops.last().and_then(through) {
            return Some(step);
        }
        if let Action::Return(values) = self.action(to)
            && values.len() <= 2
            && values.iter().all(|value| matches!(value.kind, ExprKind::Variable(_)))
        {
            return Some(Step::Do(self.node(to)));
        }
        self.loops.iter().rev().find_map(through).or_else(|| {
            self.left.insert(to);
            Some(Step::Break(block_label(to)))
        })
    }
}
