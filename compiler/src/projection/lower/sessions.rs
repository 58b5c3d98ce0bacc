//! Sessions. One becomes a line between each two parties that talk, so the runtime knows nothing of protocols.

use super::Lower;
use crate::model::protocol::Party;
use crate::model::{Delegation, Handle, Member, MemberKind, Part, ProcessId, Start, Statement, Type, VarId, Via};
use crate::projection::endpoint::{Action, Placement, RoutineId};
use crate::projection::forward::Forwarder;
use crate::projection::graph::{Act, Child, Life};
use crate::projection::services::Service;
use crate::projection::variables::PEER;

const LINE: Type = Type::Handle(Handle::Line);

impl Lower<'_, '_> {
    /// The leader makes the session, starts the new members and invites the running ones. Then each opens its lines.
    pub(super) fn start(&mut self, statement: &Statement, start: &Start) {
        let Some(leader) = start.leader() else { return };
        let members: Vec<ProcessId> = start.internal().map(|(_, member)| member.process).collect();
        let name = &self.projector.program.sessions[start.session].name;
        let session = |lower: &mut Self, who: ProcessId| lower.local(statement, 0, who, name, Type::Handle(Handle::Session));
        self.meet(start);
        let outside = self.lines_to_outsiders(statement, start, leader);
        let fresh: Vec<(Party, &Member)> =
            start.internal().filter(|(_, member)| !matches!(member.kind, MemberKind::Running)).collect();
        for (_, member) in &fresh {
            let at = if let MemberKind::Copy(server, _) = member.kind {
                Placement::Copy(self.read(server))
            } else {
                Placement::Role(self.role(member.process))
            };
            self.place(leader, member.process, at);
        }
        let made = session(self, leader);
        self.act(leader, Action::NewSession { session: made });
        for (party, member) in fresh {
            let mut arguments = vec![(self.read(made), session(self, member.process))];
            arguments.extend(self.addresses(leader, member.process, &members));
            let node = self.launch(leader, member.process, arguments);
            match (&member.kind, &start.via) {
                (MemberKind::Copy(_, variables), _) => self.act(member.process, Action::Inherit { variables: variables.clone() }),
                (_, Via::Channel(channel)) => {
                    self.services.push(Service { channel: *channel, party, span: statement.span, node, leader })
                }
                _ => {}
            }
        }
        for (_, invited) in start.running().filter(|(_, running)| *running != leader) {
            let variable = session(self, invited);
            self.pass(leader, self.read(made), invited, variable);
            let met =
                |other: &ProcessId| start.meeting_place().is_some() && start.running().any(|(_, running)| running == *other);
            members
                .iter()
                .filter(|other| ![leader, invited].contains(other) && !met(other))
                .for_each(|other| self.pass_address(leader, *other, invited));
        }
        for (own, member) in start.internal() {
            let (who, mut adopted) = (member.process, Vec::new());
            for &(other, line) in &member.lines {
                if matches!(start.members[other].kind, MemberKind::Extern) {
                    adopted.push(line);
                    continue;
                }
                let (session, peer) = (session(self, who), self.peer(who, start.members[other].process));
                self.act(who, Action::OpenLine { line, session: self.read(session), own, other, peer });
            }
            if who != leader && !adopted.is_empty() {
                let lines = outside.iter().filter(|(party, ..)| *party == own).map(|(.., line)| *line).collect();
                let (to, from) = (self.direct(leader, who), self.direct(who, leader));
                self.act(leader, Action::Delegate { lines, to });
                self.act(who, Action::Adopt { lines: adopted, from });
            }
        }
    }

    fn meet(&mut self, start: &Start) {
        let Some(channel) = start.meeting_place() else { return };
        for (own, who) in start.running() {
            let others = start
                .running()
                .filter(|(party, _)| *party != own)
                .map(|(party, other)| (party, self.address(who, other)))
                .collect();
            self.act(who, Action::Meet { channel, own, others });
        }
    }

    /// The leader gets the line of each of our parties to each outsider: from a request, or as the root of an `accept`.
    fn lines_to_outsiders(&mut self, statement: &Statement, start: &Start, leader: ProcessId) -> Vec<(Party, Party, VarId)> {
        let mut lines = Vec::new();
        for (own, member) in start.internal() {
            for &(other, line) in
                member.lines.iter().filter(|(other, _)| matches!(start.members[*other].kind, MemberKind::Extern))
            {
                let held =
                    if member.process == leader { line } else { self.local(statement, 1 + lines.len(), leader, "line", LINE) };
                lines.push((own, other, held));
            }
        }
        match &start.via {
            Via::Request(channel) => {
                let protocol = self.projector.program.sessions[start.session].protocol;
                self.act(leader, Action::Request { channel: channel.clone(), protocol, lines: lines.clone() });
            }
            Via::Accept(_) => {
                self.graph.root = Some((leader, lines.iter().map(|(.., line)| *line).collect()));
                self.graph.lives[leader.0] = Life { scope: 0..usize::MAX, last: 0 };
            }
            Via::Invitation | Via::Holder(_) | Via::Channel(_) => {}
        }
        lines
    }

    pub(super) fn delegate(&mut self, statement: &Statement, delegation: &Delegation) {
        let Delegation { from, to, rest: (protocol, party), .. } = *delegation;
        let only_lines = |lines: &[(Party, VarId)]| lines.iter().map(|(_, line)| *line).collect::<Vec<_>>();
        match self.ports(from, to, &delegation.route) {
            (Some(outgoing), Some(incoming)) => {
                self.act(from, Action::Delegate { lines: only_lines(&delegation.given), to: outgoing });
                self.act(to, Action::Adopt { lines: only_lines(&delegation.taken), from: incoming });
            }
            (Some(outgoing), None) => {
                let partners: Vec<Party> = delegation.given.iter().map(|(partner, _)| *partner).collect();
                let lines: Vec<_> = partners
                    .iter()
                    .map(|partner| (*partner, self.local(statement, 1 + partner, from, "exposed", LINE)))
                    .collect();
                let all = [only_lines(&delegation.given), only_lines(&lines)].concat();
                self.act(from, Action::Expose { protocol, party, lines, to: outgoing });
                self.forward(
                    statement,
                    from,
                    Forwarder { party, near: delegation.remains, far: delegation.remains, partners },
                    &all,
                );
            }
            (None, Some(incoming)) => {
                self.act(to, Action::Enter { protocol, party, lines: delegation.taken.clone(), from: incoming })
            }
            (None, None) => {}
        }
    }

    pub(super) fn link(&mut self, statement: &Statement, by: ProcessId, [near, far]: &[Part; 2]) {
        let forwarder = Forwarder { party: near.party, near: near.remains, far: far.remains, partners: vec![1 - near.party] };
        self.forward(statement, by, forwarder, &[near.line, far.line]);
    }

    fn forward(&mut self, statement: &Statement, who: ProcessId, forwarder: Forwarder, lines: &[VarId]) {
        let peer = self.local(statement, 0, who, "forwarder", PEER);
        self.act(who, Action::Place { peer, at: Placement::Here });
        let launch = Action::Launch {
            peer: self.read(peer),
            routine: RoutineId(0),
            arguments: lines.iter().map(|line| self.read(*line)).collect(),
        };
        self.add(Act { child: Some(Child::Forwarder(forwarder)), ..Act::new(who, launch) });
    }
}
