//! Calls: each process that takes part calls its own routine of the procedure.

use indexmap::IndexMap;

use super::Lower;
use super::control::labels;
use crate::flow::connections::{carries_over, pair};
use crate::model::{BinaryOp, Call, Expr, ExprKind, HandleOperation, ProcessArgument, ProcessId, ProcessKind, Statement, VarId};
use crate::projection::endpoint::{Action, Placement, RoutineId};
use crate::projection::graph::Cause;
use crate::projection::variables::{PEER, PEERS};

impl Lower<'_, '_> {
    pub(super) fn call(&mut self, statement: &Statement, call: &Call) {
        // Each list, with how many of its members the arguments pass over.
        let mut lists: IndexMap<ProcessId, usize> = IndexMap::new();
        for passed in call.processes.iter().filter(|passed| self.is_list(passed.process)) {
            lists.entry(passed.process).and_modify(|skipped| *skipped = passed.tails.max(*skipped)).or_insert(passed.tails);
        }
        self.guarded(statement, call, &lists.into_iter().collect::<Vec<_>>());
    }

    /// The call is made only if each of `lists` has a member after those that it skips.
    fn guarded(&mut self, statement: &Statement, call: &Call, lists: &[(ProcessId, usize)]) {
        let Some((&(list, skipped), others)) = lists.split_first() else {
            return (0..call.processes.len()).for_each(|position| self.take_part(statement, call, position));
        };
        // A member that is passed over cannot assume the call, if it would then wait to hear of the other lists.
        let is_passed_once = call.processes.iter().filter(|passed| passed.process == list).count() == 1;
        let exempt = is_passed_once && (skipped == 0 || others.is_empty());
        let position = self.choice(statement, lists.len(), Cause::Length { list, exempt }, Vec::new(), labels(&["some", "none"]));
        self.branches(
            position,
            |lower, branch| if branch == 0 { lower.guarded(statement, call, others) } else { lower.skip(call, list) },
        );
        for who in self.counters(position, list).into_iter().filter(|who| !(exempt && *who == list)) {
            let count = self.count(who, list);
            let condition = self.with(count, BinaryOp::Greater, skipped);
            self.graph.choices[position].deciders.push((who, Action::If { condition }));
        }
    }

    /// Those who would have learned the list in the call learn that it is empty.
    fn skip(&mut self, call: &Call, list: ProcessId) {
        for (position, passed) in call.processes.iter().enumerate().filter(|(_, passed)| passed.process != list) {
            let learned = &self.projector.interfaces[&call.body][position].learned;
            if learned.iter().any(|other| carries_over(self.body, call, pair(ProcessId(position), *other))) {
                for who in self.body.named(passed.process) {
                    self.place(who, list, Placement::Many(self.role(list), self.number(0)));
                }
            }
        }
    }

    fn take_part(&mut self, statement: &Statement, call: &Call, position: usize) {
        let ProcessArgument { process: who, tails, head } = call.processes[position];
        if self.is_named(who) {
            for (index, member) in self.body.named(who).into_iter().enumerate() {
                self.call_actions(call, position, member, Some(index)).into_iter().for_each(|action| self.act(member, action));
            }
            return;
        }
        let actions = self.call_actions(call, position, who, None);
        if actions.is_empty() || !head && tails == 0 {
            return actions.into_iter().for_each(|action| self.act(who, action));
        }
        let own = self.position(who);
        let condition = self.with(self.read(own), if head { BinaryOp::Equal } else { BinaryOp::GreaterOrEqual }, tails);
        let number = call.processes.len() + 1 + position;
        let choice =
            self.choice(statement, number, Cause::Position, vec![(who, Action::If { condition })], labels(&["yes", "no"]));
        self.branches(choice, |lower, branch| {
            actions.iter().filter(|_| branch == 0).for_each(|action| lower.act(who, action.clone()))
        });
    }

    fn is_named(&self, list: ProcessId) -> bool {
        matches!(self.kind(list), ProcessKind::Named { .. })
    }

    /// What `who` does for the callee's process at `position`. A member of `[a, b]` has its `index` there.
    fn call_actions(&mut self, call: &Call, position: usize, who: ProcessId, index: Option<usize>) -> Vec<Action> {
        let (callee, passed, own) = (&self.projector.program.bodies[call.body], call.processes[position], ProcessId(position));
        let interface = self.projector.interfaces[&call.body][position].clone();
        let values = callee
            .parameters
            .iter()
            .zip(&call.arguments)
            .filter(|(parameter, _)| parameter.at == own)
            .map(|(_, value)| value.clone());
        if !interface.involved {
            let computed =
                |value: &Expr| !matches!(value.kind, ExprKind::Variable(_) | ExprKind::Literal(_) | ExprKind::Const(_));
            return values.filter(computed).map(|value| Action::Assign { variable: None, value }).collect();
        }
        let mut arguments = Vec::new();
        if let Some(index) = index {
            arguments.extend(interface.position.then(|| self.number(index)));
            arguments.extend(interface.count.then(|| self.number(self.body.named(passed.process).len())));
        } else {
            if interface.position {
                let own = self.position(who);
                arguments.push(self.with(self.read(own), BinaryOp::Subtract, passed.tails));
            }
            if interface.count {
                let count = self.count(who, who);
                arguments.push(self.with(count, BinaryOp::Subtract, passed.tails));
            }
        }
        arguments.extend(values);
        arguments.extend(interface.addresses.iter().map(|other| self.argument_address(who, call.processes[other.0])));
        let mut results: Vec<_> =
            callee.results.iter().zip(&call.results).filter(|((at, _), _)| *at == own).map(|(_, result)| *result).collect();
        let mut afterwards = Vec::new();
        for other in interface.learned {
            let kept = carries_over(self.body, call, pair(own, other));
            results.push(kept.then(|| self.learn(who, call.processes[other.0], &mut afterwards)));
        }
        let routine = RoutineId(self.projector.callees.insert_full((call.body, own)).0);
        std::iter::once(Action::Call { routine, arguments, results }).chain(afterwards).collect()
    }

    /// The variable for the address of what is `passed`. That of `[a, b]` is taken apart `afterwards`.
    fn learn(&mut self, who: ProcessId, passed: ProcessArgument, afterwards: &mut Vec<Action>) -> VarId {
        let members = self.body.named(passed.process);
        if !self.is_named(passed.process) || passed.head {
            return self.address(who, members[0]);
        }
        let list = self.address(who, passed.process);
        for member in members {
            let value = self.part(self.read(list), 0, true);
            afterwards.push(Action::Assign { variable: Some(self.address(who, member)), value });
            afterwards.push(Action::Assign { variable: Some(list), value: self.part(self.read(list), 1, false) });
        }
        afterwards.pop();
        list
    }

    fn argument_address(&mut self, who: ProcessId, passed: ProcessArgument) -> Expr {
        let mut addresses: Vec<Expr> = self.body.named(passed.process).into_iter().map(|other| self.peer(who, other)).collect();
        match self.is_named(passed.process) {
            true if passed.head => addresses.remove(0),
            true => Expr::handle(HandleOperation::List, addresses, PEERS, self.span),
            false => self.part(addresses.remove(0), passed.tails, passed.head),
        }
    }

    fn part(&self, list: Expr, tails: usize, head: bool) -> Expr {
        let rest = (0..tails).fold(list, |list, _| Expr::handle(HandleOperation::Tail, vec![list], PEERS, self.span));
        if head { Expr::handle(HandleOperation::Head, vec![rest], PEER, self.span) } else { rest }
    }
}
