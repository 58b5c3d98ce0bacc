//! Tells apart the copies of a call with fillings.
//!
//! Fusing may copy a call into several branches of another process's choice. Printed and read again, each copy has fillings
//! of its own, so the copies need not merge. Then their processes must be told of the choices that lead to them.

use crate::extract::graph::StatementGraph;
use crate::extract::parts::{processes, selection};
use crate::syntax::ast::{StatementKind as S, *};
use std::collections::HashSet;

/// Adds those selections to `graph`, which is `written` without them.
pub fn tell_apart(graph: &mut StatementGraph, written: &Block, listed: &[Name]) {
    let (mut seen, mut copied, mut callers) = (HashSet::new(), HashSet::new(), HashSet::new());
    written.each_statement(&mut |Statement { span, kind }| {
        if matches!(kind, S::Call { fillings, .. } if !fillings.is_empty()) && !seen.insert(*span) {
            copied.insert(*span);
            callers.extend(processes(kind));
        }
    });
    let leads = graph.leading_to(|node| copied.contains(&node.statement.span));
    let choices = (0..graph.nodes.len()).filter(|at| graph.nodes[*at].next.len() > 1);
    let told: HashSet<_> = choices.clone().filter(|at| leads[*at]).map(|at| graph.nodes[at].statement.span).collect();
    for at in choices.collect::<Vec<_>>() {
        let choice = graph.nodes[at].statement.clone();
        // Where a message decides, its receiver does.
        let decider = processes(&choice.kind).pop().and_then(|name| listed.iter().find(|process| process.text == name));
        let Some(decider) = decider.filter(|_| told.contains(&choice.span)) else { continue };
        let others = || listed.iter().filter(|other| callers.contains(&other.text) && other.text != decider.text).cloned();
        for branch in (0..graph.nodes[at].next.len()).filter(|_| others().next().is_some()) {
            let label = selection(decider, others().collect(), &format!("branch_{}", branch + 1), choice.span);
            graph.nodes[at].next[branch] = graph.lead_in(&[label], graph.nodes[at].next[branch]);
        }
    }
}
