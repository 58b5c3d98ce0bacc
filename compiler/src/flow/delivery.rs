//! Delivery analysis: whether a frame is delivered exactly once, or only at most once.
//!
//! A frame is one message however often it is tried, so "at most once" always holds. "Exactly once" needs a receiver that
//! cannot leave the frame's scope before `received(f)` is true, and a sender whose attempts are enough to get it there. No
//! wait with a bound counts as long enough: nothing bounds how slow a sender or a network is.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::Plan;
use super::walk::{Analysis, walk};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{
    BinaryOp, Block, BodyId, Call, Expr, ExprKind, HandleOperation, Operation, ProcessId, ProcessKind, Program, Statement,
    StatementKind, UnaryOp, VarId,
};
use crate::source::Span;

/// What holds for one `frame` statement, in every instance of its procedure.
#[derive(Clone, Debug)]
pub struct Delivery {
    pub span: Span,
    pub name: String,
    pub from: String,
    pub to: String,
    sent: bool,
    read: bool,
    /// The receiver tries until it has the frame.
    awaited: bool,
    /// An attempt to send comes before every attempt to receive.
    attempted: bool,
    /// The sender tries again for as long as the frame is not known to have arrived.
    retried: bool,
}

impl Delivery {
    /// Why the frame may not be delivered, if `lossy` attempts can be lost (but not all of an endless series). `None`
    /// means exactly once.
    pub fn doubt(&self, lossy: bool) -> Option<&'static str> {
        let doubts = [
            (!self.sent, "it is never sent"),
            (!self.read, "it is never received"),
            (!self.awaited, "the receiver may stop trying before it arrives"),
            (!self.attempted, "the sender may not have tried when the receiver waits"),
            (lossy && !self.retried, "the sender may stop trying before an attempt arrives"),
        ];
        doubts.into_iter().find(|(holds, _)| *holds).map(|(_, doubt)| doubt)
    }

    pub fn warning(&self) -> Option<Diagnostic> {
        let Delivery { name, from, to, .. } = self;
        let (what, help) = match (self.sent, self.read) {
            (true, true) => return None,
            (false, _) => ("sent", format!("declaring it sends nothing: write `try {from}.value -> {name};`")),
            (true, false) => ("received", format!("write `try {name} -> {to}.x within 1s;`")),
        };
        Some(
            Diagnostic::warning(Kind::Protocol, "unused-frame", self.span, format!("the frame `{name}` is never {what}"))
                .help(help),
        )
    }
}

pub fn analyse(program: &Program, plan: &Plan) -> Vec<Delivery> {
    let mut all: BTreeMap<Span, Delivery> = BTreeMap::new();
    for &id in plan.groups.iter().flatten() {
        let body = &program.bodies[id];
        let mut scopes = Vec::new();
        find_scopes(&body.block, &mut scopes);
        let mut ends = Ends::new();
        for &(_, from, to) in &scopes {
            let list = [from.0, to.0].into_iter().find(|process| body.processes[*process].kind == ProcessKind::List);
            ends.extend([from.1, to.1].map(|end| (end, (from.1, list))));
        }
        for (scope, (from, frame), (to, _)) in scopes {
            let (seen, end) = Attempts::follow(program, id, &ends, &scope[1..], frame);
            let name = |process: ProcessId| body.processes[process].name.clone();
            let found = Delivery {
                span: scope[0].span,
                name: program.variables[frame].name.clone(),
                from: name(from),
                to: name(to),
                sent: seen.sent,
                read: seen.read,
                awaited: !seen.cut_short && end.is_some_and(|end| end.contains(&Fact::Received)),
                attempted: !seen.read_early,
                retried: seen.retried,
            };
            let delivery = all.entry(found.span).or_insert_with(|| found.clone());
            (delivery.sent, delivery.read) = (delivery.sent || found.sent, delivery.read || found.read);
            delivery.awaited &= found.awaited;
            delivery.attempted &= found.attempted;
            delivery.retried &= found.retried;
        }
    }
    all.into_values().collect()
}

type End = (ProcessId, VarId);

