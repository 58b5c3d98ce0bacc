//! Picks statements, and writes the plain ones. Each process keeps a digest `h` of what it has seen, and prints it at its end.

use super::scope::{Kind, Scope};
use super::{Topic, Writer};

/// How deep blocks and calls nest.
const DEPTH: usize = 4;

/// Where an expression stands.
#[derive(Clone, Copy, PartialEq)]
pub enum Site {
    Assignment,
    Message,
    Argument,
}

pub const SITES: [Site; 3] = [Site::Assignment, Site::Message, Site::Argument];

type Form = fn(&mut Writer, &mut Scope) -> Option<()>;

impl Writer {
    pub(super) fn statements(&mut self, count: usize, scope: &mut Scope) {
        for _ in 0..count {
            let nests = DEPTH.saturating_sub(scope.depth);
            let on = |topic, weight| if self.has(topic) { weight } else { 0 };
            let (no_session, no_list) = (scope.sessions.is_empty(), scope.lists().is_empty());
            let to_pass = scope.sessions.len() + 2 * scope.frames.len() + scope.lists().len() + scope.handles.len();
            let forms: [(usize, Form); 19] = [
                (1, Self::compute),
                (1, Self::message),
                (1, Self::spawn),
                (on(Topic::Choices, 2 * nests), Self::choice),
                (on(Topic::Loops, nests), Self::repetition),
                (on(Topic::Endless, if self.has(Topic::Calls) { 1 } else { nests }), Self::endless_loop),
                (on(Topic::Calls, nests * (1 + to_pass.min(3))), Self::call),
                (on(Topic::Holes, 5 * usize::from(scope.in_procedure)), Self::hole),
                (on(Topic::Lists, if no_list && scope.depth == 0 { 60 } else { nests / 2 }), Self::spawn_list),
                (on(Topic::Lists, if no_list { 0 } else { 3 + 12 * usize::from(scope.in_filling) }), Self::over_list),
                (on(Topic::Frames, if scope.frames.is_empty() { 16 } else { 1 }), Self::frame),
                (on(Topic::Frames, 4 + 12 * scope.depth.min(1)), Self::use_frame),
                (on(Topic::Sessions, if no_session && scope.depth == 0 { 60 } else { 1 }), |writer, scope| {
                    writer.start(&[], scope).map(drop)
                }),
                (if no_session { 0 } else { 6 }, Self::talk),
                (on(Topic::Delegation, 4 + 8 * scope.depth.min(1)), Self::delegate),
                (on(Topic::Links, 2 * nests), Self::link),
                (on(Topic::Channels, 7), Self::meet),
                (on(Topic::Servers, 4) + 3 * scope.handles.len(), Self::serve),
                (on(Topic::Inputs, 3), Self::input),
            ];
            let total = forms.iter().map(|(weight, _)| weight).sum();
            // A form that finds nothing to work on gives way to another.
            for _ in 0..3 {
                let mut left = self.below(total);
                let drawn = forms.iter().find(|(weight, _)| left.checked_sub(*weight).map(|rest| left = rest).is_none());
                if drawn.and_then(|(_, form)| form(self, scope)).is_some() {
                    break;
                }
            }
        }
    }

    /// Fills a nested scope, and closes it.
    pub(super) fn block(&mut self, inner: &mut Scope, outer: &Scope) {
        let size = if inner.depth > DEPTH { 0 } else { [0, 1, 1, 1, 2, 2, 3][self.below(7)] };
        self.statements(size, inner);
        self.close(inner, outer);
    }

    /// Winds up what `inner` has and `outer` has not.
    pub(super) fn close(&mut self, inner: &mut Scope, outer: &Scope) {
        while !inner.handles.is_empty() {
            if self.slip() { drop(inner.handles.pop()) } else { self.use_handle(inner) }
        }
        (outer.sessions.len()..inner.sessions.len()).for_each(|session| self.settle(session, inner));
        for frame in inner.frames.split_off(outer.frames.len().min(inner.frames.len())) {
            if self.chance(85) {
                self.exchange(&frame, [false, true], inner);
            }
        }
        for (name, kind) in inner.processes.clone().iter().filter(|(name, _)| outer.kind(name).is_none()) {
            let seen = if inner.variables.contains(&(name.clone(), "y")) { "mix(h, y)" } else { "h" };
            self.at_each(name, kind, &format!("print({seen});"));
        }
        inner.sessions.split_off(outer.sessions.len()).iter().for_each(|session| self.finish(session));
    }

