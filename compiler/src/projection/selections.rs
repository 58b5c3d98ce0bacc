//! Knowledge of choice. Each process whose branches do not merge is told which one is taken, or is reported.
//!
//! Choices are looked at from the last to the first, so that what follows a choice is settled before it. What is decided
//! is kept by statement; the body is then lowered again, until a pass finds nothing to add.

use std::collections::{HashMap, HashSet, VecDeque};

use super::Projector;
use super::describe::show_clash;
use super::endpoint::{Action, InferredSelection};
use super::graph::{ActionGraph, Cause, Choice, ChoiceKey};
use super::merge::{Clash, Merger};
use super::view::{Head, Point, Turn};
use crate::diagnostic::{Diagnostic, Kind};
use crate::flow::StatementId;
use crate::flow::connections::pair;
use crate::model::{Body, BodyId, ProcessId, ProcessKind};

/// A sender and a receiver.
pub type Hop = (ProcessId, ProcessId);

#[derive(Default)]
pub struct Decisions {
    /// The selections at the start of each branch, in order.
    pub told: HashMap<ChoiceKey, Vec<Hop>>,
    /// Those that pass on a selection that the user wrote.
    pub echoes: HashMap<StatementId, Vec<Hop>>,
    /// The processes that look at a list's length themselves.
    pub counting: HashMap<ChoiceKey, Vec<ProcessId>>,
}

/// Why the compiler adds no selection.
enum Obstacle {
    Explicit,
    Frame,
    Session,
    NoPath,
}

