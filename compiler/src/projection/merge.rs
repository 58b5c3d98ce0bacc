//! Merging: a process that does not decide must do the same in every branch, until a selection tells them apart.
//!
//! Two branches are compared in step along the graph, past the end of their choice if need be, until they come to the
//! same node. No continuation is ever copied.

use std::collections::HashSet;

use super::endpoint::Action;
use super::graph::Child;
use super::renaming::{Extents, Renaming};
use super::view::{Head, Point, Step, Views};
use crate::flow::labels::Test;
use crate::model::{BodyId, Expr, ExprKind, HandleOperation, Operation, ProcessId, VarId, Variable};

/// Two things that a process would have to do at the same moment.
#[derive(Clone, Copy)]
pub struct Clash(pub Head, pub Head);

/// How two actions that merge are written, from the most alike to the least.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likeness {
    Same,
    /// They offer or test for different labels.
    Labels,
    /// Their variables have different names.
    Renamed,
}

pub type Merged = Vec<(Point, Point, Likeness)>;

pub struct Merger<'m, 'v> {
    pub views: &'m mut Views<'v>,
    pub renaming: &'m mut Renaming,
    pub variables: &'m [Variable],
    pub extents: &'m Extents,
    /// The body and process of each `routine` in a `Call`.
    pub callees: &'m indexmap::IndexSet<(BodyId, ProcessId)>,
    /// Takes each two actions that merge.
    pub merged: Option<&'m mut Merged>,
    /// Whether they are services on a channel, and not the branches of a choice.
    pub services: bool,
    /// Whether the branches have gone separate ways at a selection.
    pub parted: bool,
}

/// The frame and the label of `if received(f, label)`.
pub fn label_test(action: &Action) -> Option<(&Expr, &str)> {
    match action {
        Action::If {
            condition: Expr { kind: ExprKind::Apply(Operation::Handle(HandleOperation::Received(Some(label))), frame), .. },
        } => Some((frame.first()?, label)),
        _ => None,
    }
}

type Pairs = Vec<(Head, Head)>;

impl Merger<'_, '_> {
    /// Whether all `branches` merge. If they do, the renaming that makes them equal is kept.
    pub fn merge(&mut self, branches: &[Head]) -> Result<(), Clash> {
        let checkpoint = self.renaming.checkpoint();
        let mut seen = HashSet::new();
        let merged = self.pairs(branches).into_iter().try_for_each(|pair| self.merge_two(pair, &mut seen));
        if merged.is_err() {
            self.renaming.roll_back(checkpoint);
        }
        merged
    }

    /// The pairs to compare. Branches that each begin with a label of their own need only wait at the same port, which
    /// keeps a `match` of many arms linear.
    fn pairs(&self, branches: &[Head]) -> Pairs {
        let mut labels = HashSet::new();
        let apart = branches.iter().all(|head| {
            let step = if let Head::At(point) = head { self.views.step(*point) } else { None };
            step.is_some_and(
                |step| matches!(step.action, Action::Offer { labels: own, .. } if own.iter().all(|label| labels.insert(label))),
            )
        });
        let earlier = |position: usize| &branches[..if apart { position.min(1) } else { position }];
        branches
            .iter()
            .enumerate()
            .flat_map(|(position, later)| earlier(position).iter().map(move |earlier| (*earlier, *later)))
            .collect()
    }

    /// Whether the processes that two `Launch`es start merge.
    pub fn merge_children(&mut self, a: Point, b: Point) -> Result<(), Clash> {
        let begin = |point: Point| match child(&self.views.step(point)?)? {
            Child::Process(process, parameters) => Some((self.views.child_start(point, *process), parameters.clone())),
            Child::Forwarder(_) => None,
        };
        let (Some((first, mine)), Some((second, theirs))) = (begin(a), begin(b)) else { return Ok(()) };
        for (x, y) in mine.into_iter().zip(theirs) {
            self.renaming.unify(x, y, self.variables, self.extents);
        }
        self.merge(&[first, second])
    }

    fn merge_two(&mut self, pair: (Head, Head), seen: &mut HashSet<(Head, Head)>) -> Result<(), Clash> {
        let mut waiting = vec![pair];
        while let Some((first, second)) = waiting.pop() {
            let (first, second) = (self.views.resolve(first), self.views.resolve(second));
            if first == second {
                continue;
            }
            let (firsts, seconds) = (self.views.heads(&[first]), self.views.heads(&[second]));
            for (a, b) in firsts.iter().flat_map(|a| seconds.iter().map(move |b| (*a, *b))) {
                // If both branches can come to both, it is another choice that parts the two, and that one answers for it.
                let elsewhere = seconds.binary_search(&a).is_ok() && firsts.binary_search(&b).is_ok();
                if !elsewhere && seen.insert((a, b)) {
                    waiting.extend(self.merge_heads(a, b).ok_or(Clash(a, b))?);
                }
            }
        }
        Ok(())
    }

