//! The layout's tree with no jump but a plain `break`, `continue` or `return`. One of the vertices that the tree puts after a
//! choice or a loop stays there, and the others are copied to each edge that leads to them.
//!
//! The steps have exactly the graph's paths, whichever stays, so a variable that is assigned on every path still is.

mod search;

use super::layout::Layout;
use super::loops::ReducibleGraph;
use super::{ranks, reverse_postorder};
use crate::source::Span;
use crate::syntax::limits::DEPTH;
use std::collections::HashSet;

/// The most nodes in a graph that is built from others.
pub const NODES: usize = 50_000;

/// A node, in a language with scopes and without labels.
pub struct Scoped<'a> {
    pub span: Span,
    pub next: &'a [usize],
    pub scopes: &'a [usize],
    /// Whether its successors are in time and late.
    pub is_deadline: bool,
    /// Whether it reads better on each path than once where they meet.
    pub is_best_repeated: bool,
}

pub enum Step {
    Do(usize),
    /// A node without successors.
    End(usize),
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

struct Nester<'a> {
    nodes: &'a [Scoped<'a>],
    /// The graph's numbers for the nodes are positions here.
    order: &'a [usize],
    graph: &'a ReducibleGraph,
    /// Without one, `search` finds the loops and joins.
    layout: Option<&'a Layout>,
    /// The open loops' headers, each with the vertex that a `break` leads to.
    loops: Vec<(usize, Option<usize>)>,
    /// The vertices that are being copied. One can still stand after a choice or a loop further in.
    copied: Vec<usize>,
    steps: usize,
    depth: usize,
}

/// Paths that reach `end` run off the end of the steps, where they can.
pub fn nest(nodes: &[Scoped], start: usize, end: Option<usize>) -> Result<Vec<Step>, Unnestable> {
    let order = &reverse_postorder(nodes.len(), start, |at| nodes[at].next);
    let rank = ranks(nodes.len(), order);
    let successors = || order.iter().map(|at| nodes[*at].next.iter().map(|to| rank[*to]).collect()).collect();
    let attempt = |graph: &ReducibleGraph, layout: Option<&Layout>| {
        let mut nester = Nester { nodes, order, graph, layout, loops: Vec::new(), copied: Vec::new(), steps: 0, depth: 0 };
        nester.sequence(0, end.map(|end| rank[end]), false)
    };
    let graph = &ReducibleGraph::new(successors(), 2 * NODES);
    let layout = (graph.vertices.len() <= 2 * NODES).then(|| Layout::new(graph)).ok_or(Unnestable::TooLarge);
    layout.and_then(|layout| attempt(graph, Some(&layout))).or_else(|_| attempt(&ReducibleGraph::unsplit(successors()), None))
}

/// Whether no path runs off the end of `steps`.
pub fn jumps(steps: &[Step]) -> bool {
    match steps.last() {
        None | Some(Step::Do(_)) => false,
        Some(Step::Choose(_, arms)) => arms.iter().all(|arm| jumps(arm)),
        Some(Step::Loop(_, body)) => !has(body, &|step| matches!(step, Step::Break(_))),
        Some(Step::End(_) | Step::Break(_) | Step::Continue(_)) => true,
    }
}

/// Looks into choices, but not into loops.
fn has(steps: &[Step], wanted: &impl Fn(&Step) -> bool) -> bool {
    steps.iter().any(|step| wanted(step) || matches!(step, Step::Choose(_, arms) if arms.iter().any(|arm| has(arm, wanted))))
}

