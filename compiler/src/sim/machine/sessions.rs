//! Starting sessions, meeting at channels, and moving lines from one process to another.

use std::collections::BTreeMap;
use std::ops::Range;

use super::messages::{Body, QueueId};
use super::process::{Meeting, Process, Wait};
use super::{Flow, Machine};
use crate::model::protocol::Party;
use crate::model::{ChannelId, ProtocolId, VarId};
use crate::sim::data::{Line, Outcome, Value};
use crate::sim::{EventKind, Problem, ProblemKind};
use crate::source::Span;

impl<'p> Machine<'p> {
    pub(super) fn new_session(&mut self) -> usize {
        self.sessions += 1;
        self.sessions
    }

    /// A service routes a line by the peer's address, so the two ends must name each other.
    pub(super) fn open_line(
        &mut self,
        me: usize,
        (own, other): (Party, Party),
        operands: &[Value],
        span: Span,
    ) -> Outcome<Value> {
        let (line, peer) = (Line { session: operands[0].session(), own, other }, operands[1].peer());
        match self.half_open.remove(&QueueId::incoming(&Value::Line(line), me)) {
            None => drop(self.half_open.insert(QueueId::outgoing(line), (me, peer))),
            Some(far) if far == (peer, me) => {}
            Some(_) => return Err(Problem::new(ProblemKind::Mismatch, span, "the members disagree on who is in this session")),
        }
        Ok(Value::Line(line))
    }

    /// First come, first served: the channel does not know which `start` a process has come for.
    pub(super) fn meet(&mut self, process: &mut Process<'p>, channel: ChannelId, own: Party, others: &[(Party, VarId)]) -> Flow {
        if let Meeting::None = process.meeting {
            process.meeting = self.arrive_at(process, channel, own, others);
        }
        let Meeting::Met(members) = &process.meeting else { return Flow::Wait(Wait::Channel(channel)) };
        let peers: Vec<_> = others.iter().map(|(party, variable)| (*variable, members[party])).collect();
        peers.into_iter().for_each(|(variable, peer)| process.assign(variable, Value::Peer(peer)));
        process.meeting = Meeting::None;
        Flow::Next(0)
    }

    fn arrive_at(&mut self, process: &Process<'p>, channel: ChannelId, own: Party, others: &[(Party, VarId)]) -> Meeting {
        let place = |party: Party| (process.instance, channel, party);
        let first_waiting = |(party, _): &(Party, VarId)| Some((*party, *self.meetings.get(&place(*party))?.front()?));
        let Some(waiting) = others.iter().map(first_waiting).collect::<Option<BTreeMap<_, _>>>() else {
            self.meetings.entry(place(own)).or_default().push_back(process.address);
            return Meeting::Arrived;
        };
        let mut members = waiting.clone();
        members.insert(own, process.address);
        for (party, address) in waiting {
            self.meetings.entry(place(party)).or_default().pop_front();
            self.processes[address].as_mut().expect("it waits at the channel").meeting = Meeting::Met(members.clone());
            self.wake(address, Wait::Channel(channel));
        }
        Meeting::Met(members)
    }

    pub(super) fn adopt(&mut self, process: &mut Process<'p>, span: Span, port: &Value, variables: &[VarId]) -> Outcome<Flow> {
        let id = QueueId::incoming(port, process.address);
        let Some(message) = self.take(id, process.address) else { return Ok(Flow::Wait(Wait::Message(id))) };
        match message.body {
            Body::Lines(lines) if lines.len() == variables.len() => {
                variables.iter().zip(lines).for_each(|(variable, line)| process.assign(*variable, line));
                Ok(Flow::Next(0))
            }
            _ => Err(self.unexpected(&message, span)),
        }
    }

    pub(super) fn request(
        &mut self,
        process: &mut Process<'p>,
        span: Span,
        channel: &Value,
        protocol: ProtocolId,
        lines: &[(Party, Party, VarId)],
    ) -> Outcome<()> {
        let session = self.new_session();
        for &(own, other, variable) in lines {
            process.assign(variable, Value::Line(Line { session, own, other }));
        }
        let pairs: Vec<_> = lines.iter().map(|&(own, other, _)| (own, other)).collect();
        for child in self.serve_request(session, &channel.text(), protocol, &pairs, span)? {
            self.note(process.address, span, || EventKind::Started { child });
        }
        Ok(())
    }

    /// Starts an instance of each `accept` on the channel, and outsiders for the parties that are still missing. `lines` pairs
    /// the requester's parties with the others. Returns the addresses of those that it starts.
    pub(super) fn serve_request(
        &mut self,
        session: usize,
        channel: &str,
        protocol: ProtocolId,
        lines: &[(Party, Party)],
        span: Span,
    ) -> Outcome<Range<usize>> {
        let (first, mut lines, program) = (self.processes.len(), lines.to_vec(), self.program);
        for accept in self.projection.accepts.iter().filter(|accept| program.channels[accept.channel].name == channel) {
            let child = self.place(1, span)?.start;
            let arguments = accept.lines.iter().map(|&(own, other)| Value::Line(Line { session, own, other })).collect();
            self.instances += 1;
            self.launch(child, self.instances, accept.routine, arguments);
            lines.extend(&accept.lines);
        }
        let (taken, wanted) = lines.into_iter().unzip();
        self.play(session, protocol, wanted, &taken, span)?;
        Ok(first..self.processes.len())
    }

    pub(super) fn expose(&mut self, process: &mut Process<'p>, span: Span, port: &Value, other: Party, lines: &[(Party, VarId)]) {
        let session = self.new_session();
        for &(own, variable) in lines {
            process.assign(variable, Value::Line(Line { session, own, other }));
        }
        process.post(port, Body::Invitation(session), span);
    }

    pub(super) fn enter(
        &mut self,
        process: &mut Process<'p>,
        span: Span,
        port: &Value,
        own: Party,
        lines: &[(Party, VarId)],
    ) -> Outcome<Flow> {
        let id = QueueId::incoming(port, process.address);
        let Some(message) = self.take(id, process.address) else { return Ok(Flow::Wait(Wait::Message(id))) };
        let Body::Invitation(session) = message.body else { return Err(self.unexpected(&message, span)) };
        for &(other, variable) in lines {
            process.assign(variable, Value::Line(Line { session, own, other }));
        }
        Ok(Flow::Next(0))
    }
}