    /// The pairs that must merge in turn, if these two do.
    fn merge_heads(&mut self, a: Head, b: Head) -> Option<Pairs> {
        match (a, b) {
            (Head::At(a), Head::At(b)) => self.merge_steps(a, b),
            // On a path that fails, a process may as well wait for a message that never comes.
            (Head::At(point), Head::Idle) | (Head::Idle, Head::At(point)) => {
                let waits = matches!(self.views.step(point)?.action, Action::Offer { .. } | Action::Receive { within: None, .. });
                waits.then(Vec::new)
            }
            (Head::At(_), Head::End) | (Head::End, Head::At(_)) => None,
            _ => Some(Vec::new()),
        }
    }

    fn merge_steps(&mut self, a: Point, b: Point) -> Option<Pairs> {
        let (first, second) = (self.views.step(a)?, self.views.step(b)?);
        let ((mut shape, mut mine), (mut other_shape, mut theirs)) = (first.action.skeleton(), second.action.skeleton());
        let mut pairs: Pairs = first.next.iter().copied().zip(second.next.iter().copied()).collect();
        let mut likeness = Likeness::Same;
        match (&mut shape, &mut other_shape) {
            (Action::Offer { labels, .. }, Action::Offer { labels: others, .. }) => {
                let shared = |(position, label): (usize, &String)| {
                    Some((first.next[position], second.next[others.iter().position(|other| other == label)?]))
                };
                pairs = labels.iter().enumerate().filter_map(shared).collect();
                self.parted |= pairs.len() != labels.len() || pairs.len() != others.len();
                // An unfolded callee has its own choices, whose offers meet each other here.
                if labels != others && first.act.is_none_or(|act| act.depth == 0) {
                    likeness = Likeness::Labels;
                }
                others.clone_from(labels);
            }
            // Services can call different instances of one procedure, if those merge.
            (Action::Call { routine, .. }, Action::Call { routine: other, .. }) if self.services => {
                let (bodies, (one, own), (another, theirs)) =
                    (&self.views.program.bodies, self.callees[routine.0], self.callees[other.0]);
                if (bodies[one].span, own) == (bodies[another].span, theirs) {
                    *other = *routine;
                    let starts = (self.views.start(one, own), self.views.start(another, own));
                    pairs.extend(Some(starts).filter(|_| bodies[one].concrete && bodies[another].concrete));
                }
            }
            _ if first.next.len() != second.next.len() => return None,
            _ => {}
        }
        match (child(&first), child(&second)) {
            (Some(Child::Process(one, parameters)), Some(Child::Process(other, other_parameters))) => {
                pairs.push((self.views.child_start(a, *one), self.views.child_start(b, *other)));
                mine.extend(parameters);
                theirs.extend(other_parameters);
            }
            (Some(Child::Forwarder(one)), Some(Child::Forwarder(other))) if one.same(other, &self.views.program.graph) => {}
            (None, None) => {}
            _ => return None,
        }
        if let (Some((frame, label)), Some((other_frame, other_label))) = (label_test(&shape), label_test(&other_shape))
            && label != other_label
        {
            // To have received a label, the process must be at the test of that label.
            if frame != other_frame || self.may_hold(a, mine[0], other_label) || self.may_hold(b, theirs[0], label) {
                return None;
            }
            pairs.remove(0);
            likeness = Likeness::Labels;
        } else if shape != other_shape {
            return None;
        }
        let paired = mine.len() == theirs.len()
            && mine.iter().zip(&theirs).all(|(x, y)| self.renaming.unify(*x, *y, self.variables, self.extents));
        if let Some(merged) = self.merged.as_mut().filter(|_| paired) {
            let is_renamed = mine.iter().zip(&theirs).any(|(x, y)| self.variables[x.0].name != self.variables[y.0].name);
            merged.push((a, b, if is_renamed { Likeness::Renamed } else { likeness }));
        }
        paired.then_some(pairs)
    }

    /// Whether the frame in `end` may hold `label` at the test. The frames of two services are not compared.
    fn may_hold(&mut self, test: Point, end: VarId, label: &str) -> bool {
        let Views { program, graphs, labels, .. } = &mut *self.views;
        let statement = graphs[&test.body].statement_at(test.node).filter(|_| !self.services);
        statement.is_none_or(|(statement, _)| labels.may_hold(program, Test { body: test.body, statement, end }, label))
    }
}

pub fn child<'g>(step: &Step<'g>) -> Option<&'g Child> {
    step.act?.child.as_ref()
}
