//! Decides where each vertex's code stands: in place of the one edge that leads to it, or after another vertex's code.

use super::loops::ReducibleGraph;
use super::{ranks, reverse_postorder};

/// A tree like that of the dominators, except that what follows a loop hangs from the loop's header.
pub struct Layout {
    /// Whether it stands in place of the one forward edge that leads to it.
    pub inline: Vec<bool>,
    /// What stands after the vertex's own code, in order. For a header, this is inside its loop.
    pub followers: Vec<Vec<usize>>,
    /// What stands after a header's loop, in order.
    pub exits: Vec<Vec<usize>>,
    /// For a header, the first vertices outside its loop, in order. Those that are no `exits` stand inside it.
    pub leaving: Vec<Vec<usize>>,
    /// What hangs from it directly, in order.
    pub children: Vec<Vec<usize>>,
    /// How many vertices hang from it, with itself.
    pub weight: Vec<usize>,
    /// Its number in the tree's preorder, so that what hangs from it has the next numbers.
    number: Vec<usize>,
    /// The numbers of its predecessors, sorted.
    sources: Vec<Vec<usize>>,
}

impl Layout {
    pub fn new(graph: &ReducibleGraph) -> Layout {
        let count = graph.vertices.len();
        let order = reverse_postorder(count, 0, |at| &graph.vertices[at].next);
        let (mut parent, mut inline) = dominators(graph, &order);
        let dominated = weights(&order, &parent);

        // The outermost loop that is left on the way from a vertex's dominator to the vertex.
        let left = |at: usize| graph.loops_around(parent[at]).take_while(|&header| !graph.holds(header, at)).last();
        let mut leaving = vec![vec![]; count];
        order[1..].iter().for_each(|&at| left(at).into_iter().for_each(|header| leaving[header].push(at)));
        let mut exits = vec![vec![]; count];
        let mut is_exit = vec![false; count];
        for (header, candidates) in leaving.iter().enumerate() {
            // A way out with one edge stays inside the loop, as an early return does, unless it is the loop's usual end.
            let tested = candidates.iter().find(|at| graph.vertices[header].next.contains(at));
            let heaviest = candidates.iter().max_by_key(|&&at| (!inline[at], dominated[at]));
            let longest = candidates.iter().max_by_key(|&&at| dominated[at]).filter(|&&at| dominated[at] > LONG);
            let chosen = [tested.or(heaviest), longest];
            exits[header] = candidates.iter().copied().filter(|at| !inline[*at] || chosen.contains(&Some(at))).collect();
            for &exit in &exits[header] {
                (parent[exit], inline[exit], is_exit[exit]) = (header, false, true);
            }
        }

        let weight = weights(&order, &parent);
        let (mut followers, mut children) = (vec![vec![]; count], vec![vec![]; count]);
        let (mut number, mut free) = (vec![0; count], vec![1; count]);
        for &at in &order[1..] {
            if !inline[at] && !is_exit[at] {
                followers[parent[at]].push(at);
            }
            children[parent[at]].push(at);
            number[at] = free[parent[at]];
            free[parent[at]] += weight[at];
            free[at] = number[at] + 1;
        }
        let numbers = |previous: &[usize]| previous.iter().map(|&from| number[from]).collect::<Vec<_>>();
        let mut sources: Vec<_> = graph.vertices.iter().map(|vertex| numbers(&vertex.previous)).collect();
        sources.iter_mut().for_each(|numbers| numbers.sort_unstable());
        Layout { inline, followers, exits, leaving, children, weight, number, sources }
    }

    /// Whether an edge leads to `target` from `vertex` or from what hangs from it.
    pub fn leads(&self, vertex: usize, target: usize) -> bool {
        let sources = &self.sources[target];
        let first = sources.partition_point(|&source| source < self.number[vertex]);
        sources.get(first).is_some_and(|&source| source < self.number[vertex] + self.weight[vertex])
    }
}

/// Code of more vertices than this is taken for the rest of the routine, and kept out of the statement before it.
pub const LONG: usize = 24;

/// Each vertex's immediate dominator, and whether only one forward edge leads to it. One pass is enough in a reducible graph.
fn dominators(graph: &ReducibleGraph, order: &[usize]) -> (Vec<usize>, Vec<bool>) {
    let count = graph.vertices.len();
    let rank = ranks(count, order);
    let (mut dominator, mut single) = (vec![0; count], vec![false; count]);
    for &at in &order[1..] {
        let mut sources: Vec<usize> = graph.vertices[at].previous.iter().copied().filter(|&from| rank[from] < rank[at]).collect();
        // Latest first, so that many exits to one place climb the tree once between them.
        sources.sort_unstable_by_key(|&from| std::cmp::Reverse(rank[from]));
        single[at] = sources.len() == 1;
        let common = sources.into_iter().reduce(|mut first, mut second| {
            while first != second {
                let later = if rank[first] > rank[second] { &mut first } else { &mut second };
                *later = dominator[*later];
            }
            first
        });
        dominator[at] = common.unwrap_or(0);
    }
    (dominator, single)
}

fn weights(order: &[usize], parent: &[usize]) -> Vec<usize> {
    let mut weight = vec![1; parent.len()];
    order[1..].iter().rev().for_each(|&at| weight[parent[at]] += weight[at]);
    weight
}
