//! Sessions. A protocol is written down from what its session does, so every path fits it.

use super::choices::Plan;
use super::data::{INT, TYPES, Ty};
use super::{Generator, indent};

const PARTIES: [&str; 4] = ["A", "Self", "C", "Box"];

pub struct Protocol {
    pub name: String,
    parties: usize,
    steps: Vec<String>,
    /// Otherwise the compiler must infer it.
    declared: bool,
}

#[derive(Clone)]
pub struct Session {
    pub name: String,
    /// The protocol that gets its next steps.
    pub protocol: usize,
    /// The process that plays each party.
    pub holders: Vec<usize>,
    /// Those, and every earlier holder.
    pub members: Vec<usize>,
    /// Whether a choice that its protocol does not have lies between its start and here.
    pub frozen: bool,
    /// The depth of the block that started it.
    depth: usize,
}

impl Protocol {
    /// The step that goes on with this protocol.
    pub fn inclusion(&self) -> String {
        format!("{}({});", self.name, PARTIES[..self.parties].join(", "))
    }

    pub fn text(&self) -> Option<String> {
        let heading = format!("protocol {} {{", self.inclusion().trim_end_matches(';'));
        self.declared.then(|| indent(&[&[heading], &self.steps[..], &["}".to_owned()]].concat()))
    }
}

impl Session {
    pub fn new(name: String, protocol: usize, holders: Vec<usize>, depth: usize) -> Self {
        Session { name, protocol, members: holders.clone(), holders, frozen: false, depth }
    }

    fn party(&self, process: usize) -> &'static str {
        PARTIES[self.holders.iter().position(|&holder| holder == process).expect("it plays a party")]
    }
}

impl Generator {
    pub fn new_protocol(&mut self, parties: usize, declared: bool) -> usize {
        let name = self.item_name("Talk");
        self.protocols.push(Protocol { name, parties, steps: Vec::new(), declared });
        self.protocols.len() - 1
    }

    /// A protocol whose steps are known beforehand. Returns its position.
    pub fn fixed_protocol(&mut self, parties: usize, steps: &[&str]) -> usize {
        let protocol = self.new_protocol(parties, true);
        self.protocols[protocol].steps = steps.iter().map(|&step| step.to_owned()).collect();
        protocol
    }

    pub fn new_channel(&mut self, protocol: usize) -> String {
        let (name, protocol) = (self.item_name("desk"), &self.protocols[protocol]);
        self.items.push(format!("channel {name}: {};\n", if protocol.declared { &protocol.name } else { "_" }));
        name
    }

    pub fn record(&mut self, session: Option<usize>, step: impl Into<String>) {
        if let Some(session) = session {
            self.protocols[self.scope.sessions[session].protocol].steps.push(step.into());
        }
    }

    /// Until the end of the block, the session's steps go to a new protocol that the old one includes.
    pub fn continue_in_new_protocol(&mut self, session: usize) -> String {
        let protocol = self.new_protocol(self.scope.sessions[session].holders.len(), self.is_declared(session));
        let inclusion = self.protocols[protocol].inclusion();
        self.record(Some(session), &inclusion);
        self.scope.sessions[session].protocol = protocol;
        inclusion
    }

    pub fn is_declared(&self, session: usize) -> bool {
        self.protocols[self.scope.sessions[session].protocol].declared
    }

    /// The sessions that may take a step here, and whose holders are all active.
    fn open_sessions(&self) -> Vec<usize> {
        let is_open = |session: &Session| {
            !session.frozen
                && !self.closed.contains(&session.name)
                && session.holders.iter().all(|&holder| self.scope.processes[holder].active)
        };
        (0..self.scope.sessions.len()).filter(|&session| is_open(&self.scope.sessions[session])).collect()
    }

    pub fn whole_session(&mut self) -> Option<usize> {
        self.pick(self.open_sessions())
    }

    /// `in k`, unless it goes without saying.
    pub fn through(&mut self, session: usize, from: usize, to: &[usize]) -> String {
        let plain = to.iter().all(|&other| self.scope.shared(from, other) == 1) && !self.one_in(4);
        if plain { String::new() } else { format!(" in {}", self.scope.sessions[session].name) }
    }

