//! Moving a party: delegation, and linking two sessions.

use std::collections::HashMap;
use std::rc::Rc;

use super::BodyChecker;
use super::messages::Through;
use super::names::Here;
use super::session::{Live, Progress};
use super::starts::{Way, bad_start};
use crate::check::data::DataChecker;
use crate::check::errors;
use crate::check::inference::Delegated;
use crate::check::instance::Exposure;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::{Party, Payload, ProtocolGraph, StateId, Wanted};
use crate::model::{Delegation, Part, ProcessId, ProcessKind, ProtocolId, Route, StatementKind};
use crate::source::Span;
use crate::syntax::ast::{self, Name};

/// `Rest@Party`
type Rest = (ProtocolId, Party);

pub fn wrong_rest(data: &DataChecker, (protocol, party): Rest, span: Span) -> Diagnostic {
    let rest = &data.program.protocols[protocol];
    let message = format!("what remains for the delegated party is not `{}@{}`", rest.name, rest.parties[party]);
    Diagnostic::error(Kind::Protocol, "wrong-rest", span, message)
        .label(rest.span, "the carrying session promises this")
        .help("delegate at the point where just those steps remain, or change the step's protocol")
}

fn bad_move(kind: Kind, span: Span, message: impl Into<String>, help: &str) -> Diagnostic {
    Diagnostic::error(kind, "bad-move", span, message).help(help)
}

impl BodyChecker<'_, '_> {
    pub(super) fn delegate(
        &mut self,
        from: &Name,
        session: &Name,
        declared: Option<&(Name, Vec<ast::Member>)>,
        to: &Name,
        carrier: Option<&Name>,
        span: Span,
    ) -> Option<()> {
        let (from, to) = (self.party_process(from)?, self.party_process(to)?);
        let from_outside = self.kind(from.id()) == ProcessKind::Extern;
        if from_outside != declared.is_some() {
            let message = "a session's protocol and members are stated just when an `extern` delegates it";
            return self.refuse(bad_move(
                Kind::Type,
                span,
                message,
                "write `p delegates k to q`, or `x delegates k: P(p, extern y) to p`",
            ));
        }
        let moved = if from_outside { None } else { Some(self.session(session)?) };
        let party = match moved {
            Some(moved) => Some(self.party(moved, from)?),
            None => None,
        };
        if moved.is_some_and(|moved| self.state.sessions[moved].party_of(to.id()).is_some()) {
            let message = format!("`{}` already plays a party of `{}`", to.name.text, session.text);
            return self.refuse(bad_move(Kind::Protocol, to.name.span, message, "a process plays one party of a session"));
        }
        let Some(carrier) = self.through(from, to, carrier, span)? else {
            let help = "start a session between the two, whose protocol has a step such as `P -> Q: name(Rest@Party);`";
            return self.refuse(bad_move(Kind::Protocol, span, "a party is delegated through a session", help));
        };
        let outsider = [from, to].iter().any(|here| self.kind(here.id()) == ProcessKind::Extern);
        if outsider && self.state.sessions[carrier.0].exposure.forwarded {
            return self.refuse(forwarded_delegation(span));
        }
        let delegation = match (moved.zip(party), declared) {
            (Some(moved), _) => self.hand_over(moved, from, to, carrier, span)?,
            (None, declared) => self.take_in(session, declared?, from, to, carrier, span)?,
        };
        self.push(span, StatementKind::Delegate(delegation));
        Some(())
    }

    /// Takes the delegation's step out of the carrier. `None` if the carrier is no longer followed.
    fn carry(&mut self, carrier: Through, span: Span) -> Option<(Rest, Route)> {
        let edges = self.advance(carrier.0, carrier.1, Wanted::Party, span);
        let Payload::Party(protocol, party) = edges.first()?.payload else { return None };
        if edges.iter().any(|edge| edge.payload != edges[0].payload) {
            return self.refuse(wrong_rest(&self.checker.data, (protocol, party), span));
        }
        Some(((protocol, party), self.route(Some(carrier), &edges, span)))
    }

    /// What remains for a party, as its local type.
    fn remains(&mut self, session: &Live, party: Party, span: Span) -> Option<StateId> {
        let mut progress = session.progress.clone();
        let (_, states) = progress.tracks(&[party]).pop()?;
        self.local_type(session.protocol, states, party, span)
    }

