//! Branches, the selections that they need, and early exits.

use super::Generator;
use super::data::{INT, Ty};
use super::scope::{Results, Scope};

/// How the processes that take part in a choice learn of it.
pub struct Plan {
    pub decider: usize,
    pub participants: Vec<usize>,
    /// The session whose protocol has this choice. The decider tells its other parties through it.
    pub session: Option<usize>,
    /// The direct selections that are written out, in order. The compiler must infer the rest.
    pub written: Vec<(usize, usize)>,
}

/// The line that opens a branch, and the decider's variables that it binds.
type Arm = (String, &'static [(Ty, &'static str)]);

/// A value to match, with its patterns and what they bind.
type Cases = (&'static str, &'static [(&'static str, &'static [(Ty, &'static str)])]);

const MATCHES: [Cases; 5] = [
    ("$O", &[("Some(x)", &[(INT, "x")]), ("None", &[])]),
    ("$R", &[("Err(word)", &[(2, "word")]), ("Ok(type)", &[(INT, "type")])]),
    ("$E", &[("Tree::Box(tree, _, n)", &[(6, "tree"), (INT, "n")]), ("Tree::Leaf(ctx)", &[(INT, "ctx")]), ("Tree::Self", &[])]),
    ("mix(acc, $I) % 3", &[("0", &[]), ("1", &[]), ("x", &[(INT, "x")])]),
    ("$T", &[("(n, true)", &[(INT, "n")]), ("_", &[])]),
];

impl Generator {
    /// Chooses a decider, who takes part, and how each is told.
    pub fn plan(&mut self) -> Option<Plan> {
        let session = self.whole_session().filter(|_| !self.one_in(3));
        let holders = session.map(|session| self.scope.sessions[session].holders.clone());
        let decider = self.pick(holders.unwrap_or_else(|| self.scope.singles()))?;
        Some(self.plan_for(decider, session))
    }

    pub fn plan_for(&mut self, decider: usize, session: Option<usize>) -> Plan {
        let everyone = !self.one_in(3);
        let wanted: Vec<_> = self.scope.active().into_iter().filter(|_| everyone || self.random.bool()).collect();
        self.plan_among(decider, session, &wanted)
    }

    /// Tells as many of `wanted` as the decider can reach.
    pub fn plan_among(&mut self, decider: usize, session: Option<usize>, wanted: &[usize]) -> Plan {
        let mut participants = if self.one_in(4) { vec![decider] } else { self.inferable(decider, wanted) };
        if let Some(session) = session {
            let others = self.scope.sessions[session].holders.iter().filter(|&&holder| holder != decider);
            participants.extend(others);
        }
        let (mut written, mut next) = (Vec::new(), 0);
        while let Some(&from) = participants.get(next) {
            next += 1;
            for &to in wanted {
                if !participants.contains(&to) && self.scope.knows(from, to) && !self.scope.processes[from].is_list {
                    participants.push(to);
                    written.push((from, to));
                }
            }
        }
        Plan { decider, participants, session, written }
    }

    /// The decider, and those of `wanted` that an inferred selection can reach. In a procedure none is relayed, since
    /// the compiler would rather ask the callers for a connection.
    pub fn inferable(&mut self, decider: usize, wanted: &[usize]) -> Vec<usize> {
        let (mut reached, mut next) = (vec![decider], 0);
        while let Some(&from) = reached.get(next) {
            next += 1;
            let relays = !self.scope.processes[from].is_list && !self.scope.in_procedure && !self.scope.in_filling;
            for &to in wanted.iter().filter(|_| from == decider || relays) {
                let apart = self.scope.shared(from, to) + self.scope.shared(decider, to) == 0;
                if apart && self.scope.knows(from, to) && !reached.contains(&to) {
                    reached.push(to);
                }
            }
        }
        reached
    }

    pub fn tell(&mut self, plan: &Plan, label: &str) {
        if let Some(session) = plan.session {
            self.select_in_session(session, plan.decider, label);
        }
        let together = self.one_in(2);
        for group in plan.written.chunk_by(|one, other| together && one.0 == other.0) {
            let (from, to): (_, Vec<_>) = (group[0].0, group.iter().map(|&(_, to)| to).collect());
            self.uses(if from == plan.decider { "selection" } else { "relayed selection" });
            self.line(format!("{} -> {}[{label}]{};", self.name(from), self.scope.names(&to), self.scope.direct(from, &to)));
        }
    }

    /// Inside a choice, only its participants act, and only its session moves.
    pub fn enter(&mut self, plan: &Plan) {
        self.scope.narrow(&plan.participants);
        for (position, session) in self.scope.sessions.iter_mut().enumerate() {
            session.frozen |= Some(position) != plan.session;
        }
    }

    /// `between` closes a branch, unless the next one's line does.
    fn branches(&mut self, plan: &Plan, arms: Vec<Arm>, between: Option<&str>) {
        let leaving = self.below(arms.len());
        let mut ends: Vec<Scope> = Vec::new();
        self.open_choice(plan);
        for (position, (line, bound)) in arms.into_iter().enumerate() {
            let label = ["yes", "type", "Self"][position];
            let mut left = false;
            self.line(line);
            self.record(plan.session, format!("{label} => {{"));
            let end = self.block(|generator| {
                generator.enter(plan);
                bound.iter().for_each(|(ty, name)| generator.declare_fixed(plan.decider, *ty, name));
                generator.tell(plan, label);
                generator.contents();
                left = position == leaving && generator.exit().is_some();
            });
            self.record(plan.session, "}");
            self.lines.extend(between.map(str::to_owned));
            ends.extend((!left).then_some(end));
        }
        self.record(plan.session, "}");
        self.line("}");
        self.scope.join(&ends);
    }

    pub fn conditional(&mut self) -> Option<()> {
        self.may_nest()?;
        let plan = self.plan()?;
        let condition = self.condition(plan.decider);
        self.branches(&plan, vec![(format!("if {condition} {{"), &[]), ("} else {".to_owned(), &[])], None);
        Some(())
    }

    pub fn matching(&mut self) -> Option<()> {
        self.may_nest()?;
        let plan = self.plan()?;
        let (form, cases) = MATCHES[self.below(MATCHES.len())];
        let value = self.fill(plan.decider, form, 2);
        self.line(format!("match {}.({value}) {{", self.name(plan.decider)));
        self.branches(&plan, cases.iter().map(|&(pattern, bound)| (format!("{pattern} => {{"), bound)).collect(), Some("}"));
        Some(())
    }

    pub fn either(&mut self) -> Option<()> {
        self.may_nest().filter(|()| self.scope.repeated == 0 && self.eithers > 0)?;
        let plan = self.plan()?;
        self.eithers -= 1;
        let mut arms: Vec<Arm> = vec![("} or {".to_owned(), &[]); 2 + self.below(2)];
        arms[0].0 = format!("either {} {{", self.name(plan.decider));
        self.branches(&plan, arms, None);
        Some(())
    }

    /// A choice of which the other process is not told: it does the same in both branches.
    pub fn merging(&mut self) -> Option<()> {
        let (decider, other) = self.pair()?;
        let (ty, route) = (self.ty(), self.scope.direct(decider, &[other]));
        let (condition, answer) = (self.condition(decider), self.located(other, INT));
        let values = [self.located(decider, ty), self.located(decider, ty)];
        let variable = self.declare(other, ty);
        for (opening, value) in [format!("if {condition} {{"), "} else {".to_owned()].into_iter().zip(values) {
            self.line(opening);
            self.line(format!("{answer} -> {}.part{route};", self.name(decider)));
            self.line(format!("{value} -> {}.{variable}{route};", self.name(other)));
            self.digest(other, ty, &variable);
        }
        self.line("}");
        self.digest(decider, INT, "part");
        Some(())
    }

    /// Perhaps ends a branch with `break`, `continue` or `return`.
    pub fn exit(&mut self) -> Option<()> {
        let leaves_loop = self.scope.leaves_loop;
        let kept = match leaves_loop {
            Some(kept) if !self.one_in(3) => {
                let word = if self.one_in(2) { "break" } else { "continue" };
                self.uses(word);
                self.line(format!("{word};"));
                kept
            }
            _ if self.scope.results.is_some() && self.one_in(3) => {
                self.uses("early return");
                self.write_return();
                0
            }
            _ => return None,
        };
        self.closed.extend(self.scope.sessions[kept..].iter().map(|session| session.name.clone()));
        Some(())
    }

    pub fn write_return(&mut self) {
        let values = match self.scope.results.clone().expect("a return is allowed here") {
            Results::Entry(ty) => vec![format!(" {}.(acc, {})", self.name(0), self.expression(0, ty, 1))],
            Results::Digests(processes) => processes.iter().map(|&process| format!(" {}.acc", self.name(process))).collect(),
        };
        self.line(format!("return{};", values.join(",")));
    }
}