impl Projector<'_> {
    /// Returns whether anything was added.
    pub(super) fn inform(&mut self, body: BodyId) -> bool {
        let mut changed = false;
        self.merged.iter_mut().for_each(|merged| _ = merged.remove(&body));
        for position in (0..self.views.graphs[&body].choices.len()).rev() {
            let mut unaffected = Vec::new();
            for point in self.onlookers(body, position) {
                match self.merge_at(point) {
                    Ok(()) => unaffected.push(point),
                    Err(clash) => changed |= self.tell(point, position, clash),
                }
            }
            for point in unaffected {
                if self.is_onlooker(point, position)
                    && let [only] = self.views.heads(&[Head::At(point)]).as_slice()
                {
                    self.views.add_shortcut(point, *only);
                }
            }
        }
        changed
    }

    fn choice(&self, body: BodyId, position: usize) -> &Choice {
        &self.views.graphs[&body].choices[position]
    }

    fn is_onlooker(&self, point: Point, position: usize) -> bool {
        let choice = self.choice(point.body, position);
        let counts = self.decisions.counting.get(&choice.key).is_some_and(|counting| counting.contains(&point.process));
        !counts && choice.deciders.iter().all(|(decider, _)| *decider != point.process)
    }

    /// The processes that come to the choice without deciding it.
    fn onlookers(&self, id: BodyId, position: usize) -> Vec<Point> {
        let (body, graph) = (&self.program.bodies[id], &self.views.graphs[&id]);
        let choice = &graph.choices[position];
        let mut points = Vec::new();
        for (process, life) in graph.lives.iter().enumerate().map(|(process, life)| (ProcessId(process), life)) {
            let own_business =
                matches!(choice.cause, Cause::Rounds { list, .. } | Cause::Length { list, exempt: true } if list == process);
            if !(life.scope.start..=life.last).contains(&choice.node) || own_business {
                continue;
            }
            let point = |process, round| Point { body: id, node: choice.node, process, round };
            match (body.processes[process].kind, own_loop(graph, choice.node, process)) {
                (ProcessKind::Extern | ProcessKind::Member(_), _) => {}
                (_, None) => points.push(point(process, None)),
                (_, Some((rounds, member, follows))) => {
                    points.push(point(member, Some((rounds, Turn::Own))));
                    points.extend(
                        [Turn::Before, Turn::After]
                            .map(|turn| point(process, Some((rounds, turn))))
                            .into_iter()
                            .filter(|_| follows),
                    );
                }
            }
        }
        points.retain(|point| self.is_onlooker(*point, position));
        points
    }

    fn merge_at(&mut self, point: Point) -> Result<(), Clash> {
        let mut branches: Vec<Head> = self.views.successors(point).into_iter().map(|head| self.views.resolve(head)).collect();
        branches.retain(|head| *head != Head::At(point));
        let mut seen = HashSet::new();
        branches.retain(|head| seen.insert(*head));
        let Projector { views, renamings, variables, extents, callees, merged, .. } = self;
        let renaming = renamings.entry(point.body).or_default();
        let (variables, merged) = (&variables.all, merged.as_mut().map(|merged| merged.entry(point.body).or_default()));
        Merger { views, renaming, variables, extents, callees, merged, services: false, parted: false }.merge(&branches)
    }

    /// Gives the process what it needs to tell the branches apart. Returns whether that is anything new.
    fn tell(&mut self, point: Point, position: usize, clash: Clash) -> bool {
        let (body, choice, target) = (&self.program.bodies[point.body], self.choice(point.body, position), point.process);
        let key = choice.key;
        if !self.is_onlooker(point, position)
            || self.decisions.told.get(&key).is_some_and(|told| told.iter().any(|(_, to)| *to == target))
        {
            return false;
        }
        if list_of(choice).is_some_and(|list| list == target || choice.known.knows(body, target, list)) {
            self.decisions.counting.entry(key).or_default().push(target);
            return true;
        }
        let merge = |projector: &mut Self| projector.merge_at(point);
        if self.awaits_label(clash.0) && self.awaits_label(clash.1) && self.merges_unfolded(clash, true, merge) {
            return false;
        }
        let (choice, deciders) = (self.choice(point.body, position), self.deciders(point.body, position));
        let obstacle = match choice.cause {
            Cause::Frame(_) => Obstacle::Frame,
            Cause::Process(decider) if choice.sharing.contains(&pair(decider, target)) => Obstacle::Session,
            _ if !(self.infers_in)(choice.statement.file) => Obstacle::Explicit,
            _ => {
                let told = self.decisions.told.get(&key).into_iter().flatten().map(|(_, to)| *to);
                if let Some(hops) = self.path(point.body, position, deciders.iter().copied().chain(told).collect(), target) {
                    self.add_selections(point.body, position, &hops, true);
                    return true;
                }
                if self.echo(point, position) {
                    return true;
                }
                Obstacle::NoPath
            }
        };
        if self.merges_unfolded(clash, true, merge) {
            return false;
        }
        let error = self.uninformed(point, position, clash, obstacle);
        self.errors.push((point.body, error));
        // From here on it counts as told, so that its other choices are judged by themselves.
        self.add_selections(point.body, position, &[(target, target)], false);
        true
    }

    /// The processes that know the branch, or could see it in the list's length.
    fn deciders(&self, body: BodyId, position: usize) -> Vec<ProcessId> {
        let choice = self.choice(body, position);
        let knows_list = |process: &ProcessId| {
            list_of(choice).is_some_and(|list| choice.known.knows(&self.program.bodies[body], *process, list))
        };
        let able = self.relays(body, position).into_iter();
        let mut deciders: Vec<ProcessId> =
            able.filter(|p| knows_list(p) || choice.deciders.iter().any(|(decider, _)| decider == p)).collect();
        deciders.sort_by_key(|process| choice.deciders.iter().all(|(decider, _)| decider != process));
        deciders
    }

    /// The single processes in scope at a choice.
    fn relays(&self, id: BodyId, position: usize) -> Vec<ProcessId> {
        let (body, graph) = (&self.program.bodies[id], &self.views.graphs[&id]);
        let is_single =
            |process: &ProcessId| matches!(body.processes[*process].kind, ProcessKind::Single | ProcessKind::Member(_));
        let in_scope = |process: &ProcessId| graph.lives[process.0].scope.contains(&graph.choices[position].node);
        (0..graph.lives.len()).map(ProcessId).filter(in_scope).filter(is_single).collect()
    }

    /// The fewest direct messages that lead from one of `sources` to `target`.
    fn path(&self, id: BodyId, position: usize, sources: Vec<ProcessId>, target: ProcessId) -> Option<Vec<Hop>> {
        let (body, choice) = (&self.program.bodies[id], self.choice(id, position));
        let can_send =
            |from: ProcessId, to: ProcessId| choice.known.knows(body, from, to) && !choice.sharing.contains(&pair(from, to));
        let mut waiting: VecDeque<ProcessId> =
            sources.into_iter().filter(|source| body.processes[*source].kind != ProcessKind::List).collect();
        let mut senders: HashMap<ProcessId, Option<ProcessId>> = waiting.iter().map(|source| (*source, None)).collect();
        let mut relays = None;
        while let Some(from) = waiting.pop_front() {
            if from != target && can_send(from, target) {
                let mut hops: Vec<Hop> =
                    std::iter::successors(Some((from, target)), |(from, _)| Some((senders[from]?, *from))).collect();
                hops.reverse();
                return Some(hops);
            }
            for &relay in relays.get_or_insert_with(|| self.relays(id, position)).iter() {
                if relay != target && !senders.contains_key(&relay) && can_send(from, relay) {
                    senders.insert(relay, Some(from));
                    waiting.push_back(relay);
                }
            }
        }
        None
    }

    fn add_selections(&mut self, id: BodyId, position: usize, hops: &[Hop], inferred: bool) {
        let choice = self.choice(id, position);
        let (key, node, labels, statement) = (choice.key, choice.node, choice.labels.clone(), choice.statement);
        if inferred
            && list_of(choice).is_some()
            && self.is_onlooker(Point { body: id, node, process: hops[0].0, round: None }, position)
        {
            let was_told = self.decisions.told.get(&key).is_some_and(|told| told.iter().any(|(_, to)| *to == hops[0].0));
            self.decisions.counting.entry(key).or_default().extend(Some(hops[0].0).filter(|_| !was_told));
        }
        self.decisions.told.entry(key).or_default().extend(hops);
        for (branch, label) in labels.iter().enumerate() {
            // All the branch's selections are put in afresh, in front of its first node, so that no skip passes them.
            let Some(graph) = self.views.graphs.get_mut(&id) else { return };
            let first = graph.choices[position].branches[branch].start;
            graph.nodes[node].next[branch] = first;
            self.insert_selections(id, (node, branch), first, &self.decisions.told[&key].clone(), label);
            if inferred {
                self.record_selections(id, statement, branch, hops, label);
            }
        }
    }

    fn insert_selections(&mut self, id: BodyId, (node, slot): (usize, usize), order: usize, hops: &[Hop], label: &str) {
        let Some(graph) = self.views.graphs.get_mut(&id) else { return };
        let (body, span) = (&self.program.bodies[id], graph.nodes[node].span);
        let mut acts = Vec::new();
        for &(from, to) in hops {
            let member = own_loop(graph, order, to).map(|(_, member, _)| member);
            acts.extend(self.variables.selection(id, (from, to), member, label, span));
            [from, to].into_iter().for_each(|process| graph.note_action(body.owner(process), order));
        }
        graph.insert(node, slot, order, acts);
    }

    fn record_selections(&mut self, id: BodyId, statement: crate::source::Span, branch: usize, hops: &[Hop], label: &str) {
        let name = |process: ProcessId| self.program.bodies[id].name_at(process, statement).to_owned();
        let selection =
            |(from, to): &Hop| InferredSelection { statement, branch, from: name(*from), to: name(*to), label: label.into() };
        self.selections.extend(hops.iter().map(selection));
    }

    /// Lets a process that the user's own selections inform pass their labels on. That reaches a process behind a session.
    fn echo(&mut self, point: Point, position: usize) -> bool {
        for source in self.onlookers(point.body, position) {
            let Some(hops) = self.path(point.body, position, vec![source.process], point.process) else { continue };
            let starts = self.views.successors(source);
            let heads = self.views.heads(&starts);
            let offer = |head: Head| {
                let Head::At(at) = head else { return None };
                let step = self.views.step(at)?;
                let Action::Offer { labels, .. } = step.action else { return None };
                Some((at.node, step.act?.selection?, labels[0].clone(), step.span))
            };
            let Some(offers) = heads.into_iter().map(offer).collect::<Option<Vec<_>>>().filter(|offers| offers.len() > 1) else {
                continue;
            };
            let echoed = |statement| {
                self.decisions
                    .echoes
                    .get(statement)
                    .is_some_and(|hops: &Vec<Hop>| hops.iter().any(|(_, to)| *to == point.process))
            };
            if offers.iter().all(|(_, statement, ..)| echoed(statement)) {
                continue;
            }
            for (node, statement, label, span) in offers {
                let echoes = self.decisions.echoes.entry(statement).or_default();
                let new: Vec<Hop> =
                    hops.iter().filter(|(_, to)| echoes.iter().all(|(_, earlier)| earlier != to)).copied().collect();
                echoes.extend(&new);
                let order = self.views.graphs[&point.body].nodes[node].order;
                self.insert_selections(point.body, (node, 0), order, &new, &label);
                self.record_selections(point.body, span, 0, &new, &label);
            }
            self.views.forget_skips();
            return true;
        }
        false
    }

    fn uninformed(&self, point: Point, position: usize, clash: Clash, obstacle: Obstacle) -> Diagnostic {
        let (body, choice): (&Body, _) = (&self.program.bodies[point.body], self.choice(point.body, position));
        let name = |process: ProcessId| &body.processes[process].name;
        let (target, span) = (name(point.process), self.views.graphs[&point.body].nodes[choice.node].span);
        let error = |message: String| Diagnostic::error(Kind::Choice, "uninformed-process", span, message);
        let (error, help) = match choice.cause {
            Cause::Process(decider) | Cause::Frame(decider) => {
                let decider = name(decider);
                let select = format!("`{decider} -> {target}[label]");
                let help = match obstacle {
                    Obstacle::Explicit => format!("tell `{target}` in each branch: {select};`. `chorgen fix` writes these"),
                    Obstacle::Frame if body.fillings.iter().any(|(filling, _)| filling.file != span.file) => {
                        format!("a test of a frame is told to no one, so only `{decider}` can act in this filling")
                    }
                    Obstacle::Frame => format!(
                        "a test of a frame is told to no one: let `{target}` do the same in each branch, or write {select};`"
                    ),
                    Obstacle::Session => format!(
                        "give their protocol a choice that reaches `{target}`, or tell it in each branch: {select} in direct;`"
                    ),
                    Obstacle::NoPath => format!(
                        "no direct message can reach `{target}` from `{decider}`: introduce them, or tell it through a session"
                    ),
                };
                (
                    error(format!("`{target}` cannot tell which branch `{decider}` took"))
                        .label(span, format!("`{decider}` decides here")),
                    help,
                )
            }
            Cause::Length { list, .. } | Cause::Rounds { list, .. } => {
                let help = format!("introduce `{target}` to `{}`, or tell it with selections", name(list));
                (
                    error(format!("`{target}` cannot tell how many members `{}` has", name(list)))
                        .label(span, "this depends on it"),
                    help,
                )
            }
            Cause::Position => (error(format!("`{target}` cannot tell which member of a list this is")), String::new()),
        };
        show_clash(error, clash, ["in one branch", "in another"], &self.views, &self.variables.all).help(help)
    }
}

fn list_of(choice: &Choice) -> Option<ProcessId> {
    match choice.cause {
        Cause::Length { list, .. } | Cause::Rounds { list, .. } => Some(list),
        _ => None,
    }
}

/// The `for` over `list` around a place: its choice, its member, and whether the others follow its rounds.
fn own_loop(graph: &ActionGraph, order: usize, list: ProcessId) -> Option<(usize, ProcessId, bool)> {
    graph.loops_around(order).filter_map(|around| around.rounds).find_map(|position| match &graph.choices[position].cause {
        Cause::Rounds { list: over, member, follow } if *over == list => Some((position, *member, follow.is_some())),
        _ => None,
    })
}