/// Each `frame` statement with the rest of its block, and its two ends.
fn find_scopes<'b>(block: &'b Block, scopes: &mut Vec<(&'b [Statement], End, End)>) {
    for (position, statement) in block.statements.iter().enumerate() {
        if let StatementKind::Frame { from, to } = statement.kind {
            scopes.push((&block.statements[position..], from, to));
        }
        statement.blocks().into_iter().for_each(|inner| find_scopes(inner, scopes));
    }
}

/// For each end in a body: its frame, named by the declared sending end, and the list that the frame is over.
type Ends = BTreeMap<VarId, (VarId, Option<ProcessId>)>;

/// About the one frame that is followed. For a frame over a list, inside a `for` they are about the present member's.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Fact {
    Attempted,
    /// Since the innermost loop's head, or since the call.
    AttemptedThisRound,
    Received,
    /// The sender has an acknowledgement that is sent only after the receipt.
    Confirmed,
}

type Facts = BTreeSet<Fact>;

#[derive(Default)]
struct Seen {
    sent: bool,
    read: bool,
    read_early: bool,
    retried: bool,
    /// A `return` can leave a loop over the frame's list before each member has had its round.
    cut_short: bool,
    /// For each other frame, whether it is sent only once this one has been received.
    acknowledges: BTreeMap<VarId, bool>,
}

struct Attempts<'a> {
    program: &'a Program,
    frame: VarId,
    body: BodyId,
    ends: Ends,
    acknowledgements: BTreeMap<VarId, bool>,
    seen: Seen,
    calls: HashMap<(BodyId, Ends, Facts), Option<Facts>>,
    /// The calls under way, and for each whether every recursive call so far has followed an attempt.
    open: HashMap<(BodyId, Ends), Option<bool>>,
}

impl<'a> Attempts<'a> {
    /// The first walk finds the acknowledgements, and the second uses them.
    fn follow(program: &'a Program, body: BodyId, ends: &Ends, scope: &[Statement], frame: VarId) -> (Seen, Option<Facts>) {
        let once = |acknowledgements| {
            let (ends, seen, calls, open) = (ends.clone(), Seen::default(), HashMap::new(), HashMap::new());
            let mut attempts = Attempts { program, frame, body, ends, acknowledgements, seen, calls, open };
            let end = walk(&mut attempts, scope, Facts::new());
            (attempts.seen, end)
        };
        once(once(BTreeMap::new()).0.acknowledges)
    }

    fn end(&self, expr: &Expr) -> Option<(VarId, Option<ProcessId>)> {
        match &expr.kind {
            ExprKind::Variable(end) => self.ends.get(end).copied(),
            ExprKind::Apply(Operation::Handle(HandleOperation::FrameOf), operands) => Some((self.end(&operands[0])?.0, None)),
            _ => None,
        }
    }

    /// What follows from `condition` having this `value`.
    fn implied(&self, condition: &Expr, value: bool) -> Facts {
        match &condition.kind {
            ExprKind::Unary(UnaryOp::Not, inner) => self.implied(inner, !value),
            ExprKind::Binary(operator @ (BinaryOp::And | BinaryOp::Or), first, second) => {
                let (first, second) = (self.implied(first, value), self.implied(second, value));
                if (*operator == BinaryOp::And) == value { &first | &second } else { &first & &second }
            }
            ExprKind::Apply(Operation::Handle(test), operands) if value => {
                match (test, operands.first().and_then(|end| self.end(end))) {
                    (HandleOperation::Sent, Some((frame, _))) if frame == self.frame => [Fact::Attempted].into(),
                    (HandleOperation::Received(_), Some((frame, _))) if frame == self.frame => [Fact::Received].into(),
                    (HandleOperation::Received(_), Some((frame, _))) if self.acknowledgements.get(&frame) == Some(&true) => {
                        [Fact::Attempted, Fact::Confirmed].into()
                    }
                    _ => Facts::new(),
                }
            }
            _ => Facts::new(),
        }
    }

    fn is_over(&self, list: ProcessId) -> bool {
        self.ends.values().any(|end| *end == (self.frame, Some(list)))
    }

