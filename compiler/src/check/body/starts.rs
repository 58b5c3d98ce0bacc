//! The start of a session.

use std::rc::Rc;

use heck::ToUpperCamelCase;

use super::BodyChecker;
use super::servers::Held;
use super::session::{Live, Progress};
use crate::check::errors;
use crate::check::instance::Exposure;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::{Conflict, Party, ProtocolGraph, StateId};
use crate::model::{
    ChannelId, Expr, ExprKind, Member, MemberKind, ProcessId, ProcessKind, Protocol, ProtocolId, Session, SessionId, Start,
    StatementKind, Type, Via,
};
use crate::source::Span;
use crate::syntax::ast::{self, Name};

/// What follows `via`.
pub enum Way<'w> {
    Invitation,
    Channel(ChannelId),
    Value(&'w Name, &'w ast::Expr),
    Server(Held),
    Accept(ChannelId),
}

pub fn bad_start(span: Span, message: impl Into<String>, help: &str) -> Diagnostic {
    Diagnostic::error(Kind::Type, "bad-start", span, message).help(help)
}

impl BodyChecker<'_, '_> {
    pub(super) fn start(
        &mut self,
        name: &Name,
        protocol: &Name,
        members: &[ast::Member],
        via: Option<&ast::Source>,
        span: Span,
    ) -> Option<()> {
        let way = match via {
            None => Way::Invitation,
            Some(ast::Source { name, value: Some(value) }) => Way::Value(name, value),
            Some(ast::Source { name, .. }) if self.is_handle(name) => Way::Server(self.spend(name)?),
            Some(ast::Source { name, .. }) => Way::Channel(self.data().channel(name)?),
        };
        self.open(name, protocol, members, way, span)
    }

    pub(super) fn open(
        &mut self,
        name: &Name,
        protocol_name: &Name,
        written: &[ast::Member],
        way: Way,
        span: Span,
    ) -> Option<()> {
        let mut members: Vec<Member> = Vec::new();
        for (party, member) in written.iter().enumerate() {
            let (process, kind) = self.member(member, party, &way)?;
            if members.iter().any(|earlier| earlier.process == process) {
                return self.refuse(errors::two_parties(&member.name));
            }
            members.push(Member { process, kind, lines: Vec::new() });
        }
        let protocol = self.protocol_of(name, protocol_name, written, &way)?;
        let via = self.via(way, protocol, &mut members, span)?;
        let holders: Vec<ProcessId> = members.iter().map(|member| member.process).collect();
        let position = self.add_session(name, protocol, protocol_name.span, &holders, None)?;
        for (party, member) in members.iter_mut().enumerate() {
            member.lines = self.lines_of(position, party, true);
        }
        let fresh: Vec<ProcessId> =
            members.iter().filter(|member| !matches!(member.kind, MemberKind::Running)).map(|m| m.process).collect();
        let start = Start { session: self.state.sessions[position].id, members, via };
        let leader = start.running().next().map(|(_, leader)| leader);
        self.push(span, StatementKind::Start(start));
        leader.into_iter().for_each(|leader| self.pass_indexes(leader, &fresh, span));
        Some(())
    }

    pub(super) fn member(&mut self, member: &ast::Member, party: Party, way: &Way) -> Option<(ProcessId, MemberKind)> {
        let name = &member.name;
        match (&member.kind, way) {
            (ast::MemberKind::New(role), Way::Server(held)) if party > 0 => self.copy_server(name, role.as_ref(), held, party),
            (ast::MemberKind::Running, Way::Server(_)) if party == 0 => Some((self.process(name)?.id(), MemberKind::Running)),
            (_, Way::Server(_)) => self.refuse(bad_start(
                name.span,
                "through a server, the client comes first and the others are `new`",
                "write `P(c, new s) via h`",
            )),
            (ast::MemberKind::Running, Way::Accept(_)) => self.refuse(bad_start(
                name.span,
                "each member of an `accept` is `new` or `extern`",
                "write `new s: Role` or `extern x`",
            )),
            (ast::MemberKind::Running, _) => Some((self.process(name)?.id(), MemberKind::Running)),
            (ast::MemberKind::New(None), _) => {
                self.refuse(bad_start(name.span, format!("the new process `{}` has no role", name.text), "write `new s: Role`"))
            }
            (ast::MemberKind::New(Some(role)), _) => {
                let role = self.data().role(role)?;
                Some((self.declare(name, ProcessKind::Single, Some(role), Some(role))?, MemberKind::New))
            }
            (ast::MemberKind::Extern, _) => Some((self.declare(name, ProcessKind::Extern, None, None)?, MemberKind::Extern)),
        }
    }

