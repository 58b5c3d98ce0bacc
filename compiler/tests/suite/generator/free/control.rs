//! Choices and loops, and what they make of the protocols around them.

use fastrand::Rng;

use super::protocols::{Step, says_anything};
use super::scope::Scope;
use super::{Topic, Writer};

const LABELS: [&str; 3] = ["one", "two", "three"];

/// Who hears of a choice.
pub struct Audience {
    decider: String,
    /// Each session that carries it, with the party that chooses, and those that the decider tells.
    sessions: Vec<(usize, usize, Vec<usize>)>,
    direct: Vec<String>,
    /// Whether the branches are to look alike. Then they may use sessions that do not carry the choice.
    alike: bool,
    /// Whether each branch's label carries a value.
    carries: [bool; 3],
    /// Whether each branch begins with another receiver.
    rotates: bool,
}

impl Audience {
    fn order(&self, told: &[usize], branch: usize) -> Vec<usize> {
        told.iter().cycle().skip(if self.rotates { branch } else { 0 }).take(told.len()).copied().collect()
    }
}

impl Writer {
    /// Each session of the decider carries the choice with this chance.
    pub(super) fn audience(&mut self, decider: &str, percent: u32, scope: &Scope) -> Audience {
        let mut sessions = Vec::new();
        for position in scope.growing() {
            if let Some(party) = scope.sessions[position].party(decider).filter(|_| self.chance(percent)) {
                let others = (0..scope.sessions[position].parties).filter(|other| *other != party);
                sessions.push((position, party, others.collect()));
            }
        }
        let tells = percent > 0 && self.chance(if self.direct().is_empty() { 15 } else { 90 });
        let mut direct = scope.actors();
        direct.retain(|other| tells && scope.owner(other) != scope.owner(decider) && !self.slip());
        direct.retain(|other| sessions.iter().all(|(position, ..)| scope.sessions[*position].party(other).is_none()));
        let (carries, rotates) = (LABELS.map(|_| self.chance(25)), self.chance(40));
        Audience { decider: decider.to_owned(), sessions, direct, alike: percent == 0, carries, rotates }
    }

    fn announce(&mut self, audience: &Audience, branch: usize, scope: &Scope) {
        for (position, _, told) in &audience.sessions {
            let session = &scope.sessions[*position];
            for party in audience.order(told, branch) {
                self.constructs.insert("selection in a session");
                self.select(audience, branch, &[session.holders[party].clone()], &format!(" in {}", session.name), scope);
            }
        }
        if !audience.direct.is_empty() {
            self.select(audience, branch, &audience.direct, self.direct(), scope);
        }
    }

    fn select(&mut self, audience: &Audience, branch: usize, to: &[String], through: &str, scope: &Scope) {
        let (decider, label) = (&audience.decider, LABELS[branch]);
        if !audience.carries[branch] {
            return self.write("selection", format!("{decider} -> {}[{label}]{through};", to.join(", ")));
        }
        let targets: Vec<_> = to.iter().map(|to| if scope.is_extern(to) { to.clone() } else { format!("{to}.x") }).collect();
        self.write("label with a value", format!("{decider}.h -> {}[{label}]{through};", targets.join(", ")));
        to.iter().filter(|to| !scope.is_extern(to)).for_each(|to| self.line(format!("{to}.h = mix(h, x);")));
    }

    /// Writes a branch after each of `heads`. `end` has the last word in each.
    pub(super) fn fork(
        &mut self,
        audience: &Audience,
        heads: &[String],
        scope: &mut Scope,
        mut end: impl FnMut(&mut Self, usize, &mut Scope),
    ) {
        let (seed, mut branches) = (self.shape.u64(..), Vec::new());
        for (position, head) in heads.iter().enumerate() {
            self.line(head);
            let mut inner = self.branch(audience, position, scope);
            if audience.alike {
                self.shape = Rng::with_seed(seed);
                self.statements(1, &mut inner);
            }
            self.block(&mut inner, scope);
            end(self, position, &mut inner);
            branches.push(inner);
        }
        self.line("}");
        self.join(audience, branches, scope);
    }

    fn branch(&mut self, audience: &Audience, branch: usize, scope: &Scope) -> Scope {
        self.announce(audience, branch, scope);
        let mut inner = scope.nested();
        for (position, session) in inner.sessions.iter_mut().enumerate() {
            session.is_open &= audience.alike || audience.sessions.iter().any(|(told, ..)| *told == position) || self.slip();
        }
        inner
    }

    /// Adds the branches to the protocols. What follows goes on from any one of them.
    fn join(&mut self, audience: &Audience, branches: Vec<Scope>, scope: &mut Scope) {
        let followed = &branches[self.below(branches.len())];
        for (position, session) in scope.sessions.iter_mut().enumerate() {
            let mut all = branches.iter().map(|branch| branch.sessions[position].steps.clone());
            if let Some((_, chooser, told)) = audience.sessions.iter().find(|(told, ..)| *told == position) {
                let decider = session.party(&audience.decider).expect("it has told the others");
                let branch = |(branch, steps): (usize, Vec<Step>)| {
                    let mut others = audience.order(told, branch);
                    let first = if decider == *chooser { others.remove(0) } else { decider };
                    let label = format!("{}{}", LABELS[branch], if audience.carries[branch] { "(Int)" } else { "" });
                    let labels = others.iter().map(|other| Step::Label(decider, *other, label.clone()));
                    (first, label.clone(), labels.chain(steps).collect())
                };
                session.steps.push(Step::Choice(*chooser, all.enumerate().map(branch).collect()));
            } else {
                let first = all.next().unwrap_or_default();
                session.steps.extend(all.map(Step::Aside));
                session.steps.extend(if says_anything(&first) { first } else { vec![Step::Aside(first)] });
            }
            session.holders = followed.sessions[position].holders.clone();
        }
        if audience.alike || self.slip() {
            scope.variables = followed.variables.clone();
        }
    }