    /// Ends a body whose text begins at line `first`. One that mentions `fail` may well do without its result.
    pub(super) fn result(&mut self, first: usize, scope: &Scope) {
        let fails = self.lines[first..].iter().any(|line| line.contains("fail("));
        if let Some(at) = scope.result.as_ref().filter(|_| !(fails && self.chance(70))) {
            self.line(format!("return {at}.h;"));
        }
    }

    pub(super) fn enter(&mut self, name: &str, kind: Kind, scope: &mut Scope) {
        let start = self.below(9);
        self.at_each(name, &kind, &format!("h = {start};"));
        scope.processes.push((name.to_owned(), kind));
    }

    fn at_each(&mut self, name: &str, kind: &Kind, text: &str) {
        match kind {
            Kind::Single => self.line(format!("{name}.{text}")),
            Kind::List => self.line(format!("for each in {name} {{ each.{text} }}")),
            Kind::Member(_) | Kind::Extern => {}
        }
    }

    pub(super) fn actor(&mut self, scope: &Scope) -> Option<String> {
        let actors = scope.actors();
        scope.latest.clone().filter(|latest| actors.contains(latest) && self.chance(50)).or_else(|| self.pick(&actors))
    }

    pub(super) fn other_actor(&mut self, others: &[String], scope: &Scope) -> Option<String> {
        let mut actors = scope.actors();
        actors.retain(|actor| {
            !others.contains(actor) && (others.iter().all(|other| scope.owner(other) != scope.owner(actor)) || self.slip())
        });
        self.pick(&actors)
    }

    /// An `Int` at this process, in a form that can follow `p.`.
    pub(super) fn value(&mut self, at: &str, site: Site, scope: &mut Scope) -> String {
        let (owner, has_effect) =
            (scope.owner(at), self.has(Topic::Effects) && self.chance(if site == self.effects_in { 80 } else { 5 }));
        if has_effect && self.chance(50) {
            self.constructs.insert("fail");
            return "fail(\"no\")".into();
        } else if has_effect {
            self.constructs.insert("assignment in an expression");
            scope.variables.push((owner, "y"));
            return "(if h > 4 { y = 3; y } else { y = 4; y })".into();
        }
        let own = scope.variables.iter().filter(|(process, _)| *process == owner).map(|(_, variable)| variable.to_string());
        let mut all: Vec<String> = own.chain(scope.indexes.clone()).collect();
        all.extend(["h".into(), "h".into(), (self.below(9) + usize::from(self.detail.u32(..8) == 0)).to_string()]);
        self.pick(&all).unwrap()
    }

    /// Lets a process take in its `x`.
    pub(super) fn digest(&mut self, at: &str, scope: &mut Scope) {
        self.line(format!("{at}.h = mix(h, x);"));
        scope.variables.push((scope.owner(at), "x"));
        scope.latest = Some(at.to_owned());
    }