    /// The protocol that a start names, or that its channel or server has, or a new one to infer.
    fn protocol_of(&mut self, session: &Name, name: &Name, members: &[ast::Member], way: &Way) -> Option<ProtocolId> {
        let fixed = match way {
            Way::Channel(channel) | Way::Accept(channel) => Some(self.checker.data.program.channels[*channel].protocol),
            Way::Server(held) => Some(held.protocol),
            Way::Invitation | Way::Value(..) => None,
        };
        let protocol = match fixed {
            _ if name.text != "_" => self.data().protocol(name)?,
            Some(fixed) => fixed,
            None => self.new_protocol(&session.text, Vec::new(), name.span),
        };
        if self.checker.data.program.protocols[protocol].parties.is_empty() {
            self.checker.data.program.protocols[protocol].parties = self.party_names(members);
        }
        let protocols = &self.checker.data.program.protocols;
        if let Some(fixed) = fixed.filter(|fixed| *fixed != protocol) {
            let message = format!("this starts `{}`, through something that serves `{}`", name.text, protocols[fixed].name);
            let error = Diagnostic::error(Kind::Protocol, "wrong-protocol", name.span, message);
            return self.refuse(error.help("a channel or a server has one protocol: use that one, or another channel"));
        }
        if members.len() != protocols[protocol].parties.len() {
            return self.refuse(errors::party_count(&protocols[protocol], members.len(), name.span));
        }
        if protocols[protocol].inferred && members.iter().any(|member| matches!(member.kind, ast::MemberKind::Extern)) {
            return self.refuse(bad_start(
                name.span,
                "a session with an `extern` needs a declared protocol",
                "outsiders must be able to read it",
            ));
        }
        Some(protocol)
    }

    /// The declared protocol of this name, if it has a party for each of the members.
    pub(super) fn protocol_for(&mut self, name: &Name, members: usize) -> Option<ProtocolId> {
        let id = self.data().protocol(name)?;
        let protocol = &self.checker.data.program.protocols[id];
        if protocol.parties.len() == members { Some(id) } else { self.refuse(errors::party_count(protocol, members, name.span)) }
    }

    pub(super) fn new_protocol(&mut self, name: &str, parties: Vec<String>, span: Span) -> ProtocolId {
        let protocols = &mut self.checker.data.program.protocols;
        protocols.push(Protocol {
            name: name.to_upper_camel_case(),
            doc: String::new(),
            span,
            parties,
            start: ProtocolGraph::END,
            inferred: true,
        });
        ProtocolId(protocols.len() - 1)
    }

    /// An inferred protocol's parties are named after their roles where those differ, and else after their processes.
    fn party_names(&self, members: &[ast::Member]) -> Vec<String> {
        let role =
            |member: &ast::Member| Some(self.checker.data.program.roles[self.names.find(&member.name.text)?.role?].name.clone());
        let distinct =
            |names: &Vec<String>| names.iter().all(|name| !name.is_empty() && names.iter().filter(|n| *n == name).count() == 1);
        let by_role: Option<Vec<String>> = members.iter().map(role).collect();
        let by_process = || Some(members.iter().map(|member| member.name.text.to_upper_camel_case()).collect()).filter(distinct);
        by_role
            .filter(distinct)
            .or_else(by_process)
            .unwrap_or_else(|| members.iter().map(|member| member.name.text.clone()).collect())
    }

    fn via(&mut self, way: Way, protocol: ProtocolId, members: &mut [Member], span: Span) -> Option<Via> {
        let externs: Vec<Party> = (0..members.len()).filter(|party| matches!(members[*party].kind, MemberKind::Extern)).collect();
        let own: Vec<Party> = (0..members.len()).filter(|party| !externs.contains(party)).collect();
        if let Way::Accept(channel) = way {
            if externs.is_empty() || own.is_empty() {
                return self.refuse(bad_start(
                    span,
                    "an `accept` has a `new` member and an `extern` one",
                    "write `P(extern x, new s: Role)`",
                ));
            }
            own.iter().for_each(|party| self.checker.channels.serve(&mut self.checker.data, channel, *party, span));
            members[own[0]].kind = MemberKind::Running;
            return Some(Via::Accept(channel));
        }
        if !members.iter().any(|member| matches!(member.kind, MemberKind::Running)) {
            return self.refuse(bad_start(
                span,
                "no running process starts this session",
                "make one of the members a process that is running",
            ));
        }
        match way {
            Way::Server(held) if held.holder != members[0].process => Some(Via::Holder(held.holder)),
            Way::Invitation | Way::Server(_) if externs.is_empty() => Some(Via::Invitation),
            Way::Channel(channel) if externs.is_empty() => {
                let role =
                    |member: &Member| self.processes[member.process].role.filter(|_| matches!(member.kind, MemberKind::New));
                self.checker.channels.start(&mut self.checker.data, channel, members.iter().map(role).collect(), span);
                Some(Via::Channel(channel))
            }
            Way::Channel(channel) => {
                externs.iter().for_each(|party| self.checker.channels.request(channel, *party, span));
                Some(Via::Request(Expr { span, ty: Type::Channel(protocol), kind: ExprKind::Channel(channel) }))
            }
            Way::Value(at, value) => {
                let here = self.process(at)?;
                if own.len() != 1 || members[own[0]].process != here.id() {
                    let message = format!("through a channel value, `{}` is the only member that is not `extern`", at.text);
                    return self.refuse(bad_start(at.span, message, "name a declared channel, or delegate the party afterwards"));
                }
                Some(Via::Request(self.expr(here, value, Some(&Type::Channel(protocol)))))
            }
            _ => self.refuse(bad_start(span, "nothing says where the `extern` members are served", "add `via` and a channel")),
        }
    }