    /// Writes a `start` with these running members and this many `new` ones.
    pub fn start(&mut self, protocol: usize, running: &[usize], new: usize, via: Option<&str>) -> usize {
        let mut members: Vec<_> = running.iter().map(|&process| (process, self.name(process))).collect();
        for _ in 0..new {
            let (child, written) = self.child(running[0]);
            members.push((child, format!("new {written}")));
        }
        let session = self.start_with(protocol, members, via);
        self.scope.sessions[session].holders.clone()[running.len()..].iter().for_each(|&child| self.begin_digest(child));
        session
    }

    /// Each member comes with its text.
    pub fn start_with(&mut self, protocol: usize, members: Vec<(usize, String)>, via: Option<&str>) -> usize {
        let (holders, written): (Vec<_>, Vec<_>) = members.into_iter().unzip();
        let (name, via) = (self.local_name("k"), via.map(|via| format!(" via {via}")).unwrap_or_default());
        let Protocol { name: stated, declared, .. } = &self.protocols[protocol];
        self.line(format!("start {name}: {}({}){via};", if *declared { stated } else { "_" }, written.join(", ")));
        for (position, &holder) in holders.iter().enumerate() {
            holders[..position].iter().for_each(|&other| self.scope.connect(holder, other));
        }
        self.scope.sessions.push(Session::new(name, protocol, holders, self.scope.depth));
        self.scope.sessions.len() - 1
    }

    /// No random statement adds to this session.
    pub fn close(&mut self, session: usize) -> String {
        let name = self.scope.sessions[session].name.clone();
        self.closed.insert(name.clone());
        name
    }

    pub fn session(&mut self) -> Option<()> {
        let first = self.single().filter(|_| self.scope.sessions.len() < 5)?;
        let by_channel = self.may_use_channels() && self.one_in(3);
        let mut candidates = if by_channel { self.scope.singles() } else { self.scope.acquaintances(first) };
        // From one round to the next, only the same processes are sure not to race.
        let cannot_race = |other: usize| !by_channel || self.scope.repeated == 0 || first.max(other) < self.scope.listed;
        candidates.retain(|&other| other != first && cannot_race(other));
        let count = self.below(3);
        let running = [vec![first], self.several(candidates, count)].concat();
        let new = self.may_start_processes().map_or(0, |()| self.below(2) + usize::from(running.len() == 1));
        if running.len() + new < 2 {
            return None;
        }
        let declared = !self.one_in(4);
        let protocol = self.new_protocol(running.len() + new, declared);
        let channel = by_channel.then(|| self.new_channel(protocol));
        self.uses(if channel.is_some() {
            "channel"
        } else if declared {
            "invitation"
        } else {
            "inferred protocol"
        });
        let session = self.start(protocol, &running, new, channel.as_deref());
        self.random_step(session);
        Some(())
    }

    pub fn may_use_channels(&self) -> bool {
        !self.scope.in_procedure && !self.scope.in_filling
    }

    pub fn session_message(&mut self) -> Option<()> {
        let session = self.whole_session()?;
        self.random_step(session);
        Some(())
    }

    fn random_step(&mut self, session: usize) {
        let (count, ty) = (2 + usize::from(self.one_in(4)), self.ty());
        let parties = self.several(self.scope.sessions[session].holders.clone(), count);
        self.step(session, parties[0], &parties[1..], ty);
    }

    fn step(&mut self, session: usize, from: usize, to: &[usize], ty: Ty) {
        for &receiver in to {
            let (own, name) = (&self.scope.sessions[session], ["item", "type", "self"][ty % 3]);
            self.record(Some(session), format!("{} -> {}: {name}({});", own.party(from), own.party(receiver), TYPES[ty].syntax));
        }
        let route = self.through(session, from, to);
        self.send(from, to, ty, &route);
    }

    fn others(&self, session: usize, process: usize) -> Vec<usize> {
        self.scope.sessions[session].holders.iter().copied().filter(|&holder| holder != process).collect()
    }

    /// The protocol's choice goes to the first other party, and each branch begins by telling the rest.
    pub fn open_choice(&mut self, plan: &Plan) {
        let Some(session) = plan.session else { return };
        self.uses("choice in a protocol");
        let (own, first) = (&self.scope.sessions[session], self.others(session, plan.decider)[0]);
        self.record(plan.session, format!("choice {} -> {} {{", own.party(plan.decider), own.party(first)));
    }

