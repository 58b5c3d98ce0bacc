//! Puts each `let` in the innermost block that holds all uses of its value, and makes it `mut` only if it must be.

use super::{Facts, Flow, Site, Uses, Visited, Write};
use crate::model::VarId;

pub struct Declarer<'a> {
    flow: &'a Flow,
    successors: Vec<Vec<Site>>,
    reached: Visited,
}

/// The uses that share one `let`.
struct Binding {
    last: Site,
    /// The first is the earliest.
    sites: Vec<Site>,
}

/// Where a binding is in force.
struct Extent {
    /// The write that declares it, or the start of the statement before which a bare `let` stands.
    start: Site,
    end: Site,
}

impl<'a> Declarer<'a> {
    pub fn new(flow: &'a Flow) -> Declarer<'a> {
        Declarer { flow, successors: flow.successors(), reached: Visited::new(flow) }
    }

    pub fn declare(&mut self, variable: VarId, uses: &Uses, webs: Vec<Vec<Site>>, facts: &mut Facts) {
        let mut bindings: Vec<Binding> = vec![];
        for sites in webs {
            let mut binding = Binding { last: sites[sites.len() - 1], sites };
            // All bindings of a variable have its name, so one must not hide another that is used further down.
            while let Some(mut earlier) = bindings.pop_if(|earlier| earlier.last >= self.extent(&binding, uses).start) {
                earlier.last = earlier.last.max(binding.last);
                earlier.sites.append(&mut binding.sites);
                binding = earlier;
            }
            bindings.push(binding);
        }
        facts.writes.extend(uses.writes.iter().map(|&site| (site, Write::Discard)));
        for binding in bindings {
            let extent = self.extent(&binding, uses);
            let mut writes = binding.sites;
            writes.retain(|site| uses.writes.binary_search(site).is_ok());
            writes.sort_unstable();
            let mutable = !uses.changes.is_empty() || self.is_written_twice(&writes, &extent);
            facts.writes.extend(writes.iter().map(|&site| (site, Write::Assign)));
            if writes.first() == Some(&extent.start) {
                facts.writes.insert(extent.start, Write::Declare { mutable });
            } else {
                facts.declarations.entry(extent.start).or_default().push((variable, mutable));
            }
        }
    }

    fn extent(&self, binding: &Binding, uses: &Uses) -> Extent {
        let (statements, site) = (&self.flow.statements, binding.sites[0]);
        let own = self.flow.events[site].statement;
        let (mut first, mut last) = (own, self.flow.events[binding.last].statement);
        while statements[first].block != statements[last].block {
            let deeper = if statements[first].depth > statements[last].depth { &mut first } else { &mut last };
            *deeper = statements[*deeper].parent;
        }
        let declares = first == own && uses.writes.binary_search(&site).is_ok();
        Extent { start: if declares { site } else { statements[first].start }, end: statements[last].end }
    }

    /// Whether a path leads from a write to a write without passing the `let` again.
    fn is_written_twice(&mut self, writes: &[Site], extent: &Extent) -> bool {
        self.reached.clear();
        let mut waiting = writes.to_vec();
        while let Some(site) = waiting.pop() {
            for &next in &self.successors[site] {
                if extent.start < next && next < extent.end && self.reached.insert(next) {
                    if writes.binary_search(&next).is_ok() {
                        return true;
                    }
                    waiting.push(next);
                }
            }
        }
        false
    }
}
