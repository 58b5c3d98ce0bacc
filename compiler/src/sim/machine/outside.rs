//! The world outside the project: outsiders, and the callers of inputs.
//!
//! An outsider is a process that walks one party's local type in one session. Whoever holds parties of several sessions is
//! as many outsiders, since nothing obliges it to keep an order between them.

use std::collections::BTreeSet;

use super::messages::{Body, QueueId};
use super::process::{Process, Wait};
use super::{Flow, Launched, Machine};
use crate::model::protocol::{Edge, Party, Payload, State, StateId};
use crate::model::{InputId, ProtocolId, Shape, Type, VarId};
use crate::projection::endpoint::Node;
use crate::sim::data::{Line, Outcome, Value, arbitrary};
use crate::sim::{Problem, ProblemKind};
use crate::source::Span;

/// How many messages an outsider still sends once the project has ended. Outsiders may talk to each other for ever.
const LAST_WORDS: u64 = 1000;
/// After so many messages to other outsiders, an outsider takes a millisecond for each message. Else an endless talk would
/// hold up the clock and the late outsiders.
const QUICK_WORDS: u64 = 100;

pub(super) struct Outsider {
    pub session: usize,
    pub party: Party,
    /// Where the protocol may be. There are several places after a choice of which the party has not heard.
    states: Vec<StateId>,
    sent: u64,
    sent_outside: u64,
    last_words: u64,
    /// Whether it acts only when nothing else can.
    pub late: bool,
    /// The step that it has come to.
    pub span: Span,
}

/// One message that a party may send or receive next.
struct Move<'p> {
    from: Party,
    to: Party,
    edge: &'p Edge,
}

impl<'p> Machine<'p> {
    /// Plays these parties of a new session, and those that they talk to, except the `taken` ones.
    pub(super) fn play(
        &mut self,
        session: usize,
        protocol: ProtocolId,
        mut parties: Vec<Party>,
        taken: &BTreeSet<Party>,
        span: Span,
    ) -> Outcome<()> {
        let start = self.program.protocols[protocol].start;
        while let Some(party) = parties.pop() {
            if taken.contains(&party) || !self.played.insert((session, party)) {
                continue;
            }
            parties.extend(self.program.graph.partners(&[start], party));
            let (address, late) = (self.place(1, span)?.start, self.schedule.random.bool());
            let outsider = Outsider { session, party, states: vec![start], sent: 0, sent_outside: 0, last_words: 0, late, span };
            self.processes[address] = Some(Box::new(Process::outside(address, outsider)));
            self.launched[address] = Launched::Outsider(protocol, party);
            (self.live, self.outsiders) = (self.live + 1, self.outsiders + 1);
            self.schedule.ready(address, late);
            // An outsider reads its lines in its own order, so a send that waited for it could wait for ever.
            self.schedule.widen_queues();
            self.paused.clone().into_iter().for_each(|sender| self.release(sender));
        }
        Ok(())
    }

    /// Performs an outsider's next step, or says what it must wait for.
    pub(super) fn step_outside(&mut self, process: &mut Process<'p>) -> Outcome<Option<Wait>> {
        let Some(mut outsider) = process.outsider.take() else { return Ok(None) };
        let moves = self.moves(&outsider);
        let Some(first) = moves.first().filter(|_| outsider.last_words < LAST_WORDS) else {
            self.outsiders -= 1;
            return Ok(None);
        };
        outsider.span = first.edge.span;
        let outcome = self.evaluator.count_steps(1, outsider.span).and_then(|()| {
            if first.from != outsider.party {
                self.listen(process.address, &mut outsider, &moves)
            } else if outsider.sent_outside >= QUICK_WORDS && !self.has_waited(process, 1) {
                Ok(Some(Wait::Time))
            } else {
                process.timer = None;
                self.speak(process, &mut outsider, &moves).map(|()| None)
            }
        });
        process.outsider = Some(outsider);
        outcome?.map_or_else(|| self.flush(process), |wait| Ok(Some(wait)))
    }