    /// The local type that `rest` promises, and the session's party for each of its own, if that is what remains for `party`.
    fn same_part(&mut self, session: &Live, party: Party, rest: Rest, span: Span) -> Option<(StateId, HashMap<Party, Party>)> {
        let rest_start = self.checker.data.program.protocols[rest.0].start;
        let (promised, actual) = (self.local_type(rest.0, &[rest_start], rest.1, span)?, self.remains(session, party, span)?);
        match self.graph().renaming(promised, actual, (rest.1, party)) {
            Some(renaming) => Some((promised, renaming)),
            None => self.refuse(self.with_next_step(wrong_rest(&self.checker.data, rest, span), session.protocol, actual)),
        }
    }

    fn hand_over(
        &mut self,
        (moved, party): (usize, Party),
        from: Here,
        to: Here,
        carrier: Through,
        span: Span,
    ) -> Option<Delegation> {
        let session = self.state.sessions[moved].clone();
        let infers_carrier = matches!(self.state.sessions[carrier.0].progress, Progress::Inferring(_));
        let inferred = match session.progress {
            Progress::Inferring(_) => Some(self.infer_rest(moved, span)),
            _ if infers_carrier => Some(self.name_rest(&session, party, span)?),
            _ => None,
        };
        let (rest, route) = match inferred.filter(|_| infers_carrier) {
            Some(rest) => {
                self.record(carrier.0, carrier.1, &session.name, Payload::Party(rest, party), span);
                ((rest, party), self.route(Some(carrier), &[], span))
            }
            None => self.carry(carrier, span)?,
        };
        let rest_start = self.checker.data.program.protocols[rest.0].start;
        // Each pair is a party of `Rest`, and the party of the moved session that it stands for.
        let (remains, partners): (StateId, Vec<(Party, Party)>) = match (&session.progress, inferred) {
            (Progress::Inferring(_), Some(inferred)) if self.kind(to.id()) != ProcessKind::Extern => {
                // Its partners are not known yet, so all its lines move. A forwarder passes on as many as `Rest` has.
                let all_partners = self.graph().partners(&[rest_start], rest.1).len() + 1 == session.holders.len();
                if self.state.sessions[carrier.0].exposure.forwarded && !all_partners {
                    let message = format!("`{}` is delegated through a link, so it needs a written protocol", session.name);
                    return self.refuse(bad_move(Kind::Protocol, span, message, "write its protocol in place of `_`"));
                }
                self.checker.inference.expect(Delegated { inferred: (inferred, party), declared: rest, span });
                (
                    ProtocolGraph::END,
                    (0..session.holders.len()).filter(|other| *other != party).map(|other| (other, other)).collect(),
                )
            }
            (Progress::Inferring(_), _) => {
                return self.refuse(bad_start(
                    span,
                    "a session with an `extern` needs a declared protocol",
                    "outsiders must be able to read it",
                ));
            }
            _ => {
                let within_project = matches!(session.progress, Progress::Global(_)) && self.kind(to.id()) != ProcessKind::Extern;
                let whole = self.graph().same_whole((rest_start, rest.1), (&session.progress.states(), party));
                let (promised, renaming) = match whole.filter(|_| within_project) {
                    Some(renaming) => (rest_start, renaming),
                    None => self.same_part(&session, party, rest, span)?,
                };
                (
                    promised,
                    self.graph().partners(&[promised], rest.1).into_iter().map(|other| (other, renaming[&other])).collect(),
                )
            }
        };
        let mut lines = |process: ProcessId| -> Vec<_> {
            partners
                .iter()
                .filter_map(|(other, own_other)| Some((*other, self.line(moved, process, party, *own_other)?)))
                .collect()
        };
        let (given, taken) = (lines(from.id()), lines(to.id()));
        if self.kind(to.id()) == ProcessKind::Extern {
            self.expose(moved, party, rest.0, remains, span)?;
        }
        let live = self.session_mut(moved);
        live.holders[party] = Some(to.id());
        live.former.push((from.id(), span));
        Some(Delegation { session: session.id, from: from.id(), to: to.id(), route, rest, given, taken, remains })
    }

