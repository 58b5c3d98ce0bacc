//! A body's graph as one process sees it.

use std::collections::{HashMap, HashSet};

use super::endpoint::Action;
use super::graph::{Act, ActionGraph, Cause, Kind};
use crate::flow::labels::Labels;
use crate::model::{BodyId, ProcessId, Program};
use crate::source::Span;

/// Where a process is. A list stands for any one of its members.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Point {
    pub body: BodyId,
    pub node: usize,
    pub process: ProcessId,
    /// For a member inside a `for` over its list: that loop's choice, and whose round it is.
    pub round: Option<(usize, Turn)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Turn {
    Before,
    Own,
    After,
}

/// What a process comes to next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Head {
    End,
    /// The instance fails, or runs on without it for ever.
    Idle,
    At(Point),
}

/// An action of the process, and what follows each of its outcomes.
pub struct Step<'g> {
    pub span: Span,
    pub action: &'g Action,
    pub act: Option<&'g Act>,
    pub next: Vec<Head>,
}

pub struct Views<'v> {
    pub program: &'v Program,
    pub graphs: HashMap<BodyId, ActionGraph>,
    pub labels: Labels,
    /// Where a process gets to from a node that is not its own.
    skips: HashMap<Point, Head>,
    /// Choices of others that make no difference to a process.
    shortcuts: HashMap<Point, Head>,
}

impl<'v> Views<'v> {
    pub fn new(program: &'v Program) -> Self {
        Views { program, graphs: HashMap::new(), labels: Labels::default(), skips: HashMap::new(), shortcuts: HashMap::new() }
    }

    /// Drops what was remembered of graphs that have since changed.
    pub fn forget(&mut self) {
        (self.skips, self.shortcuts) = (HashMap::new(), HashMap::new());
    }

    pub fn forget_skips(&mut self) {
        self.skips = HashMap::new();
    }

    pub fn add_shortcut(&mut self, choice: Point, to: Head) {
        self.shortcuts.insert(choice, to);
    }

    /// Moves a process on to `node`. Outside its life it has ended, and outside a `for` a member is its list again.
    pub fn go(&self, from: Point, node: usize) -> Head {
        let graph = &self.graphs[&from.body];
        let owner = self.program.bodies[from.body].owner(from.process);
        let (order, life) = (graph.nodes[node].order, &graph.lives[owner.0]);
        match from.round {
            _ if order < life.scope.start || order > life.last => Head::End,
            Some((choice, _)) if !(graph.choices[choice].node..graph.choices[choice].branches[0].end).contains(&order) => {
                Head::At(Point { node, process: owner, round: None, ..from })
            }
            _ => Head::At(Point { node, ..from }),
        }
    }

    pub fn successors(&self, point: Point) -> Vec<Head> {
        self.graphs[&point.body].nodes[point.node].next.iter().map(|next| self.go(point, *next)).collect()
    }

    /// The process's own action at this point, if it has one.
    pub fn step(&self, point: Point) -> Option<Step<'_>> {
        let graph = &self.graphs[&point.body];
        let node = &graph.nodes[point.node];
        let (action, act, next) = match &node.kind {
            Kind::Act(act) if act.who == point.process => {
                let last = matches!(act.action, Action::Return(_));
                (&act.action, Some(&**act), if last { Vec::new() } else { self.successors(point) })
            }
            Kind::Choice(position) => match (&graph.choices[*position].cause, point.round) {
                (Cause::Rounds { list, member, follow: Some(follow) }, round)
                    if round.map_or(*list == point.process, |r| r.0 == *position) =>
                {
                    let turn = |process, turn| Point { process, round: Some((*position, turn)), ..point };
                    let (action, next) = match round.map_or(Turn::Before, |(_, turn)| turn) {
                        Turn::Before => (
                            &follow.next,
                            vec![
                                self.go(turn(*list, Turn::Before), node.next[0]),
                                self.go(turn(*member, Turn::Own), node.next[0]),
                            ],
                        ),
                        Turn::Own => (&follow.rest, vec![Head::At(turn(*list, Turn::After))]),
                        Turn::After => (&follow.next, self.successors(point)),
                    };
                    (action, None, next)
                }
                _ => (
                    &graph.choices[*position].deciders.iter().find(|(who, _)| *who == point.process)?.1,
                    None,
                    self.successors(point),
                ),
            },
            _ => return None,
        };
        Some(Step { span: node.span, action, act, next })
    }

    /// Where a process that has no action at this point goes, unless it is a choice that is still open.
    fn pass(&self, point: Point) -> Option<Head> {
        let graph = &self.graphs[&point.body];
        let node = &graph.nodes[point.node];
        match &node.kind {
            Kind::End => Some(Head::End),
            Kind::Halt => Some(Head::Idle),
            Kind::Fork => None,
            Kind::Act(act) if act.who == point.process => act.unfolded.map(|copy| self.go(point, copy)),
            Kind::Pass | Kind::Act(_) => Some(self.go(point, node.next[0])),
            Kind::Choice(position) => match graph.choices[*position].cause {
                Cause::Rounds { list, member, follow: None } if point.process == list => {
                    Some(self.go(Point { process: member, round: Some((*position, Turn::Own)), ..point }, node.next[0]))
                }
                Cause::Rounds { member, follow: None, .. } if point.process == member => Some(self.go(point, node.next[1])),
                Cause::Length { list, exempt: true } if point.process == list => Some(self.go(point, node.next[0])),
                _ => self.shortcuts.get(&point).copied(),
            },
        }
    }

    /// Skips to the process's next action, or to an open choice.
    pub fn resolve(&mut self, mut head: Head) -> Head {
        let mut passed = indexmap::IndexSet::new();
        while let Head::At(point) = head {
            let Some(next) = self.skips.get(&point).copied().or_else(|| self.pass(point)) else { break };
            head = if passed.insert(point) { next } else { Head::Idle };
        }
        self.skips.extend(passed.into_iter().map(|point| (point, head)));
        head
    }

    /// Everything that a process can come to next from `starts`, in order.
    pub fn heads(&mut self, starts: &[Head]) -> Vec<Head> {
        let (mut seen, mut waiting, mut heads) = (HashSet::new(), starts.to_vec(), Vec::new());
        while let Some(head) = waiting.pop() {
            let head = self.resolve(head);
            match head {
                _ if !seen.insert(head) => {}
                Head::At(point) if self.step(point).is_none() => waiting.extend(self.successors(point)),
                _ => heads.push(head),
            }
        }
        if heads.is_empty() {
            heads.push(Head::Idle);
        }
        heads.sort();
        heads
    }

    /// Where the process begins that the `Launch` at `point` starts.
    pub fn child_start(&self, point: Point, child: ProcessId) -> Head {
        self.go(Point { process: child, round: None, ..point }, self.graphs[&point.body].nodes[point.node].next[0])
    }

    pub fn start(&self, body: BodyId, process: ProcessId) -> Head {
        Head::At(Point { body, node: 0, process, round: None })
    }
}
