//! Sessions: starts of every kind, their messages, delegation, links and servers.

use super::protocols::Step;
use super::scope::{Handle, Kind, Scope, Session};
use super::statements::Site;
use super::{ENTRY, Topic, Writer};

/// A channel at which the project's own processes meet.
#[derive(Clone)]
pub struct Channel {
    name: String,
    protocol: String,
    messages: Vec<(usize, usize)>,
    /// Whether a third party is `new`.
    has_service: bool,
}

#[derive(Clone)]
enum Member {
    Running(String),
    New(String, &'static str),
    Extern(String),
}

impl Member {
    fn name(&self) -> &String {
        let (Member::Running(name) | Member::New(name, _) | Member::Extern(name)) = self;
        name
    }
}

fn listed(members: &[Member]) -> String {
    let text = |member: &Member| match member {
        Member::Running(name) => name.clone(),
        Member::New(name, "") => format!("new {name}"),
        Member::New(name, role) => format!("new {name}: {role}"),
        Member::Extern(name) => format!("extern {name}"),
    };
    members.iter().map(text).collect::<Vec<_>>().join(", ")
}

impl Writer {
    pub(super) fn accept(&mut self, scope: &mut Scope) {
        let mut members = vec![Member::Extern(self.name("x")), Member::New(self.process_name("s"), self.role())];
        members.extend(self.chance(50).then(|| self.newcomer(30)));
        self.shuffle(&mut members);
        let (name, protocol) = (self.name("k"), self.name("P"));
        self.items.push(format!("channel {ENTRY}: {protocol};"));
        self.write("accept", format!("accept {name}: {protocol}({}) via {ENTRY} {{", listed(&members)));
        self.admit(name, protocol, &members, None, scope);
    }

    fn newcomer(&mut self, outside: u32) -> Member {
        if self.has(Topic::Outsiders) && self.chance(outside) {
            Member::Extern(self.name("x"))
        } else {
            Member::New(self.process_name("s"), self.role())
        }
    }

    /// Brings a session and its members into scope, and returns its position.
    fn admit(
        &mut self,
        name: String,
        protocol: String,
        members: &[Member],
        due: Option<Vec<(usize, usize)>>,
        scope: &mut Scope,
    ) -> usize {
        let holders: Vec<String> = members.iter().map(|member| member.name().clone()).collect();
        let leader = members.iter().find(|member| matches!(member, Member::Running(_)));
        for member in members {
            if let (Member::New(name, _), Some(leader)) = (member, leader) {
                self.introduce(leader.name(), name, &holders, scope);
            }
            match member {
                Member::New(name, "") => scope.processes.push((name.clone(), Kind::Single)),
                Member::New(name, _) => self.enter(name, Kind::Single, scope),
                Member::Extern(name) => self.enter(name, Kind::Extern, scope),
                Member::Running(_) => {}
            }
        }
        scope.sessions.push(Session { name, protocol, parties: holders.len(), holders, steps: Vec::new(), is_open: true, due });
        scope.sessions.len() - 1
    }

    /// Starts a session of any processes, or of the first of `others` with one that is not among them.
    pub(super) fn start(&mut self, others: &[String], scope: &mut Scope) -> Option<usize> {
        let mut names = if others.is_empty() { vec![self.actor(scope)?] } else { others.to_vec() };
        let mut members = vec![Member::Running(names[0].clone())];
        for _ in 0..if others.is_empty() { [1, 1, 2, 2, 3][self.below(5)] } else { 1 } {
            let has_extern = members.iter().any(|member| matches!(member, Member::Extern(_)));
            let percent = if self.has(Topic::Outsiders) && !has_extern { 25 } else { 55 };
            let running = self.other_actor(&names, scope).filter(|_| self.chance(percent));
            members.push(running.map_or_else(|| self.newcomer(if has_extern { 25 } else { 75 }), Member::Running));
            names.push(members[members.len() - 1].name().clone());
        }
        self.shuffle(&mut members);
        let (name, mut protocol, mut via) = (self.name("k"), self.name("P"), String::new());
        if members.iter().any(|member| matches!(member, Member::Extern(_))) {
            self.items.push(format!("channel at_{name}: {protocol};"));
            self.constructs.insert("request");
            via = format!(" via at_{name}");
        } else if self.chance(if others.is_empty() { 40 } else { 8 }) {
            self.constructs.insert("inferred protocol");
            protocol = "_".into();
        }
        self.write("start", format!("start {name}: {protocol}({}){via};", listed(&members)));
        let session = self.admit(name, protocol, &members, None, scope);
        self.chat(session, scope);
        Some(session)
    }

    /// A protocol that is written before it is used.
    fn fixed_protocol(&mut self, parties: usize) -> (String, Vec<(usize, usize)>) {
        let (name, messages): (_, Vec<_>) = (self.name("P"), (0..1 + self.below(2)).map(|_| self.pair(parties)).collect());
        self.protocol(&name, parties, &messages.iter().map(|&(from, to)| Step::Message(from, to)).collect::<Vec<_>>());
        (name, messages)
    }

