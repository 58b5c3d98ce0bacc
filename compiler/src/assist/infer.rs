//! Says what the compiler has inferred, as source text and comments.

use super::protocols::inferred_protocols;
use crate::compile::Compilation;
use crate::flow::connections::{Pair, Summary};
use crate::flow::delivery::Delivery;
use crate::model::{Body, BodyKind};
use crate::project::Project;

/// The protocol for each `_`, the connections of each of the project's procedures, and how its frames are delivered.
pub fn inferred(project: &Project, compilation: &Compilation) -> String {
    let protocols = inferred_protocols(project, &compilation.program).into_iter().map(|protocol| {
        format!("// {}: `_` is `{}`\n{}", project.sources.position(protocol.blank), protocol.name, protocol.declarations)
    });
    protocols.chain(procedures(project, compilation)).chain(frames(project, compilation)).collect::<Vec<_>>().join("\n")
}

/// Fillings only add to what a procedure needs, so of its instances the one that needs least is shown.
fn procedures(project: &Project, Compilation { program, connections, .. }: &Compilation) -> Vec<String> {
    let mut summaries: Vec<_> = connections.summaries.iter().map(|(id, summary)| (&program.bodies[*id], summary, *id)).collect();
    summaries.retain(|(body, ..)| body.kind == BodyKind::Procedure && project.owns(body.span.file));
    summaries.sort_by_key(|(body, summary, id)| (body.span, summary.needs.len(), *id));
    summaries.dedup_by_key(|(body, ..)| body.span);
    let describe = |(body, summary, _): (&Body, &Summary, _)| {
        let listed: Vec<_> = body.processes[..body.listed].iter().map(|process| process.name.as_str()).collect();
        let needs = pairs(body, summary.needs.keys());
        let adds = pairs(body, summary.adds.iter().filter(|pair| !summary.needs.contains_key(pair)));
        let place = project.sources.position(body.span);
        format!("// {place}: proc {}({})\n//   needs: {needs}\n//   adds:  {adds}\n", body.name, listed.join(", "))
    };
    summaries.into_iter().map(describe).collect()
}

fn frames(project: &Project, compilation: &Compilation) -> Vec<String> {
    let describe = |delivery: &Delivery| {
        let [reliable, lossy] = [false, true]
            .map(|lossy| delivery.doubt(lossy).map_or("exactly once".into(), |doubt| format!("at most once, since {doubt}")));
        let Delivery { name, from, to, .. } = delivery;
        let place = project.sources.position(delivery.span);
        format!(
            "// {place}: frame {name}: {from} -> {to}\n//   if no attempt is lost: {reliable}\n//   if some are, but not all: {lossy}\n"
        )
    };
    compilation.deliveries.iter().map(describe).collect()
}

fn pairs<'p>(body: &Body, pairs: impl Iterator<Item = &'p Pair>) -> String {
    let pairs: Vec<_> = pairs.map(|(a, b)| format!("{} <-> {}", body.processes[*a].name, body.processes[*b].name)).collect();
    if pairs.is_empty() { "nothing".into() } else { pairs.join(", ") }
}
