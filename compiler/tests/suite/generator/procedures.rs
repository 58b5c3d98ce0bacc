//! Procedures, written at their first call: plain, recursive or mutually recursive, with sessions and holes.

use super::data::{INT, TYPES};
use super::scope::{Results, Scope};
use super::sessions::Session;
use super::{Generator, indent};

#[derive(Clone)]
pub struct Signature {
    pub name: String,
    /// The scope at the start of the body: the parameters' roles, who must know whom, and the session.
    pub scope: Scope,
    /// The parameters whose digests come back.
    results: Vec<usize>,
    has_hole: bool,
}

impl Generator {
    pub fn new_procedure(&mut self) -> Option<()> {
        self.may_nest()?;
        let session = self.whole_session().filter(|&session| self.is_declared(session));
        let mut processes = match session {
            Some(session) => self.scope.sessions[session].holders.clone(),
            None => vec![self.single()?],
        };
        for _ in 0..self.below(3) {
            let others: Vec<_> =
                self.scope.acquaintances(processes[0]).into_iter().filter(|other| !processes.contains(other)).collect();
            processes.extend(self.pick(others));
        }
        let results = (0..processes.len()).filter(|_| !self.one_in(4)).collect();
        let signature = self.define(&processes, session, results);
        self.call(&signature, &processes, session);
        if session.is_none() {
            self.procedures.push(signature);
        }
        Some(())
    }

    /// Calls an earlier procedure with other processes, or other fillings.
    pub fn second_call(&mut self) -> Option<()> {
        let signature = self.pick(self.procedures.clone()).filter(|_| self.scope.repeated < 2)?;
        let wanted = &signature.scope;
        let processes = self.several(self.scope.singles(), wanted.listed);
        let fits = |(position, &process): (usize, &usize)| {
            let connected = |other: usize| !wanted.knows(position, other) || self.scope.knows(process, processes[other]);
            wanted.processes[position].role.is_none_or(|role| self.scope.processes[process].role == Some(role))
                && (0..wanted.listed).all(connected)
        };
        (processes.len() == wanted.listed && processes.iter().enumerate().all(fits))
            .then(|| self.call(&signature, &processes, None))
    }

    pub fn generic_call(&mut self) -> Option<()> {
        let ((from, to), ty) = (self.pair()?, self.below(TYPES.len()));
        let value = self.located(from, ty);
        let variable = self.declare(to, ty);
        self.line(format!("{}.{variable} = pass({}, {value});", self.name(to), self.scope.names(&[from, to])));
        self.digest(to, ty, &variable);
        Some(())
    }

    pub fn hole(&mut self) -> Option<()> {
        self.scope.may_have_hole.then(|| {
            self.has_hole = true;
            self.line("hole body;");
        })
    }

    /// Writes a procedure for these processes, as they are connected here.
    pub fn define(&mut self, processes: &[usize], session: Option<usize>, results: Vec<usize>) -> Signature {
        let mut scope = self.parameters(processes);
        // No procedure recurs, or one calls itself, or two call each other.
        let cycle = if self.one_in(2) { 0 } else { 1 + usize::from(self.one_in(3)) };
        let mut family = Vec::new();
        for _ in 0..cycle.max(1) {
            scope.sessions = Vec::from_iter(session.map(|session| self.session_parameter(session, processes)));
            family.push(Signature {
                name: self.item_name("step"),
                scope: scope.clone(),
                results: results.clone(),
                has_hole: false,
            });
        }
        if let Some(inner) = family[0].scope.sessions.first() {
            self.uses("session parameter");
            self.record(session, self.protocols[inner.protocol].inclusion());
        }
        for position in 0..family.len() {
            let next = family.get((position + 1) % family.len()).filter(|_| cycle > 0);
            family[position].has_hole = self.body(&family[position], next);
        }
        if cycle == 2 {
            self.uses("mutual recursion");
        }
        family.swap_remove(0)
    }

    fn parameters(&mut self, processes: &[usize]) -> Scope {
        let mut scope = Scope::default();
        (scope.listed, scope.names_from, scope.in_procedure) = (processes.len(), self.below(100), true);
        (scope.depth, scope.repeated, scope.may_have_hole) = (self.scope.depth + 1, self.scope.repeated + 1, true);
        for (position, &process) in processes.iter().enumerate() {
            let role = self.scope.processes[process].role.filter(|_| self.one_in(3));
            scope.add(role, None);
            for other in (0..position).filter(|&other| self.scope.knows(process, processes[other])) {
                scope.connect(position, other);
            }
        }
        scope
    }

    fn session_parameter(&mut self, session: usize, processes: &[usize]) -> Session {
        let position = |holder: &usize| processes.iter().position(|process| process == holder).expect("the holders are passed");
        let holders: Vec<_> = self.scope.sessions[session].holders.iter().map(position).collect();
        let protocol = self.new_protocol(holders.len(), true);
        // At no depth is it delegated: the caller goes on with the same holders.
        Session::new(self.local_name("k"), protocol, holders, usize::MAX)
    }

    /// Returns whether the body has a hole.
    fn body(&mut self, signature: &Signature, next: Option<&Signature>) -> bool {
        let outer_scope = std::mem::replace(&mut self.scope, signature.scope.clone());
        let outer_lines = std::mem::take(&mut self.lines);
        let outer_hole = std::mem::take(&mut self.has_hole);
        self.line(self.heading(signature));
        for process in 0..self.scope.listed {
            self.line(format!("{}.acc = seed{process};", self.name(process)));
            self.declare_fixed(process, INT, "acc");
        }
        let results = Some(Results::Digests(signature.results.clone()));
        self.scope.results = results.clone().filter(|_| next.is_none());
        self.statements();
        if let Some(next) = next {
            self.recur(next);
            self.scope.results = results.clone();
            self.statements();
        }
        self.gather(self.scope.listed);
        (0..self.scope.listed)
            .filter(|process| !signature.results.contains(process))
            .for_each(|process| self.print_digest(process));
        if !signature.results.is_empty() {
            self.scope.results = results;
            self.write_return();
        }
        self.line("}");
        self.items.push(indent(&self.lines));
        (self.scope, self.lines) = (outer_scope, outer_lines);
        std::mem::replace(&mut self.has_hole, outer_hole)
    }