    pub(super) fn pair(&mut self, parties: usize) -> (usize, usize) {
        let from = self.below(parties);
        (from, (from + 1 + self.below(parties - 1)) % parties)
    }

    pub(super) fn meet(&mut self, scope: &mut Scope) -> Option<()> {
        let first = self.pick(&scope.actors())?;
        let second = self.other_actor(std::slice::from_ref(&first), scope)?;
        if self.channels.is_empty() || self.chance(10) {
            let (name, has_service) = (self.name("desk"), self.chance(15));
            let (protocol, messages) = self.fixed_protocol(2 + usize::from(has_service));
            self.items.push(format!("channel {name}: {protocol};"));
            self.channels.push(Channel { name, protocol, messages, has_service });
        }
        let (channel, name) = (self.pick(&self.channels.clone())?, self.name("k"));
        let mut members = vec![Member::Running(first), Member::Running(second)];
        members.extend(channel.has_service.then(|| Member::New(self.process_name("s"), "Node")));
        self.write("channel", format!("start {name}: {}({}) via {};", channel.protocol, listed(&members), channel.name));
        let session = self.admit(name, channel.protocol, &members, Some(channel.messages), scope);
        self.chance(70).then(|| self.settle(session, scope));
        Some(())
    }

    pub(super) fn chat(&mut self, session: usize, scope: &mut Scope) {
        (0..self.below(scope.sessions[session].holders.len() + 1)).for_each(|_| self.talk_in(session, scope));
    }

    /// Sends whatever is still due.
    pub(super) fn settle(&mut self, session: usize, scope: &mut Scope) {
        (0..scope.sessions[session].due.as_ref().map_or(0, Vec::len)).for_each(|_| self.talk_in(session, scope));
    }

    pub(super) fn talk(&mut self, scope: &mut Scope) -> Option<()> {
        let usable = |session: &Session| session.is_open && !session.holders.is_empty() && session.due != Some(Vec::new());
        let sessions: Vec<usize> = (0..scope.sessions.len()).filter(|session| usable(&scope.sessions[*session])).collect();
        let session = self.pick(&sessions)?;
        self.talk_in(session, scope);
        Some(())
    }

    fn talk_in(&mut self, position: usize, scope: &mut Scope) {
        let (is_alone, session) = (scope.sessions.len() == 1, &mut scope.sessions[position]);
        let (mut from, mut to) = self.pair(session.parties);
        if let Some(latest) = scope.latest.as_ref().and_then(|latest| session.party(latest)).filter(|_| self.chance(60)) {
            (from, to) = (latest, if to == latest { from } else { to });
        }
        if let Some(due) = &mut session.due {
            (from, to) = due.remove(0);
        } else {
            // The protocol may have it earlier than the text.
            let early = matches!(session.steps.last(), Some(Step::Message(..)))
                && session.parties > 2
                && self.chance(if self.has(Topic::Outsiders) { 35 } else { 10 });
            session.steps.insert(session.steps.len() - usize::from(early), Step::Message(from, to));
        }
        let (from, to) = (session.holders[from].clone(), session.holders[to].clone());
        let through = if is_alone && self.chance(50) { String::new() } else { format!(" in {}", session.name) };
        if self.slip() || self.has(Topic::Endless) && self.chance(20) || scope.is_extern(&from) && scope.is_extern(&to) {
            return;
        }
        let source = if scope.is_extern(&from) { from } else { format!("{from}.{}", self.value(&from, Site::Message, scope)) };
        if scope.is_extern(&to) {
            return self.write("message to an outsider", format!("{source} -> {to}{through};"));
        }
        self.write("message in a session", format!("{source} -> {to}.x{through};"));
        self.digest(&to, scope);
        let mut others = scope.sessions[position].holders.clone();
        others.retain(|other| *other != to && !scope.is_extern(other));
        if let Some(other) =
            self.pick(&others).filter(|_| self.chance(if others.len() + 1 < scope.sessions[position].parties { 50 } else { 15 }))
        {
            self.line(format!("{to}.h -> {other}.x in direct;"));
            self.digest(&other, scope);
        }
    }

    /// A session that is there, or else a new one.
    fn any_session(&mut self, wanted: impl Fn(&Session) -> bool, others: &[String], scope: &mut Scope) -> Option<usize> {
        let mut found = scope.growing();
        found.retain(|session| wanted(&scope.sessions[*session]));
        self.pick(&found).or_else(|| self.start(others, scope)).filter(|session| wanted(&scope.sessions[*session]))
    }

