//! Delivery analysis: whether a frame is delivered exactly once, or only at most once.
//!
//! A frame is one message however often it is tried, so "at most once" always holds. "Exactly once" needs a receiver that
//! cannot leave the frame's scope before `received(f)` is true, and a sender whose attempts are enough to get it there. No
//! wait with a bound counts as long enough: nothing bounds how slow a sender or a network is.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use indexmap::IndexMap;

use super::CallGraph;
use super::walk::{Analysis, StatementId, walk};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{
    BinaryOp, Block, BodyId, Call, Expr, ExprKind, HandleOperation, Operation, ProcessId, ProcessKind, Program, Statement,
    StatementKind, UnaryOp, VarId,
};
use crate::source::Span;
use crate::variants::one_of;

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
    /// The receiver needs nothing from a sender that waits for its acknowledgement.
    unhindered: bool,
    /// Each loop that waits for the frame, or for its acknowledgement, tries to send it in every round.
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
            (!self.unhindered, "the receiver may be held up while the sender waits for an acknowledgement"),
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

pub fn analyse(program: &Program, call_graph: &CallGraph) -> Vec<Delivery> {
    let mut all: BTreeMap<Span, Delivery> = BTreeMap::new();
    for &id in call_graph.groups.iter().flatten() {
        let body = &program.bodies[id];
        let mut scopes = Vec::new();
        find_scopes(&body.block, &mut scopes);
        let mut ends = Ends::new();
        for Scope { from, to, .. } in &scopes {
            let list = [from.0, to.0].into_iter().find(|process| body.processes[*process].kind == ProcessKind::List);
            ends.extend([from.1, to.1].map(|end| (end, (from.1, list))));
        }
        for scope in &scopes {
            // A frame from further out could have been sent for an earlier round's frame, and one from a third process at any time.
            let goes_back = |other: &&Scope| {
                [other.from.0, other.to.0].map(|end| body.owner(end)) == [scope.to.0, scope.from.0].map(|end| body.owner(end))
            };
            let mut inside = Vec::new();
            find_scopes(scope.block, &mut inside);
            let answers = inside.iter().filter(goes_back).map(|other| other.from.1).collect();
            let (seen, end) = Attempts::follow(program, id, &ends, scope, answers);
            let (span, (from, frame), (to, _)) = (scope.block.statements[scope.position].span, scope.from, scope.to);
            let name = |process: ProcessId| body.processes[process].name.clone();
            let found = Delivery {
                span,
                name: program.variables[frame].name.clone(),
                from: name(from),
                to: name(to),
                sent: seen.sent,
                read: seen.read,
                awaited: !seen.cut_short && end.is_some_and(|end| end.contains(&Fact::Received)),
                attempted: !seen.read_early,
                unhindered: !seen.hindered,
                retried: !seen.waits_in_vain,
            };
            let delivery = all.entry(found.span).or_insert_with(|| found.clone());
            (delivery.sent, delivery.read) = (delivery.sent || found.sent, delivery.read || found.read);
            delivery.awaited &= found.awaited;
            delivery.attempted &= found.attempted;
            delivery.unhindered &= found.unhindered;
            delivery.retried &= found.retried;
        }
    }
    all.into_values().collect()
}

type End = (ProcessId, VarId);

/// A `frame` statement, at `position` in `block`, and its two ends.
struct Scope<'b> {
    block: &'b Block,
    position: usize,
    from: End,
    to: End,
}

fn find_scopes<'b>(block: &'b Block, scopes: &mut Vec<Scope<'b>>) {
    for (position, statement) in block.statements.iter().enumerate() {
        if let StatementKind::Frame { from, to } = statement.kind {
            scopes.push(Scope { block, position, from, to });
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
    ReadThisRound,
    Received,
    /// It has been received, or the sender has an acknowledgement that is sent only after the receipt.
    Arrived,
    /// The sender is not past a wait for an acknowledgement that the text has yet to send.
    InStep,
}

const THIS_ROUND: [Fact; 2] = [Fact::AttemptedThisRound, Fact::ReadThisRound];

type Facts = BTreeSet<Fact>;

#[derive(Default)]
struct Seen {
    sent: bool,
    read: bool,
    read_early: bool,
    hindered: bool,
    /// Some loop waits for the frame, and has a round without an attempt to send it.
    waits_in_vain: bool,
    /// The receiver can stop trying though its scope never ends without the frame: by `fail`, by a loop that tests and does
    /// not read, or by a `return` that leaves a loop over the frame's list before each member has had its round.
    cut_short: bool,
    /// The frames that are sent only once this one has been received.
    acknowledgements: BTreeSet<VarId>,
}

/// How often the walk has seen a process look for the frame. A loop waits for it if these grow in its body.
#[derive(Clone, Copy, Default)]
struct Looks {
    /// Attempts to receive it and tests of it or its acknowledgement, before it is known to have arrived.
    before_arrival: usize,
    /// Tests of it, before it is known to have been received.
    tests: usize,
}

impl Looks {
    /// Which of the two have grown.
    fn since(self, earlier: Looks) -> (bool, bool) {
        (self.before_arrival > earlier.before_arrival, self.tests > earlier.tests)
    }
}

/// What a call gives, and which of the [`Looks`] it adds to.
type Summary = (Option<Facts>, (bool, bool));

/// A call that is being walked.
struct Open {
    looks: Looks,
    /// What its recursive calls are taken to give, and whether there has been one.
    assumed: Facts,
    recurs: bool,
}

struct Attempts<'a> {
    program: &'a Program,
    frame: VarId,
    body: BodyId,
    ends: Ends,
    acknowledgements: BTreeSet<VarId>,
    seen: Seen,
    looks: Looks,
    heads: HashMap<StatementId, Looks>,
    calls: IndexMap<(BodyId, Ends, Facts), Summary>,
    open: HashMap<(BodyId, Ends), Open>,
}

