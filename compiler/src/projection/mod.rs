//! Endpoint projection: from choreographies to what each process does.
//!
//! A body is lowered to one graph of all its processes' actions. Merging and the inference of selections work on each
//! process's view of that graph, and the subset construction turns the views into routines.

mod correlation;
mod describe;
pub mod endpoint;
mod forward;
mod graph;
mod interface;
mod lower;
mod merge;
mod merges;
mod parts;
mod renaming;
mod routines;
mod selections;
mod services;
pub mod split;
mod stranded;
pub mod structure;
mod tidy;
mod unfold;
mod variables;
mod view;

use std::collections::{HashMap, HashSet};

use indexmap::IndexSet;

use crate::diagnostic::Diagnostic;
use crate::flow::CallGraph;
use crate::flow::connections::Connections;
use crate::model::{BodyId, ProcessId, Program, Variable};
use crate::source::FileId;
use endpoint::{InferredSelection, Projection};
use interface::Interface;
pub(crate) use merge::Likeness;
pub(crate) use merges::Merges;
use renaming::{Extents, Renaming};

pub struct Request<'r> {
    pub program: &'r Program,
    pub plan: &'r CallGraph,
    pub connections: &'r Connections,
    /// Whether selections may be added to the text of a file.
    pub infers_in: &'r dyn Fn(FileId) -> bool,
    /// Whether the plan covers the whole program, so that routines can be built.
    pub complete: bool,
}

struct Projector<'p> {
    program: &'p Program,
    connections: &'p Connections,
    infers_in: &'p dyn Fn(FileId) -> bool,
    variables: variables::Variables<'p>,
    views: view::Views<'p>,
    interfaces: HashMap<BodyId, Vec<Interface>>,
    /// In a graph, a `Call`'s routine is a position here.
    callees: IndexSet<(BodyId, ProcessId)>,
    decisions: selections::Decisions,
    extents: Extents,
    renamings: HashMap<BodyId, Renaming>,
    /// The actions that have merged in each body, if they are asked for.
    merged: Option<HashMap<BodyId, merge::Merged>>,
    services: HashMap<BodyId, Vec<services::Service>>,
    selections: IndexSet<InferredSelection>,
    /// The bodies that recur through each other and are being settled.
    unsettled: HashSet<BodyId>,
    has_unfolded: bool,
    errors: Vec<(BodyId, Diagnostic)>,
}

/// Projects the plan's bodies. `variables` are the program's, to which this adds.
pub fn project(request: Request, variables: &mut Vec<Variable>) -> (Option<Projection>, Vec<Diagnostic>) {
    project_noting(request, variables, None)
}

/// The same, and fills in `merges`.
pub(crate) fn project_noting(
    request: Request,
    variables: &mut Vec<Variable>,
    merges: Option<&mut Merges>,
) -> (Option<Projection>, Vec<Diagnostic>) {
    let Request { program, plan, connections, infers_in, complete } = request;
    let mut projector = Projector {
        program,
        connections,
        infers_in,
        variables: variables::Variables::new(program, std::mem::take(variables)),
        views: view::Views::new(program),
        interfaces: HashMap::new(),
        callees: IndexSet::new(),
        decisions: selections::Decisions::default(),
        extents: Extents::new(),
        renamings: HashMap::new(),
        merged: merges.is_some().then(HashMap::new),
        services: HashMap::new(),
        selections: IndexSet::new(),
        unsettled: HashSet::new(),
        has_unfolded: false,
        errors: Vec::new(),
    };
    for group in &plan.groups {
        for &body in group {
            let least = (0..program.bodies[body].listed).map(|process| Interface::least(connections, body, ProcessId(process)));
            projector.interfaces.insert(body, least.collect());
        }
        // Who takes part in a recursive call must be known before the first branch is judged by it.
        let recurs = plan.callers(group[0]).any(|caller| group.contains(&caller));
        if recurs {
            plan.settle(group, |body| projector.lower_body(body));
        }
        (projector.unsettled, projector.has_unfolded) = (group.iter().copied().collect(), false);
        loop {
            let mut changed = false;
            plan.settle(group, |body| {
                let now = projector.settle(body);
                changed |= now;
                now
            });
            // An unfolded callee may have been copied before the interfaces that it calls were final.
            if !(recurs && projector.has_unfolded && changed) {
                break;
            }
        }
    }
    projector.unsettled.clear();
    merges.into_iter().for_each(|merges| *merges = projector.merges());
    let mut bodies: Vec<BodyId> = plan.groups.iter().flatten().copied().collect();
    bodies.sort_by_key(|body| program.bodies[*body].span);
    bodies.retain(|body| projector.errors.iter().all(|(faulty, _)| faulty != body));
    projector.check_services(bodies.into_iter());
    let mut projection = (complete && projector.errors.is_empty()).then(|| projector.routines());
    projection.iter_mut().for_each(|projection| projection.selections = projector.selections.iter().cloned().collect());
    if let (Some(projection), true) = (&projection, projector.errors.is_empty()) {
        projector.errors = stranded::errors(projection, &projector.variables.all);
    }
    *variables = projector.variables.all;
    (projection.filter(|_| projector.errors.is_empty()), projector.errors.into_iter().map(|(_, error)| error).collect())
}

impl Projector<'_> {
    /// Adds selections to a body until all its branches merge. Returns whether its interface has changed.
    fn settle(&mut self, body: BodyId) -> bool {
        let mut changed = false;
        loop {
            self.renamings.remove(&body);
            self.views.forget();
            changed |= self.lower_body(body);
            if !self.inform_until_unfolded(body) {
                return changed;
            }
        }
    }

    /// Choices that were judged before a call in them was unfolded are judged again.
    fn inform_until_unfolded(&mut self, body: BodyId) -> bool {
        loop {
            let size = self.views.graphs[&body].nodes.len();
            if self.inform(body) {
                return true;
            } else if self.views.graphs[&body].nodes.len() == size {
                return false;
            }
            self.renamings.remove(&body);
            self.views.forget();
        }
    }

    /// Lowers a body with what has been decided so far. Returns whether its interface has changed.
    fn lower_body(&mut self, body: BodyId) -> bool {
        let (graph, services) = lower::lower(self, body);
        let interfaces = Interface::all_of(self.program, self.connections, &self.variables, body, &graph);
        let mut extents = renaming::extents(self.program, body, &graph);
        for (process, interface) in interfaces.iter().enumerate().filter(|_| graph.root.is_none()) {
            for parameter in interface.parameters(self.program, &mut self.variables, body, ProcessId(process)) {
                extents.entry(parameter).and_modify(|extent| extent.begin_at_start());
            }
        }
        extents.values_mut().for_each(|extent| extent.cover_loops(&graph));
        self.extents.extend(extents);
        self.services.insert(body, services);
        self.views.graphs.insert(body, graph);
        self.interfaces.insert(body, interfaces.clone()) != Some(interfaces)
    }
}