    pub fn select_in_session(&mut self, session: usize, decider: usize, label: &str) {
        let others = self.others(session, decider);
        for &other in &others[1..] {
            let own = &self.scope.sessions[session];
            self.record(Some(session), format!("{} -> {}[{label}];", own.party(decider), own.party(other)));
        }
        let route = self.through(session, decider, &others);
        self.line(format!("{} -> {}[{label}]{route};", self.name(decider), self.scope.names(&others)));
    }

    pub fn delegation(&mut self) -> Option<()> {
        let movable = |&session: &usize| self.is_declared(session) && self.scope.sessions[session].depth == self.scope.depth;
        let session = self.pick(self.open_sessions().into_iter().filter(movable).collect::<Vec<_>>())?;
        let party = self.below(self.scope.sessions[session].holders.len());
        self.delegate(session, party)?;
        if self.one_in(3) && self.delegate(session, party).is_some() {
            self.uses("second delegation");
        }
        // Its sender need not wait, so this message can be on its way while the party moves.
        let taker = self.scope.sessions[session].holders[party];
        let sender = self.pick(self.others(session, taker))?;
        self.step(session, sender, &[taker], INT);
        Some(())
    }

    fn delegate(&mut self, session: usize, party: usize) -> Option<()> {
        let giver = self.scope.sessions[session].holders[party];
        let (carrier, taker) = self.carrier(session, giver)?;
        self.continue_in_new_protocol(session);
        let (moved, over) = (&self.scope.sessions[session], &self.scope.sessions[carrier]);
        let line = format!("{} delegates {} to {} in {};", self.name(giver), moved.name, self.name(taker), over.name);
        let rest = format!("{}@{}", self.protocols[moved.protocol].name, PARTIES[party]);
        self.record(Some(carrier), format!("{} -> {}: rest({rest});", over.party(giver), over.party(taker)));
        self.line(line);
        self.scope.sessions[session].holders[party] = taker;
        self.scope.sessions[session].members.push(taker);
        Some(())
    }

    /// A session, old or new, between the giver and a process that has no part in the one that moves.
    fn carrier(&mut self, session: usize, giver: usize) -> Option<(usize, usize)> {
        let holders = self.scope.sessions[session].holders.clone();
        let carries = |&other: &usize| self.is_declared(other) && self.scope.sessions[other].holders.contains(&giver);
        let takers = |other: usize| self.others(other, giver).into_iter().map(move |taker| (other, taker));
        let old: Vec<_> = self.open_sessions().into_iter().filter(carries).flat_map(takers).collect();
        if let Some(found) = self.pick(old.into_iter().filter(|(_, taker)| !holders.contains(taker))) {
            return Some(found);
        }
        let taker = self.pick(self.scope.acquaintances(giver).into_iter().filter(|other| !holders.contains(other)));
        let running = [giver].into_iter().chain(taker).collect::<Vec<_>>();
        if taker.is_none() {
            self.may_start_processes()?;
        }
        let protocol = self.new_protocol(2, true);
        let carrier = self.start(protocol, &running, 2 - running.len(), None);
        Some((carrier, self.scope.sessions[carrier].holders[1]))
    }

    pub fn link(&mut self) -> Option<()> {
        self.may_start_processes()?;
        let (user, gateway) = self.pair()?;
        let protocol = self.new_protocol(2, true);
        let front = self.start(protocol, &[user, gateway], 0, None);
        self.random_step(front);
        self.continue_in_new_protocol(front);
        let rest = self.scope.sessions[front].protocol;
        let back = self.start(rest, &[gateway], 1, None);
        let holders = vec![user, self.scope.sessions[back].holders[1]];
        let (front, back, name) = (self.close(front), self.close(back), self.local_name("k"));
        self.line(format!("{} links {front}, {back} as {name};", self.name(gateway)));
        self.scope.sessions.push(Session::new(name, rest, holders, self.scope.depth));
        self.random_step(self.scope.sessions.len() - 1);
        Some(())
    }
}