impl<'a> Attempts<'a> {
    /// A walk over the whole block finds which `answers` are acknowledgements, and one over the frame's scope uses them.
    fn follow(program: &'a Program, body: BodyId, ends: &Ends, scope: &Scope, answers: BTreeSet<VarId>) -> (Seen, Option<Facts>) {
        let once = |first: usize, acknowledgements, answers| {
            let mut attempts = Attempts {
                program,
                frame: scope.from.1,
                body,
                ends: ends.clone(),
                acknowledgements,
                seen: Seen { acknowledgements: answers, ..Seen::default() },
                looks: Looks::default(),
                heads: HashMap::new(),
                calls: IndexMap::new(),
                open: HashMap::new(),
            };
            let end = walk(&mut attempts, &scope.block.statements[first..], [Fact::InStep].into());
            (attempts.seen, end)
        };
        once(scope.position, once(0, BTreeSet::new(), answers).0.acknowledgements, BTreeSet::new())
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
                    (HandleOperation::Received(_), Some((frame, _))) if frame == self.frame => {
                        [Fact::Received, Fact::Arrived, Fact::InStep].into()
                    }
                    (HandleOperation::Received(_), Some((frame, _))) if self.acknowledgements.contains(&frame) => {
                        [Fact::Attempted, Fact::Arrived].into()
                    }
                    _ => Facts::new(),
                }
            }
            _ => Facts::new(),
        }
    }

    /// The frames of which `condition` asks whether they have been received.
    fn tested(&self, condition: &Expr) -> Vec<VarId> {
        let mut frames = Vec::new();
        condition.walk(&mut |expr| {
            if let ExprKind::Apply(Operation::Handle(HandleOperation::Received(_)), operands) = &expr.kind {
                frames.extend(self.end(&operands[0]).map(|(frame, _)| frame));
            }
        });
        frames
    }

    /// Whether the statement could make one process wait for another, if only for an inferred selection.
    fn binds(&self, statement: &Statement) -> bool {
        use StatementKind as S;
        match &statement.kind {
            S::If { condition, .. } | S::While { condition, .. } => self.tested(condition).is_empty(),
            S::Call(call) => call.processes.len() > 1 && call.arguments.iter().all(|argument| self.end(argument).is_none()),
            S::Assign { .. } | S::Undo { .. } | S::Sharing(_) | S::Hole(_) | S::Loop(_) | S::ForProcesses { .. } => false,
            S::Frame { .. } | S::TrySend { .. } | S::TrySelect { .. } | S::TryReceive { .. } => false,
            one_of!(S: Send | Select | SelectWith | Carried | Match | Either | ForValues | Break | Continue | Return | Spawn
                | Introduce | Start | Delegate | Branch | Serve | Clone | Link | Correlate | Input | Halt) => true,
        }
    }

    /// A loop or a recursion that began at `head` comes round with these facts.
    fn repeats(&mut self, head: Looks, round: &Facts) {
        let (waits, tests) = self.looks.since(head);
        self.seen.waits_in_vain |= waits && !round.contains(&Fact::AttemptedThisRound) && !round.contains(&Fact::Arrived);
        self.seen.cut_short |= tests && !round.contains(&Fact::ReadThisRound) && !round.contains(&Fact::Received);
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
        let counts = call.processes.iter().all(|passed| match body.processes[passed.process].kind {
            ProcessKind::List => passed.is_whole() && self.is_over(passed.process),
            _ => passed.is_whole(),
        });
        let before: Facts = facts.iter().copied().filter(|fact| !THIS_ROUND.contains(fact)).collect();
        let after = if let Some(open) = self.open.get_mut(&(call.body, ends.clone())) {
            open.recurs = true;
            let (head, mut assumed) = (open.looks, open.assumed.clone());
            self.repeats(head, &facts);
            assumed.retain(|fact| *fact != Fact::InStep || facts.contains(fact));
            Some(assumed)
        } else {
            let key = (call.body, ends, before);
            let (after, (waits, tests)) = self.calls.get(&key).cloned().unwrap_or_else(|| self.callee(key));
            self.looks.before_arrival += usize::from(waits);
            self.looks.tests += usize::from(tests);
            after
        };
        if after.as_ref().is_some_and(|after| !after.contains(&Fact::InStep)) {
            facts.remove(&Fact::InStep);
        }
        facts.extend(after.iter().flatten().filter(|_| counts));
        Some(facts)
    }

    /// Recursive calls are first taken to give everything, and then only what the walk has borne out.
    fn callee(&mut self, (body, ends, before): (BodyId, Ends, Facts)) -> Summary {
        let (looks, known, heads) = (self.looks, self.calls.len(), std::mem::take(&mut self.heads));
        let caller = (std::mem::replace(&mut self.body, body), std::mem::replace(&mut self.ends, ends.clone()));
        let mut assumed = Facts::from([Fact::Attempted, Fact::Received, Fact::Arrived, Fact::InStep]);
        let after = loop {
            self.open.insert((body, ends.clone()), Open { looks, assumed: assumed.clone(), recurs: false });
            let after = walk(self, &self.program.bodies[body].block.statements, before.clone());
            let recurs = self.open.remove(&(body, ends.clone())).is_some_and(|open| open.recurs);
            match after {
                Some(after) if recurs && !assumed.is_subset(&after) => assumed = &assumed & &after,
                after => break after,
            }
            self.calls.truncate(known);
        };
        ((self.body, self.ends), self.heads) = (caller, heads);
        let found = (after, self.looks.since(looks));
        self.calls.insert((body, ends, before), found.clone());
        found
    }
}

