//! What the generator knows at one point of a body.

use std::collections::BTreeSet;

use super::Generator;
use super::data::Ty;
use super::servers::Server;
use super::sessions::Session;

const NAMES: [&str; 16] =
    ["p", "mod", "q", "process", "dyn", "r", "logic", "self", "größe", "main", "async", "s", "Self", "peer", "line", "types"];

#[derive(Clone, Default)]
pub struct Scope {
    pub processes: Vec<Process>,
    /// How many of them are parameters.
    pub listed: usize,
    pub names_from: usize,
    known: BTreeSet<(usize, usize)>,
    pub sessions: Vec<Session>,
    pub servers: Vec<Server>,
    pub depth: usize,
    /// How many loops, procedures and fillings lie around this point.
    pub repeated: usize,
    pub in_procedure: bool,
    pub in_filling: bool,
    /// What a `return` gives, if every process of the body would learn of one here.
    pub results: Option<Results>,
    /// If every process of the loop would learn of a `break` here: how many sessions are older than the loop.
    pub leaves_loop: Option<usize>,
    /// Whether every parameter of the procedure knows that this point is reached.
    pub may_have_hole: bool,
}

#[derive(Clone)]
pub enum Results {
    /// The root's digest, and a value of this type.
    Entry(Ty),
    /// The digests of these processes.
    Digests(Vec<usize>),
}

#[derive(Clone)]
pub struct Process {
    pub role: Option<&'static str>,
    /// Who gets its digest at the end of its scope.
    pub parent: Option<usize>,
    pub is_list: bool,
    /// Whether it knows enough of the choices around this point to take part.
    pub active: bool,
    pub variables: BTreeSet<(Ty, String)>,
}

impl Scope {
    pub fn add(&mut self, role: Option<&'static str>, parent: Option<usize>) -> usize {
        let process = self.processes.len();
        self.processes.push(Process { role, parent, is_list: false, active: true, variables: BTreeSet::new() });
        if let Some(parent) = parent {
            self.connect(process, parent);
        }
        process
    }

    /// Blocks side by side use the same names for different processes.
    pub fn name(&self, process: usize) -> String {
        let name = NAMES[(self.names_from + process) % NAMES.len()];
        if process < NAMES.len() { name.to_owned() } else { format!("{name}{process}") }
    }

    pub fn names(&self, processes: &[usize]) -> String {
        processes.iter().map(|&process| self.name(process)).collect::<Vec<_>>().join(", ")
    }

    pub fn connect(&mut self, first: usize, second: usize) {
        self.known.extend([(first, second), (second, first)]);
    }

    pub fn knows(&self, first: usize, second: usize) -> bool {
        self.known.contains(&(first, second))
    }

    pub fn active(&self) -> Vec<usize> {
        (0..self.processes.len()).filter(|&process| self.processes[process].active).collect()
    }

    pub fn singles(&self) -> Vec<usize> {
        self.active().into_iter().filter(|&process| !self.processes[process].is_list).collect()
    }

    pub fn lists(&self) -> Vec<usize> {
        self.active().into_iter().filter(|&process| self.processes[process].is_list).collect()
    }

    /// The active single processes that know this one.
    pub fn acquaintances(&self, process: usize) -> Vec<usize> {
        self.singles().into_iter().filter(|&other| self.knows(process, other)).collect()
    }

    /// The sessions in scope that both have played in.
    pub fn shared(&self, first: usize, second: usize) -> usize {
        self.sessions.iter().filter(|session| session.members.contains(&first) && session.members.contains(&second)).count()
    }

    /// What a direct message from one to the others must end with.
    pub fn direct(&self, from: usize, to: &[usize]) -> &'static str {
        if to.iter().any(|&other| self.shared(from, other) > 0) { " in direct" } else { "" }
    }

    /// Leaves only these processes active. If that drops any, nothing may happen that all must learn of.
    pub fn narrow(&mut self, to: &[usize]) {
        for process in self.active().into_iter().filter(|process| !to.contains(process)) {
            self.processes[process].active = false;
            self.forbid_exits();
            self.may_have_hole = false;
        }
    }

    pub fn forbid_exits(&mut self) {
        (self.results, self.leaves_loop) = (None, None);
    }

    pub fn freeze_sessions(&mut self) {
        self.sessions.iter_mut().for_each(|session| session.frozen = true);
    }

    /// Learns the variables and connections that all of these later scopes have.
    pub fn join(&mut self, ends: &[Scope]) {
        let Some((first, others)) = ends.split_first() else { return };
        let count = self.processes.len();
        for (position, process) in self.processes.iter_mut().enumerate() {
            process.variables = first.processes[position].variables.clone();
            process.variables.retain(|variable| others.iter().all(|end| end.processes[position].variables.contains(variable)));
        }
        self.known = first.known.clone();
        self.known.retain(|&(one, other)| one < count && other < count && others.iter().all(|end| end.knows(one, other)));
    }
}

impl Generator {
    /// Writes a block's contents in a scope of their own, and returns that scope as it is at their end.
    pub fn block(&mut self, contents: impl FnOnce(&mut Self)) -> Scope {
        let outer = self.scope.clone();
        self.scope.depth += 1;
        contents(self);
        std::mem::replace(&mut self.scope, outer)
    }

    /// Random statements, after which the processes that they started report to their parents.
    pub fn contents(&mut self) {
        let first = self.scope.processes.len();
        self.statements();
        self.gather(first);
    }

    pub fn single(&mut self) -> Option<usize> {
        self.pick(self.scope.singles())
    }

    /// Two single processes that know each other.
    pub fn pair(&mut self) -> Option<(usize, usize)> {
        let first = self.single()?;
        Some((first, self.pick(self.scope.acquaintances(first))?))
    }

    pub fn may_start_processes(&self) -> Option<()> {
        (!self.options.listed_only && self.scope.processes.len() < 12).then_some(())
    }
}
