//! Runs the endpoints against each other, breadth first, and records each move as a statement.

use super::attempts::{Strategy, Task};
use super::copies::tell_apart;
use super::endpoint::among_listed;
use super::network::{Message, Move, Network, State, accepts};
use super::{Fault, Fuser, fault};
use crate::diagnostic::{Diagnostic, Kind};
use crate::extract::graph::{Form, Node, StatementGraph, write};
use crate::extract::parts::{assign, session, session_mut, variable};
use crate::source::Span;
use crate::structure::unlabelled::{NODES, Unnestable};
use crate::syntax::ast::{StatementKind as S, *};
use crate::variants::one_of;
use indexmap::IndexSet;

/// A node of `graph` has the position of its state.
pub struct Run {
    pub network: Network,
    pub states: IndexSet<State>,
    pub graph: StatementGraph,
    /// For each state but the first, the node and the successor by which it was first reached.
    pub parents: Vec<(usize, usize)>,
    /// For each node, the processes that it advances.
    pub movers: Vec<Vec<usize>>,
    /// The messages whose senders have kept them while they took their time.
    pub held: IndexSet<Message>,
    /// The calls in which that happens, each with such a send.
    pub late_calls: Vec<(usize, Span)>,
    /// For the moves that are several statements, the node and all but the last.
    preludes: Vec<(usize, Vec<Statement>)>,
}

impl Run {
    pub fn new(network: Network) -> Run {
        let (graph, movers, held, late_calls, preludes) = Default::default();
        let states = IndexSet::from([network.start()]);
        Run { network, states, graph, parents: vec![(0, 0)], movers, held, late_calls, preludes }
    }
}

/// A node, and the state at each of its successors.
type Outcome = (Node, Vec<State>);

pub fn too_large(span: Span) -> Fault {
    let message = format!("these endpoints make a choreography of more than {NODES} statements, or nest too deeply");
    let help = "let their branches meet again sooner, or move parts into procedures";
    fault(Diagnostic::error(Kind::Limit, "endpoints-too-large", span, message).help(help))
}

