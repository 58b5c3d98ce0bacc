//! The expressions and variables inside an action.

use super::endpoint::{Action, Placement, Port};
use crate::model::{BinaryOp, Builtin, Expr, ExprKind, Operation, VarId};
use crate::source::Span;
use crate::variants::one_of;

impl Action {
    /// Its expressions, and the variables that it names outside them.
    fn parts_mut(&mut self) -> (Vec<&mut Expr>, Vec<&mut VarId>) {
        fn port(port: &mut Port) -> &mut Expr {
            &mut port.via
        }
        fn all<'a>(expr: &'a mut Expr, more: impl IntoIterator<Item = &'a mut Expr>) -> Vec<&'a mut Expr> {
            std::iter::once(expr).chain(more).collect()
        }
        match self {
            Action::Assign { variable, value } => (vec![value], variable.iter_mut().collect()),
            Action::Send { value, to } | Action::SelectWith { value, to, .. } => (all(value, to.iter_mut().map(port)), vec![]),
            Action::Receive { from: Port { via: source, .. }, variable, within, .. }
            | Action::TryReceive { frame: source, variable, within } => (all(source, within), variable.iter_mut().collect()),
            Action::Select { to: Port { via: value, .. }, .. }
            | Action::Offer { from: Port { via: value, .. }, .. }
            | Action::If { condition: value }
            | Action::Match { value, .. }
            | Action::TrySelect { frame: value, .. }
            | Action::Correlate { value, .. }
            | Action::Undo { value } => (vec![value], vec![]),
            Action::Either | Action::Idle => (vec![], vec![]),
            Action::Carried { variable, .. } => (vec![], variable.iter_mut().collect()),
            Action::Iterate { iterator: variable, over: value }
            | Action::Frame { end: variable, with: value }
            | Action::Hold { server: variable, peer: value }
            | Action::Place { peer: variable, at: Placement::Many(_, value) | Placement::Copy(value) } => {
                (vec![value], vec![variable])
            }
            Action::Place { peer: variable, .. } | Action::NewSession { session: variable } => (vec![], vec![variable]),
            Action::Next { iterator, item } => (vec![], std::iter::once(iterator).chain(item).collect()),
            Action::Call { arguments, results, .. } => (arguments.iter_mut().collect(), results.iter_mut().flatten().collect()),
            Action::TailCall { arguments: values, .. } | Action::Return(values) | Action::Serve { values } => {
                (values.iter_mut().collect(), vec![])
            }
            Action::Launch { peer, arguments, .. } => (all(peer, arguments), vec![]),
            Action::OpenLine { line, session, peer, .. } => (vec![session, peer], vec![line]),
            Action::Meet { others, .. } => (vec![], others.iter_mut().map(|(_, peer)| peer).collect()),
            Action::Delegate { lines, to: via } | Action::Adopt { lines, from: via } => {
                (vec![port(via)], lines.iter_mut().collect())
            }
            Action::Request { channel, lines, .. } => (vec![channel], lines.iter_mut().map(|(.., line)| line).collect()),
            Action::Expose { lines, to: via, .. } | Action::Enter { lines, from: via, .. } => {
                (vec![port(via)], lines.iter_mut().map(|(_, line)| line).collect())
            }
            Action::TrySend { frame, value } => (vec![frame, value], vec![]),
            Action::Inherit { variables } => (vec![], variables.iter_mut().collect()),
            Action::Input { variable, within, .. } => (within.iter_mut().collect(), variable.iter_mut().collect()),
        }
    }

    /// Visits every variable that it reads or assigns.
    pub(super) fn rename(&mut self, visit: &mut impl FnMut(&mut VarId)) {
        let (expressions, variables) = self.parts_mut();
        expressions.into_iter().for_each(|expr| expr.variables_mut(visit));
        variables.into_iter().for_each(&mut *visit);
        if let Action::Match { patterns, .. } = self {
            patterns.iter_mut().for_each(|pattern| pattern.variables_mut(visit));
        }
    }

    pub(super) fn mentioned(&self) -> Vec<VarId> {
        self.skeleton().1
    }

