//! One process's own graph of statements. Where it does not see a choice it is at several statements at once, and one of
//! those that `projection` has merged is written for all.

use super::view::View;
use crate::extract::graph::{Form, Node, StatementGraph};
use crate::extract::parts::{empty_block, session};
use crate::projection::Likeness;
use crate::source::Span;
use crate::structure::unlabelled::NODES;
use crate::syntax::ast::{StatementKind as S, *};
use indexmap::{IndexMap, IndexSet};
use std::collections::BTreeSet;
use std::mem::discriminant;

/// The nodes at one of which the process is, none of them a `Skip`, and how many of their labels it has tested for.
type State = (BTreeSet<usize>, usize);

struct Walk<'a> {
    view: &'a View<'a>,
    graph: &'a StatementGraph,
    /// The process's view of each node of `graph`, and then its end.
    nodes: Vec<Node>,
    /// The node that makes the process, whose scope is its life.
    birth: Option<usize>,
}

impl View<'_> {
    /// `None` if branches merge in a way that no statement says.
    pub fn own_graph(&self, graph: &StatementGraph, birth: Option<usize>) -> Option<StatementGraph> {
        let mut nodes = self.nodes(graph)?;
        nodes.push(Node::new(Form::End, Statement { span: Span::default(), kind: S::Return(Vec::new()) }));
        let walk = Walk { view: self, graph, nodes, birth };
        let mut states = IndexSet::from([birth.map_or_else(|| walk.closure([graph.start]), |birth| ([birth].into(), 0))]);
        let mut own = StatementGraph::default();
        while let Some(state) = states.get_index(own.nodes.len()).filter(|_| own.nodes.len() < NODES) {
            let scopes = state.0.iter().filter_map(|at| graph.nodes.get(*at)).flat_map(|node| node.scopes.iter().copied());
            let scopes: BTreeSet<usize> = scopes.filter(|start| walk.nodes[*start].form != Form::Skip).collect();
            let (node, successors) = walk.step(state)?;
            let next = successors.into_iter().map(|state| states.insert_full(state).0).collect();
            own.nodes.push(Node { next, scopes: scopes.into_iter().collect(), ..node });
        }
        (own.nodes.len() == states.len()).then_some(own)
    }
}

/// What a statement is about, which tells it from others even where the process has no action in it.
fn subject(kind: &StatementKind) -> Option<&str> {
    let (S::Call { call: Call { name, .. }, .. }
    | S::Hole(name)
    | S::Kill(name)
    | S::Link { session: name, .. }
    | S::Start { session: name, .. }
    | S::Delegate { session: name, .. }) = kind
    else {
        return None;
    };
    Some(&name.text)
}

impl Walk<'_> {
    /// Where the process acts next, from `starts`. All plain `return`s are one.
    fn closure(&self, starts: impl IntoIterator<Item = usize>) -> State {
        let (mut set, mut seen, mut waiting) = (BTreeSet::new(), BTreeSet::new(), Vec::from_iter(starts));
        let end = self.nodes.len() - 1;
        while let Some(at) = waiting.pop() {
            let has_outlived =
                self.birth.is_some_and(|birth| self.graph.nodes.get(at).is_none_or(|node| !node.scopes.contains(&birth)));
            let is_over = has_outlived && self.nodes[at].form != Form::End && !self.nodes[at].next.is_empty();
            if is_over || self.nodes[at].is_plain_return() {
                set.insert(end);
            } else if self.nodes[at].form != Form::Skip {
                set.insert(at);
            } else if seen.insert(at) {
                waiting.extend(&self.nodes[at].next);
            }
        }
        (if set.is_empty() { [end].into() } else { set }, 0)
    }

    /// Offers are the same whatever their labels, since one `branch` can have the arms of all.
    fn likeness(&self, a: usize, b: usize) -> Option<Likeness> {
        let [a, b] = [a, b].map(|at| &self.nodes[at]);
        let [shape, other] = [a, b].map(|node| (node.form, discriminant(&node.statement.kind), subject(&node.statement.kind)));
        match a.statement.kind {
            _ if shape != other => None,
            S::Branch { .. } => Some(Likeness::Same),
            _ => self.view.splitter.merges.likeness(&self.view.process.text, a.statement.span, b.statement.span),
        }
    }

    /// The nodes of `set` in groups that are the same. A message with an `in` comes first, so that it is the one written.
    fn groups(&self, set: &BTreeSet<usize>) -> Vec<Vec<usize>> {
        let mut groups: Vec<Vec<usize>> = Vec::new();
        for &at in set {
            match groups.iter_mut().find(|group| self.likeness(group[0], at) == Some(Likeness::Same)) {
                Some(group) => group.push(at),
                None => groups.push(vec![at]),
            }
        }
        groups.iter_mut().for_each(|group| group.sort_by_key(|at| session(&self.nodes[*at].statement).is_none()));
        groups
    }

    /// The one node that stands for a state, with the state at each of its successors.
    fn step(&self, (set, tested): &State) -> Option<(Node, Vec<State>)> {
        let groups = self.groups(set);
        let (members, first) = (&groups[*tested], &self.nodes[groups[*tested][0]]);
        let after = |nodes: &[usize], position: usize| self.closure(nodes.iter().map(|at| self.nodes[*at].next[position]));
        let tests_labels = || groups[1..].iter().all(|group| self.likeness(groups[0][0], group[0]) == Some(Likeness::Labels));
        Some(match (first.form, &first.statement.kind) {
            // Tests of different labels become a chain, which ends in their merged `else`.
            (_, S::If { .. }) if tests_labels() => {
                let otherwise = if tested + 1 < groups.len() { (set.clone(), tested + 1) } else { after(&groups.concat(), 1) };
                (first.clone(), vec![after(members, 0), otherwise])
            }
            _ if groups.len() > 1 => {
                let span = Some(first.statement.span).filter(|_| !self.view.exact)?;
                let kind = S::Either { at: self.view.process.clone(), branches: vec![empty_block(span); groups.len()] };
                let branches = groups.into_iter().map(|group| (group.into_iter().collect(), 0)).collect();
                (Node::new(Form::Choose, Statement { span, kind }), branches)
            }
            (_, S::Branch { .. }) => self.offers(members)?,
            (Form::Do, _) => (first.clone(), vec![self.closure(members.iter().flat_map(|at| &self.nodes[*at].next).copied())]),
            _ => (first.clone(), (0..first.next.len()).map(|position| after(members, position)).collect()),
        })
    }

    /// `None` if one label would bind different variables.
    fn offers(&self, members: &[usize]) -> Option<(Node, Vec<State>)> {
        let mut labels: IndexMap<&str, (&Arm, Vec<usize>)> = IndexMap::new();
        for node in members.iter().map(|at| &self.nodes[*at]) {
            let S::Branch { arms, .. } = &node.statement.kind else { continue };
            for (arm, next) in arms.iter().zip(&node.next) {
                let (first, successors) = labels.entry(&arm.name.text).or_insert((arm, Vec::new()));
                let [known, own] = [*first, arm].map(|arm| arm.variable.as_ref().map(|variable| &variable.text));
                (known == own || !self.view.exact).then(|| successors.push(*next))?;
            }
        }
        let mut statement = Statement::clone(&self.nodes[members[0]].statement);
        if let S::Branch { arms, .. } = &mut statement.kind {
            *arms = labels.values().map(|(arm, _)| (*arm).clone()).collect();
        }
        Some((Node::new(Form::Choose, statement), labels.into_values().map(|(_, next)| self.closure(next)).collect()))
    }
}
