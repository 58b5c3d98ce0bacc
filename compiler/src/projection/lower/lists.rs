//! Lists of processes. Whoever knows a list can go through it; each member knows its position and the list's length.

use super::Lower;
use super::control::labels;
use crate::model::{
    BinaryOp, Block, Builtin, Expr, ExprKind, Handle, HandleOperation, Literal, Operation, ProcessId, ProcessKind, Statement,
    StatementKind, Type, VarId,
};
use crate::projection::endpoint::{Action, Placement};
use crate::projection::graph::{Act, Cause, Following, Kind};
use crate::projection::variables::{PEER, Purpose};
use crate::variants::one_of;

impl<'p> Lower<'_, 'p> {
    pub(super) fn position(&mut self, list: ProcessId) -> VarId {
        self.projector.variables.get(self.id, list, Purpose::Position, "position", Type::Int)
    }

    fn own_count(&mut self, list: ProcessId) -> VarId {
        self.projector.variables.get(self.id, list, Purpose::Count, "count", Type::Int)
    }

    /// The length of `list`, as `who` knows it.
    pub(super) fn count(&mut self, who: ProcessId, list: ProcessId) -> Expr {
        if who == list {
            let count = self.own_count(list);
            return self.read(count);
        }
        Expr::handle(HandleOperation::Count, vec![self.peer(who, list)], Type::Int, self.span)
    }

    pub(super) fn number(&self, number: usize) -> Expr {
        Expr { span: self.span, ty: Type::Int, kind: ExprKind::Literal(Literal::Int(number as i64)) }
    }

    /// `value` with an operator and a number after it. Adding or taking away nothing leaves it as it is.
    pub(super) fn with(&self, value: Expr, operator: BinaryOp, number: usize) -> Expr {
        let ty = if matches!(operator, BinaryOp::Add | BinaryOp::Subtract) { Type::Int } else { Type::Bool };
        if ty == Type::Int && number == 0 {
            return value;
        }
        Expr { span: self.span, ty, kind: ExprKind::Binary(operator, Box::new(value), Box::new(self.number(number))) }
    }

    /// The member whose round it is, inside a `for` over `list`.
    pub(super) fn present_member(&self, list: ProcessId) -> Option<ProcessId> {
        self.loops.iter().filter_map(|open| open.rounds).find(|(over, _)| *over == list).map(|(_, member)| member)
    }

    pub(super) fn spawn(&mut self, parent: ProcessId, child: ProcessId, count: Option<&Expr>) {
        let role = self.role(child);
        self.place(parent, child, count.map_or(Placement::Role(role), |count| Placement::Many(role, count.clone())));
        let mut arguments = self.addresses(parent, child, &[parent]);
        if count.is_some() {
            arguments.push((self.count(parent, child), self.own_count(child)));
        }
        self.launch(parent, child, arguments);
    }

    /// The processes that look at the length of `list` for the choice at `position`: those that know the list and act
    /// under the choice, and those that merging has shown to need it.
    pub(super) fn counters(&self, position: usize, list: ProcessId) -> Vec<ProcessId> {
        let choice = &self.graph.choices[position];
        let is_older = |process: &ProcessId| self.graph.lives[process.0].scope.start < choice.node;
        let actors = self.graph.nodes[choice.node + 1..].iter().flat_map(|node| self.graph.actions_at(node));
        let actors = actors.filter_map(|(who, _)| [who, self.body.owner(who)].into_iter().find(is_older));
        let wanted = self.projector.decisions.counting.get(&choice.key).into_iter().flatten().copied();
        let able = actors.filter(|who| *who == list || choice.known.knows(self.body, *who, list));
        able.chain(wanted).collect::<std::collections::BTreeSet<_>>().into_iter().collect()
    }

    pub(super) fn for_processes(
        &mut self,
        statement: &Statement,
        list: ProcessId,
        member: ProcessId,
        indexes: &[(ProcessId, VarId)],
        body: &'p Block,
    ) {
        self.span.end = body.span.start.clamp(self.span.start, self.span.end);
        let counters: Vec<(ProcessId, VarId, VarId)> = indexes
            .iter()
            .filter(|(who, _)| *who != member)
            .map(|(who, index)| (*who, *index, self.local(statement, 1, *who, "round", Type::Int)))
            .collect();
        counters
            .iter()
            .for_each(|(who, _, round)| self.act(*who, Action::Assign { variable: Some(*round), value: self.number(0) }));
        let follow = must_follow(body, list, true).then(|| Box::new(self.follow(statement, list)));
        let before = self.node(Kind::Pass, 1);
        let position = self.choice(statement, 0, Cause::Rounds { list, member, follow }, Vec::new(), labels(&["again", "done"]));
        let mut deciders = Vec::new();
        self.repeat(position, Some((list, member)), |lower| {
            lower.graph.lives[member.0].scope = lower.graph.choices[position].node + 1..usize::MAX;
            // A process that is told of each round must hear of it before it can count it.
            let is_news = |statement: &&Statement| matches!(statement.kind, StatementKind::Select { .. });
            let (news, rest) = body.statements.split_at(body.statements.iter().take_while(is_news).count());
            lower.scope(news);
            for (who, index, round) in counters {
                lower.act(who, Action::Assign { variable: Some(index), value: lower.read(round) });
                lower.act(who, Action::Assign { variable: Some(round), value: lower.with(lower.read(round), BinaryOp::Add, 1) });
            }
            if let Some((_, index)) = indexes.iter().find(|(who, _)| *who == member) {
                let own = lower.position(list);
                lower.act(member, Action::Assign { variable: Some(*index), value: lower.read(own) });
            }
            lower.scope(rest);
            lower.end_scope(member, lower.graph.nodes.len());
            deciders = lower.counters(position, list);
        });
        self.span = self.graph.nodes[before].span;
        let mut beginnings = Vec::new();
        for who in deciders.into_iter().filter(|who| *who != list) {
            let iterator = self.local(statement, 0, who, "members", Type::Handle(Handle::Iterator(Box::new(PEER))));
            beginnings.push(Act::new(who, Action::Iterate { iterator, over: self.peer(who, list) }));
            let item = Some(self.address(who, member));
            self.graph.choices[position].deciders.push((who, Action::Next { iterator, item }));
        }
        self.graph.insert(before, 0, before, beginnings);
    }

    /// Sets a member up to count the rounds before its own.
    fn follow(&mut self, statement: &Statement, list: ProcessId) -> Following {
        let iterator = self.local(statement, 2, list, "others", Type::Handle(Handle::Iterator(Box::new(Type::Int))));
        let (position, count, span) = (self.position(list), self.count(list, list), self.span);
        let range = |from, to| Expr {
            span,
            ty: Type::List(Box::new(Type::Int)),
            kind: ExprKind::Apply(Operation::Builtin(Builtin::Range), vec![from, to]),
        };
        self.act(list, Action::Iterate { iterator, over: range(self.number(0), self.read(position)) });
        let later = range(self.with(self.read(position), BinaryOp::Add, 1), count);
        Following { next: Action::Next { iterator, item: None }, rest: Action::Iterate { iterator, over: later } }
    }

    pub(super) fn is_list(&self, process: ProcessId) -> bool {
        self.kind(process) == ProcessKind::List
    }
}

/// Whether what happens in one member's round matters to the others: the loop can be left early, or they are told something.
fn must_follow(block: &Block, list: ProcessId, outermost: bool) -> bool {
    block.statements.iter().any(|statement| match &statement.kind {
        StatementKind::Return(_) => true,
        StatementKind::Break => outermost,
        StatementKind::Select { to, .. } => to.iter().any(|(to, _)| *to == list),
        StatementKind::Loop(body)
        | StatementKind::While { body, .. }
        | StatementKind::ForValues { body, .. }
        | StatementKind::ForProcesses { body, .. } => must_follow(body, list, false),
        one_of!(StatementKind: Send | SelectWith | Carried | Assign | Call | Hole | If | Match | Either | Continue | Spawn
            | Introduce | Start | Delegate | Branch | Frame | TrySend | TrySelect | TryReceive | Serve | Clone | Link
            | Correlate | Input | Undo | Halt
            | Sharing) => statement.blocks().into_iter().any(|inner| must_follow(inner, list, outermost)),
    })
}