    /// Brings a session into scope, at the start of its protocol. A parameter's exposure is its caller's.
    pub(super) fn add_session(
        &mut self,
        name: &Name,
        protocol: ProtocolId,
        protocol_span: Span,
        holders: &[ProcessId],
        exposure: Option<Exposure>,
    ) -> Option<usize> {
        if let Some(earlier) = self.find_session(&name.text) {
            return self.refuse(errors::name_taken(name, self.state.sessions[earlier].span, "a session"));
        }
        let own: Vec<Party> = (0..holders.len()).filter(|party| self.kind(holders[*party]) != ProcessKind::Extern).collect();
        let data = &mut self.checker.data;
        let start = data.program.protocols[protocol].start;
        let progress = if self.checker.broken_protocols.contains(&protocol) {
            Progress::Broken
        } else if data.program.protocols[protocol].inferred {
            Progress::Inferring(self.checker.inference.begin(data, protocol, protocol_span))
        } else if own.len() == holders.len() {
            Progress::Global(vec![start])
        } else {
            self.check_open_to_outsiders(protocol, protocol_span);
            self.local_types(protocol, &[start], &own, protocol_span)
        };
        let id = self.new_session(name, protocol, protocol_span);
        let mut live = Live::new(id, name, protocol, holders.iter().copied().map(Some).collect(), progress);
        live.exposure = exposure.unwrap_or(Exposure { outside: own.len() < holders.len(), forwarded: false });
        live.watch_order(&[start]);
        self.state.sessions.push(Rc::new(live));
        Some(self.state.sessions.len() - 1)
    }

    pub(super) fn new_session(&mut self, name: &Name, protocol: ProtocolId, protocol_span: Span) -> SessionId {
        let data = self.data();
        data.index.references.push((name.span, name.span));
        data.program.sessions.push(Session {
            name: name.text.clone(),
            span: name.span,
            protocol_span,
            protocol,
            reordered: false,
        });
        SessionId(data.program.sessions.len() - 1)
    }

    /// Outsiders follow their own local types, and exchange JSON.
    pub(super) fn check_open_to_outsiders(&mut self, protocol: ProtocolId, span: Span) {
        let Protocol { start, parties, .. } = self.checker.data.program.protocols[protocol].clone();
        self.local_types(protocol, &[start], &(0..parties.len()).collect::<Vec<_>>(), span);
        for step in self.graph().all_moves(start).collect::<Vec<_>>() {
            step.edge.payload.ty().into_iter().for_each(|ty| self.data().check_json(ty, step.edge.span));
        }
    }

    pub(super) fn local_types(&mut self, protocol: ProtocolId, states: &[StateId], parties: &[Party], span: Span) -> Progress {
        let local = |party: &Party| Some((*party, vec![self.local_type(protocol, states, *party, span)?]));
        parties.iter().map(local).collect::<Option<_>>().map_or(Progress::Broken, Progress::Local)
    }

    pub(super) fn local_type(&mut self, protocol: ProtocolId, states: &[StateId], party: Party, span: Span) -> Option<StateId> {
        let Conflict(first, second) = match self.graph().project(states, party) {
            Ok(local) => return Some(local),
            Err(conflict) => conflict,
        };
        let declared = &self.checker.data.program.protocols[protocol];
        let (name, party) = (&declared.name, &declared.parties[party]);
        let message = format!("`{name}` does not tell `{party}` enough to play its part alone");
        let (first, second) = (self.show_step(protocol, first), self.show_step(protocol, second));
        let help = format!("it cannot tell whether `{first}` or `{second}` comes next: send it a different label in each branch");
        self.refuse(Diagnostic::error(Kind::Protocol, "not-projectable", span, message).help(help))
    }

    /// The lines of one party at the start of its protocol. At a real start, every outsider gets one.
    pub(super) fn lines_of(
        &mut self,
        position: usize,
        party: Party,
        to_every_outsider: bool,
    ) -> Vec<(Party, crate::model::VarId)> {
        let session = self.state.sessions[position].clone();
        let Some(process) = session.holders[party] else { return Vec::new() };
        let protocol = &self.checker.data.program.protocols[session.protocol];
        let (inferred, partners) = (protocol.inferred, self.checker.data.program.graph.partners(&[protocol.start], party));
        let outsider = |other: Party| session.holders[other].is_some_and(|holder| self.kind(holder) == ProcessKind::Extern);
        let talks =
            |other: &Party| *other != party && (inferred || partners.contains(other) || to_every_outsider && outsider(*other));
        let others: Vec<Party> = (0..session.holders.len()).filter(talks).collect();
        others.into_iter().filter_map(|other| Some((other, self.line(position, process, party, other)?))).collect()
    }
}
