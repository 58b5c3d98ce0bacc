//! Liveness, one variable at a time: it walks back from the reads, so it costs as much as the variable lives.

use std::collections::{BTreeMap, HashSet};

use petgraph::unionfind::UnionFind;

use super::{Flow, Site, Uses, Visited, overlap};

pub struct Liveness<'a> {
    flow: &'a Flow,
    /// The events after which the value is live.
    live: Visited,
    /// For each of those, the read that found it.
    finder: Vec<usize>,
}

pub struct Webs {
    /// Reads, with the writes that reach them. Each group is sorted, and could be a variable of its own.
    pub groups: Vec<Vec<Site>>,
    /// Whether the function's start reaches a read.
    pub free: bool,
}

impl<'a> Liveness<'a> {
    pub fn new(flow: &'a Flow) -> Liveness<'a> {
        Liveness { flow, live: Visited::new(flow), finder: vec![0; flow.events.len()] }
    }

    /// Marks where the reads keep the value live, and calls `meet` with two reads that share a value.
    fn spread(&mut self, reads: &[Site], writes: &[Site], mut meet: impl FnMut(usize, usize)) {
        self.live.clear();
        let mut waiting = vec![];
        for (read, &site) in reads.iter().enumerate() {
            waiting.extend_from_slice(&self.flow.events[site].previous);
            while let Some(site) = waiting.pop() {
                if !self.live.insert(site) {
                    meet(read, self.finder[site]);
                    continue;
                }
                self.finder[site] = read;
                if writes.binary_search(&site).is_err() {
                    waiting.extend_from_slice(&self.flow.events[site].previous);
                }
            }
        }
    }

    /// The checkpoints at which the variable is live, and which a change in their own loop can reach without leaving it.
    pub fn keepers(&mut self, uses: &Uses) -> Vec<Site> {
        let changes = || uses.writes.iter().chain(&uses.changes);
        let flow = self.flow;
        let mut found: Vec<_> = flow.checkpoints.iter().filter(|it| changes().any(|site| it.within.contains(site))).collect();
        if !found.is_empty() {
            self.spread(&uses.reads.iter().map(|(site, _)| *site).collect::<Vec<_>>(), &uses.writes, |_, _| {});
        }
        found.retain(|checkpoint| self.live.contains(checkpoint.site));
        found.retain(|checkpoint| {
            self.live.clear();
            let mut waiting = vec![checkpoint.site];
            while let Some(site) = waiting.pop() {
                let previous = flow.events[site].previous.iter().filter(|site| checkpoint.within.contains(site));
                waiting.extend(previous.filter(|&&site| self.live.insert(site)));
            }
            changes().any(|&site| self.live.contains(site))
        });
        found.into_iter().map(|checkpoint| checkpoint.site).collect()
    }

    /// A field can move while other fields are still needed.
    pub fn find_last_reads(&mut self, uses: &Uses, last: &mut HashSet<Site>) {
        let mut paths: BTreeMap<&[usize], Vec<Site>> = BTreeMap::new();
        uses.reads.iter().for_each(|(site, path)| paths.entry(path).or_default().push(*site));
        for (path, sites) in paths {
            let rivals: Vec<Site> = uses.reads.iter().filter(|(_, other)| overlap(path, other)).map(|(site, _)| *site).collect();
            self.spread(&rivals, &uses.writes, |_, _| {});
            last.extend(sites.into_iter().filter(|&site| !self.live.contains(site)));
        }
    }

    pub fn webs(&mut self, uses: &Uses) -> Webs {
        let reads: Vec<Site> = uses.reads.iter().map(|(site, _)| *site).collect();
        let mut sets = UnionFind::new(reads.len());
        self.spread(&reads, &uses.writes, |first, second| _ = sets.union(first, second));
        let mut groups: BTreeMap<usize, Vec<Site>> = BTreeMap::new();
        let writes = uses.writes.iter().filter(|&&site| self.live.contains(site)).map(|&site| (self.finder[site], site));
        for (read, site) in reads.iter().copied().enumerate().chain(writes) {
            groups.entry(sets.find_mut(read)).or_default().push(site);
        }
        let mut groups: Vec<_> = groups.into_values().collect();
        groups.iter_mut().for_each(|group| group.sort_unstable());
        groups.sort_unstable_by_key(|group| group[0]);
        Webs { groups, free: self.live.contains(0) }
    }
}