impl Nester<'_> {
    fn node(&self, vertex: usize) -> &Scoped<'_> {
        &self.nodes[self.order[self.graph.vertices[vertex].node]]
    }

    /// The steps from `first` to `until`. With `opened`, the loop of `first` is open already.
    fn sequence(&mut self, first: usize, until: Option<usize>, mut opened: bool) -> Result<Vec<Step>, Unnestable> {
        let (mut steps, mut next, copied) = (Vec::new(), Some(first), self.copied.len());
        self.depth += 1;
        while let Some(vertex) = next.take() {
            self.steps += 1;
            if self.steps > 2 * NODES || self.depth > 4 * DEPTH {
                return Err(Unnestable::TooLarge);
            }
            let span = self.node(vertex).span;
            match self.loops.last() {
                _ if std::mem::take(&mut opened) => next = self.step(vertex, until, &mut steps)?,
                _ if Some(vertex) == until => {}
                Some((header, _)) if *header == vertex => steps.push(Step::Continue(span)),
                Some((_, after)) if *after == Some(vertex) => steps.push(Step::Break(span)),
                _ if self.loops.iter().any(|(header, _)| *header == vertex) => return Err(Unnestable::Jump(span)),
                _ if self
                    .layout
                    .map_or_else(|| !self.loop_body(vertex).is_empty(), |_| self.graph.vertices[vertex].is_header) =>
                {
                    next = match self.layout {
                        Some(layout) => self.after_loop(layout, vertex, until),
                        None => self.search_after_loop(vertex, until),
                    };
                    let exits = self.layout.into_iter().flat_map(|layout| &layout.exits[vertex]);
                    self.copied.extend(exits.filter(|exit| Some(**exit) != next));
                    self.loops.push((vertex, next));
                    steps.push(Step::Loop(span, self.sequence(vertex, None, true)?));
                    self.loops.pop();
                }
                _ => next = self.step(vertex, until, &mut steps)?,
            }
        }
        self.depth -= 1;
        self.copied.truncate(copied);
        Ok(steps)
    }

    /// Adds the step of `vertex`, and gives the vertex that comes after it.
    fn step(&mut self, vertex: usize, until: Option<usize>, steps: &mut Vec<Step>) -> Result<Option<usize>, Unnestable> {
        let (node, next) = (self.order[self.graph.vertices[vertex].node], &self.graph.vertices[vertex].next);
        if next.len() < 2 {
            steps.push(if next.is_empty() { Step::End(node) } else { Step::Do(node) });
            return Ok(next.first().copied());
        }
        let join = match self.layout {
            Some(layout) => self.join(layout, vertex, until),
            None => self.search_join(vertex, until),
        };
        let mut arms = next.iter().map(|to| self.sequence(*to, join.or(until), false)).collect::<Result<Vec<_>, _>>()?;
        // A deadline has no block for a message in time. So either its `else` leaves, or a loop that runs once holds both.
        if self.nodes[node].is_deadline && !arms[0].is_empty() && !jumps(&arms[1]) {
            let span = self.nodes[node].span;
            if arms.iter().any(|arm| has(arm, &|step| matches!(step, Step::Break(_) | Step::Continue(_)))) {
                arms[1] = self.sequence(next[1], None, false)?;
            } else {
                arms.iter_mut().filter(|arm| !jumps(arm)).for_each(|arm| arm.push(Step::Break(span)));
                steps.push(Step::Loop(span, vec![Step::Choose(node, arms)]));
                return Ok(join);
            }
        }
        steps.push(Step::Choose(node, arms));
        Ok(join)
    }

    /// The vertex after a choice.
    fn join(&mut self, layout: &Layout, vertex: usize, until: Option<usize>) -> Option<usize> {
        let next = &self.graph.vertices[vertex].next;
        let (followers, stops) = (&layout.followers[vertex], self.stops(until));
        let shared = self.copied.iter().rev().filter(|at| layout.leads(vertex, **at));
        let join = followers.iter().rev().chain(shared).copied().find(|&at| {
            let is_passed = |until| !self.reaches(vertex, until, &stops, Some(at));
            let arrives = |to: &&usize| **to == at || !stops.contains(to) && self.reaches(**to, at, &stops, None);
            let fits = !stops.contains(&at) && self.can_follow(at, vertex) && !self.node(at).is_best_repeated;
            fits && next.iter().filter(arrives).nth(1).is_some() && until.is_none_or(is_passed)
        });
        self.copied.extend(followers.iter().filter(|at| Some(**at) != join));
        join
    }

    /// The vertex after a loop. From inside, nothing further out can be named, so it should lead to all of that.
    fn after_loop(&self, layout: &Layout, header: usize, until: Option<usize>) -> Option<usize> {
        // A way out that needs one of the loop's scopes stays inside, and what hangs from it may follow instead.
        let (mut ways, mut waiting) = (Vec::new(), layout.leaving[header].clone());
        while let Some(at) = waiting.pop() {
            if self.can_follow(at, header) { ways.push(at) } else { waiting.extend(&layout.children[at]) }
        }
        let shared = self.copied.iter().rev().filter(|at| !self.graph.holds(header, **at) && self.can_follow(**at, header));
        let (stops, outer) = (self.stops(until), self.loops.last());
        let outward = [outer.map(|(header, _)| *header), until, outer.and_then(|(_, after)| *after)];
        if let Some(goal) = outward.into_iter().flatten().find(|goal| self.reaches(header, *goal, &stops, None)) {
            // Any other stop that a path comes to is copied into the loop, so only a header ends that path.
            let headers = &stops[..self.loops.len()];
            let is_passed = |at| self.reaches(at, goal, headers, None) && !self.reaches(header, goal, headers, Some(at));
            return ways.iter().chain(shared).copied().find(|at| !stops.contains(at) && is_passed(*at)).or(Some(goal));
        }
        let previous = |at: usize| self.graph.vertices[at].previous.iter();
        let is_join = |at: usize| previous(at).filter(|from| !self.graph.holds(at, **from)).count() > 1;
        let join = ways.iter().find(|at| is_join(**at) && !self.node(**at).is_best_repeated);
        let mut all = shared.filter(|at| previous(**at).any(|from| self.graph.holds(header, *from))).chain(&ways);
        join.or(all.clone().find(|at| self.graph.vertices[header].next.contains(at))).or(all.next()).copied()
    }

    /// Whether `vertex` needs no more in scope than `first` has.
    fn can_follow(&self, vertex: usize, first: usize) -> bool {
        self.node(vertex).scopes.iter().all(|scope| self.node(first).scopes.contains(scope))
    }

    /// The vertices at which the present sequence ends, the open loops' headers first.
    fn stops(&self, until: Option<usize>) -> Vec<usize> {
        self.loops.iter().map(|(header, _)| *header).chain(self.loops.last().and_then(|(_, after)| *after)).chain(until).collect()
    }

    /// Whether a path leads from `from` to `goal`, past none of `stops` and not past `avoided`.
    fn reaches(&self, from: usize, goal: usize, stops: &[usize], avoided: Option<usize>) -> bool {
        let (mut seen, mut waiting) = (stops.iter().copied().chain(avoided).collect::<HashSet<_>>(), vec![from]);
        while let Some(next) = waiting.pop().map(|at| &self.graph.vertices[at].next) {
            if next.contains(&goal) {
                return true;
            }
            waiting.extend(next.iter().filter(|to| seen.insert(**to)));
        }
        false
    }
}

#[test]
fn nodes_that_all_lead_to_each_other_are_refused_before_their_copies_fill_the_memory() {
    let next = &Vec::from_iter(0..24);
    let node = |_| Scoped { span: Span::default(), next, scopes: &[], is_deadline: false, is_best_repeated: false };
    assert!(nest(&Vec::from_iter((0..24).map(node)), 0, None).is_err());
}