    /// In the order of their names, so that a script need not know how the protocol is written.
    fn moves(&self, outsider: &Outsider) -> Vec<Move<'p>> {
        let (graph, mut moves) = (&self.program.graph, Vec::new());
        for head in graph.heads(&outsider.states, Some(outsider.party)) {
            let steps = if let State::Choice { steps, .. } = &graph.states[head] { steps.as_slice() } else { &[head] };
            for step in steps {
                if let State::Step { from, to, edges } = &graph.states[*step] {
                    moves.extend(edges.iter().map(|edge| Move { from: *from, to: *to, edge }));
                }
            }
        }
        moves.sort_by_key(|next| (&next.edge.name, next.to));
        moves
    }

    fn speak(&mut self, process: &mut Process<'p>, outsider: &mut Outsider, moves: &[Move<'p>]) -> Outcome<()> {
        let alike: Vec<_> = moves.chunk_by(|one, other| (&one.edge.name, one.to) == (&other.edge.name, other.to)).collect();
        let chosen = alike[(self.draw("", outsider.sent) % alike.len() as u64) as usize];
        let Move { to, edge, .. } = chosen[0];
        let body = match &edge.payload {
            Payload::Label => Body::Label(&edge.name),
            Payload::Value(ty) => Body::Value(self.make_up(ty, &edge.name, outsider.sent, edge.span)?, ty),
            Payload::LabelWith(ty) => Body::LabelWith(&edge.name, self.make_up(ty, &edge.name, outsider.sent, edge.span)?, ty),
            Payload::Party(protocol, party) => {
                let (session, start) = (self.new_session(), self.program.protocols[*protocol].start);
                let others = self.program.graph.partners(&[start], *party);
                self.play(session, *protocol, others, &BTreeSet::from([*party]), edge.span)?;
                Body::Invitation(session)
            }
        };
        process.post(&Value::Line(Line { session: outsider.session, own: outsider.party, other: to }), body, edge.span);
        outsider.states = chosen.iter().map(|next| next.edge.next).collect();
        outsider.sent += 1;
        outsider.sent_outside += u64::from(self.played.contains(&(outsider.session, to)));
        outsider.last_words += u64::from(self.live == self.outsiders);
        Ok(())
    }

    fn listen(&mut self, address: usize, outsider: &mut Outsider, moves: &[Move<'p>]) -> Outcome<Option<Wait>> {
        let id = QueueId::Line { session: outsider.session, from: moves[0].from, to: outsider.party };
        let Some(message) = self.take(id, address) else { return Ok(Some(Wait::Message(id))) };
        let fits = |edge: &&Edge| match (&message.body, &edge.payload) {
            (Body::Label(label), Payload::Label) => *label == edge.name,
            (Body::Value(_, sent), Payload::Value(ty)) => *sent == ty,
            (Body::LabelWith(label, _, sent), Payload::LabelWith(ty)) => *label == edge.name && *sent == ty,
            (Body::Invitation(_), Payload::Party(..)) => true,
            _ => false,
        };
        let edges: Vec<&Edge> = moves.iter().map(|next| next.edge).filter(fits).collect();
        let Some(edge) = edges.first() else { return Err(self.unexpected(&message, outsider.span)) };
        if let (Body::Invitation(session), Payload::Party(protocol, party)) = (&message.body, &edge.payload) {
            let others = (0..self.program.protocols[*protocol].parties.len()).filter(|other| other != party).collect();
            self.play(*session, *protocol, vec![*party], &others, edge.span)?;
        }
        outsider.states = edges.iter().map(|edge| edge.next).collect();
        Ok(None)
    }

    /// With a script, a request is there at once, or else never comes.
    pub(super) fn input(
        &mut self,
        process: &mut Process<'p>,
        node: &Node,
        (id, variable): (InputId, Option<VarId>),
        within: Option<&Value>,
    ) -> Outcome<Flow> {
        let (input, nth) = (&self.program.inputs[id], process.inputs);
        let claimed: Option<Vec<_>> =
            input.fields.iter().map(|(name, _)| Some((name, process.fields.get(name.as_str())?.clone()))).collect();
        let comes = self.simulation.script.as_ref().is_some_and(|script| within.is_none() || script("", nth) % 2 == 1);
        let flow = match claimed.filter(|_| comes) {
            Some(claimed) => {
                let mut request = self.make_up(&input.ty, &input.name, nth, node.span)?;
                if let Type::Named(named) = input.ty
                    && let Shape::Struct(fields) = &self.program.types[named].shape
                {
                    for (name, value) in claimed {
                        let position = fields.iter().position(|field| field.name == *name);
                        request = position.map(|position| request.with_field(position, value)).unwrap_or(request);
                    }
                }
                process.assign(variable, request);
                Flow::Next(0)
            }
            None => self.time_out(process, node, within, Wait::Input(id))?,
        };
        process.inputs += u64::from(matches!(flow, Flow::Next(_)));
        Ok(flow)
    }

    fn draw(&mut self, name: &str, nth: u64) -> u64 {
        self.simulation.script.as_ref().map_or_else(|| self.schedule.random.u64(..), |script| script(name, nth))
    }

    fn make_up(&mut self, ty: &Type, name: &str, nth: u64, span: Span) -> Outcome<Value> {
        let detail =
            || format!("the simulator finds no small value for `{name}`; use `chorgen run`, with the other side running");
        arbitrary(self.program, ty, &mut || self.draw(name, nth))
            .ok_or_else(|| Problem::new(ProblemKind::Outside, span, detail()))
    }
}
