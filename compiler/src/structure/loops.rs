//! Finds a graph's loops, and copies vertices until each loop has one way in.

use std::collections::{HashMap, HashSet};

use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;

pub struct Vertex {
    /// The node that this is, or is a copy of.
    pub node: usize,
    pub next: Vec<usize>,
    /// One for each edge.
    pub previous: Vec<usize>,
    pub is_header: bool,
    /// The header of the innermost loop around it, other than its own.
    pub outer: Option<usize>,
}

/// It starts at vertex 0.
pub struct ReducibleGraph {
    pub vertices: Vec<Vertex>,
}

impl ReducibleGraph {
    /// The graph as it is: no loop is marked, and a cycle may still have several ways in.
    pub fn unsplit(successors: Vec<Vec<usize>>) -> ReducibleGraph {
        let vertex = |(at, next)| Vertex { node: at, next, previous: vec![], is_header: false, outer: None };
        let mut graph = ReducibleGraph { vertices: successors.into_iter().enumerate().map(vertex).collect() };
        (0..graph.vertices.len()).for_each(|at| graph.link(at));
        graph
    }

    /// Gives up once it has more than `most` vertices, since the copies can double with each loop.
    pub fn new(successors: Vec<Vec<usize>>, most: usize) -> ReducibleGraph {
        let mut graph = ReducibleGraph::unsplit(successors);
        let mut regions = vec![(0..graph.vertices.len()).collect::<Vec<_>>()];
        while let Some(region) = regions.pop().filter(|_| graph.vertices.len() <= most) {
            for mut cycle in graph.cycles(&region) {
                let members: HashSet<usize> = cycle.iter().copied().collect();
                let entered = |&at: &usize| at == 0 || graph.vertices[at].previous.iter().any(|from| !members.contains(from));
                let entries: Vec<usize> = cycle.iter().copied().filter(entered).collect();
                let Some((&header, others)) = entries.split_first() else { continue };
                regions.push(graph.split(&members, header, others));
                graph.vertices[header].is_header = true;
                cycle.retain(|&at| at != header);
                cycle.iter().for_each(|&at| graph.vertices[at].outer = Some(header));
                regions.push(cycle);
            }
        }
        graph
    }

    /// The headers of the loops that hold `vertex`, innermost first.
    pub fn loops_around(&self, vertex: usize) -> impl Iterator<Item = usize> {
        let innermost = if self.vertices[vertex].is_header { Some(vertex) } else { self.vertices[vertex].outer };
        std::iter::successors(innermost, |&header| self.vertices[header].outer)
    }

    pub fn holds(&self, header: usize, vertex: usize) -> bool {
        self.loops_around(vertex).any(|around| around == header)
    }

    fn link(&mut self, from: usize) {
        for to in self.vertices[from].next.clone() {
            self.vertices[to].previous.push(from);
        }
    }

    /// The region's strongly connected components that have an edge, each in ascending order.
    fn cycles(&self, region: &[usize]) -> Vec<Vec<usize>> {
        let inside: HashSet<usize> = region.iter().copied().collect();
        let edges = region.iter().flat_map(|&from| self.vertices[from].next.iter().map(move |&to| (from, to)));
        let graph: DiGraphMap<usize, ()> = edges.filter(|(_, to)| inside.contains(to)).collect();
        let mut cycles = kosaraju_scc(&graph);
        cycles.retain(|cycle| cycle.len() > 1 || graph.contains_edge(cycle[0], cycle[0]));
        cycles.iter_mut().for_each(|cycle| cycle.sort_unstable());
        cycles
    }

    /// Copies what leads from the other entries to the header, and sends the edges from outside to the copies.
    fn split(&mut self, members: &HashSet<usize>, header: usize, entries: &[usize]) -> Vec<usize> {
        let first = self.vertices.len();
        let mut copies = HashMap::new();
        let mut waiting = entries.to_vec();
        while let Some(at) = waiting.pop() {
            if at != header && members.contains(&at) && !copies.contains_key(&at) {
                copies.insert(at, self.vertices.len());
                let original = &self.vertices[at];
                waiting.extend(&original.next);
                self.vertices.push(Vertex { next: original.next.clone(), previous: vec![], ..*original });
            }
        }
        for copy in first..self.vertices.len() {
            self.vertices[copy].next.iter_mut().for_each(|to| *to = copies.get(to).copied().unwrap_or(*to));
            self.link(copy);
        }
        for &entry in entries {
            let (inner, outer): (Vec<_>, Vec<_>) = self.vertices[entry].previous.iter().partition(|from| members.contains(from));
            self.vertices[entry].previous = inner;
            for &from in &outer {
                self.vertices[from].next.iter_mut().filter(|to| **to == entry).for_each(|to| *to = copies[&entry]);
            }
            self.vertices[copies[&entry]].previous.extend(outer);
        }
        (first..self.vertices.len()).collect()
    }
}
