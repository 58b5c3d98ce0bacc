//! Chooses the next move of a state.
//!
//! Moves that are ready together share no process, so every order gives a correct choreography. This one aims at the
//! text that a person would write: a branch is finished before what follows it, so that the branches meet again, and
//! a loop begins its round when all who take part have caught up, so that each round begins in the same state.

use super::endpoint::Act;
use super::network::{Move, Network, State, Status};
use crate::extract::graph::{Form, Node};
use crate::syntax::ast::{Statement, StatementKind as S};
use std::cmp::Reverse;
use std::collections::BTreeSet;

/// How many messages one sender may be ahead of its receivers.
pub const IN_FLIGHT: usize = 32;

impl Network {
    /// `None` if the endpoints are stuck.
    pub fn schedule(&self, state: &State) -> Option<Move> {
        let statuses: Vec<Status> = (0..state.at.len()).map(|process| self.status(state, process)).collect();
        let depth = |process| self.node(state, process).map_or(0, |node| node.origin.depth);
        let mut wanted: Vec<(usize, &Move)> =
            (0..state.at.len()).filter_map(|process| Some((depth(process), needed(&statuses, process)?))).collect();
        wanted.sort_by_key(|(depth, _)| Reverse(*depth));
        let is_plain = |step: &Move| {
            self.nodes(state, step).all(|node| node.form == Form::Do || node.next.len() == 1 || self.is_offer(step, node))
        };
        let is_plain = |step: &Move| is_plain(step) && !self.heads_loop(state, step);
        let own_depth = |step: &Move| self.nodes(state, step).map(|node| node.origin.depth).max();
        let choice = wanted.iter().filter(|(_, step)| !is_plain(step)).min_by_key(|(_, step)| Reverse(own_depth(step)));
        let plain = wanted
            .iter()
            .find(|(depth, step)| is_plain(step) && (*depth > 0 || choice.is_none_or(|(_, step)| own_depth(step) == Some(0))));
        match plain.or(choice) {
            Some((_, step)) => {
                let step = self.after_stragglers(state, &statuses, step);
                // Before a sender takes its time, the receiver comes to fetch what it keeps.
                let mut fetching = self.held_up(state, step).into_iter().filter_map(|message| needed(&statuses, message.to));
                Some(fetching.find(|other| self.held_up(state, other).is_empty()).unwrap_or(step).clone())
            }
            None if statuses.iter().all(|status| matches!(status, Status::Ended)) => {
                (state.in_flight.is_empty() && state.undeclared.is_empty()).then_some(Move::Return)
            }
            None => self.declaration(state).or_else(|| self.deferral(state)),
        }
    }