    pub(super) fn condition(&mut self, at: &str, scope: &Scope) -> String {
        let (subject, parity) = (self.pick(&scope.indexes).unwrap_or("h".into()), self.below(2));
        format!("{at}.({subject} % 2 == {parity})")
    }

    pub(super) fn choice(&mut self, scope: &mut Scope) -> Option<()> {
        if self.chance(60) && self.offer(scope).is_some() {
            return Some(());
        }
        let decider = self.actor(scope)?;
        let percent = if self.chance(40) { 0 } else { 80 };
        let audience = self.audience(&decider, percent, scope);
        let (construct, heads) = match self.below(6) {
            0 => ("either", vec![format!("either {decider} {{"), "} or {".into()]),
            1 => ("match", vec![format!("match {decider}.(h % 3) {{\n0 => {{"), "}\n1 => {".into(), "}\n_ => {".into()]),
            _ => ("if", vec![format!("if {} {{", self.condition(&decider, scope)), "} else {".into()]),
        };
        self.constructs.insert(construct);
        self.fork(&audience, &heads, scope, Self::maybe_jump);
        self.lines.extend((construct == "match").then(|| "}".into()));
        Some(())
    }

    /// An outsider chooses, and its receiver tells the others.
    fn offer(&mut self, scope: &mut Scope) -> Option<()> {
        let position = self.pick(&scope.growing())?;
        let session = scope.sessions[position].clone();
        let (outside, own): (Vec<usize>, Vec<usize>) =
            (0..session.parties).partition(|party| scope.is_extern(&session.holders[*party]));
        let (from, to) = (self.pick(&outside)?, self.pick(&own)?);
        let mut audience = self.audience(&session.holders[to], 100, scope);
        let (_, chooser, told) = audience.sessions.iter_mut().find(|(told, ..)| *told == position)?;
        *chooser = from;
        told.retain(|party| *party != from);
        self.write("branch", format!("branch {} -> {} in {} {{", session.holders[from], session.holders[to], session.name));
        let head = |branch: usize| match audience.carries[branch] {
            true => format!("{}(x) => {{\n{}.h = mix(h, x);", LABELS[branch], audience.decider),
            false => format!("{} => {{", LABELS[branch]),
        };
        self.fork(&audience, &[head(0), format!("}}\n{}", head(1))], scope, Self::maybe_jump);
        self.line("}");
        Some(())
    }

    fn maybe_jump(&mut self, _: usize, inner: &mut Scope) {
        if !self.has(Topic::Loops) || !self.chance(20) {
            return;
        }
        match self.below(3) {
            0 if inner.in_loop => self.jump("break", "break;".into(), Step::Break, inner),
            1 if inner.in_loop => self.jump("continue", "continue;".into(), Step::Continue, inner),
            _ if inner.in_filling && !self.slip() => {}
            _ => {
                let text = inner.result.as_ref().map_or("return;".into(), |at| format!("return {at}.h;"));
                self.jump("early return", text, Step::Return, inner);
            }
        }
    }

    fn jump(&mut self, construct: &'static str, text: String, step: Step, inner: &mut Scope) {
        self.write(construct, text);
        inner.sessions.iter_mut().for_each(|session| session.steps.push(step.clone()));
    }

    pub(super) fn repetition(&mut self, scope: &mut Scope) -> Option<()> {
        let (decider, counter, rounds) = (self.actor(scope)?, format!("c{}", scope.depth), self.below(3));
        let mut body = scope.nested();
        let (audience, count) = (self.audience(&decider, 90, &body), format!("{decider}.{counter} = {counter} + 1;"));
        self.line(format!("{decider}.{counter} = 0;"));
        let form = self.below(3);
        if form == 0 {
            self.write("loop", format!("loop {{\n{count}"));
            self.block(&mut body, scope);
            let (audience, heads) =
                (self.audience(&decider, 95, &body), [format!("if {decider}.({counter} > {rounds}) {{"), "} else {".into()]);
            body.in_loop = true;
            self.fork(&audience, &heads, &mut body, |writer, position, inner| match position {
                0 => writer.jump("break", "break;".into(), Step::Break, inner),
                _ => writer.maybe_jump(position, inner),
            });
            self.line("}");
        } else {
            match form {
                1 => self.write("while", format!("while {decider}.({counter} < {rounds}) {{\n{count}")),
                _ => self.write("for", format!("for {decider}.{counter} in [1, 2] {{")),
            }
            let mut round = Scope { in_loop: true, depth: body.depth, ..self.branch(&audience, 0, &body) };
            self.block(&mut round, scope);
            self.line("}");
            let mut after = self.branch(&audience, 1, &body);
            after.sessions.iter_mut().for_each(|session| session.steps.push(Step::Break));
            self.join(&audience, vec![round, after], &mut body);
        }
        close_loop(body, scope);
        Some(())
    }

    pub(super) fn endless_loop(&mut self, scope: &mut Scope) -> Option<()> {
        let mut body = Scope { in_loop: false, ..scope.nested() };
        self.write("endless loop", "loop {");
        self.statements(1, &mut body);
        self.block(&mut body, scope);
        self.line("}");
        close_loop(body, scope);
        Some(())
    }
}

fn close_loop(body: Scope, scope: &mut Scope) {
    for (session, inner) in scope.sessions.iter_mut().zip(body.sessions) {
        session.steps.push(if says_anything(&inner.steps) { Step::Loop(inner.steps) } else { Step::Aside(inner.steps) });
    }
}
