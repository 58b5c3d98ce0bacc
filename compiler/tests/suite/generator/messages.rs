//! Direct messages, local statements, spawning and introducing.

use super::Generator;
use super::data::{INT, TYPES, Ty};

impl Generator {
    pub fn message(&mut self) -> Option<()> {
        let (from, _) = self.pair()?;
        let (count, ty) = (1 + usize::from(self.one_in(4)) * 2, self.ty());
        let to = self.several(self.scope.acquaintances(from), count);
        self.send(from, &to, ty, self.scope.direct(from, &to));
        Some(())
    }

    /// A random value, which the receivers digest.
    pub fn send(&mut self, from: usize, to: &[usize], ty: Ty, route: &str) {
        if to.len() > 1 {
            self.uses("multicast");
        }
        let value = self.located(from, ty);
        let variables: Vec<_> = to.iter().map(|&process| (!self.one_in(12)).then(|| self.declare(process, ty))).collect();
        let target =
            |(&process, variable): (_, &Option<String>)| format!("{}.{}", self.name(process), variable.as_deref().unwrap_or("_"));
        let targets: Vec<_> = to.iter().zip(&variables).map(target).collect();
        self.line(format!("{value} -> {}{route};", targets.join(", ")));
        for (&process, variable) in to.iter().zip(variables) {
            if let Some(variable) = variable {
                self.digest(process, ty, &variable);
            }
        }
    }

    pub fn assignment(&mut self) -> Option<()> {
        let (process, ty) = (self.single()?, self.ty());
        let value = self.expression(process, ty, 3);
        let variable = self.declare(process, ty);
        let stated = if self.one_in(4) { format!(": {}", TYPES[ty].syntax) } else { String::new() };
        self.line(format!("{}.{variable}{stated} = {value};", self.name(process)));
        self.digest(process, ty, &variable);
        Some(())
    }

    pub fn print(&mut self) -> Option<()> {
        let process = self.single()?;
        self.print_digest(process);
        Some(())
    }

    pub fn print_digest(&mut self, process: usize) {
        let tag = self.local_name("seen");
        self.line(format!("{}.print(\"{tag} \" + str(acc));", self.name(process)));
    }

    pub fn spawn(&mut self) -> Option<()> {
        self.may_start_processes()?;
        let (parent, count) = (self.single()?, 1 + self.below(2));
        self.spawn_children(parent, count);
        Some(())
    }

    pub fn spawn_children(&mut self, parent: usize, count: usize) -> Vec<usize> {
        let (children, written): (Vec<_>, Vec<_>) = (0..count).map(|_| self.child(parent)).unzip();
        self.line(format!("{} spawns {};", self.name(parent), written.join(", ")));
        children.iter().for_each(|&child| self.begin_digest(child));
        children
    }

    /// A new process, and `name: Role`.
    pub fn child(&mut self, parent: usize) -> (usize, String) {
        let role = self.role();
        let child = self.scope.add(Some(role), Some(parent));
        (child, format!("{}: {role}", self.name(child)))
    }

    pub fn introduction(&mut self) -> Option<()> {
        let by = self.single()?;
        let known: Vec<_> = self.scope.active().into_iter().filter(|&other| self.scope.knows(by, other)).collect();
        let first = self.pick(known.clone())?;
        let strangers: Vec<_> = known.into_iter().filter(|&other| other != first && !self.scope.knows(first, other)).collect();
        let second = self.pick(strangers)?;
        let singles = !self.scope.processes[first].is_list && !self.scope.processes[second].is_list;
        if singles && self.one_in(3) {
            self.uses("introduction in a procedure");
            self.line(format!("connect({});", self.scope.names(&[by, first, second])));
        } else {
            self.line(format!("{} introduces {};", self.name(by), self.scope.names(&[first, second])));
        }
        self.scope.connect(first, second);
        if singles {
            self.send(first, &[second], INT, self.scope.direct(first, &[second]));
        }
        Some(())
    }

    /// The processes from this position on hand their digests to their parents, or to the first process.
    pub fn gather(&mut self, first: usize) {
        for process in (first..self.scope.processes.len()).rev() {
            let parent = self.scope.processes[process].parent.unwrap_or(0);
            let both_active = self.scope.processes[process].active && self.scope.processes[parent].active;
            if !both_active || !self.scope.knows(process, parent) {
                continue;
            }
            if self.scope.processes[process].is_list {
                self.gather_list(process, parent);
            } else {
                self.report(&self.name(process), parent, self.scope.direct(process, &[parent]));
            }
        }
    }

    pub fn report(&mut self, from: &str, to: usize, route: &str) {
        self.line(format!("{from}.acc -> {}.part{route};", self.name(to)));
        self.digest(to, INT, "part");
    }
}