impl Analysis for Attempts<'_> {
    type Facts = Facts;

    fn meet(facts: &mut Facts, other: &Facts) {
        facts.retain(|fact| other.contains(fact));
    }

    fn apply(&mut self, statement: &Statement, mut facts: Facts) -> Option<Facts> {
        self.seen.hindered |= !facts.contains(&Fact::InStep) && self.binds(statement);
        match &statement.kind {
            StatementKind::TrySend { frame, .. } | StatementKind::TrySelect { frame, .. } => match self.end(frame) {
                Some((frame, _)) if frame == self.frame => {
                    self.seen.sent = true;
                    facts.extend([Fact::Attempted, Fact::AttemptedThisRound]);
                }
                Some((other, _)) if !facts.contains(&Fact::Received) => _ = self.seen.acknowledgements.remove(&other),
                _ => {}
            },
            StatementKind::TryReceive { frame, .. } if self.end(frame).is_some_and(|(frame, _)| frame == self.frame) => {
                self.seen.read = true;
                self.seen.read_early |= !facts.contains(&Fact::Attempted);
                self.looks.before_arrival += usize::from(!facts.contains(&Fact::Arrived));
                facts.insert(Fact::ReadThisRound);
            }
            StatementKind::ForProcesses { list, body, .. } if self.is_over(*list) => {
                body.each_statement(&mut |inner| self.seen.cut_short |= matches!(inner.kind, StatementKind::Return(_)));
            }
            StatementKind::While { .. } | StatementKind::Loop(_) => {
                self.heads.insert(StatementId::of(statement), self.looks);
                facts.retain(|fact| !THIS_ROUND.contains(fact));
            }
            StatementKind::Call(call) => return self.call(call, facts),
            one_of!(StatementKind: Send | Select | SelectWith | Carried | Assign | Hole | If | Match | Either | ForValues
                | ForProcesses | Break | Continue | Return | Spawn | Introduce | Start | Delegate | Branch | Frame
                | TryReceive | Serve | Clone | Link | Correlate | Input | Undo | Halt | Sharing) => {}
        }
        Some(facts)
    }

    fn assume(&mut self, statement: &Statement, branch: usize, facts: &mut Facts) {
        if let StatementKind::If { condition, .. } | StatementKind::While { condition, .. } = &statement.kind {
            let (tested, implied) = (self.tested(condition), self.implied(condition, branch == 0));
            let tests_frame = tested.contains(&self.frame);
            let tests_answer = tested.iter().any(|frame| self.acknowledgements.contains(frame));
            self.looks.before_arrival += usize::from((tests_frame || tests_answer) && !facts.contains(&Fact::Arrived));
            self.looks.tests += usize::from(tests_frame && !facts.contains(&Fact::Received));
            if tests_answer && !facts.contains(&Fact::Received) {
                facts.remove(&Fact::InStep);
            }
            facts.extend(implied);
        }
    }

    fn looped(&mut self, statement: &Statement, round: &Facts) {
        if let Some(head) = self.heads.get(&StatementId::of(statement)) {
            self.repeats(*head, round);
        }
    }

    fn halted(&mut self, facts: &Facts) {
        self.seen.cut_short |= !facts.contains(&Fact::Received);
    }

    fn after_all_rounds(&mut self, statement: &Statement, round: &Facts, facts: &mut Facts) {
        if matches!(statement.kind, StatementKind::ForProcesses { list, .. } if self.is_over(list)) {
            facts.extend(round.iter().filter(|fact| !THIS_ROUND.contains(fact)));
        }
    }
}
