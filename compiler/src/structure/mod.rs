//! Finds nested choices and loops in a graph. It knows nodes only by number, and nothing of what they do.
//!
//! Rust has labelled jumps, so `loops` and `layout` can place each node of a reducible graph once. A choreography has none,
//! and has scopes, so `unlabelled` copies what no plain jump reaches.

mod joins;
pub mod layout;
pub mod loops;
pub mod unlabelled;

/// A graph whose nodes are numbered from 0.
pub trait ControlFlow {
    fn size(&self) -> usize;

    fn start(&self) -> usize;

    fn next(&self, node: usize) -> &[usize];

    /// The nodes that the start leads to. Earlier successors come first, and only an edge that closes a cycle leads back.
    fn reverse_postorder(&self) -> Vec<usize> {
        let mut seen = vec![false; self.size()];
        seen[self.start()] = true;
        let mut order = vec![];
        let mut path = vec![(self.start(), self.next(self.start()).iter())];
        while let Some((at, rest)) = path.last_mut() {
            match rest.next_back() {
                Some(&next) if !std::mem::replace(&mut seen[next], true) => path.push((next, self.next(next).iter())),
                Some(_) => {}
                None => {
                    order.push(*at);
                    path.pop();
                }
            }
        }
        order.reverse();
        order
    }

    /// Each node's position in `order`, or `usize::MAX` if it has none.
    fn ranks(&self, order: &[usize]) -> Vec<usize> {
        let mut rank = vec![usize::MAX; self.size()];
        order.iter().enumerate().for_each(|(position, &at)| rank[at] = position);
        rank
    }

    /// For each node, whether `is_goal` holds for some node that it leads to through `allowed` ones.
    fn leading_to(&self, is_goal: impl Fn(usize) -> bool, allowed: impl Fn(usize) -> bool) -> Vec<bool> {
        let mut before = vec![Vec::new(); self.size()];
        for at in (0..self.size()).filter(|at| allowed(*at)) {
            self.next(at).iter().for_each(|next| before[*next].push(at));
        }
        let mut leads: Vec<bool> = (0..self.size()).map(is_goal).collect();
        let mut waiting: Vec<usize> = (0..self.size()).filter(|at| leads[*at]).collect();
        while let Some(at) = waiting.pop() {
            waiting.extend(before[at].iter().filter(|earlier| !std::mem::replace(&mut leads[**earlier], true)));
        }
        leads
    }
}