    /// A protocol for whatever a session whose own is being inferred does from here on.
    fn infer_rest(&mut self, moved: usize, span: Span) -> ProtocolId {
        let session = self.state.sessions[moved].clone();
        let parties = self.checker.data.program.protocols[session.protocol].parties.clone();
        let rest = self.new_protocol(&format!("{}_rest", session.name), parties, span);
        let open = self.checker.inference.begin(&mut self.checker.data, rest, span);
        if let Progress::Inferring(before) = session.progress {
            self.graph().extend(before, open);
        }
        self.session_mut(moved).progress = Progress::Inferring(open);
        rest
    }

    /// A protocol for what remains of a party's part, for an inferred carrier to name.
    fn name_rest(&mut self, session: &Live, party: Party, span: Span) -> Option<ProtocolId> {
        let start = match &session.progress {
            Progress::Global(states) if states.len() == 1 && self.graph().project(states, party).is_err() => states[0],
            _ => self.remains(session, party, span)?,
        };
        let parties = self.checker.data.program.protocols[session.protocol].parties.clone();
        let rest = self.new_protocol(&format!("{}_rest", session.name), parties, span);
        self.checker.data.program.protocols[rest].start = start;
        Some(rest)
    }

    /// From here on an outsider plays `party`, through a forwarder, and our own parties follow their local types.
    fn expose(&mut self, moved: usize, party: Party, rest: ProtocolId, remains: StateId, span: Span) -> Option<()> {
        if self.graph().delegates(remains) {
            return self.refuse(forwarded_delegation(span));
        }
        self.check_open_to_outsiders(rest, span);
        let session = self.state.sessions[moved].clone();
        let progress = match &session.progress {
            Progress::Local(parts) => Progress::Local(parts.iter().filter(|(own, _)| *own != party).cloned().collect()),
            progress => {
                let own: Vec<Party> = (0..session.holders.len()).filter(|own| *own != party).collect();
                self.local_types(session.protocol, &progress.states(), &own, span)
            }
        };
        let live = self.session_mut(moved);
        (live.progress, live.exposure.forwarded) = (progress, true);
        if let Progress::Global(states) = &session.progress {
            live.watch_order(states);
        }
        Some(())
    }

    /// `x delegates k: Proto(p, extern y) to p`
    fn take_in(
        &mut self,
        name: &Name,
        declared: &(Name, Vec<ast::Member>),
        from: Here,
        to: Here,
        carrier: Through,
        span: Span,
    ) -> Option<Delegation> {
        let (protocol_name, members) = declared;
        let protocol = self.protocol_for(protocol_name, members.len())?;
        let own: Vec<Party> =
            (0..members.len()).filter(|party| !matches!(members[*party].kind, ast::MemberKind::Extern)).collect();
        let party = match own.as_slice() {
            [party] if members[*party].name.text == to.name.text && matches!(members[*party].kind, ast::MemberKind::Running) => {
                *party
            }
            _ => {
                let message = format!("`{}` takes over one party, and the others are `extern`", to.name.text);
                return self.refuse(bad_move(
                    Kind::Type,
                    protocol_name.span,
                    message,
                    "write `x delegates k: P(p, extern y) to p`",
                ));
            }
        };
        let member = |(party, member)| Some(self.member(member, party, &Way::Invitation)?.0);
        let holders: Vec<ProcessId> = members.iter().enumerate().map(member).collect::<Option<_>>()?;
        let (rest, route) = self.carry(carrier, span)?;
        let position = self.add_session(name, protocol, protocol_name.span, &holders, None)?;
        let session = self.state.sessions[position].clone();
        let (promised, renaming) = self.same_part(&session, party, rest, span)?;
        let partners = self.graph().partners(&[promised], rest.1).into_iter();
        let taken = partners.filter_map(|other| Some((other, self.line(position, to.id(), party, renaming[&other])?))).collect();
        Some(Delegation {
            session: session.id,
            from: from.id(),
            to: to.id(),
            route,
            rest,
            given: Vec::new(),
            taken,
            remains: promised,
        })
    }

