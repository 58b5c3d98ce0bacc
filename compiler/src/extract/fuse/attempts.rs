//! Runs the endpoints again until they fuse and every send is on time. Each attempt shows what the next must do otherwise.

use super::endpoint::{Act, Endpoint};
use super::explore::Run;
use super::network::Network;
use super::timing::Pace;
use super::{Fault, Fuser};
use crate::source::Span;
use crate::syntax::ast::{StatementKind as S, *};
use std::collections::HashSet;

/// What is to be fused: a block for each process.
pub struct Task<'t> {
    pub names: &'t [Name],
    /// Each with the number of its results.
    pub blocks: Vec<(Block, usize)>,
    pub span: Span,
    pub is_filling: bool,
    /// Only for an entry in which time matters: the role of each process, in which it can have couriers.
    pub roles: Option<Vec<Name>>,
}

/// What the attempts so far have shown.
#[derive(Clone, Default, PartialEq)]
pub struct Strategy {
    /// The procedures whose statements take the place of their calls.
    pub unfolded: HashSet<String>,
    pub pace: Pace,
}

/// With a send that happens later there than in its endpoint.
pub struct Fused<T> {
    pub text: T,
    pub late: Option<Span>,
}

impl Fuser<'_> {
    pub fn interleave(&mut self, task: &Task, strategy: &mut Strategy) -> Result<Fused<Block>, Fault> {
        let (known, procedures) = (self.known.len(), self.procedures.len());
        let (mut working, mut is_last) = (None, false);
        loop {
            let tried = strategy.clone();
            let fused = self.attempt(task, strategy);
            if is_last || (*strategy == tried && (fused.is_ok() || working.is_none())) {
                *strategy = tried;
                return fused;
            } else if fused.is_ok() {
                working = Some(tried);
            } else if let Some(working) = working.take_if(|_| *strategy == tried) {
                (*strategy, is_last) = (working, true);
            }
            self.known.truncate(known);
            self.procedures.truncate(procedures);
        }
    }

    fn attempt(&mut self, task: &Task, strategy: &mut Strategy) -> Result<Fused<Block>, Fault> {
        let endpoint = |(own, (block, results)): (usize, &(Block, usize))| {
            let unfold =
                |call: &Call| self.unfolding(call, &task.names[own]).filter(|_| strategy.unfolded.contains(&call.name.text));
            Endpoint::new(block.clone(), task.names, own, *results, self.catalog, &unfold)
        };
        let endpoints = task.blocks.iter().enumerate().map(endpoint).collect::<Result<_, _>>()?;
        let mut run = Run::new(Network::new(endpoints, strategy.pace.clone()));
        if let Err(fault) = self.explore(&mut run, task.span, strategy) {
            if fault.is_some() {
                self.unfold_at(&run, run.graph.nodes.len(), 0..task.names.len(), strategy);
            }
            return Err(fault);
        }
        if task.roles.is_some() {
            run.late_calls.iter().for_each(|(at, _)| _ = self.unfold_at(&run, *at, run.movers[*at].iter().copied(), strategy));
        }
        strategy.pace.hasten(&run, task.roles.is_some());
        let held = run.held.first().map(|message| run.network.sent(*message).span);
        let late = held.or(run.late_calls.first().map(|(_, send)| *send));
        Ok(Fused { text: self.written(run, task)?, late })
    }

    /// Adds to the strategy what `processes` call in the state `at`, and says whether that is new. A recursive procedure comes
    /// last, since it may fit another once the calls around that one are out of the way.
    pub fn unfold_at(&self, run: &Run, at: usize, processes: impl Iterator<Item = usize>, strategy: &mut Strategy) -> bool {
        let (network, Some(state)) = (&run.network, run.states.get_index(at)) else { return false };
        let callee = |process: usize| match &network.node(state, process)?.statement.kind {
            S::Call { call, fillings, .. } if fillings.is_empty() && *network.act(state, process) == Act::Call => {
                self.unfolding(call, &network.endpoints[process].name).map(|_| call.name.text.as_str())
            }
            _ => None,
        };
        // A call that does not fit its own procedure is the fault to report.
        let is_misfit = |process: usize| {
            let S::Call { call, .. } = &network.node(state, process)?.statement.kind else { return None };
            let (_, body) =
                self.catalog.procs.get(call.name.text.as_str()).filter(|_| *network.act(state, process) == Act::Call)?;
            self.misfit(call, &network.endpoints[process].name, body, self.own_process(body)?)
        };
        let processes = processes.filter(|_| (0..state.at.len()).all(|process| is_misfit(process).is_none()));
        let callees: Vec<&str> = processes.filter_map(callee).filter(|name| !strategy.unfolded.contains(*name)).collect();
        let recurs = |name: &str| self.catalog.reached([&self.catalog.procs[name].1.block]).contains(name);
        let all_recur = callees.iter().all(|name| recurs(name));
        strategy.unfolded.extend(callees.iter().filter(|name| all_recur || !recurs(name)).map(|name| (*name).to_owned()));
        !callees.is_empty()
    }
}
