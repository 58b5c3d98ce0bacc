//! Merging through calls. Where branches clash at a call, the process's part of the callee takes the call's place.
//!
//! This is tried, and taken back unless the branches then merge.

use std::collections::HashMap;

use super::Projector;
use super::endpoint::Action;
use super::graph::{Act, Kind, Node};
use super::merge::Clash;
use super::renaming::Extent;
use super::view::{Head, Point};
use crate::model::{BodyId, Expr, ExprKind, ProcessId, Type, VarId};
use crate::source::Span;

/// For one merge. Recursions that never fall into step are given up after this many.
const MOST_UNFOLDED: usize = 32;
/// Calls inside the copies of calls.
const DEEPEST: usize = 4;

type Bindings = Vec<(Option<VarId>, Expr)>;

/// The copy of a callee that is being made.
struct Unfolding {
    call: Point,
    callee: BodyId,
    who: ProcessId,
    depth: usize,
    /// Where the caller goes on, and its variables for the results.
    after: usize,
    results: Vec<Option<VarId>>,
    variables: HashMap<VarId, VarId>,
    nodes: HashMap<Head, usize>,
    waiting: Vec<(Point, usize)>,
}

impl Projector<'_> {
    /// Unfolds calls until `merge` succeeds. If it does, and `keep` is set, they stay unfolded.
    pub(super) fn merges_unfolded(
        &mut self,
        mut clash: Clash,
        keep: bool,
        merge: impl Fn(&mut Self) -> Result<(), Clash>,
    ) -> bool {
        let mut unfolded: Vec<(Point, usize)> = Vec::new();
        let merged = loop {
            let before = unfolded.len();
            for head in [clash.0, clash.1] {
                if let Head::At(call) = head {
                    let size = self.views.graphs[&call.body].nodes.len();
                    unfolded.extend(self.unfold(call).map(|()| (call, size)));
                }
            }
            if unfolded.len() == before || unfolded.len() > MOST_UNFOLDED {
                break false;
            }
            match merge(self) {
                Ok(()) => break true,
                Err(next) => clash = next,
            }
        };
        for (call, size) in unfolded.into_iter().rev().filter(|_| !(merged && keep)) {
            self.redirect(call, None);
            self.views.graphs.entry(call.body).or_default().nodes.truncate(size);
        }
        merged
    }

    /// Whether the process waits for a label that the user wrote, here or first thing in the procedure that it calls here.
    pub(super) fn awaits_label(&mut self, head: Head) -> bool {
        let heads = match self.callee(head) {
            Some((callee, own)) => self.views.heads(&[self.views.start(callee, own)]),
            None => vec![head],
        };
        let written = |point: Point| self.views.step(point).and_then(|step| step.act?.selection).is_some();
        heads.into_iter().all(|head| matches!(head, Head::At(point) if written(point)))
    }

    /// A callee that recurs through the present body is not settled yet, unless it has no choice to settle.
    fn callee(&self, head: Head) -> Option<(BodyId, ProcessId)> {
        let Head::At(point) = head else { return None };
        let act = self.views.step(point)?.act.filter(|act| act.unfolded.is_none() && act.depth < DEEPEST)?;
        let Action::Call { routine, .. } = act.action else { return None };
        let (callee, own) = self.callees[routine.0];
        let ready = !self.unsettled.contains(&callee) || self.views.graphs.get(&callee)?.choices.is_empty();
        ready.then_some((callee, own))
    }

    fn redirect(&mut self, call: Point, to: Option<usize>) {
        if let Kind::Act(act) = &mut self.views.graphs.entry(call.body).or_default().nodes[call.node].kind {
            act.unfolded = to;
        }
        self.views.forget_skips();
    }

    fn unfold(&mut self, call: Point) -> Option<()> {
        let (callee, own) = self.callee(Head::At(call))?;
        let start = self.views.start(callee, own);
        let assigned = self.assigned(start)?;
        let site = &self.views.graphs[&call.body].nodes[call.node];
        let (Kind::Act(act), span, after) = (&site.kind, site.span, site.next[0]) else { return None };
        let Action::Call { arguments, results, .. } = act.action.clone() else { return None };
        let changed: Vec<VarId> = results.iter().flatten().copied().chain(act.action.perhaps_set()).collect();
        let (variables, nodes, waiting) = Default::default();
        let mut copy = Unfolding { call, callee, who: act.who, depth: act.depth + 1, after, results, variables, nodes, waiting };

        // An argument that neither side changes stands for its parameter, as it would in text written in place.
        let mut bindings = Vec::new();
        let parameters = self.interfaces[&callee][own.0].parameters(self.program, &mut self.variables, callee, own);
        for (parameter, argument) in parameters.into_iter().zip(arguments) {
            let parameter = self.leader(callee, parameter);
            let is_handle = matches!(argument.ty, Type::Handle(_));
            match argument.kind {
                ExprKind::Variable(given) if (is_handle || !assigned.contains(&parameter)) && !changed.contains(&given) => {
                    copy.variables.insert(parameter, given);
                }
                _ => bindings.push((Some(self.copied_variable(&mut copy, parameter)), argument)),
            }
        }
        let entry = self.entry(&mut copy, start, bindings, span);
        while let Some((point, node)) = copy.waiting.pop() {
            self.copy_step(&mut copy, point, node);
        }
        self.redirect(call, Some(entry));
        self.has_unfolded = true;
        Some(())
    }

    /// Gives the parameters their values. If the callee begins by waiting for a label, plain values can wait for it too.
    fn entry(&mut self, copy: &mut Unfolding, start: Head, bindings: Bindings, span: Span) -> usize {
        let is_plain = |value: &Expr| {
            matches!(value.kind, ExprKind::Variable(_) | ExprKind::Literal(_)) && !matches!(value.ty, Type::Handle(_))
        };
        let heads = self.views.heads(&[start]);
        let offer = |head: Head| match head {
            Head::At(point) if matches!(self.views.step(point)?.action, Action::Offer { .. }) => Some(point),
            _ => None,
        };
        let offers: Option<Vec<Point>> = heads.into_iter().map(offer).collect();
        let Some(offers) = offers.filter(|_| !bindings.is_empty() && bindings.iter().all(|(_, value)| is_plain(value))) else {
            let first = self.copied_node(copy, start);
            return self.assignments(copy, bindings, span, first);
        };
        let mut firsts = Vec::new();
        for offer in offers {
            let node = self.add_node(copy, span, Kind::Halt, Vec::new());
            self.copy_step(copy, offer, node);
            let branches = std::mem::take(&mut self.callers_nodes(copy)[node].next);
            let bound = branches.into_iter().map(|branch| self.assignments(copy, bindings.clone(), span, branch)).collect();
            self.callers_nodes(copy)[node].next = bound;
            firsts.push(node);
        }
        self.add_node(copy, span, Kind::Fork, firsts)
    }

    fn callers_nodes(&mut self, copy: &Unfolding) -> &mut Vec<Node> {
        &mut self.views.graphs.entry(copy.call.body).or_default().nodes
    }

    /// The variables that the process assigns from `start` on; or nothing if it starts a process, whose code cannot be moved.
    fn assigned(&mut self, start: Head) -> Option<Vec<VarId>> {
        let (mut heads, mut assigned, mut done) =
            (indexmap::IndexSet::<Head>::from_iter(self.views.heads(&[start])), Vec::new(), 0);
        while let Some(&head) = heads.get_index(done) {
            done += 1;
            let Head::At(point) = head else { continue };
            let step = self.views.step(point)?;
            (!matches!(step.action, Action::Launch { .. })).then_some(())?;
            let own = (0..step.next.len()).flat_map(|edge| step.action.assigned_on(edge)).chain(step.action.perhaps_set());
            assigned.extend(own.map(|variable| self.leader(point.body, variable)));
            let next = step.next;
            heads.extend(self.views.heads(&next));
        }
        Some(assigned)
    }

    fn add_node(&mut self, copy: &Unfolding, span: Span, kind: Kind, next: Vec<usize>) -> usize {
        let nodes = self.callers_nodes(copy);
        nodes.push(Node { order: nodes[copy.call.node].order, span, kind, next });
        nodes.len() - 1
    }

    fn assignments(&mut self, copy: &Unfolding, all: Bindings, span: Span, then: usize) -> usize {
        all.into_iter().rev().fold(then, |next, (variable, value)| {
            self.add_node(copy, span, copy.act(Action::Assign { variable, value }), vec![next])
        })
    }

    fn copied_variable(&mut self, copy: &mut Unfolding, variable: VarId) -> VarId {
        let variable = self.leader(copy.callee, variable);
        *copy.variables.entry(variable).or_insert_with(|| {
            let (original, Point { body, node, .. }) = (self.variables.all[variable.0].clone(), copy.call);
            let fresh = self.variables.add(&original.name, original.ty, original.span);
            let owner = (body, self.program.bodies[body].owner(copy.who));
            self.extents.insert(fresh, Extent::within_call(owner, self.views.graphs[&body].nodes[node].order));
            fresh
        })
    }

    fn copied_node(&mut self, copy: &mut Unfolding, head: Head) -> usize {
        let head = self.views.resolve(head);
        if head == Head::End && copy.results.is_empty() {
            return copy.after;
        }
        copy.nodes.get(&head).copied().unwrap_or_else(|| {
            let node = self.add_node(copy, Span::default(), Kind::Halt, Vec::new());
            copy.nodes.insert(head, node);
            if let Head::At(point) = head {
                copy.waiting.push((point, node));
            }
            node
        })
    }

    fn copy_step(&mut self, copy: &mut Unfolding, point: Point, node: usize) {
        let span = self.views.graphs[&point.body].nodes[point.node].span;
        let (mut action, mut next) = match self.views.step(point) {
            Some(step) => (Some(step.action.clone()), step.next),
            None => (None, self.views.successors(point)),
        };
        let is_tail_call = action.as_ref().is_some_and(|action| self.is_tail_call(action, &next));
        action.iter_mut().for_each(|action| action.rename(&mut |variable| *variable = self.copied_variable(copy, *variable)));
        let (kind, next) = match action {
            Some(Action::Return(values)) => {
                let results = copy.results.iter().copied().zip(values);
                let needed = results.filter(|(result, value)| result.is_some() || !matches!(value.kind, ExprKind::Variable(_)));
                (Kind::Pass, vec![self.assignments(copy, needed.collect(), span, copy.after)])
            }
            Some(Action::Call { routine, arguments, .. }) if is_tail_call => {
                (copy.act(Action::Call { routine, arguments, results: copy.results.clone() }), vec![copy.after])
            }
            _ => {
                let next = next.drain(..).map(|head| self.copied_node(copy, head)).collect();
                (action.map_or(Kind::Fork, |action| copy.act(action)), next)
            }
        };
        let node = &mut self.callers_nodes(copy)[node];
        (node.span, node.kind, node.next) = (span, kind, next);
    }

    fn is_tail_call(&mut self, action: &Action, next: &[Head]) -> bool {
        let [Head::At(only)] = self.views.heads(next)[..] else { return false };
        self.views.step(only).is_some_and(|step| action.is_returned_by(step.action))
    }
}

impl Unfolding {
    fn act(&self, action: Action) -> Kind {
        Kind::Act(Box::new(Act { depth: self.depth, ..Act::new(self.who, action) }))
    }
}
