//! Follows a protocol through the messages that this binary sees, and says which may come next.
//!
//! Messages between one pair of parties are seen in the protocol's order. Those of different pairs overtake each other,
//! and some pairs are not seen at all. A history is right if some path through the protocol explains all of it.

use crate::description::{Edge, Party, Protocol, State};
use std::collections::{HashSet, VecDeque};

/// While one line is further than this ahead of the others, a message is checked against its own line alone.
const CHECKED_LEAD: usize = 64;
/// A line this far ahead of the others waits for them.
const LEAD: usize = 4096;

/// The monitor of the lines of one session that end in this binary. A line is known by its position.
pub(crate) struct Monitor {
    each: Vec<Watch>,
    /// Catches a party that chooses one branch with one peer and follows another with the next.
    together: Watch,
}

impl Monitor {
    pub(crate) fn new(protocol: &'static Protocol, pairs: &[(Party, Party)]) -> Monitor {
        Monitor { each: pairs.iter().map(|pair| Watch::new(protocol, &[*pair])).collect(), together: Watch::new(protocol, pairs) }
    }

    /// The edges that `sender` may take next on the line. Those of different branches can share a name.
    pub(crate) fn allowed(&self, line: usize, sender: Party) -> Vec<&'static Edge> {
        let close = self.together.ahead.iter().all(|ahead| ahead.len() <= CHECKED_LEAD);
        let next = if close { self.together.next(line) } else { self.each[line].next(0) };
        next.into_iter().filter(|(from, _)| *from == sender).map(|(_, edge)| edge).collect()
    }

    /// Whether `sender` can still send on the line, next or later.
    pub(crate) fn may_send(&self, line: usize, sender: Party) -> bool {
        self.each[line].goes_on(|from| from == sender)
    }

    /// Whether no line has a message left. The protocol is projectable, so whatever decides that has crossed a line.
    pub(crate) fn finished(&self) -> bool {
        self.together.ahead.iter().all(VecDeque::is_empty) && !self.together.goes_on(|_| true)
    }

    pub(crate) fn has_room(&self, line: usize) -> bool {
        self.together.ahead[line].len() < LEAD
    }

    /// Notes an allowed message. Returns false if the lines now contradict each other.
    pub(crate) fn record(&mut self, line: usize, sender: Party, name: &'static str) -> bool {
        self.each[line].record(0, sender, name);
        self.together.record(line, sender, name);
        !self.together.positions.is_empty()
    }
}

/// What each watch has ahead, and its positions. That of all lines is the last.
#[cfg(feature = "durable")]
#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct Progress(Vec<(Vec<Ahead>, Vec<Position>)>);

#[cfg(feature = "durable")]
type Ahead = Vec<(Party, String)>;

#[cfg(feature = "durable")]
impl Monitor {
    pub(super) fn progress(&self) -> Progress {
        let of_watch = |watch: &Watch| {
            let named = |ahead: &VecDeque<(Party, &str)>| ahead.iter().map(|&(party, name)| (party, name.to_owned())).collect();
            (watch.ahead.iter().map(named).collect(), watch.positions.clone())
        };
        Progress(self.each.iter().chain([&self.together]).map(of_watch).collect())
    }

    pub(super) fn restore(&mut self, Progress(saved): Progress) {
        let states = self.together.protocol.states.iter();
        let edges = states.flat_map(|state| if let State::Step { edges, .. } = state { *edges } else { &[] });
        let known = |(party, name): (Party, String)| Some((party, edges.clone().find(|edge| edge.name == name)?.name));
        for (watch, (ahead, positions)) in self.each.iter_mut().chain([&mut self.together]).zip(saved) {
            watch.ahead = ahead.into_iter().map(|ahead| ahead.into_iter().filter_map(known).collect()).collect();
            watch.positions = positions;
        }
    }
}

/// A state of the protocol, and how many of each pair's messages in `ahead` lead to it.
type Position = (usize, Vec<usize>);

struct Watch {
    protocol: &'static Protocol,
    pairs: Vec<(Party, Party)>,
    /// For each pair, the messages that some position has not passed yet.
    ahead: Vec<VecDeque<(Party, &'static str)>>,
    /// Where the session can be: each is the end, or waits for a watched pair.
    positions: Vec<Position>,
}

impl Watch {
    fn new(protocol: &'static Protocol, pairs: &[(Party, Party)]) -> Watch {
        let (ahead, positions) = (vec![VecDeque::new(); pairs.len()], vec![(0, vec![0; pairs.len()])]);
        Watch { protocol, pairs: pairs.to_vec(), ahead, positions }
    }

    fn step(&self, state: usize) -> Option<(Option<usize>, Party, &'static [Edge])> {
        let State::Step { from, to, edges } = self.protocol.states[state] else { return None };
        Some((self.pairs.iter().position(|&pair| pair == (from, to) || pair == (to, from)), from, edges))
    }

    /// Everything that `start` leads to in agreement with the messages seen. A watched pair with no message left halts
    /// the walk if `halts` says so, and otherwise could do anything.
    fn reach(&self, start: Vec<Position>, halts: impl Fn(usize) -> bool) -> HashSet<Position> {
        let (mut seen, mut work) = (HashSet::new(), start);
        while let Some(position) = work.pop() {
            if !seen.insert(position.clone()) {
                continue;
            }
            let (state, mut passed) = position;
            if let State::Choice(steps) = self.protocol.states[state] {
                work.extend(steps.iter().map(|step| (*step, passed.clone())));
            }
            let Some((pair, from, edges)) = self.step(state) else { continue };
            let message = pair.and_then(|pair| self.ahead[pair].get(passed[pair]));
            match (pair, message) {
                (Some(pair), Some(_)) => passed[pair] += 1,
                (Some(pair), None) if halts(pair) => continue,
                _ => {}
            }
            let taken = edges.iter().filter(|edge| message.is_none_or(|message| *message == (from, edge.name)));
            work.extend(taken.map(|edge| (edge.next, passed.clone())));
        }
        seen
    }