    fn nodes<'a>(&'a self, state: &'a State, step: &Move) -> impl Iterator<Item = &'a Node> + use<'a> {
        self.movers(state, step).into_iter().filter_map(|process| self.node(state, process))
    }

    /// A `branch` makes no choice of its own: its sender has made it.
    fn is_offer(&self, step: &Move, node: &Node) -> bool {
        !matches!(step, Move::Local(_)) && matches!(node.statement.kind, S::Branch { .. })
    }

    /// Whether the move begins a round for all that it advances.
    fn heads_loop(&self, state: &State, step: &Move) -> bool {
        self.nodes(state, step).all(|node| node.origin.heads_loop)
    }

    /// Declaring a frame does not wait either, unless the other end still has, or owes, an earlier one of that name.
    fn declaration(&self, state: &State) -> Option<Move> {
        let name =
            |statement: &Statement| if let S::Frame { name, .. } = &statement.kind { Some(name.text.clone()) } else { None };
        let is_free = |process: usize| {
            let (frame, &[peer]) = (name(&self.node(state, process)?.statement)?, self.peers(state, process)) else {
                return None;
            };
            let other = &self.endpoints[peer];
            let in_scope = self.node(state, peer)?.scopes.iter().map(|start| &*other.graph.nodes[*start].statement);
            let mut earlier = in_scope.chain(state.undeclared.iter().map(|frame| self.sent(*frame)));
            let is_new = earlier.all(|earlier| name(earlier).as_ref() != Some(&frame));
            (is_new && other.acts.contains(self.act(state, process))).then_some(Move::Declare(process))
        };
        (0..state.at.len()).find_map(is_free)
    }

    /// Sending does not wait, so before the endpoints count as stuck, a sender goes on.
    fn deferral(&self, state: &State) -> Option<Move> {
        let ahead = |process| state.in_flight.iter().filter(|message| message.from == process).count();
        let senders =
            (0..state.at.len()).filter(|process| *self.act(state, *process) == Act::Send && ahead(*process) < IN_FLIGHT);
        let is_awaited = |process: usize| self.peers(state, process).iter().any(|to| *self.act(state, *to) != Act::Return);
        senders
            .filter(|process| is_awaited(*process))
            .min_by_key(|process| ahead(*process) + state.at[*process].map_or(0, |node| self.reluctance(*process, node)))
            .filter(|_| self.clash(state).is_none())
            .map(Move::Defer)
    }

    /// `step`, or a move that should come before it.
    fn after_stragglers<'a>(&self, state: &State, statuses: &'a [Status], mut step: &'a Move) -> &'a Move {
        for _ in 0..statuses.len() {
            let movers = self.movers(state, step);
            let is_earlier = |other: &&Move| {
                let waits_for_us = || {
                    (self.heads_loop(state, other) || !self.addressed(state, other).is_empty())
                        && self.company(state, other).iter().any(|process| movers.contains(process))
                };
                *other != step && !waits_for_us()
            };
            let earlier = self.company(state, step).into_iter().filter_map(|process| needed(statuses, process)).find(is_earlier);
            let Some(earlier) = earlier else { break };
            step = earlier;
        }
        step
    }

    /// The processes that the blocks of a choice name. What they have left to do would be copied into each.
    fn addressed(&self, state: &State, step: &Move) -> BTreeSet<usize> {
        let Move::Local(process) = step else { return BTreeSet::new() };
        let (first, end) = self.node(state, *process).map_or((0, 0), |node| node.origin.arms);
        self.endpoints[*process].peers[first..end].iter().flatten().copied().collect()
    }

    /// The processes that should have caught up before `step`: those in the choice that it makes or the loop that it heads, or
    /// all before a loop that never ends and before a call that should be the last statement.
    fn company(&self, state: &State, step: &Move) -> BTreeSet<usize> {
        let everyone = || (0..state.at.len()).collect();
        let mut waiting = self.movers(state, step);
        let is_last = |process: &usize| {
            let endpoint = &self.endpoints[*process];
            self.node(state, *process).is_some_and(|node| endpoint.acts[node.next[0]] == Act::Return)
        };
        let is_call = self.nodes(state, step).all(|node| matches!(node.statement.kind, S::Call { .. }));
        if is_call && waiting.iter().all(is_last) {
            return everyone();
        } else if !self.heads_loop(state, step) {
            return self.addressed(state, step);
        } else if waiting.iter().any(|process| state.at[*process].is_some_and(|node| !self.endpoints[*process].can_end[node])) {
            return everyone();
        }
        let mut company: BTreeSet<usize> = waiting.iter().copied().collect();
        while let Some(process) = waiting.pop() {
            let (first, end) = self.node(state, process).and_then(|node| node.origin.round).unwrap_or((0, 0));
            waiting.extend(self.endpoints[process].peers[first..end].iter().flatten().filter(|peer| company.insert(**peer)));
        }
        company
    }
}

/// The move of `process`, or the one that it waits for.
fn needed(statuses: &[Status], mut process: usize) -> Option<&Move> {
    for _ in statuses {
        match &statuses[process] {
            Status::Ready(step) => return Some(step),
            Status::Waits(other) => process = *other,
            Status::Ended => break,
        }
    }
    None
}
