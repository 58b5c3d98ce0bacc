//! Hashes what one routine communicates, and in which order. Its local code and its source positions leave no trace.

use std::collections::{BTreeSet, HashMap};

use indexmap::IndexSet;
use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;

use super::shape;
use super::types::parts;
use super::uses::expressions;
use crate::model::{Expr, ExprKind, Handle, Operation, Program, Type, VarId};
use crate::projection::endpoint::{Action, Placement, Port, Routine, RoutineId};
use crate::source::stable_hash;

/// Above this many actions that can come next, the set is replaced by its hash, to keep the work linear.
const WIDEST: usize = 16;

pub struct Outline {
    pub hash: u64,
    /// What it calls and launches, in the order in which `hash` numbers them.
    pub others: Vec<RoutineId>,
}

fn is_handle(ty: &Type) -> bool {
    parts(ty).iter().any(|part| matches!(part, Type::Handle(handle) if !matches!(handle, Handle::Iterator(_))))
}

/// Whether another process could notice the action. A call counts if its routine `talks`.
pub fn communicates(action: &Action, talks: &impl Fn(RoutineId) -> bool) -> bool {
    match action {
        Action::Assign { value, .. } | Action::Iterate { over: value, .. } | Action::Match { value, .. } => is_handle(&value.ty),
        Action::Call { routine, .. } | Action::TailCall { routine, .. } => talks(*routine),
        Action::If { .. } | Action::Either | Action::Next { .. } | Action::Idle | Action::Return(_) | Action::Undo { .. } => {
            false
        }
        Action::Correlate { .. } | Action::Input { .. } => false,
        _ => true,
    }
}

pub struct Outliner<'a> {
    program: &'a Program,
    shapes: HashMap<&'a Type, u64>,
    handles: IndexSet<VarId>,
    others: IndexSet<RoutineId>,
}