    /// What it assigns, without the variables of patterns and of expressions.
    pub fn assigned(&self) -> Vec<VarId> {
        match self {
            Action::Assign { variable, .. }
            | Action::Receive { variable, .. }
            | Action::TryReceive { variable, .. }
            | Action::Input { variable, .. } => Vec::from_iter(*variable),
            Action::Next { item, .. } | Action::Carried { variable: item, .. } => Vec::from_iter(*item),
            Action::Iterate { iterator: only, .. } | Action::Place { peer: only, .. } | Action::NewSession { session: only } => {
                vec![*only]
            }
            Action::OpenLine { line: only, .. } | Action::Frame { end: only, .. } | Action::Hold { server: only, .. } => {
                vec![*only]
            }
            Action::Call { results, .. } => results.iter().flatten().copied().collect(),
            Action::Meet { others: pairs, .. } | Action::Expose { lines: pairs, .. } | Action::Enter { lines: pairs, .. } => {
                pairs.iter().map(|pair| pair.1).collect()
            }
            Action::Request { lines, .. } => lines.iter().map(|line| line.2).collect(),
            Action::Adopt { lines: variables, .. } | Action::Inherit { variables } => variables.clone(),
            one_of!(Action: Send | Select | SelectWith | Offer | If | Match | Either | Idle | TailCall | Return | Launch
                | Delegate | TrySend | TrySelect | Serve | Correlate | Undo) => vec![],
        }
    }

    /// What it assigns on the way to one of its successors, with the variables of that successor's pattern.
    pub(super) fn assigned_on(&self, edge: usize) -> Vec<VarId> {
        match self {
            Action::Match { patterns, .. } => {
                let mut bound = vec![];
                patterns[edge].clone().variables_mut(&mut |variable| bound.push(*variable));
                bound
            }
            _ if edge == 0 => self.assigned(),
            _ => vec![],
        }
    }

    /// What its local code may assign.
    pub(super) fn perhaps_set(&self) -> Vec<VarId> {
        let mut set = Vec::new();
        for expr in self.clone().parts_mut().0 {
            expr.walk(&mut |inner| match inner.kind {
                ExprKind::Set(variable, _) | ExprKind::For(Some(variable), ..) => set.push(variable),
                _ => {}
            });
        }
        set
    }

    /// What its local code assigns on every path. A compensation's code runs later, on copies.
    pub(super) fn surely_set(&self) -> Vec<VarId> {
        if matches!(self, Action::Undo { .. }) {
            return Vec::new();
        }
        self.clone().parts_mut().0.into_iter().filter_map(|expr| surely_set(expr)).flatten().collect()
    }

    /// Whether it is a call, and `next` returns its results as they are.
    pub(super) fn is_returned_by(&self, next: &Action) -> bool {
        let (Action::Call { results, .. }, Action::Return(values)) = (self, next) else { return false };
        let is_result =
            |(value, result): (&Expr, &Option<VarId>)| result.is_some_and(|result| value.kind == ExprKind::Variable(result));
        values.len() == results.len() && values.iter().zip(results).all(is_result)
    }

    /// The action without its positions and variables, and those variables in order. Two actions are the same up to
    /// renaming if their skeletons are equal and their variables can be paired.
    pub(super) fn skeleton(&self) -> (Action, Vec<VarId>) {
        let (mut skeleton, mut variables) = (self.clone(), Vec::new());
        skeleton.rename(&mut |variable| variables.push(std::mem::replace(variable, VarId(0))));
        skeleton.parts_mut().0.into_iter().for_each(|expr| expr.walk_mut(&mut |inner| inner.span = Span::default()));
        (skeleton, variables)
    }
}

/// What `expr` assigns on every path to its end, or `None` if every path fails.
fn surely_set(expr: &Expr) -> Option<Vec<VarId>> {
    let children = expr.children();
    let (always, branches) = match expr.kind {
        ExprKind::Apply(Operation::Builtin(Builtin::Fail), _) => return None,
        ExprKind::If(..) | ExprKind::Match(..) => children.split_at(1),
        ExprKind::While(..) | ExprKind::For(..) | ExprKind::Binary(BinaryOp::And | BinaryOp::Or, ..) => (&children[..1], &[][..]),
        _ => (&children[..], &[][..]),
    };
    let mut set = always.iter().map(|child| surely_set(child)).collect::<Option<Vec<_>>>()?.concat();
    if !branches.is_empty() {
        let common = |a: Vec<VarId>, b: Vec<VarId>| a.into_iter().filter(|variable| b.contains(variable)).collect();
        set.extend(branches.iter().filter_map(|branch| surely_set(branch)).reduce(common)?);
    }
    if let ExprKind::Set(variable, _) = expr.kind {
        set.push(variable);
    }
    Some(set)
}
