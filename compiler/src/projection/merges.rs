//! What merging has found, by statement, for a tool that prints one process's share of the text.

use std::collections::{HashMap, HashSet};

use super::Projector;
use super::merge::Likeness;
use crate::model::{BodyId, ProcessId};
use crate::source::Span;

/// A process is named as the statement's text names it.
#[derive(Default)]
pub struct Merges {
    acting: HashSet<(String, Span)>,
    /// The least likeness among the actions of two statements, in any instance. The earlier statement comes first.
    pairs: HashMap<(String, Span, Span), Likeness>,
}

impl Merges {
    /// `None` if the two did not merge. Statements in which the process has no action are all the same to it.
    pub fn likeness(&self, process: &str, a: Span, b: Span) -> Option<Likeness> {
        let acts = |statement| self.acting.contains(&(process.to_owned(), statement));
        if a == b || !(acts(a) || acts(b)) {
            return Some(Likeness::Same);
        }
        self.pairs.get(&(process.to_owned(), a.min(b), a.max(b))).copied()
    }
}

impl Projector<'_> {
    pub(super) fn merges(&self) -> Merges {
        let place = |id: BodyId, process: ProcessId, node: usize| {
            let (body, (_, span)) = (&self.program.bodies[id], self.views.graphs[&id].statement_at(node)?);
            Some((body.name_at(body.owner(process), span).to_owned(), span))
        };
        let mut merges = Merges::default();
        for (id, graph) in &self.views.graphs {
            merges.acting.extend(graph.actions().filter_map(|(node, who, _)| place(*id, who, node.order)));
        }
        for (a, b, likeness) in self.merged.iter().flat_map(HashMap::values).flatten() {
            if let (Some((process, a)), Some((_, b))) = (place(a.body, a.process, a.node), place(b.body, b.process, b.node)) {
                let least = merges.pairs.entry((process, a.min(b), a.max(b))).or_insert(*likeness);
                *least = *likeness.max(least);
            }
        }
        merges
    }
}
