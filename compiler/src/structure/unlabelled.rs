//! A graph as nested choices and loops, with no jump but a plain `break`, `continue` or `return`.
//!
//! The steps have exactly the graph's paths, so a variable that is assigned on every path still is.

use super::ControlFlow;
use super::joins::Joins;
use crate::source::Span;
use crate::syntax::limits::DEPTH;
use std::collections::BTreeSet;

/// The most nodes in a graph that is built from others.
pub const NODES: usize = 50_000;

/// What a language with scopes and without labels has to say about its nodes.
pub trait Scoped: ControlFlow {
    fn span(&self, node: usize) -> Span;

    /// Whether no path goes on from it.
    fn ends(&self, node: usize) -> bool;

    /// Whether its successors are in time and late.
    fn is_deadline(&self, node: usize) -> bool;

    /// Whether it needs no more in scope than `first` has.
    fn can_follow(&self, node: usize, first: usize) -> bool;

    /// Whether it reads better on each path than once where they meet.
    fn is_best_repeated(&self, node: usize) -> bool;
}

pub enum Step {
    Do(usize),
    Choose(usize, Vec<Vec<Step>>),
    Loop(Span, Vec<Step>),
    Break(Span),
    Continue(Span),
}

pub enum Unnestable {
    /// A path would have to leave two loops at once, here.
    Jump(Span),
    TooLarge,
}

struct Nester<'a, G> {
    graph: &'a G,
    joins: Joins<'a, G>,
    /// The heads of the enclosing loops, and the node that follows each.
    heads: Vec<usize>,
    follows: Vec<Option<usize>>,
    steps: usize,
    depth: usize,
}

/// Paths that reach `end` run off the end of the steps, where they can.
pub fn nest(graph: &impl Scoped, end: Option<usize>) -> Result<Vec<Step>, Unnestable> {
    Nester { graph, joins: Joins::new(graph), heads: Vec::new(), follows: Vec::new(), steps: 0, depth: 0 }.sequence(
        graph.start(),
        end,
        false,
    )
}

/// Whether no path runs off the end of `steps`.
pub fn jumps(steps: &[Step], graph: &impl Scoped) -> bool {
    match steps.last() {
        None => false,
        Some(Step::Do(node)) => graph.ends(*node),
        Some(Step::Choose(_, arms)) => arms.iter().all(|arm| jumps(arm, graph)),
        Some(Step::Loop(_, body)) => !has(body, &|step| matches!(step, Step::Break(_))),
        Some(Step::Break(_) | Step::Continue(_)) => true,
    }
}

/// Looks into choices, but not into loops.
fn has(steps: &[Step], wanted: &impl Fn(&Step) -> bool) -> bool {
    steps.iter().any(|step| wanted(step) || matches!(step, Step::Choose(_, arms) if arms.iter().any(|arm| has(arm, wanted))))
}

impl<G: Scoped> Nester<'_, G> {
    /// The steps from `node` to `until`. At the start of a loop's body, its head is no `continue`.
    fn sequence(&mut self, node: usize, until: Option<usize>, mut starts_loop: bool) -> Result<Vec<Step>, Unnestable> {
        let mut steps = Vec::new();
        let mut next = Some(node);
        self.depth += 1;
        while let Some(node) = next.take() {
            self.steps += 1;
            if self.steps > 2 * NODES || self.depth > 4 * DEPTH {
                return Err(Unnestable::TooLarge);
            }
            let span = self.graph.span(node);
            if std::mem::take(&mut starts_loop) {
                next = self.step(node, until, &mut steps)?;
            } else if Some(node) == until {
                break;
            } else if self.heads.last() == Some(&node) {
                steps.push(Step::Continue(span));
            } else if self.follows.last() == Some(&Some(node)) {
                steps.push(Step::Break(span));
            } else if self.heads.contains(&node) {
                return Err(Unnestable::Jump(span));
            } else if let Some(body) = self.loop_body(node) {
                next = self.follow(node, &body, until);
                self.heads.push(node);
                self.follows.push(next);
                steps.push(Step::Loop(span, self.sequence(node, None, true)?));
                self.heads.pop();
                self.follows.pop();
            } else {
                next = self.step(node, until, &mut steps)?;
            }
        }
        self.depth -= 1;
        Ok(steps)
    }

    fn loop_body(&self, head: usize) -> Option<BTreeSet<usize>> {
        self.joins.closes_cycle[head].then(|| self.joins.loop_body(head, &self.heads)).filter(|body| !body.is_empty())
    }

    fn stops(&self, until: Option<usize>) -> Vec<usize> {
        self.heads.iter().copied().chain(self.follows.last().copied().flatten()).chain(until).collect()
    }

    /// The node after a loop. From inside, nothing further out can be named, so it should lead to all of that.
    fn follow(&self, head: usize, body: &BTreeSet<usize>, until: Option<usize>) -> Option<usize> {
        let stops = self.stops(until);
        let beyond = self.joins.beyond(head, body, &stops);
        let outward = [self.heads.last().copied(), until, self.follows.last().copied().flatten()];
        let own_exit = || self.graph.next(head).iter().copied().find(|next| beyond.exits.contains(next));
        let found = outward.into_iter().find_map(|stop| beyond.gate(stop));
        found.or(beyond.meetings.last().copied()).or_else(own_exit).or(beyond.exits.last().copied())
    }

    /// Adds the step of `node`, and gives the node that comes after it.
    fn step(&mut self, node: usize, until: Option<usize>, steps: &mut Vec<Step>) -> Result<Option<usize>, Unnestable> {
        let successors = self.graph.next(node);
        if successors.len() < 2 {
            steps.push(Step::Do(node));
            return Ok(successors.first().copied());
        }
        let beyond = self.joins.beyond(node, &BTreeSet::from([node]), &self.stops(until));
        let passed = |meeting: &usize| beyond.gate(until).is_none_or(|gate| gate == *meeting);
        let join = beyond.meetings.iter().rev().copied().find(passed);
        let arm_end = join.or(until);
        let mut arms = successors.iter().map(|next| self.sequence(*next, arm_end, false)).collect::<Result<Vec<_>, _>>()?;
        // A deadline has no block for a message in time. So either its `else` leaves, or a loop that runs once holds both.
        if self.graph.is_deadline(node) && !arms[0].is_empty() && !jumps(&arms[1], self.graph) {
            let span = self.graph.span(node);
            if arms.iter().any(|arm| has(arm, &|step| matches!(step, Step::Break(_) | Step::Continue(_)))) {
                arms[1] = self.sequence(successors[1], None, false)?;
            } else {
                arms.iter_mut().filter(|arm| !jumps(arm, self.graph)).for_each(|arm| arm.push(Step::Break(span)));
                steps.push(Step::Loop(span, vec![Step::Choose(node, arms)]));
                return Ok(join);
            }
        }
        steps.push(Step::Choose(node, arms));
        Ok(join)
    }
}
