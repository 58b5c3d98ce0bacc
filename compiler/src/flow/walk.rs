//! A forward walk over a body, for facts that must hold on every path.

use std::collections::HashMap;

use crate::model::{Block, Statement, StatementKind};
use crate::variants::one_of;

/// A statement's identity, for as long as its program is borrowed. Spans will not do: a filling can stand twice.
/// Nor will an index: `of` is public and sees only the statement, whose fields are public too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct StatementId(usize);

impl StatementId {
    pub fn of(statement: &Statement) -> Self {
        StatementId(std::ptr::from_ref(statement).addr())
    }
}

pub trait Analysis {
    type Facts: Clone + PartialEq;

    /// Keeps what holds on both paths.
    fn meet(facts: &mut Self::Facts, other: &Self::Facts);

    /// The statement's own effect, before any of its blocks. `None` if nothing follows it.
    fn apply(&mut self, statement: &Statement, facts: Self::Facts) -> Option<Self::Facts>;

    /// What is known on the way into a branch. A loop's branches are its body and its end.
    fn assume(&mut self, _statement: &Statement, _branch: usize, _facts: &mut Self::Facts) {}

    /// Sees what holds at the end of each round of a loop.
    fn looped(&mut self, _statement: &Statement, _round: &Self::Facts) {}

    /// Sees what holds where a path ends in a `Halt`.
    fn halted(&mut self, _facts: &Self::Facts) {}

    /// Sees what holds in every round of a loop that has no way out.
    fn endless(&mut self, _head: &Self::Facts) {}

    /// Runs after a `for` over processes that no `break` leaves, with what holds at the end of every round.
    fn after_all_rounds(&mut self, _statement: &Statement, _round: &Self::Facts, _facts: &mut Self::Facts) {}
}

/// What holds on every way out of `statements`.
pub fn walk<A: Analysis>(analysis: &mut A, statements: &[Statement], facts: A::Facts) -> Option<A::Facts> {
    let mut walk = Walk { analysis, heads: HashMap::new(), breaks: None, repeats: None, returns: None };
    let mut end = statements.iter().try_fold(facts, |facts, statement| walk.statement(statement, facts));
    [walk.breaks, walk.repeats, walk.returns].into_iter().for_each(|jump| meet::<A>(&mut end, jump));
    end
}

struct Walk<'w, A: Analysis> {
    analysis: &'w mut A,
    /// A loop resumes from its last fixed point, so that nested loops do not multiply the work.
    heads: HashMap<StatementId, A::Facts>,
    breaks: Option<A::Facts>,
    repeats: Option<A::Facts>,
    returns: Option<A::Facts>,
}

fn meet<A: Analysis>(into: &mut Option<A::Facts>, other: Option<A::Facts>) {
    match (into.as_mut(), other) {
        (Some(facts), Some(other)) => A::meet(facts, &other),
        (None, other) => *into = other,
        (_, None) => {}
    }
}

impl<A: Analysis> Walk<'_, A> {
    fn block(&mut self, block: &Block, facts: A::Facts) -> Option<A::Facts> {
        block.statements.iter().try_fold(facts, |facts, statement| self.statement(statement, facts))
    }

    fn branch(&mut self, statement: &Statement, branch: usize, block: &Block, mut facts: A::Facts) -> Option<A::Facts> {
        self.analysis.assume(statement, branch, &mut facts);
        self.block(block, facts)
    }

    fn statement(&mut self, statement: &Statement, facts: A::Facts) -> Option<A::Facts> {
        let jump = match &statement.kind {
            StatementKind::Loop(body)
            | StatementKind::While { body, .. }
            | StatementKind::ForValues { body, .. }
            | StatementKind::ForProcesses { body, .. } => return self.repeat(statement, body, facts),
            StatementKind::Break => &mut self.breaks,
            StatementKind::Continue => &mut self.repeats,
            StatementKind::Return(_) => &mut self.returns,
            StatementKind::Halt => {
                self.analysis.halted(&facts);
                return None;
            }
            one_of!(StatementKind: Send | Select | SelectWith | Carried | Assign | Call | Hole | If | Match | Either | Spawn
                | Introduce | Start | Delegate | Branch | Frame | TrySend | TrySelect | TryReceive | Serve | Clone | Link
                | Correlate | Input | Undo | Sharing) => return self.choose(statement, facts),
        };
        meet::<A>(jump, Some(facts));
        None
    }

    fn choose(&mut self, statement: &Statement, facts: A::Facts) -> Option<A::Facts> {
        let facts = self.analysis.apply(statement, facts)?;
        let blocks = statement.blocks();
        if blocks.is_empty() {
            return Some(facts);
        }
        let optional =
            matches!(statement.kind, StatementKind::Send { .. } | StatementKind::Input { .. } | StatementKind::Hole(_));
        let mut after = optional.then(|| facts.clone());
        for (branch, block) in blocks.into_iter().enumerate() {
            let end = self.branch(statement, branch, block, facts.clone());
            meet::<A>(&mut after, end);
        }
        after
    }

    fn repeat(&mut self, statement: &Statement, body: &Block, mut head: A::Facts) -> Option<A::Facts> {
        let outer = (self.breaks.take(), self.repeats.take(), self.returns.take());
        if let Some(earlier) = self.heads.get(&StatementId::of(statement)) {
            A::meet(&mut head, earlier);
        }
        loop {
            let end = self.analysis.apply(statement, head.clone()).and_then(|facts| self.branch(statement, 0, body, facts));
            meet::<A>(&mut self.repeats, end);
            let mut next = head.clone();
            self.repeats.iter().for_each(|repeat| A::meet(&mut next, repeat));
            if next == head {
                break;
            }
            head = next;
        }
        self.heads.insert(StatementId::of(statement), head.clone());
        let (mut after, repeats) = (std::mem::replace(&mut self.breaks, outer.0), std::mem::replace(&mut self.repeats, outer.1));
        let mut end = head.clone();
        self.analysis.assume(statement, 1, &mut end);
        if let (None, Some(round), StatementKind::ForProcesses { .. }) = (&after, &repeats, &statement.kind) {
            self.analysis.after_all_rounds(statement, round, &mut end);
        }
        meet::<A>(&mut after, Some(end).filter(|_| !matches!(statement.kind, StatementKind::Loop(_))));
        if after.is_none() && self.returns.is_none() && repeats.is_some() {
            self.analysis.endless(&head);
        }
        meet::<A>(&mut self.returns, outer.2);
        repeats.iter().for_each(|round| self.analysis.looped(statement, round));
        after
    }
}