    /// The far ends keep their lines. In the new session the second far end plays the part that `by` had in the first.
    pub(super) fn link(&mut self, by: &Name, names: [&Name; 2], name: &Name, span: Span) -> Option<()> {
        let by = self.process(by)?;
        let [(first, first_part), (second, second_part)] =
            [self.linked_end(by, names[0], span)?, self.linked_end(by, names[1], span)?];
        let sessions = [first, second].map(|position| self.state.sessions[position].clone());
        let far = [self.far_end(first, &first_part, names[0])?, self.far_end(second, &second_part, names[1])?];
        if far[0] == far[1] {
            let message = format!("`{}` is at the far end of both sessions", self.name(far[0]));
            return self.refuse(bad_move(Kind::Protocol, span, message, "no process talks to itself"));
        }
        if !self.graph().dual((first_part.remains, first_part.party), (second_part.remains, second_part.party)) {
            let message = format!(
                "what `{}` has left to do in `{}` and in `{}` does not match",
                by.name.text, names[0].text, names[1].text
            );
            let error = Diagnostic::error(Kind::Protocol, "not-dual", span, message);
            let error =
                [&first_part, &second_part].iter().zip(&sessions).zip(names).fold(error, |error, ((part, session), name)| {
                    let party = &self.checker.data.program.protocols[session.protocol].parties[part.party];
                    error.label(
                        name.span,
                        format!("it plays `{party}`, and `{}` is next", self.show_step(session.protocol, part.remains)),
                    )
                });
            return self
                .refuse(error.help("whatever it has yet to receive in one session, it must have yet to send in the other"));
        }
        if sessions.iter().any(|session| session.exposure.outside) && self.graph().delegates(first_part.remains) {
            return self.refuse(forwarded_delegation(span));
        }
        if let Some(earlier) = self.find_session(&name.text) {
            return self.refuse(errors::name_taken(name, self.state.sessions[earlier].span, "a session"));
        }

        let (protocol, parties) = (sessions[0].protocol, [1 - first_part.party, first_part.party]);
        let id = self.new_session(name, protocol, span);
        let mut holders = vec![None; 2];
        for (side, (position, part)) in [(first, &first_part), (second, &second_part)].into_iter().enumerate() {
            holders[parties[side]] = Some(far[side]);
            if let Some(line) = self.line(position, far[side], 1 - part.party, part.party) {
                self.lines.insert((id, far[side], parties[side], parties[1 - side]), line);
            }
            let left = self.session_mut(position);
            left.former.extend([(by.id(), span), (far[side], span)]);
            (left.holders, left.progress) = (vec![None; 2], Progress::Global(vec![ProtocolGraph::END]));
        }
        let own = (0..2).filter(|side| self.kind(far[*side]) != ProcessKind::Extern);
        let own: Vec<_> = own.map(|side| (parties[side], vec![first_part.remains])).collect();
        let progress = if own.len() == 2 { Progress::Global(vec![first_part.remains]) } else { Progress::Local(own) };
        let exposure = Exposure { outside: false, forwarded: true };
        self.state.sessions.push(Rc::new(Live { exposure, ..Live::new(id, name, protocol, holders, progress) }));
        // Sessions that have nothing left may have no lines.
        if first_part.remains != ProtocolGraph::END {
            self.push(span, StatementKind::Link { by: by.id(), ends: [first_part, second_part] });
        }
        Some(())
    }

    fn far_end(&mut self, position: usize, near: &Part, name: &Name) -> Option<ProcessId> {
        let session = self.state.sessions[position].clone();
        session.holders[1 - near.party].or_else(|| {
            let message = format!("no one process is known to hold the far end of `{}`", name.text);
            let error = Diagnostic::error(Kind::Ownership, "session-moved", name.span, message);
            let error = session.former.iter().fold(error, |error, (_, moved)| error.label(*moved, "it may be given up here"));
            self.refuse(error.help("link it inside each branch, where its holder is known"))
        })
    }

    fn linked_end(&mut self, by: Here, name: &Name, span: Span) -> Option<(usize, Part)> {
        let position = self.session(name)?;
        let party = self.party(position, by)?;
        let session = self.state.sessions[position].clone();
        if session.holders.len() != 2 || matches!(session.progress, Progress::Inferring(_)) {
            let message = format!("`{}` is not a session of two parties with a declared protocol", name.text);
            return self.refuse(bad_move(Kind::Protocol, name.span, message, "only such a session can be linked"));
        }
        let remains = self.remains(&session, party, span)?;
        Some((position, Part { line: self.line(position, by.id(), party, 1 - party)?, party, remains }))
    }
}

fn forwarded_delegation(span: Span) -> Diagnostic {
    Diagnostic::error(
        Kind::Limit,
        "forwarded-delegation",
        span,
        "a session that has been passed on to an outsider cannot carry a delegation",
    )
    .help("send that delegation before this session is delegated or linked")
}
