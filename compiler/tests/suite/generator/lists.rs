//! Lists of processes: loops over them, and calls with their heads and tails.

use super::data::INT;
use super::{Generator, indent};

impl Generator {
    pub fn spawn_list(&mut self) -> Option<()> {
        self.may_start_processes()?;
        let (parent, role) = (self.single()?, self.role());
        let count = if self.one_in(2) { self.below(4).to_string() } else { "1 + abs(acc) % 3".to_owned() };
        let list = self.scope.add(Some(role), Some(parent));
        self.scope.processes[list].is_list = true;
        self.declare_fixed(list, INT, "acc");
        self.line(format!("{} spawns {}: [{role}; {count}];", self.name(parent), self.name(list)));
        self.line(format!("for member, place in {} {{", self.name(list)));
        self.line("member.acc = place;");
        self.line("}");
        Some(())
    }

    pub fn gather_list(&mut self, list: usize, parent: usize) {
        self.line(format!("for member in {} {{", self.name(list)));
        self.report("member", parent, "");
        self.line("}");
    }

    /// A list, and a single process that knows it.
    pub fn known_list(&mut self) -> Option<(usize, usize)> {
        let list = self.pick(self.scope.lists())?;
        Some((list, self.pick(self.scope.acquaintances(list))?))
    }

    /// Adds a process that stands for a member of the list, and knows whom the list knows.
    fn member(&mut self, list: usize) -> usize {
        let member = self.scope.add(self.scope.processes[list].role, None);
        self.scope.processes[member].variables = self.scope.processes[list].variables.clone();
        for other in 0..member {
            if self.scope.knows(list, other) {
                self.scope.connect(member, other);
            }
        }
        member
    }

    pub fn for_members(&mut self) -> Option<()> {
        self.may_nest()?;
        let (list, owner) = self.known_list()?;
        let index = self.local_name("index");
        // Without sessions, the compiler can tell a process that does not know the list of each round.
        let told = self.scope.sessions.is_empty() && self.may_use_channels() && self.one_in(3);
        let takes_part = |&other: &usize| {
            self.scope.knows(list, other) || (told && self.scope.knows(owner, other) && !self.scope.processes[other].is_list)
        };
        let participants: Vec<_> = self.scope.active().into_iter().filter(takes_part).collect();
        let (member, mut whole_rounds) = (self.scope.processes.len(), true);
        self.line(format!("for {}, {index} in {} {{", self.name(member), self.name(list)));
        let end = self.block(|generator| {
            generator.scope.narrow(&participants);
            generator.scope.freeze_sessions();
            generator.scope.repeated += 1;
            generator.member(list);
            generator.scope.singles().into_iter().for_each(|process| generator.declare_fixed(process, INT, &index));
            generator.send(owner, &[member], INT, "");
            whole_rounds = generator.leave_members(owner, member).is_none();
            generator.contents();
        });
        self.line("}");
        if whole_rounds {
            let kept = end.processes[member].variables.iter().filter(|(_, name)| !name.starts_with("index"));
            self.scope.processes[list].variables.extend(kept.cloned());
        }
        Some(())
    }

    /// Perhaps skips a member or the rest of the list, of which the compiler must tell everyone.
    fn leave_members(&mut self, owner: usize, member: usize) -> Option<()> {
        let decider = if self.one_in(2) { owner } else { member };
        let active = self.scope.active();
        if !self.one_in(3) || !self.may_use_channels() || self.inferable(decider, &active).len() < active.len() {
            return None;
        }
        let (condition, word) = (self.condition(decider), if self.one_in(2) { "break" } else { "continue" });
        self.uses("exit from a for over a list");
        self.lines.extend([format!("if {condition} {{"), format!("{word};"), "}".to_owned()]);
        Some(())
    }

    /// Calls a new procedure for one member, or for each through a procedure that walks the list.
    pub fn call_with_list(&mut self) -> Option<()> {
        self.may_nest()?;
        let (list, owner) = self.known_list()?;
        let mut name = String::new();
        self.block(|generator| {
            let member = generator.member(list);
            (generator.scope.processes[owner].role, generator.scope.processes[member].role) = (None, None);
            let signature = generator.define(&[owner, member], None, Vec::new());
            name = generator.for_one(&signature.name);
        });
        let (owner, list) = (self.name(owner), self.name(list));
        let part = if self.one_in(3) { format!("tail({list})") } else { list };
        match self.below(3) {
            0 => self.line(format!("{name}({owner}, head({part}), {owner}.acc);")),
            form => {
                let walker = self.walker(&name, form == 1);
                self.line(format!("{walker}({owner}, {part}, {owner}.acc);"));
            }
        }
        Some(())
    }

    /// Wraps a procedure in one that needs no value at the member.
    fn for_one(&mut self, inner: &str) -> String {
        let name = self.item_name("one");
        let heading = format!("proc {name}(p, w, n: Int) {{");
        self.items.push(indent(&[heading, "p.(n + 1) -> w.n;".into(), format!("{inner}(p, w, p.n, w.n, p.1);"), "}".into()]));
        name
    }

    fn walker(&mut self, one: &str, recursive: bool) -> String {
        let name = self.item_name("all");
        let mut lines = vec![format!("proc {name}(p, ws: [_], n: Int) {{")];
        if recursive {
            self.uses("head and tail");
            lines.extend([format!("{one}(p, head(ws), p.n);"), format!("{name}(p, tail(ws), p.(n + 1));")]);
        } else {
            lines.extend(["for w, i in ws {".into(), format!("{one}(p, w, p.(n + i));"), "}".into()]);
        }
        lines.push("}".into());
        self.items.push(indent(&lines));
        name
    }
}
