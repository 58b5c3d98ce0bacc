//! Loops of at most three rounds.

use super::Generator;
use super::choices::Plan;
use super::data::{INT, LIST};

impl Generator {
    /// A `while` or a `for`. If a session carries the choice, a recursive protocol describes the loop.
    pub fn repetition(&mut self) -> Option<()> {
        self.may_nest()?;
        let plan = self.plan()?;
        let (decider, counter) = (self.name(plan.decider), self.local_name("round"));
        if self.one_in(2) {
            self.uses("while");
            let rounds = self.below(4);
            self.line(format!("{decider}.{counter} = 0;"));
            self.line(format!("while {decider}.({counter} < {rounds}) {{"));
            self.line(format!("{decider}.{counter} = {counter} + 1;"));
        } else {
            self.uses("for");
            let (values, rounds) = (self.expression(plan.decider, LIST, 1), self.below(4));
            self.line(format!("for {decider}.{counter} in slice({values} + [1, 2, 3], 0, {rounds}) {{"));
        }
        self.block(|generator| {
            generator.declare_fixed(plan.decider, INT, &counter);
            generator.enter_loop(&plan);
            match plan.session {
                Some(session) => generator.session_rounds(&plan, session),
                None => {
                    generator.tell(&plan, "more");
                    generator.contents();
                    generator.line("}");
                    generator.tell(&plan, "done");
                }
            }
        });
        Some(())
    }

    fn session_rounds(&mut self, plan: &Plan, session: usize) {
        self.uses("recursive protocol");
        self.scope.forbid_exits();
        let again = self.continue_in_new_protocol(session);
        self.open_choice(plan);
        self.record(plan.session, "more => {");
        self.block(|generator| {
            generator.tell(plan, "more");
            generator.contents();
        });
        self.line("}");
        for step in [again.as_str(), "}", "done => {"] {
            self.record(plan.session, step);
        }
        self.tell(plan, "done");
        self.record(plan.session, "}");
        self.record(plan.session, "}");
    }

    pub fn endless_loop(&mut self) -> Option<()> {
        self.may_nest()?;
        let decider = self.single()?;
        let plan = self.plan_for(decider, None);
        let (name, counter, rounds) = (self.name(decider), self.local_name("round"), self.below(3));
        self.line(format!("{name}.{counter} = 0;"));
        self.line("loop {");
        self.block(|generator| {
            generator.enter_loop(&plan);
            if generator.one_in(2) {
                generator.message();
            }
            generator.line(format!("{name}.{counter} = {counter} + 1;"));
            generator.line(format!("if {name}.({counter} > {rounds}) {{"));
            generator.tell(&plan, "done");
            generator.line("break;");
            generator.line("}");
            generator.tell(&plan, "more");
            generator.contents();
        });
        self.line("}");
        Some(())
    }

    fn enter_loop(&mut self, plan: &Plan) {
        self.enter(plan);
        self.scope.repeated += 1;
        self.scope.leaves_loop = Some(self.scope.sessions.len());
    }
}
