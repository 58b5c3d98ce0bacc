//! One body as a graph of its processes' actions. A process's projection is what it sees on its way through the graph:
//! its own actions, with the choices of others left open.

use std::ops::Range;
use std::rc::Rc;

use super::endpoint::Action;
use super::forward::Forwarder;
use super::variables::Variables;
use crate::flow::StatementId;
use crate::flow::connections::{Known, Pair};
use crate::model::{Body, Handle, ProcessId, Type, VarId};
use crate::source::Span;

/// The first node is where the body begins.
#[derive(Default)]
pub struct ActionGraph {
    pub nodes: Vec<Node>,
    /// In the order of the text.
    pub choices: Vec<Choice>,
    pub loops: Vec<Loop>,
    /// For each process.
    pub lives: Vec<Life>,
    /// Each statement with its first node, and a choice again with that of each branch, in the order of the text.
    pub statements: Vec<(usize, (StatementId, Span))>,
    /// What the root of an entry or an `accept` takes.
    pub root: Option<(ProcessId, Vec<VarId>)>,
}

pub struct Node {
    /// Its place in the text. A node that is put in later shares its neighbour's.
    pub order: usize,
    pub span: Span,
    pub kind: Kind,
    pub next: Vec<usize>,
}

pub enum Kind {
    Pass,
    End,
    Halt,
    Act(Box<Act>),
    Choice(usize),
    /// In an unfolded call: a choice of another process, whose branches have merged in the callee.
    Fork,
}

pub struct Act {
    pub who: ProcessId,
    pub action: Action,
    /// For a `Launch`.
    pub child: Option<Child>,
    /// For the `Offer` of a selection that the user wrote.
    pub selection: Option<StatementId>,
    /// For a `Call`: the node at which a copy of the callee begins, if the process runs that instead.
    pub unfolded: Option<usize>,
    /// How many unfolded calls it lies in.
    pub depth: usize,
}

pub enum Child {
    /// It begins right after its `Launch`.
    Process(ProcessId, Vec<VarId>),
    Forwarder(Forwarder),
}

/// A statement, and which of its choices is meant: a call has one for each list.
pub type ChoiceKey = (StatementId, usize);

pub struct Choice {
    pub key: ChoiceKey,
    pub node: usize,
    pub statement: Span,
    /// The processes that find out for themselves which branch is taken, and how.
    pub deciders: Vec<(ProcessId, Action)>,
    pub cause: Cause,
    pub labels: Vec<String>,
    /// The stretch of text of each branch.
    pub branches: Vec<Range<usize>>,
    pub known: Known,
    pub sharing: Rc<[Pair]>,
}

#[derive(Clone)]
pub enum Cause {
    Process(ProcessId),
    /// The process's condition tests a frame.
    Frame(ProcessId),
    /// Whether the list is long enough for a call. Members that are `exempt` know that it is.
    Length {
        list: ProcessId,
        exempt: bool,
    },
    /// Whether the list has another member. Its own members take just their own round, unless they `follow` them all.
    Rounds {
        list: ProcessId,
        member: ProcessId,
        follow: Option<Box<Following>>,
    },
    /// A member of a list looks at its own position. Nobody else acts in the branches.
    Position,
}

/// How a member counts the rounds before and after its own.
#[derive(Clone)]
pub struct Following {
    pub next: Action,
    pub rest: Action,
}

pub struct Loop {
    pub text: Range<usize>,
    pub outer: Option<usize>,
    /// The choice at its head, if it goes over processes.
    pub rounds: Option<usize>,
}

/// Where in the text a process is in scope, and where it last acts.
#[derive(Clone, Default)]
pub struct Life {
    pub scope: Range<usize>,
    pub last: usize,
}

impl ActionGraph {
    /// The statement that a node belongs to. For a node of an unfolded callee, that is the call.
    pub fn statement_at(&self, node: usize) -> Option<(StatementId, Span)> {
        let begun = self.statements.partition_point(|(first, _)| *first <= self.nodes[node].order);
        Some(self.statements[begun.checked_sub(1)?].1)
    }

    /// The loops around a place in the text, innermost first.
    pub fn loops_around(&self, order: usize) -> impl Iterator<Item = &Loop> {
        let latest = self.loops.partition_point(|candidate| candidate.text.start <= order).checked_sub(1);
        let outwards = std::iter::successors(latest, |inner| self.loops[*inner].outer);
        outwards.map(|position| &self.loops[position]).filter(move |around| around.text.contains(&order))
    }

    /// How far something lasts that begins at `first` and is used at `used`: a loop between the two repeats the use.
    pub fn lasts_until(&self, first: usize, used: usize) -> usize {
        self.loops_around(used).take_while(|around| around.text.start > first).last().map_or(used, |around| around.text.end)
    }

    pub fn note_action(&mut self, owner: ProcessId, order: usize) {
        let until = self.lasts_until(self.lives[owner.0].scope.start, order);
        self.lives[owner.0].last = self.lives[owner.0].last.max(until);
    }

    /// A path that fails may leave out steps of a session that the caller goes on with. So whoever has a part in one stays
    /// there. This gives each such process with the last place at which that happens.
    pub fn halted(&self, body: &Body, variables: &Variables) -> Vec<(ProcessId, usize)> {
        let last = self.nodes.iter().filter(|node| matches!(node.kind, Kind::Halt)).map(|node| node.order).max();
        let lines =
            body.parameters.iter().filter(|parameter| variables.all[parameter.variable.0].ty == Type::Handle(Handle::Line));
        lines.filter_map(|line| Some((line.at, last?))).collect()
    }

    /// Puts actions on the way from `node` to its successor at `slot`.
    pub fn insert(&mut self, node: usize, slot: usize, order: usize, acts: Vec<Act>) {
        for act in acts.into_iter().rev() {
            let (span, next) = (self.nodes[node].span, vec![self.nodes[node].next[slot]]);
            self.nodes.push(Node { order, span, kind: Kind::Act(Box::new(act)), next });
            self.nodes[node].next[slot] = self.nodes.len() - 1;
        }
    }

    /// Every action, with its node and its process.
    pub fn actions(&self) -> impl Iterator<Item = (&Node, ProcessId, &Action)> {
        self.nodes.iter().flat_map(|node| self.actions_at(node).into_iter().map(move |(who, action)| (node, who, action)))
    }

    pub fn actions_at<'g>(&'g self, node: &'g Node) -> Vec<(ProcessId, &'g Action)> {
        match &node.kind {
            Kind::Act(act) => vec![(act.who, &act.action)],
            Kind::Choice(choice) => {
                let choice = &self.choices[*choice];
                let mut actions: Vec<_> = choice.deciders.iter().map(|(who, action)| (*who, action)).collect();
                if let Cause::Rounds { list, follow: Some(follow), .. } = &choice.cause {
                    actions.extend([(*list, &follow.next), (*list, &follow.rest)]);
                }
                actions
            }
            Kind::Pass | Kind::End | Kind::Halt | Kind::Fork => Vec::new(),
        }
    }
}

impl Act {
    pub fn new(who: ProcessId, action: Action) -> Act {
        Act { who, action, child: None, selection: None, unfolded: None, depth: 0 }
    }
}