    fn has_passed(&self, pair: usize, passed: &[usize]) -> bool {
        passed[pair] == self.ahead[pair].len()
    }

    fn next(&self, line: usize) -> Vec<(Party, &'static Edge)> {
        let mut reached: Vec<_> = self.reach(self.positions.clone(), |pair| pair == line).into_iter().collect();
        reached.sort();
        let mut next = Vec::new();
        for (state, passed) in reached.into_iter().filter(|(_, passed)| self.has_passed(line, passed)) {
            let Some((_, from, edges)) = self.step(state).filter(|(pair, ..)| *pair == Some(line)) else { continue };
            next.extend(edges.iter().filter(|edge| self.explains_all((edge.next, passed.clone()))).map(|edge| (from, edge)));
        }
        next
    }

    fn explains_all(&self, position: Position) -> bool {
        let all = |(_, passed): &Position| (0..self.pairs.len()).all(|pair| self.has_passed(pair, passed));
        all(&position) || self.reach(vec![position], |_| false).iter().any(all)
    }

    /// Whether a watched step with such a sender can follow, once nothing is ahead.
    fn goes_on(&self, sender: impl Fn(Party) -> bool) -> bool {
        let reached = self.reach(self.positions.clone(), |_| false);
        reached.iter().any(|(state, _)| self.step(*state).is_some_and(|(pair, from, _)| pair.is_some() && sender(from)))
    }

    fn record(&mut self, line: usize, sender: Party, name: &'static str) {
        self.ahead[line].push_back((sender, name));
        let reached = self.reach(self.positions.clone(), |_| true);
        // A position that has passed everything stays even if no watched step follows it: an unseen loop may never end.
        let rests = |(state, passed): &Position| {
            let waits = matches!(self.step(*state), Some((Some(pair), ..)) if self.has_passed(pair, passed));
            waits || (0..self.pairs.len()).all(|pair| self.has_passed(pair, passed))
        };
        let mut resting: Vec<_> = reached.into_iter().filter(rests).collect();
        if resting.len() > 1 {
            resting.retain(|position| self.explains_all(position.clone()));
        }
        self.positions = resting;
        for (pair, ahead) in self.ahead.iter_mut().enumerate() {
            let common = self.positions.iter().map(|(_, passed)| passed[pair]).min().unwrap_or(ahead.len());
            ahead.drain(..common);
            self.positions.iter_mut().for_each(|(_, passed)| passed[pair] -= common);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::description::Payload;

    const fn label(name: &'static str, next: usize) -> Edge {
        Edge { name, payload: Payload::Label, next }
    }

    /// A tells B `more` or `stop`. After `more` it gives C an `item`, and starts again. After `stop` it tells C `done`,
    /// and C answers `sum`.
    static STREAM: Protocol = Protocol {
        name: "Stream",
        fingerprint: "",
        parties: &["A", "B", "C"],
        states: &[
            State::Step { from: 0, to: 1, edges: &[label("more", 1), label("stop", 2)] },
            State::Step { from: 0, to: 2, edges: &[label("item", 0)] },
            State::Step { from: 0, to: 2, edges: &[label("done", 3)] },
            State::Step { from: 2, to: 0, edges: &[label("sum", 4)] },
            State::End,
        ],
    };

    fn names(monitor: &Monitor, line: usize, sender: Party) -> Vec<&'static str> {
        let mut names: Vec<_> = monitor.allowed(line, sender).iter().map(|edge| edge.name).collect();
        names.sort();
        names.dedup();
        names
    }

    #[test]
    fn one_pair_follows_every_branch_that_it_cannot_see() {
        let mut monitor = Monitor::new(&STREAM, &[(2, 0)]);
        assert_eq!((names(&monitor, 0, 0), names(&monitor, 0, 2)), (vec!["done", "item"], vec![]));
        monitor.record(0, 0, "item");
        monitor.record(0, 0, "done");
        assert_eq!((names(&monitor, 0, 0), names(&monitor, 0, 2)), (vec![], vec!["sum"]));
        assert!(monitor.may_send(0, 2) && !monitor.may_send(0, 0));
        monitor.record(0, 2, "sum");
        assert!(!monitor.may_send(0, 2));
    }

    #[test]
    fn a_choice_on_one_line_binds_the_others_in_either_order() {
        let mut monitor = Monitor::new(&STREAM, &[(1, 0), (2, 0)]);
        monitor.record(0, 0, "more");
        assert_eq!(names(&monitor, 1, 0), ["item"]);
        monitor.record(1, 0, "item");
        monitor.record(1, 0, "done");
        assert_eq!(names(&monitor, 0, 0), ["stop"]);
    }

    #[test]
    fn a_line_runs_ahead_up_to_a_bound_and_the_end_is_still_found() {
        let mut monitor = Monitor::new(&STREAM, &[(1, 0), (2, 0)]);
        for _ in 0..LEAD {
            assert!(monitor.has_room(1) && monitor.record(1, 0, "item"));
        }
        assert!(!monitor.has_room(1) && monitor.has_room(0));
        for _ in 0..LEAD {
            assert!(monitor.record(0, 0, "more"));
        }
        for (line, sender, name) in [(0, 0, "stop"), (1, 0, "done"), (1, 2, "sum")] {
            assert!(!monitor.finished() && monitor.record(line, sender, name));
        }
        assert!(monitor.finished());
    }
}