    pub(super) fn delegate(&mut self, scope: &mut Scope) -> Option<()> {
        let position = self.any_session(|_| true, &[], scope)?;
        let moved = scope.sessions[position].clone();
        let party = self.below(moved.parties);
        let giver = moved.holders[party].clone();
        if scope.is_extern(&giver) {
            return self.take_in(position, party, scope);
        }
        let taker = |carrier: &Session| carrier.holders.iter().position(|holder| moved.party(holder).is_none());
        let others = [std::slice::from_ref(&giver), &moved.holders].concat();
        let carrier = self.any_session(|carrier| carrier.party(&giver).and(taker(carrier)).is_some(), &others, scope)?;
        let (rest, carrier) = (self.name("Rest"), &mut scope.sessions[carrier]);
        let (from, to) = (carrier.party(&giver)?, taker(carrier)?);
        carrier.steps.push(Step::Delegation(from, to, rest.clone(), party));
        let (taker, through) = (carrier.holders[to].clone(), carrier.name.clone());
        let construct = if scope.is_extern(&taker) { "delegation to an outsider" } else { "delegation" };
        self.write(construct, format!("{giver} delegates {} to {taker} in {through};", moved.name));
        scope.sessions[position].steps.push(Step::Rest(rest));
        if !self.slip() {
            scope.sessions[position].holders[party] = taker;
        }
        self.chat(position, scope);
        Some(())
    }

    fn take_in(&mut self, position: usize, from: usize, scope: &mut Scope) -> Option<()> {
        let carrier = scope.sessions[position].clone();
        let to = (0..carrier.parties).find(|party| !scope.is_extern(&carrier.holders[*party]))?;
        let (name, protocol, party) = (self.name("k"), self.name("P"), self.below(2));
        let mut members = vec![Member::Extern(self.name("x"))];
        members.insert(party, Member::Running(carrier.holders[to].clone()));
        let (giver, taker) = (&carrier.holders[from], &carrier.holders[to]);
        let text = format!("{giver} delegates {name}: {protocol}({}) to {taker} in {};", listed(&members), carrier.name);
        self.write("delegation from an outsider", text);
        scope.sessions[position].steps.push(Step::Delegation(from, to, protocol.clone(), party));
        let session = self.admit(name, protocol, &members, None, scope);
        self.chat(session, scope);
        Some(())
    }

    pub(super) fn link(&mut self, scope: &mut Scope) -> Option<()> {
        let binary = |session: &Session| session.parties == 2 && session.protocol != "_";
        let someone = [self.actor(scope)?];
        let first = self.any_session(binary, &someone, scope)?;
        let (near, holders) = (self.below(2), scope.sessions[first].holders.clone());
        let (by, far) = (holders[near].clone(), holders[1 - near].clone());
        scope.kind(&by).filter(|kind| **kind != Kind::Extern)?;
        let fits = |session: &Session| binary(session) && session.party(&by).is_some() && session.party(&far).is_none();
        let second = self.any_session(fits, &[by.clone(), far.clone()], scope)?;
        let other_near = scope.sessions[second].party(&by)?;
        let members = [far.clone(), scope.sessions[second].holders[1 - other_near].clone()].map(Member::Running);
        let (name, protocol) = (self.name("k"), self.name("P"));
        self.write("link", format!("{by} links {}, {} as {name};", scope.sessions[first].name, scope.sessions[second].name));
        for (session, parties) in [(first, vec![1 - near, near]), (second, vec![other_near, 1 - other_near])] {
            scope.sessions[session].steps.push(Step::Include(protocol.clone(), parties));
            scope.sessions[session].holders.clear();
        }
        let session = self.admit(name, protocol, &members, None, scope);
        self.chat(session, scope);
        Some(())
    }

    pub(super) fn serve(&mut self, scope: &mut Scope) -> Option<()> {
        if !scope.handles.is_empty() {
            self.use_handle(scope);
            return Some(());
        }
        self.spawn(scope)?;
        self.message(scope);
        let (server, _) = if self.slip() { scope.processes.last().cloned() } else { scope.processes.pop() }?;
        let (holder, name, (protocol, messages)) = (self.actor(scope)?, self.name("server"), self.fixed_protocol(2));
        self.write("serve", format!("serve {name}: {protocol}({holder}, {server});"));
        scope.handles.push(Handle { name, holder, protocol, messages });
        Some(())
    }

    pub(super) fn use_handle(&mut self, scope: &mut Scope) {
        let Some(handle) = scope.handles.pop() else { return };
        if self.chance(25) {
            let copy = self.name("server");
            self.write("clone", format!("clone {} as {copy};", handle.name));
            scope.handles.push(Handle { name: copy, ..handle.clone() });
        }
        if self.chance(20) {
            return self.write("kill", format!("kill {};", handle.name));
        }
        let client = self.actor(scope).filter(|_| self.chance(20)).unwrap_or(handle.holder);
        let (name, members) = (self.name("k"), [Member::Running(client), Member::New(self.process_name("s"), "")]);
        self.write(
            "start through a handle",
            format!("start {name}: {}({}) via {};", handle.protocol, listed(&members), handle.name),
        );
        let session = self.admit(name, handle.protocol, &members, Some(handle.messages), scope);
        self.settle(session, scope);
    }
}