    fn call(&mut self, call: &Call, mut facts: Facts) -> Option<Facts> {
        let (body, callee) = (&self.program.bodies[self.body], &self.program.bodies[call.body]);
        let inside = |list: ProcessId| call.processes.iter().position(|passed| passed.process == list).map(ProcessId);
        let passed = callee
            .parameters
            .iter()
            .zip(&call.arguments)
            .filter_map(|(parameter, argument)| Some((parameter.variable, self.end(argument)?)));
        let ends: Ends = passed.map(|(end, (frame, list))| (end, (frame, list.and_then(inside)))).collect();
        if ends.is_empty() {
            return Some(facts);
        }
        // With a list the call can be skipped, or can cover only some members, unless it has just the frame's whole list.
        let mut lists = call.processes.iter().filter(|passed| body.processes[passed.process].kind == ProcessKind::List);
        let counts = lists.all(|passed| self.is_over(passed.process) && passed.tails == 0 && !passed.head);
        if let Some(retried) = self.open.get_mut(&(call.body, ends.clone())) {
            *retried = Some(retried.unwrap_or(true) && facts.contains(&Fact::AttemptedThisRound));
            // Facts are never lost, and the recursion ends in a path without it, which alone decides what the call gives.
            facts.extend([Fact::Attempted, Fact::Received, Fact::Confirmed].into_iter().filter(|_| counts));
            return Some(facts);
        }
        let before: Facts = facts.iter().copied().filter(|fact| *fact != Fact::AttemptedThisRound).collect();
        let key = (call.body, ends.clone(), before.clone());
        if !self.calls.contains_key(&key) {
            self.open.insert((call.body, ends.clone()), None);
            let caller = (std::mem::replace(&mut self.body, call.body), std::mem::replace(&mut self.ends, ends.clone()));
            let after = walk(self, &callee.block.statements, before.clone());
            (self.body, self.ends) = caller;
            if let (Some(Some(true)), Some(after)) = (self.open.remove(&(call.body, ends)), &after) {
                self.looped(&before, &[Fact::AttemptedThisRound].into(), after);
            }
            self.calls.insert(key.clone(), after);
        }
        facts.extend(self.calls[&key].iter().flatten().filter(|_| counts));
        Some(facts)
    }
}

impl Analysis for Attempts<'_> {
    type Facts = Facts;

    fn meet(facts: &mut Facts, other: &Facts) {
        facts.retain(|fact| other.contains(fact));
    }

    fn apply(&mut self, statement: &Statement, mut facts: Facts) -> Option<Facts> {
        match &statement.kind {
            StatementKind::TrySend { frame, .. } | StatementKind::TrySelect { frame, .. } => match self.end(frame) {
                Some((frame, _)) if frame == self.frame => {
                    self.seen.sent = true;
                    facts.extend([Fact::Attempted, Fact::AttemptedThisRound]);
                }
                Some((other, _)) => *self.seen.acknowledges.entry(other).or_insert(true) &= facts.contains(&Fact::Received),
                None => {}
            },
            StatementKind::TryReceive { frame, .. } if self.end(frame).is_some_and(|(frame, _)| frame == self.frame) => {
                self.seen.read = true;
                self.seen.read_early |= !facts.contains(&Fact::Attempted);
            }
            StatementKind::ForProcesses { list, body, .. } if self.is_over(*list) => {
                body.each_statement(&mut |inner| self.seen.cut_short |= matches!(inner.kind, StatementKind::Return(_)));
            }
            StatementKind::While { .. } | StatementKind::Loop(_) => _ = facts.remove(&Fact::AttemptedThisRound),
            StatementKind::Call(call) => return self.call(call, facts),
            _ => {}
        }
        Some(facts)
    }

    fn assume(&mut self, statement: &Statement, branch: usize, facts: &mut Facts) {
        if let StatementKind::If { condition, .. } | StatementKind::While { condition, .. } = &statement.kind {
            facts.extend(self.implied(condition, branch == 0));
        }
    }

    fn looped(&mut self, head: &Facts, round: &Facts, after: &Facts) {
        let waits = [Fact::Received, Fact::Confirmed].iter().any(|fact| after.contains(fact) && !head.contains(fact));
        self.seen.retried |= waits && round.contains(&Fact::AttemptedThisRound);
    }

    fn after_all_rounds(&mut self, statement: &Statement, round: &Facts, facts: &mut Facts) {
        if matches!(statement.kind, StatementKind::ForProcesses { list, .. } if self.is_over(list)) {
            facts.extend(round.iter().filter(|fact| **fact != Fact::AttemptedThisRound));
        }
    }
}
