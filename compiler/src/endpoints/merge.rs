//! Merging: a process that does not see a choice is at all of its branches at once. This is the subset construction.

use super::view::View;
use crate::extract::graph::{Form, Node, StatementGraph};
use crate::extract::parts::{empty_block, session, session_mut};
use crate::format;
use crate::source::Span;
use crate::structure::unlabelled::NODES;
use crate::syntax::ast::{StatementKind as S, *};
use indexmap::{IndexMap, IndexSet};
use std::collections::BTreeSet;

/// The nodes at one of which the process is. None of them is a `Skip`.
type Set = BTreeSet<usize>;

struct Merger<'a> {
    view: &'a View<'a>,
    graph: &'a StatementGraph,
    /// The process's view of each node of `graph`, and then its end.
    nodes: Vec<Node>,
    /// Nodes with the same text merge.
    texts: Vec<String>,
    /// The node that makes the process, whose scope is its life.
    birth: Option<usize>,
}

impl View<'_> {
    /// The process's own graph, or `None` if its branches do not merge.
    pub fn project(&self, graph: &StatementGraph, birth: Option<usize>) -> Option<StatementGraph> {
        let mut nodes = self.nodes(graph)?;
        nodes.push(Node::new(Form::End, Statement { span: Span::default(), kind: S::Return(Vec::new()) }));
        let merger = Merger { view: self, graph, texts: nodes.iter().map(text).collect(), nodes, birth };
        let mut sets = IndexSet::from([birth.map_or_else(|| merger.closure([graph.start]), |birth| Set::from([birth]))]);
        let mut own = StatementGraph::default();
        while let Some(set) = sets.get_index(own.nodes.len()).filter(|_| own.nodes.len() < NODES) {
            let scopes = set.iter().filter_map(|at| graph.nodes.get(*at)).flat_map(|node| node.scopes.iter().copied());
            let scopes: Set = scopes.filter(|start| merger.nodes[*start].form != Form::Skip).collect();
            let (node, successors) = merger.merge(set)?;
            let next = successors.into_iter().map(|set| sets.insert_full(set).0).collect();
            own.nodes.push(Node { next, scopes: scopes.into_iter().collect(), ..node });
        }
        (own.nodes.len() == sets.len()).then_some(own)
    }
}

/// Two offers from one sender merge whatever their labels. A message's `in` is compared apart, since it can be left out.
fn text(node: &Node) -> String {
    let mut statement = Statement::clone(&node.statement);
    match &mut statement.kind {
        _ if node.form == Form::Skip => return String::new(),
        S::Branch { arms, session, .. } => (*arms, *session) = (Vec::new(), None),
        kind => session_mut(kind).into_iter().for_each(|session| *session = None),
    }
    format!("{:?} {}", node.form, format::statement(&statement))
}

/// The frame whose label a node tests.
fn tested_frame(node: &Node) -> Option<String> {
    let S::If { condition, .. } = &node.statement.kind else { return None };
    let ExprKind::Apply(path, arguments) = &condition.value.kind else { return None };
    (path[0].text == "received" && arguments.len() == 2).then(|| format::expr(&arguments[0]))
}

