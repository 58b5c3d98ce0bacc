//! Sessions, outsiders and servers. Each party is watched against its protocol, message by message.

use std::collections::VecDeque;

use chorgen::syntax::ast::{StatementKind as S, *};

use super::expr::Value;
use super::protocol::{Move, Rest};
use super::{Address, Outcome, Reader, Scope, Stop, Variables, demand, require};

/// How many steps each outsider may take while a process waits for one of them.
const ROUNDS: usize = 200;

/// With neither a label nor a value, it is a delegation.
#[derive(Clone, Default)]
pub struct Message<'a> {
    pub label: Option<&'a str>,
    pub value: Option<Value>,
}

/// One party of one session.
pub struct Seat<'a> {
    holder: Option<Address>,
    party: usize,
    /// `None` if the protocol is inferred.
    rests: Option<Vec<Rest<'a>>>,
    /// By party: its seat, and what it has sent to this one.
    peers: Vec<usize>,
    inboxes: Vec<VecDeque<Message<'a>>>,
    /// How many messages its present holder has sent.
    sent: u64,
}

impl<'a> Reader<'a> {
    pub(super) fn manage(&mut self, statement: &'a S, scope: &mut Scope<'a>) -> Outcome<()> {
        match statement {
            S::Start { session, protocol, members, via } => {
                let handle = via.as_ref().filter(|via| scope.handles.contains_key(via.name.text.as_str()));
                let servers = handle.map(|handle| self.use_up(&handle.name, scope)).transpose()?;
                self.start(session, protocol, members, scope)?;
                for (member, variables) in members[1..].iter().zip(servers.into_iter().flatten()) {
                    self.variables.insert((scope.call, self.process(&member.name, scope)?), variables);
                }
            }
            S::Delegate { from, session, declared, to, carrier } => {
                let (from, to) = (self.process(from, scope)?, self.process(to, scope)?);
                self.pass(from, to, carrier.as_ref(), Some(Message::default()), scope)?;
                if let Some((protocol, members)) = declared {
                    return self.start(session, protocol, members, scope);
                }
                let session = session_named(session, scope)?;
                if let Ok(old) = self.seat(session, to) {
                    require(self.has_finished(old), "a process plays two parties")?;
                    self.seats[old].holder = None;
                }
                let seat = self.seat(session, from)?;
                (self.seats[seat].holder, self.seats[seat].sent) = (Some(to), 0);
                self.forwarded.extend(self.is_outside(seat).then_some(seat));
            }
            S::Link { by, first, second, session } => {
                let ends = [session_named(first, scope)?, session_named(second, scope)?];
                self.link(self.process(by, scope)?, ends)?;
                scope.sessions.insert(&session.text, self.sessions.len() - 1);
            }
            S::Serve { handle, members, .. } => {
                let mut servers = Vec::new();
                for member in &members[1..] {
                    let address = self.process(member, scope)?;
                    self.processes[address].is_server = true;
                    servers.push(self.variables.get(&(scope.call, address)).cloned().unwrap_or_default());
                }
                self.hold(&handle.text, servers, scope);
            }
            S::Clone { handle, copy } => {
                let servers = self.use_up(handle, scope)?;
                self.handles[scope.handles[handle.text.as_str()]] = Some(servers.clone());
                self.hold(&copy.text, servers, scope);
            }
            S::Kill(handle) => drop(self.use_up(handle, scope)?),
            other => unimplemented!("{other:?}"),
        }
        Ok(())
    }

    pub(super) fn start(&mut self, name: &'a Name, protocol: &Name, members: &'a [Member], scope: &mut Scope<'a>) -> Outcome<()> {
        let peers: Vec<usize> = (self.seats.len()..).take(members.len()).collect();
        let rests = self.protocol(protocol, 0..members.len()).map(|whole| vec![vec![whole]]);
        for (party, member) in members.iter().enumerate() {
            if !matches!(member.kind, MemberKind::Running) {
                scope.singles.insert(&member.name.text, self.spawn(matches!(member.kind, MemberKind::Extern)));
            }
            let (holder, inboxes) = (Some(self.process(&member.name, scope)?), vec![VecDeque::new(); members.len()]);
            require(self.seats[peers[0]..].iter().all(|seat| seat.holder != holder), "a process plays two parties")?;
            self.seats.push(Seat { holder, party, rests: rests.clone(), peers: peers.clone(), inboxes, sent: 0 });
        }
        scope.sessions.insert(&name.text, self.sessions.len());
        self.sessions.push(peers);
        Ok(())
    }

