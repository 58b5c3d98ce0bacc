//! Finds nested choices and loops in a graph. It knows nodes only by number, and nothing of what they do.
//!
//! `loops` finds the loops, and `layout` the joins, as one tree in which each vertex stands once. Rust has labelled jumps,
//! and is written straight from that tree. A choreography has none, so `unlabelled` copies the parts of it that need one.
//! Where copies are not enough, it searches each path for other loops and joins.

pub mod layout;
pub mod loops;
pub mod unlabelled;

/// The nodes that `start` leads to. Earlier successors come first, and only an edge that closes a cycle leads back.
fn reverse_postorder<'a>(size: usize, start: usize, next: impl Fn(usize) -> &'a [usize]) -> Vec<usize> {
    let (mut order, mut seen) = (vec![], vec![false; size]);
    seen[start] = true;
    let mut path = vec![(start, next(start).iter())];
    while let Some((_, rest)) = path.last_mut() {
        match rest.next_back() {
            Some(&to) if !std::mem::replace(&mut seen[to], true) => path.push((to, next(to).iter())),
            Some(_) => {}
            None => order.extend(path.pop().map(|(at, _)| at)),
        }
    }
    order.reverse();
    order
}

/// Each node's position in `order`, or `usize::MAX` if it has none.
fn ranks(size: usize, order: &[usize]) -> Vec<usize> {
    let mut rank = vec![usize::MAX; size];
    order.iter().enumerate().for_each(|(position, &at)| rank[at] = position);
    rank
}