impl Merger<'_> {
    fn end(&self) -> usize {
        self.nodes.len() - 1
    }

    /// Where the process acts next, from `starts`. All plain `return`s are one.
    fn closure(&self, starts: impl IntoIterator<Item = usize>) -> Set {
        let (mut set, mut seen, mut waiting) = (Set::new(), Set::new(), Vec::from_iter(starts));
        while let Some(at) = waiting.pop() {
            let has_outlived =
                self.birth.is_some_and(|birth| self.graph.nodes.get(at).is_none_or(|node| !node.scopes.contains(&birth)));
            let is_over = has_outlived && self.nodes[at].form != Form::End && !self.nodes[at].next.is_empty();
            if is_over || self.nodes[at].is_plain_return() {
                set.insert(self.end());
            } else if self.nodes[at].form != Form::Skip {
                set.insert(at);
            } else if seen.insert(at) {
                waiting.extend(&self.nodes[at].next);
            }
        }
        if set.is_empty() { Set::from([self.end()]) } else { set }
    }

    /// The nodes of `set` by their text and their queue. A message without `in` joins a twin that has one, which the
    /// checker has found to be on the same queue. The twin comes first, so that the merged message keeps the `in`.
    fn alike(&self, set: &Set) -> IndexMap<(&str, Option<&str>), Vec<usize>> {
        let route = |at: &usize| session(&self.nodes[*at].statement).map(|session| session.text.as_str());
        let mut alike: IndexMap<_, Vec<usize>> = IndexMap::new();
        for at in set {
            let mut twins = set.iter().filter(|other| self.texts[**other] == self.texts[*at]);
            let queue = route(at).or_else(|| twins.find_map(route));
            alike.entry((self.texts[*at].as_str(), queue)).or_default().push(*at);
        }
        alike.values_mut().for_each(|members| members.sort_by_key(|at| route(at).is_none()));
        alike
    }

    /// The one node that stands for `set`, with the set at each of its successors.
    fn merge(&self, set: &Set) -> Option<(Node, Vec<Set>)> {
        let alike = self.alike(set);
        let (_, members) = alike.first()?;
        let first = &self.nodes[members[0]];
        let successor = |position: usize| self.closure(members.iter().map(|at| self.nodes[*at].next[position]));
        if alike.len() > 1 {
            let others: Set = set.iter().copied().filter(|at| !members.contains(at)).collect();
            let frame = tested_frame(first);
            if frame.is_some() && set.iter().all(|at| tested_frame(&self.nodes[*at]) == frame) {
                return self.label_tests(first, successor(0), successor(1), others);
            }
            let span = first.statement.span;
            let kind = S::Either { at: self.view.process.clone(), branches: vec![empty_block(span); alike.len()] };
            let branches = alike.values().map(|members| members.iter().copied().collect()).collect();
            return (!self.view.exact).then(|| (Node::new(Form::Choose, Statement { span, kind }), branches));
        }
        Some(match (first.form, &first.statement.kind) {
            (_, S::Branch { .. }) => self.offers(members)?,
            (Form::Do, _) => {
                (first.clone(), vec![self.closure(members.iter().flat_map(|at| self.nodes[*at].next.iter().copied()))])
            }
            _ => (first.clone(), (0..first.next.len()).map(successor).collect()),
        })
    }

    /// Tests of different labels on one frame are made one after another. Their `else` blocks merge, so the last one's
    /// must stand for all, and may if it is the same text.
    fn label_tests(&self, first: &Node, then: Set, otherwise: Set, others: Set) -> Option<(Node, Vec<Set>)> {
        let later = self.closure(others.iter().map(|at| self.nodes[*at].next[1]));
        let is_covered = self.is_covered(&otherwise, &later, &mut BTreeSet::new());
        (is_covered || !self.view.exact).then(|| (first.clone(), vec![then, others]))
    }

    /// Whether `whole` does all that `part` does.
    fn is_covered(&self, part: &Set, whole: &Set, assumed: &mut BTreeSet<(Set, Set)>) -> bool {
        if part.is_subset(whole) || !assumed.insert((part.clone(), whole.clone())) {
            return true;
        }
        let both: Set = part.union(whole).copied().collect();
        self.merge(&both).zip(self.merge(whole)).is_some_and(|((merged, after_both), (node, after_whole))| {
            format::statement(&merged.statement) == format::statement(&node.statement)
                && after_both.iter().zip(&after_whole).all(|(part, whole)| self.is_covered(part, whole, assumed))
        })
    }

    /// `None` if one label would bind different variables.
    fn offers(&self, members: &[usize]) -> Option<(Node, Vec<Set>)> {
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