    /// Makes a session of the far ends. Each keeps to its own protocol.
    fn link(&mut self, by: Address, sessions: [usize; 2]) -> Outcome<()> {
        let near = [self.seat(sessions[0], by)?, self.seat(sessions[1], by)?];
        require(sessions.iter().all(|session| self.sessions[*session].len() == 2), "a link of more than two parties")?;
        let far = near.map(|seat| self.seats[seat].peers[1 - self.seats[seat].party]);
        require(self.seats[far[0]].holder != self.seats[far[1]].holder, "a process talks to itself")?;
        for (side, other) in [(0, 1), (1, 0)] {
            let unread: Vec<_> = self.seats[near[other]].inboxes.iter_mut().flat_map(std::mem::take).collect();
            let seat = &mut self.seats[far[side]];
            seat.peers[1 - seat.party] = far[other];
            seat.inboxes[1 - seat.party].extend(unread);
            self.seats[near[side]].holder = None;
            self.sessions[sessions[side]].clear();
        }
        self.sessions.push(far.to_vec());
        Ok(())
    }

    pub(super) fn use_up(&mut self, handle: &Name, scope: &Scope<'a>) -> Outcome<Vec<Variables<'a>>> {
        let handle = *demand(scope.handles.get(handle.text.as_str()), "an unknown handle")?;
        demand(self.handles[handle].take(), "a handle is used twice")
    }

    pub(super) fn hold(&mut self, name: &'a str, servers: Vec<Variables<'a>>, scope: &mut Scope<'a>) {
        scope.handles.insert(name, self.handles.len());
        self.handles.push(Some(servers));
    }

    /// The sessions and handles of a block must be through when it is left.
    pub(super) fn leave(&self, inner: &Scope<'a>, outer: &Scope<'a>) -> Outcome<()> {
        let mut sessions = inner.sessions.iter().filter(|(name, _)| !outer.sessions.contains_key(*name));
        require(sessions.all(|(_, session)| self.is_through(*session)), "a session is left unfinished")?;
        let mut handles = inner.handles.iter().filter(|(name, _)| !outer.handles.contains_key(*name));
        require(handles.all(|(_, handle)| self.handles[*handle].is_none()), "a handle is left unused")
    }

    fn is_through(&self, session: usize) -> bool {
        self.sessions[session].iter().all(|seat| self.is_outside(*seat) || self.has_finished(*seat))
    }

    fn has_finished(&self, seat: usize) -> bool {
        let Seat { rests: Some(rests), party, .. } = &self.seats[seat] else { return true };
        let (moves, can_end) = self.moves(rests, *party);
        can_end || moves.is_empty()
    }

    fn is_outside(&self, seat: usize) -> bool {
        self.seats[seat].holder.is_some_and(|holder| self.processes[holder].is_extern)
    }

    fn seat(&self, session: usize, holder: Address) -> Outcome<usize> {
        let found = self.sessions[session].iter().copied().find(|seat| self.seats[*seat].holder == Some(holder));
        demand(found, "a session is used by a process that does not hold it")
    }

    /// Takes a message from one process to another, and returns what comes. An outsider sends what it likes instead.
    pub(super) fn pass(
        &mut self,
        from: Address,
        to: Address,
        session: Option<&Name>,
        message: Option<Message<'a>>,
        scope: &Scope<'a>,
    ) -> Outcome<Message<'a>> {
        require(from != to, "a process talks to itself")?;
        let shared =
            scope.sessions.values().copied().filter(|session| [from, to].iter().all(|it| self.seat(*session, *it).is_ok()));
        let session = match session {
            Some(name) if name.text == "direct" => None,
            Some(name) => Some(session_named(name, scope)?),
            None => shared.min_by_key(|session| (self.is_through(*session), *session)),
        };
        let Some(session) = session else {
            let are_own = !self.processes[from].is_extern && !self.processes[to].is_extern;
            return demand(message.filter(|_| are_own), "a direct message with an outsider");
        };
        let (sender, receiver) = (self.seat(session, from)?, self.seat(session, to)?);
        if !self.is_outside(sender) {
            let message = demand(message, "a message has no value")?;
            self.post(sender, self.party_of(receiver, sender), message.clone())?;
            if self.is_outside(receiver) {
                return Ok(message);
            }
        }
        for _ in 0..ROUNDS {
            if let Some(message) = self.take(receiver, self.party_of(sender, receiver))? {
                return Ok(message);
            }
            if !self.play_all()? {
                break;
            }
        }
        // The outsider waits for something that is later in the text. Whether that is a deadlock, the simulator shows.
        Err(Stop::Timing)
    }