impl Fuser<'_> {
    /// Stops early, as if at a fault, when it adds to the `plan`.
    pub fn explore(&mut self, run: &mut Run, span: Span, strategy: &mut Strategy) -> Result<(), Fault> {
        while let Some(state) = run.states.get_index(run.graph.nodes.len()).cloned() {
            let at = run.graph.nodes.len();
            if at >= NODES {
                return Err(too_large(span));
            }
            let step = run.network.schedule(&state).ok_or_else(|| run.stuck(at))?;
            // A message for a process that waits at a call may well be for that call.
            if let Move::Defer(from) = step
                && self.unfold_at(run, at, run.network.peers(&state, from).iter().copied(), strategy)
            {
                return Err(None);
            }
            run.held.extend(run.network.held_up(&state, &step));
            let (mut node, successors) = self.perform(run, &state, &step, span)?;
            let movers = run.network.movers(&state, &step);
            let own_nodes: Vec<(usize, usize)> =
                movers.iter().filter_map(|process| Some((*process, state.at[*process]?))).collect();
            node.scopes = state.scopes.iter().map(|(start, _)| *start).collect();
            for (position, mut next) in successors.into_iter().enumerate() {
                let in_scope = |(process, start): &(usize, usize)| {
                    run.network.node(&next, *process).is_some_and(|node| node.scopes.contains(start))
                        || next.undeclared.iter().any(|frame| (frame.from, frame.node) == (*process, *start))
                };
                let mut scopes = state.scopes.clone();
                if let Move::CatchUp(frame) = step {
                    let declared = (state.undeclared[frame].from, state.undeclared[frame].node);
                    scopes
                        .iter_mut()
                        .filter(|(_, members)| members.contains(&declared))
                        .for_each(|(_, members)| members.extend(&own_nodes));
                } else {
                    scopes.push((at, own_nodes.clone()));
                }
                scopes.retain(|(_, members)| members.iter().any(in_scope));
                next.scopes = scopes;
                let (successor, is_new) = run.states.insert_full(next);
                run.parents.extend(is_new.then_some((at, position)));
                node.next.push(successor);
            }
            run.graph.nodes.push(node);
            run.movers.push(movers);
        }
        run.check_endless()
    }

    pub fn written(&self, mut run: Run, task: &Task) -> Result<Block, Fault> {
        run.preludes.iter().for_each(|(at, statements)| run.graph.put_before(*at, statements));
        task.roles.iter().for_each(|roles| run.employ_couriers(roles, self.catalog));
        let span = task.span;
        let mut written = write(&run.graph, span, task.is_filling, self.catalog);
        if let (true, Ok(block)) = (self.tells_copies_apart, &written) {
            tell_apart(&mut run.graph, block, task.names);
            written = write(&run.graph, span, task.is_filling, self.catalog);
        }
        written.map_err(|cause| match cause {
            Unnestable::TooLarge => too_large(span),
            Unnestable::Jump(span) => {
                let message = "to get here, the fused choreography would have to leave two loops at once";
                let help = "nest the loops in the same way in each endpoint, and end the inner one by a label of its own";
                fault(Diagnostic::error(Kind::Limit, "endpoints-too-large", span, message).help(help))
            }
        })
    }

    fn perform(&mut self, run: &mut Run, state: &State, step: &Move, span: Span) -> Result<Outcome, Fault> {
        let (network, at) = (&run.network, run.graph.nodes.len());
        let movers = network.movers(state, step);
        let nodes: Vec<&Node> = movers.iter().filter_map(|process| network.node(state, *process)).collect();
        let advanced = |successor: usize| {
            let mut next = state.clone();
            movers.iter().for_each(|process| network.advance(&mut next, *process, successor));
            next
        };
        Ok(match step {
            Move::Local(_) => (
                Node::new(nodes[0].form, Statement::clone(&nodes[0].statement)),
                (0..nodes[0].next.len()).map(advanced).collect(),
            ),
            Move::Joint(_) => {
                let is_listed = |name: &Name| network.endpoints.iter().any(|endpoint| endpoint.name.text == name.text);
                (Node::new(Form::Do, among_listed(&nodes[0].statement, is_listed)), vec![advanced(0)])
            }
            Move::Declare(from) => {
                let (mut next, node) = (advanced(0), state.at[*from].unwrap_or_default());
                next.undeclared.push(Message { from: *from, node, to: network.peers(state, *from)[0], slot: 0 });
                (Node::new(Form::Do, Statement::clone(&nodes[0].statement)), vec![next])
            }
            Move::CatchUp(frame) => {
                let mut next = advanced(0);
                next.undeclared.remove(*frame);
                (Node::new(Form::Skip, Statement::clone(&nodes[0].statement)), vec![next])
            }
            Move::Call(group) => {
                let call = self.call(network, state, group)?;
                run.late_calls.extend(call.late.map(|send| (at, send)));
                (Node::new(Form::Do, call.text), vec![advanced(0)])
            }
            Move::Send(from) => {
                let mut next = state.clone();
                network.advance(&mut next, *from, 0);
                communicate(network, next, Statement::clone(&nodes[0].statement), &movers[1..])
            }
            Move::Defer(from) => {
                let mut next = advanced(0);
                let mut statements = self.defer(network, state, *from, &mut next);
                let skip = || Node::new(Form::Skip, Statement::clone(&nodes[0].statement));
                let node = statements.pop().map_or_else(skip, |last| Node::new(Form::Do, last));
                run.preludes.push((at, statements));
                (node, vec![next])
            }
            Move::Deliver(position) => {
                let mut next = state.clone();
                let message = next.in_flight.remove(*position);
                communicate(network, next, self.delayed(network, message), &movers)
            }
            Move::Return => {
                let returns: Vec<&Node> = (0..state.at.len()).filter_map(|process| network.node(state, process)).collect();
                let values = returns
                    .iter()
                    .flat_map(|node| if let S::Return(values) = &node.statement.kind { values.clone() } else { Vec::new() });
                let span = returns.first().map_or(Span { start: span.end.saturating_sub(1), ..span }, |node| node.statement.span);
                (Node::new(Form::End, Statement { span, kind: S::Return(values.collect()) }), Vec::new())
            }
        })
    }

    fn kept(&self, network: &Network, message: Message) -> Name {
        self.catalog.fresh_in(&format!("sent_{}", message.slot + 1), network.sent(message).span, &message.node.to_string())
    }

    /// The sender or a courier keeps the value in a variable, and the choreography sends that once the receiver is ready.
    fn defer(&self, network: &Network, state: &State, from: usize, next: &mut State) -> Vec<Statement> {
        let node = state.at[from].unwrap_or_default();
        let is_carried = network.is_carried(from, node);
        let competes = |other: &&Message| other.from == from && (other.node == node || is_carried);
        let is_free = |slot: &usize| state.in_flight.iter().filter(competes).all(|other| other.slot != *slot);
        let message = Message { from, node, to: from, slot: (0..).find(is_free).unwrap_or_default() };
        next.in_flight.extend(network.peers(state, from).iter().map(|to| Message { to: *to, ..message }));
        match &network.sent(message).kind {
            _ if is_carried => network.hand_over(&next.in_flight[state.in_flight.len()..], self.catalog),
            S::Send { from: Source { name, value: Some(value) }, .. }
            | S::SelectWith { from: Source { name, value: Some(value) }, .. } => {
                vec![assign(name, &self.kept(network, message), value.clone())]
            }
            _ => Vec::new(),
        }
    }

    /// The send of a message in flight, to its receiver alone. Any outsiders get it together with the first receiver.
    fn delayed(&self, network: &Network, message: Message) -> Statement {
        let mut statement = network.sent(message).clone();
        let is_first = network.endpoints[message.from].peers[message.node][0] == message.to;
        let gets_it = |name: &Name| {
            name.text == network.name(message.to)
                || (is_first && network.endpoints.iter().all(|endpoint| endpoint.name.text != name.text))
        };
        match &mut statement.kind {
            S::Send { from, to, .. } | S::SelectWith { from, to, .. } => {
                from.value.iter_mut().for_each(|value| *value = variable(&self.kept(network, message)));
                to.retain(|target| gets_it(&target.name));
            }
            S::Select { to, .. } => to.retain(gets_it),
            one_of!(S: Assign | Evaluate | Call | Hole | If | Match | Either | While | Loop | ForValues | ForProcesses
                | Break | Continue | Return | TailCall | Spawn | Introduce | Start | Delegate | Branch | Frame | TrySend
                | TrySelect | TryReceive | Serve | Clone | Kill | Link | Correlate | Undo | Error) => {}
        }
        if network.is_carried(message.from, message.node) {
            network.hand_on(message, &mut statement, self.catalog);
        }
        statement
    }
}

