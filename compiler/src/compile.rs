//! Runs the passes, from syntax trees to a projection.

use std::collections::HashSet;

use petgraph::Direction;

use crate::check::{self, Checked, Health};
use crate::diagnostic::Diagnostic;
use crate::extract;
use crate::flow::connections::{self, Connections};
use crate::flow::delivery::{self, Delivery};
use crate::flow::{CallGraph, linearity};
use crate::model::{BodyId, BodyKind, Index, Program};
use crate::projection::endpoint::{InferredSelection, Projection};
use crate::projection::{self, Merges, Request};
use crate::source::{FileId, Span};
use crate::syntax::ast;

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub explicit_selections: bool,
}

#[derive(Debug, Default)]
pub struct Compilation {
    pub program: Program,
    pub index: Index,
    pub connections: Connections,
    /// For each of the project's own frames.
    pub deliveries: Vec<Delivery>,
    /// It is there if there is no error.
    pub projection: Option<Projection>,
    /// In the order of the source, and each once.
    pub diagnostics: Vec<Diagnostic>,
}

/// Compiles the first of `packages`. The others are its dependencies.
///
/// Each stage looks at the bodies that the earlier ones have left whole enough, so one run reports independent errors of
/// every stage, and none that follows from another.
pub fn compile(packages: &[ast::Package], options: Options) -> Compilation {
    let (packages, unfused) = extract::fuse(packages);
    let (shared, apart) = stages(&packages, unfused, options, &HashSet::new(), None);
    if apart.is_empty() {
        return shared;
    }
    // The selections that can be written into the text are those that serve every caller.
    let (mut own, _) = stages(&packages, Vec::new(), options, &apart, None);
    let Some((projection, written)) = own.projection.as_mut().zip(shared.projection.as_ref()) else { return shared };
    projection.selections.clone_from(&written.selections);
    Compilation { diagnostics: shared.diagnostics, ..own }
}

/// What projection decides about the text of a program that has no errors.
pub(crate) fn selections_and_merges(packages: &[ast::Package], options: Options) -> (Vec<InferredSelection>, Merges) {
    let mut merges = Merges::default();
    let (compilation, _) = stages(&extract::fuse(packages).0, Vec::new(), options, &HashSet::new(), Some(&mut merges));
    (compilation.projection.map_or(Vec::new(), |projection| projection.selections), merges)
}

/// The entries and `accept`s whose code depends on who else calls one of their procedures. A procedure can count only on the
/// connections that all its callers provide, and those decide how it passes on labels and addresses. No other entry may change
/// an entry's fingerprint, so these are compiled again, with procedures of their own.
fn entangled(compilation: &Compilation, call_graph: &CallGraph, differing: HashSet<BodyId>) -> HashSet<BodyId> {
    let Compilation { program, connections, projection: Some(projection), .. } = compilation else { return HashSet::new() };
    let told: HashSet<Span> = projection.selections.iter().map(|selection| selection.statement).collect();
    let uses_connections = |body: &BodyId| {
        let mut found = !connections.summaries[body].adds.is_empty();
        program.bodies[*body].block.each_statement(&mut |statement| found |= told.contains(&statement.span));
        found
    };
    let affected = call_graph.around(differing.clone(), Direction::Outgoing).into_iter().filter(uses_connections);
    let affected = call_graph.around(affected, Direction::Incoming);
    let mut roots = call_graph.around(affected.intersection(&differing).copied(), Direction::Incoming);
    roots.retain(|body| call_graph.roots.contains(body));
    let is_shared = roots.len() > 1;
    roots.retain(|root| is_shared && program.bodies[*root].kind != BodyKind::Procedure);
    roots
}

/// The durable roots that share a procedure with one that is not. They too get procedures of their own, so that the other's
/// code has no checkpoints and keeps its ids.
fn durable_among_others(program: &Program, call_graph: &CallGraph) -> HashSet<BodyId> {
    let is_plain = |root: &BodyId| program.bodies[*root].kind != BodyKind::Procedure && !program.is_durable(*root);
    let reached = call_graph.around(call_graph.roots.iter().copied().filter(is_plain), Direction::Outgoing);
    call_graph.around(reached, Direction::Incoming).into_iter().filter(|&body| program.is_durable(body)).collect()
}

/// Also returns the roots that need procedures of their own.
fn stages(
    packages: &[ast::Package],
    unfused: Vec<Diagnostic>,
    options: Options,
    apart: &HashSet<BodyId>,
    merges: Option<&mut Merges>,
) -> (Compilation, HashSet<BodyId>) {
    let Checked { mut program, index, mut diagnostics, health } = check::check_apart(packages, apart);
    diagnostics.extend(unfused);
    let own: HashSet<FileId> = packages.iter().take(1).flat_map(|package| &package.files).map(|file| file.id).collect();
    let mut call_graph = CallGraph::of(&program, |body| own.contains(&program.bodies[body].span.file));
    call_graph.without(|body| health[body.0] == Health::Broken);

    diagnostics.extend(linearity::check(&program, &call_graph));
    let mut deliveries = delivery::analyse(&program, &call_graph);
    deliveries.retain(|delivery| own.contains(&delivery.span.file));
    diagnostics.extend(deliveries.iter().filter_map(Delivery::warning));
    let (mut connections, strangers) = connections::infer(&program, &call_graph);
    let unconnected: HashSet<BodyId> = strangers.iter().map(|(body, _)| *body).collect();
    diagnostics.extend(strangers.into_iter().map(|(_, error)| error));
    call_graph.without(|body| health[body.0] != Health::Sound || unconnected.contains(&body));
    let differing = connections.spread_and_compare(&program, &call_graph);

    let mut variables = std::mem::take(&mut program.variables);
    // A dependency's text is not this project's to change, so it gets its selections either way.
    let infers_in = &|file| !options.explicit_selections || !own.contains(&file);
    let complete = !diagnostics.iter().any(Diagnostic::is_error) && health.iter().all(|health| *health == Health::Sound);
    let request = Request { program: &program, plan: &call_graph, connections: &connections, infers_in, complete };
    let (projection, errors) = projection::project_noting(request, &mut variables, merges);
    program.variables = variables;
    diagnostics.extend(errors);

    // What a call or a filling causes in a dependency is for the caller to mend.
    for diagnostic in diagnostics.iter_mut().filter(|diagnostic| !own.contains(&diagnostic.span.file)) {
        diagnostic.span =
            diagnostic.labels.iter().map(|label| label.span).find(|span| own.contains(&span.file)).unwrap_or(diagnostic.span);
    }
    // A procedure is checked once for each instance, and each can find the same fault.
    let mut seen = HashSet::new();
    diagnostics.retain(|diagnostic| {
        let detail = Some(diagnostic.message.clone()).filter(|_| diagnostic.kind != crate::diagnostic::Kind::Type);
        seen.insert((diagnostic.span, diagnostic.code, detail))
    });
    diagnostics.sort_by_key(|diagnostic| (diagnostic.span.file, diagnostic.span.start));
    let compilation = Compilation { program, index, connections, deliveries, projection, diagnostics };
    let mut apart = entangled(&compilation, &call_graph, differing);
    apart.extend(compilation.projection.iter().flat_map(|_| durable_among_others(&compilation.program, &call_graph)));
    (compilation, apart)
}