    pub(super) fn direct(&self) -> &'static str {
        let topics = [Topic::Sessions, Topic::Outsiders, Topic::Delegation, Topic::Links, Topic::Channels, Topic::Servers];
        if topics.iter().any(|topic| self.has(*topic)) { " in direct" } else { "" }
    }

    pub(super) fn duration(&mut self) -> &'static str {
        ["1s", "1m", "1h"][self.below(3)]
    }

    pub(super) fn compute(&mut self, scope: &mut Scope) -> Option<()> {
        let at = self.actor(scope)?;
        if self.has(Topic::Time) && self.chance(50) {
            self.write("sleep", format!("{at}.sleep(2s);"));
        } else {
            let value = self.value(&at, Site::Assignment, scope);
            self.line(format!("{at}.h = mix(h, {value});"));
        }
        Some(())
    }

    pub(super) fn message(&mut self, scope: &mut Scope) -> Option<()> {
        let from = self.actor(scope)?;
        let mut to = vec![self.other_actor(std::slice::from_ref(&from), scope)?];
        let value = self.value(&from, Site::Message, scope);
        if self.has(Topic::Time) && self.chance(60) {
            let head = format!("{from}.{value} -> {}.x{}", to[0], self.direct());
            self.deadline(&head, &format!("{}.x = 0;", to[0]), scope);
        } else {
            to.extend(self.other_actor(&[from.clone(), to[0].clone()], scope).filter(|_| self.chance(15)));
            self.write("message", format!("{from}.{value} -> {}.x{};", to.join(".x, "), self.direct()));
        }
        to.iter().for_each(|to| self.digest(to, scope));
        Some(())
    }

    fn deadline(&mut self, head: &str, fallback: &str, scope: &Scope) {
        let patience = self.duration();
        if self.chance(20) {
            return self.write("deadline", format!("{head} within {patience};"));
        }
        self.write("deadline with else", format!("{head} within {patience} else {{"));
        self.line(fallback);
        self.aside(scope, |_, _| {});
        self.line("}");
    }

    /// A block that says nothing in the sessions around it.
    pub(super) fn aside(&mut self, scope: &Scope, begin: impl FnOnce(&mut Self, &mut Scope)) {
        let mut inner = scope.nested();
        inner.sessions.iter_mut().for_each(|session| session.is_open = false);
        begin(self, &mut inner);
        self.block(&mut inner, scope);
    }

    fn input(&mut self, scope: &mut Scope) -> Option<()> {
        let (at, id) = (self.actor(scope)?, self.name(""));
        self.write("input", format!("correlate {at}.id = {id};"));
        if self.chance(50) {
            self.deadline(&format!("paid -> {at}.event"), &format!("{at}.event = Event {{ id: 0, n: 1 }};"), scope);
        } else {
            self.line(format!("paid -> {at}.event;"));
        }
        self.line(format!("{at}.x = event.n;"));
        self.digest(&at, scope);
        Some(())
    }

    pub(super) fn spawn(&mut self, scope: &mut Scope) -> Option<()> {
        let (parent, child, role) = (self.actor(scope)?, self.process_name("q"), self.role());
        self.write("spawn", format!("{parent} spawns {child}: {role};"));
        self.introduce(&parent, &child, &[], scope);
        self.enter(&child, Kind::Single, scope);
        Some(())
    }

    fn spawn_list(&mut self, scope: &mut Scope) -> Option<()> {
        let parent = self.pick(&scope.named(|kind| *kind == Kind::Single))?;
        let (list, role, count) = (self.name("ws"), self.role(), self.below(4));
        self.write("list", format!("{parent} spawns {list}: [{role}; {count}];"));
        self.introduce(&parent, &list, &[], scope);
        self.enter(&list, Kind::List, scope);
        Some(())
    }

    /// Makes a newcomer known to most others.
    pub(super) fn introduce(&mut self, by: &str, newcomer: &str, except: &[String], scope: &Scope) {
        for other in scope.named(|kind| matches!(kind, Kind::Single | Kind::List)) {
            if other != scope.owner(by) && !except.contains(&other) && !self.slip() {
                let other = scope.member_of(&other).unwrap_or(other);
                self.line(format!("{by} introduces {newcomer}, {other};"));
            }
        }
    }

    fn over_list(&mut self, scope: &mut Scope) -> Option<()> {
        let list = self.pick(&scope.lists()).filter(|list| scope.member_of(list).is_none() || self.slip())?;
        self.aside(scope, |writer, inner| {
            writer.begin_members(&list, inner);
            inner.in_loop = writer.has(Topic::Loops);
            writer.compute(inner);
        });
        self.line("}");
        Some(())
    }

    /// Opens a `for` over the list. Its member may have the name of a process that is out of sight.
    pub(super) fn begin_members(&mut self, list: &str, inner: &mut Scope) -> String {
        let hidden: Vec<_> = self.processes.iter().filter(|name| inner.kind(name).is_none()).cloned().collect();
        let member = self.pick(&hidden).filter(|_| self.chance(70)).unwrap_or(format!("w{}", inner.depth));
        inner.indexes.push(format!("i{}", inner.depth));
        self.write("for over a list", format!("for {member}, i{} in {list} {{", inner.depth));
        inner.processes.push((member.clone(), Kind::Member(list.to_owned())));
        inner.latest = Some(member.clone());
        member
    }
}