/// Completes the sender's `statement` with what the receivers say, and advances them in `next`.
fn communicate(network: &Network, mut next: State, mut statement: Statement, receivers: &[usize]) -> Outcome {
    let mut late = None;
    for &process in receivers {
        let Some(receiver) = network.node(&next, process).map(|node| &*node.statement) else { continue };
        let successor = accepts(receiver, &statement).unwrap_or_default();
        let is_this = |target: &Target| target.name.text == network.name(process);
        let own = match &receiver.kind {
            S::Send { to, .. } | S::SelectWith { to, .. } => to.iter().find(|target| is_this(target)).cloned(),
            S::Branch { to, arms, .. } => Some(Target { name: to.clone(), variable: arms[successor].variable.clone() }),
            one_of!(S: Select | Assign | Evaluate | Call | Hole | If | Match | Either | While | Loop | ForValues
                | ForProcesses | Break | Continue | Return | TailCall | Spawn | Introduce | Start | Delegate | Frame
                | TrySend | TrySelect | TryReceive | Serve | Clone | Kill | Link | Correlate | Undo | Error) => None,
        };
        if let S::Send { to, .. } | S::SelectWith { to, .. } = &mut statement.kind {
            to.iter_mut().filter(|target| is_this(target)).zip(own).for_each(|(target, own)| *target = own);
        }
        if let (S::Send { deadline, .. }, S::Send { deadline: wanted, .. }) = (&mut statement.kind, &receiver.kind) {
            deadline.clone_from(wanted);
            if wanted.as_ref().is_some_and(|deadline| deadline.otherwise.is_some()) {
                network.advance(late.insert(next.clone()), process, 1);
            }
        }
        if let (Some(route @ None), [_]) = (session_mut(&mut statement.kind), receivers) {
            *route = session(receiver).cloned();
        }
        network.advance(&mut next, process, successor);
    }
    (Node::new(if late.is_some() { Form::Choose } else { Form::Do }, statement), std::iter::once(next).chain(late).collect())
}