    /// The party that `seat` is to `observer`.
    fn party_of(&self, seat: usize, observer: usize) -> usize {
        self.seats[observer].peers.iter().position(|peer| *peer == seat).expect("they share a session")
    }

    fn post(&mut self, seat: usize, to: usize, message: Message<'a>) -> Outcome<()> {
        self.advance(seat, (self.seats[seat].party, to), &message)?;
        let receiver = self.seats[seat].peers[to];
        let from = self.party_of(seat, receiver);
        self.seats[receiver].inboxes[from].push_back(message);
        self.seats[seat].sent += 1;
        Ok(())
    }

    fn take(&mut self, seat: usize, from: usize) -> Outcome<Option<Message<'a>>> {
        let Some(message) = self.seats[seat].inboxes[from].pop_front() else { return Ok(None) };
        self.advance(seat, (from, self.seats[seat].party), &message).map(|()| Some(message))
    }

    fn advance(&mut self, seat: usize, way: (usize, usize), message: &Message<'a>) -> Outcome<()> {
        let Seat { rests: Some(rests), party, .. } = &self.seats[seat] else { return Ok(()) };
        let fits = |next: &Move| {
            (next.from, next.to) == way
                && next.is_label.then_some(next.name) == message.label
                && next.has_value == message.value.is_some()
        };
        let rests: Vec<_> = self.moves(rests, *party).0.into_iter().filter(fits).map(|next| next.rest).collect();
        require(!rests.is_empty(), "a message is against its protocol")?;
        self.seats[seat].rests = Some(rests);
        Ok(())
    }

    /// An instance lasts while it forwards for a party that it has delegated to an outsider.
    pub(super) fn finish_forwarding(&mut self) -> Outcome<()> {
        while self.forwarded.iter().any(|seat| !self.has_finished(*seat)) && self.play_all()? {}
        Ok(())
    }

    fn play_all(&mut self) -> Outcome<bool> {
        let outsiders: Vec<usize> = (0..self.seats.len()).filter(|seat| self.is_outside(*seat)).collect();
        outsiders.into_iter().try_fold(false, |moved, seat| Ok(self.play(seat)? | moved))
    }

    /// Lets an outsider take one step, if it can.
    fn play(&mut self, seat: usize) -> Outcome<bool> {
        self.spend()?;
        let Seat { rests, party, sent, .. } = &self.seats[seat];
        // The reader infers no protocol, so it cannot play a party of such a session.
        let (mut moves, _) = self.moves(rests.as_ref().ok_or(Stop::Timing)?, *party);
        moves.dedup_by_key(|next| (next.name, next.to));
        match moves.first() {
            None => Ok(false),
            Some(first) if first.to == *party => Ok(self.take(seat, first.from)?.is_some()),
            Some(_) => {
                let next = &moves[(self.draw("", *sent) % moves.len() as u64) as usize];
                let value = next.has_value.then(|| Value::Int((self.draw(next.name, *sent) % 100) as i64));
                self.post(seat, next.to, Message { label: next.is_label.then_some(next.name), value }).map(|()| true)
            }
        }
    }
}

fn session_named(name: &Name, scope: &Scope) -> Outcome<usize> {
    demand(scope.sessions.get(name.text.as_str()).copied(), "an unknown session")
}