impl<'a> Outliner<'a> {
    pub fn new(program: &'a Program) -> Outliner<'a> {
        Outliner { program, shapes: HashMap::new(), handles: IndexSet::new(), others: IndexSet::new() }
    }

    pub fn outline(&mut self, routine: &'a Routine, talks: &impl Fn(RoutineId) -> bool) -> Outline {
        self.handles =
            routine.parameters.iter().copied().filter(|&variable| is_handle(&self.program.variables[variable].ty)).collect();
        let next = |at: usize| routine.nodes[at].next.iter().map(|next| next.0);
        let (mut numbers, mut seen, mut waiting) = (IndexSet::new(), vec![false; routine.nodes.len()], vec![0]);
        while let Some(at) = waiting.pop() {
            if !std::mem::replace(&mut seen[at], true) {
                numbers.extend(communicates(&routine.nodes[at].action, talks).then_some(at));
                waiting.extend(next(at).rev());
            }
        }

        // For each node, the first communications from there on. The routine's end counts as one.
        let mut first: Vec<BTreeSet<u64>> =
            (0..seen.len()).map(|at| numbers.get_index_of(&at).iter().map(|&n| n as u64).collect()).collect();
        let mut local = DiGraphMap::<usize, ()>::new();
        for at in (0..seen.len()).filter(|at| !numbers.contains(at)) {
            local.add_node(at);
            local.extend(next(at).filter(|to| !numbers.contains(to)).map(|to| (at, to)));
        }
        for group in kosaraju_scc(&local) {
            let mut all: BTreeSet<u64> = group.iter().flat_map(|&at| next(at)).flat_map(|to| first[to].iter().copied()).collect();
            all.extend(group.iter().any(|&at| next(at).len() == 0).then_some(u64::MAX));
            if all.len() > WIDEST {
                all = BTreeSet::from([stable_hash(&format!("{all:?}"))]);
            }
            group.into_iter().for_each(|at| first[at] = all.clone());
        }

        let mut text = format!("{} {} {:?}\n", self.program.roles[routine.role].name, self.handles.len(), first[0]);
        for &at in &numbers {
            let following: Vec<_> = next(at).map(|to| &first[to]).collect();
            text += &format!("{} {following:?}\n", self.action(&routine.nodes[at].action));
        }
        Outline { hash: stable_hash(&text), others: self.others.drain(..).collect() }
    }

    fn ty(&mut self, ty: &'a Type) -> u64 {
        *self.shapes.entry(ty).or_insert_with(|| shape::of_type(self.program, ty))
    }

    /// Data counts by its type alone.
    fn value(&mut self, expr: &'a Expr) -> String {
        match &expr.kind {
            ExprKind::Variable(variable) => self.variable(*variable),
            ExprKind::Apply(operation @ (Operation::Handle(_) | Operation::Tuple | Operation::Member(_)), operands)
                if is_handle(&expr.ty) =>
            {
                format!("{operation:?}{:?}", operands.iter().map(|operand| self.value(operand)).collect::<Vec<_>>())
            }
            _ => self.ty(&expr.ty).to_string(),
        }
    }

    fn variable(&mut self, variable: VarId) -> String {
        let ty = &self.program.variables[variable].ty;
        if is_handle(ty) { format!("{}#{}", self.ty(ty), self.handles.insert_full(variable).0) } else { self.ty(ty).to_string() }
    }

    fn action(&mut self, action: &'a Action) -> String {
        let program = self.program;
        let operations = |ports: &[Port]| format!("{:?}", ports.iter().map(|port| &port.operation).collect::<Vec<_>>());
        let parties = |lines: &[(usize, VarId)]| lines.iter().map(|&(party, _)| party).collect::<Vec<_>>();
        let own = match action {
            Action::Send { to, .. } => format!("send {}", operations(to)),
            Action::Receive { ty, .. } => format!("receive {}", self.ty(ty)),
            Action::Select { label, .. } => format!("select {label}"),
            Action::SelectWith { label, .. } => format!("select {label} with"),
            Action::Carried { ty, .. } => format!("carried {}", self.ty(ty)),
            Action::TrySelect { label, .. } => format!("try select {label}"),
            Action::Offer { labels, .. } => format!("offer {labels:?}"),
            Action::Call { routine, .. } | Action::TailCall { routine, .. } => {
                format!("call {}", self.others.insert_full(*routine).0)
            }
            Action::Launch { routine, .. } => format!("launch {}", self.others.insert_full(*routine).0),
            Action::Place { at: Placement::Role(role) | Placement::Many(role, _), .. } => {
                format!("place {}", program.roles[*role].name)
            }
            Action::OpenLine { own, other, .. } => format!("line {own} {other}"),
            Action::Meet { channel, own, others } => {
                format!("meet {} {own} {:?}", program.channels[*channel].name, parties(others))
            }
            Action::Request { protocol, .. } => format!("request {}", shape::of_protocol(program, *protocol)),
            Action::Expose { protocol, party, .. } => format!("expose {} {party}", shape::of_protocol(program, *protocol)),
            Action::Enter { protocol, party, .. } => format!("enter {} {party}", shape::of_protocol(program, *protocol)),
            Action::Delegate { lines, .. } => {
                format!("delegate {:?}", lines.iter().map(|&line| self.variable(line)).collect::<Vec<_>>())
            }
            Action::Adopt { .. } => "adopt".into(),
            Action::TrySend { .. } => "try send".into(),
            Action::TryReceive { .. } => "try receive".into(),
            Action::Serve { .. } => "serve".into(),
            Action::Inherit { .. } => "inherit".into(),
            _ => "handle".into(),
        };
        // Data counts where it leaves or enters the process.
        let crosses = matches!(
            action,
            Action::Send { .. }
                | Action::SelectWith { .. }
                | Action::Launch { .. }
                | Action::Serve { .. }
                | Action::Inherit { .. }
        );
        let read = expressions(action).into_iter().filter(|expr| crosses || is_handle(&expr.ty));
        let read: Vec<_> = read.map(|expr| self.value(expr)).collect();
        let written = action.assigned().into_iter().filter(|&variable| crosses || is_handle(&program.variables[variable].ty));
        format!("{own} {read:?} {:?}", written.map(|variable| self.variable(variable)).collect::<Vec<_>>())
    }
}