    fn heading(&self, signature: &Signature) -> String {
        let scope = &signature.scope;
        let with_role = |process: usize| match scope.processes[process].role {
            Some(role) => format!("{}: {role}", scope.name(process)),
            None => scope.name(process),
        };
        let session =
            |own: &Session| format!("{}: {}({})", own.name, self.protocols[own.protocol].name, scope.names(&own.holders));
        let seeds = (0..scope.listed).map(|process| format!("seed{process}: Int @ {}", scope.name(process)));
        let parameters: Vec<_> =
            (0..scope.listed).map(with_role).chain(scope.sessions.iter().map(session)).chain(seeds).collect();
        let results: Vec<_> = signature.results.iter().map(|&process| format!("Int @ {}", scope.name(process))).collect();
        let results = if results.is_empty() { String::new() } else { format!(" -> {}", results.join(", ")) };
        format!("proc {}({}, fuel: Int){results} {{", signature.name, parameters.join(", "))
    }

    /// Calls `next` while there is fuel: in tail position, or with code after the call.
    fn recur(&mut self, next: &Signature) {
        let session = next.scope.sessions.first().map(|_| 0);
        let plan = self.plan_among(0, session, &self.scope.active());
        self.uses("recursion");
        self.line(format!("if {}.(fuel > 0) {{", self.name(0)));
        self.open_choice(&plan);
        self.record(session, "more => {");
        self.block(|generator| {
            generator.enter(&plan);
            generator.tell(&plan, "more");
            generator.recursive_branch(next);
        });
        self.line("} else {");
        self.record(session, "}");
        self.record(session, "done => {");
        self.tell(&plan, "done");
        self.record(session, "}");
        self.record(session, "}");
        self.line("}");
        self.closed.extend(self.scope.sessions.iter().take(session.iter().len()).map(|session| session.name.clone()));
    }

    fn recursive_branch(&mut self, next: &Signature) {
        self.contents();
        let mut processes: Vec<_> = (0..self.scope.listed).collect();
        let wanted = &next.scope;
        let alike = |one: usize| wanted.processes[one].role.is_none() && (0..one).all(|other| wanted.knows(one, other));
        let tail = self.one_in(2);
        let mut fuel = format!("{}.(fuel - 1)", self.name(0));
        // A tail call's results must be at the same processes as the caller's.
        if wanted.sessions.is_empty() && wanted.listed > 1 && (0..wanted.listed).all(alike) && (!tail || next.results.is_empty())
        {
            self.uses("recursion with processes exchanged");
            processes.rotate_left(1);
            self.line(format!("{fuel} -> {}.left{};", self.name(1), self.scope.direct(0, &[1])));
            fuel = format!("{}.left", self.name(1));
        }
        if let Some(inner) = wanted.sessions.first() {
            self.record(Some(0), self.protocols[inner.protocol].inclusion());
            self.scope.sessions[0].frozen = true;
        }
        let call = self.call_text(next, &processes, wanted.sessions.first().map(|_| 0), &fuel);
        if tail {
            self.uses("tail call");
            self.closed.extend(self.scope.sessions.iter().map(|session| session.name.clone()));
            self.line(format!("return {call};"));
        } else {
            self.line(format!("{}{call};", self.bindings(next, &processes)));
            next.results.iter().for_each(|&position| self.digest(processes[position], INT, "part"));
            self.contents();
        }
    }

    fn call(&mut self, signature: &Signature, processes: &[usize], session: Option<usize>) {
        let fuel = format!("{}.{}", self.name(processes[0]), self.below(3));
        let call = format!("{}{}", self.bindings(signature, processes), self.call_text(signature, processes, session, &fuel));
        if signature.has_hole && !self.one_in(5) {
            self.line(format!("{call} with {{"));
            self.filling(processes);
            self.line("}");
        } else {
            self.line(format!("{call};"));
        }
        signature.results.iter().for_each(|&position| self.digest(processes[position], INT, "part"));
    }

    fn filling(&mut self, processes: &[usize]) {
        self.uses("filling");
        self.line("body => {");
        self.block(|generator| {
            generator.scope.narrow(processes);
            generator.scope.forbid_exits();
            generator.scope.freeze_sessions();
            generator.scope.servers.clear();
            generator.scope.repeated += 2;
            generator.scope.in_filling = true;
            generator.message();
            generator.contents();
        });
        self.line("}");
    }

    fn call_text(&self, signature: &Signature, processes: &[usize], session: Option<usize>, fuel: &str) -> String {
        let session = session.map(|session| self.scope.sessions[session].name.clone());
        let seeds = processes.iter().map(|&process| format!("{}.acc", self.name(process)));
        let arguments: Vec<_> = [self.scope.names(processes)].into_iter().chain(session).chain(seeds).collect();
        format!("{}({}, {fuel})", signature.name, arguments.join(", "))
    }

    fn bindings(&self, signature: &Signature, processes: &[usize]) -> String {
        let places: Vec<_> =
            signature.results.iter().map(|&position| format!("{}.part", self.name(processes[position]))).collect();
        match places.as_slice() {
            [] => String::new(),
            [only] => format!("{only} = "),
            all => format!("({}) = ", all.join(", ")),
        }
    }
}
