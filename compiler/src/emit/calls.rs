//! The graph of calls: which role needs which code, and what form each piece takes in Rust.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;
use petgraph::visit::Dfs;
use proc_macro2::TokenStream;
use quote::quote;

use super::journal::Journal;
use super::types::{members, parts};
use super::uses::{Reference, expressions, reference};
use crate::model::{Builtin, ConstId, Expr, ExprKind, FunctionId, Operation, Program, RoleId, Type, TypeId, VarId};
use crate::projection::endpoint::{Action, Node, NodeId, Placement, Projection, Routine, RoutineId, RoutineKind};

/// A chain of futures inside futures is cut here, well before rustc's own limit.
const ASYNC_CHAIN: usize = 16;
/// A chain of plain calls checks the stack this often.
const PLAIN_CHAIN: usize = 100;

/// What becomes a function in Rust.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Callable {
    Const(ConstId),
    Function(FunctionId),
    Routine(RoutineId),
    Undo(RoutineId, NodeId),
}

impl Callable {
    /// Whether it stands in a role's module `local`, and not in `routines`.
    pub fn is_local(self) -> bool {
        matches!(self, Callable::Const(_) | Callable::Function(_))
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Form {
    /// Whether it reaches a method of the role's trait, and so takes the implementation.
    pub logic: bool,
    /// Whether it is `async` and takes the process.
    pub waits: bool,
    /// Whether its calls can nest deeply, so that they are counted and kept off the thread's stack.
    pub deep: bool,
    /// Whether it calls itself, also through others.
    recursive: bool,
    /// Those that call each other have the same number.
    group: usize,
    /// The longest chain of calls below it, up to one that is `deep`.
    height: usize,
}

impl Form {
    /// Whether it returns a boxed future for the process's own stack of calls.
    pub fn is_stacked(self) -> bool {
        self.deep && self.waits
    }

    /// The call itself, where `logic` and `process` are references.
    pub fn start(self, function: &TokenStream, arguments: &[TokenStream]) -> TokenStream {
        let (logic, process) = (self.logic.then(|| quote!(logic,)), self.waits.then(|| quote!(process,)));
        quote!(#function(#logic #process #(#arguments),*))
    }

    /// The call and the wait for it, as a `Run`.
    pub fn run(self, function: &TokenStream, arguments: &[TokenStream], at: &TokenStream) -> TokenStream {
        let call = self.start(function, arguments);
        match self.waits {
            true if self.deep => quote!(process.call(#call, #at).await),
            true => quote!(#call.await),
            false => call,
        }
    }

    /// A future that owns `process` and the arguments, and makes the call. `logic` refers to the implementation.
    pub fn task(self, function: &TokenStream, arguments: &[TokenStream], at: &TokenStream, logic: TokenStream) -> TokenStream {
        let logic_lent = self.logic.then(|| quote!(&logic,));
        let call = quote!(#function(#logic_lent &process, #(#arguments),*));
        let call = if self.deep { quote!(process.call(#call, #at)) } else { call };
        if self.logic {
            quote!({ let logic = Arc::clone(#logic); async move { #call.await } })
        } else {
            quote!(async move { #call.await })
        }
    }
}

#[derive(Default)]
pub struct CallGraph {
    forms: HashMap<Callable, Form>,
    /// For each role, the groups of callables that call each other, callees first.
    pub roles: BTreeMap<RoleId, Vec<Vec<Callable>>>,
    /// The launched routines that take lines, and so start from a closure and never over a link.
    pub beside: BTreeSet<RoutineId>,
    /// The compensations that are recorded as an id and values. The others are closures.
    pub recorded: BTreeSet<Callable>,
    /// The routines at which a journal can start a process again, because a recursion calls them in tail position.
    pub resumable: BTreeSet<RoutineId>,
}

/// What a callable does by itself.
#[derive(Default)]
struct DirectUses {
    calls: Vec<Callable>,
    /// The compensations that it leaves for the runtime to start.
    records: Vec<Callable>,
    effect: bool,
    loops: bool,
}

impl DirectUses {
    fn scan(&mut self, expr: &Expr) {
        expr.walk(&mut |expr| match &expr.kind {
            ExprKind::Const(id) => self.calls.push(Callable::Const(*id)),
            ExprKind::Apply(Operation::Function(id), _) => self.calls.push(Callable::Function(*id)),
            _ if has_effect(expr) => self.effect = true,
            ExprKind::While(..) | ExprKind::For(..) => self.loops = true,
            _ => {}
        });
    }
}

/// Whether it is a call of a built-in function that needs a process.
pub fn has_effect(expr: &Expr) -> bool {
    use Builtin::{FreshId, Now, Print, Random, Sleep};
    matches!(expr.kind, ExprKind::Apply(Operation::Builtin(Now | Sleep | Random | FreshId | Print), _))
}

/// The variables that hold a process placed in the launcher's own binary.
fn placed_here(routine: &Routine) -> BTreeSet<VarId> {
    let here = |node: &Node| if let Action::Place { peer, at: Placement::Here } = node.action { Some(peer) } else { None };
    routine.nodes.iter().filter_map(here).collect()
}

/// Whether a compensation reads only variables that can always be encoded.
fn can_be_recorded(expr: &Expr, program: &Program) -> bool {
    let (mut all, mut known) = (true, HashMap::new());
    expr.walk(&mut |expr| all &= !matches!(expr.kind, ExprKind::Variable(_)) || always_encodes(&expr.ty, program, &mut known));
    all
}

/// `Json` and recursive values may be too deep.
fn always_encodes(ty: &Type, program: &Program, known: &mut HashMap<TypeId, bool>) -> bool {
    parts(ty).into_iter().all(|part| match part {
        Type::Json => false,
        Type::Named(id) => known.get(id).copied().unwrap_or_else(|| {
            // A type that meets itself finds this.
            known.insert(*id, false);
            let found = members(&program.types[*id]).into_iter().all(|member| always_encodes(member, program, known));
            known.insert(*id, found);
            found
        }),
        _ => true,
    })
}

impl CallGraph {
    pub fn new(program: &Program, projection: &Projection, journal: &Journal) -> CallGraph {
        let mut this = CallGraph::default();
        let starts = projection.routines.iter().enumerate().filter(|(_, routine)| routine.kind != RoutineKind::Called);
        let mut waiting: Vec<Callable> = starts.map(|(at, _)| Callable::Routine(RoutineId(at))).collect();
        let mut starts = waiting.clone();
        let mut graph = DiGraphMap::<Callable, ()>::new();
        let mut own = HashMap::new();
        while let Some(callable) = waiting.pop() {
            own.entry(callable).or_insert_with(|| {
                let found = this.scan(callable, program, projection, journal);
                graph.add_node(callable);
                graph.extend(found.calls.iter().map(|&callee| (callable, callee)));
                waiting.extend(found.calls.iter().chain(&found.records));
                found
            });
        }
        starts.extend(&this.recorded);
        let mut groups = kosaraju_scc(&graph);
        // A routine must know what its compensations capture, and nothing else calls a routine.
        groups.sort_by_key(|group| matches!(group[0], Callable::Routine(_)));
        groups.iter_mut().for_each(|group| group.sort_unstable());
        let is_method = |callable| matches!(callable, Callable::Function(id) if program.functions[id].body.is_none());
        for (number, group) in groups.iter().enumerate() {
            let callees: Vec<Form> = this.callees(group, &graph).collect();
            let logic = group.iter().any(|&member| is_method(member)) || callees.iter().any(|form| form.logic);
            let waits = logic || group.iter().any(|member| own[member].effect) || callees.iter().any(|form| form.waits);
            let recursive = group.len() > 1 || graph.contains_edge(group[0], group[0]);
            this.forms
                .extend(group.iter().map(|&member| (member, Form { logic, waits, recursive, group: number, ..Form::default() })));
        }

        // A loop lets other instances run, unless a constant or a plain recursion calls it: those have no process.
        let plain = |callable: &Callable| {
            matches!(callable, Callable::Const(_)) || (this.forms[callable].recursive && !this.forms[callable].waits)
        };
        let plain = reach(&graph, graph.nodes().filter(plain));
        for group in &groups {
            let callees: Vec<Form> = this.callees(group, &graph).collect();
            let mut form = this.forms[&group[0]];
            form.waits |= !plain.contains(&group[0]) && (own[&group[0]].loops || callees.iter().any(|callee| callee.waits));
            let below = callees.iter().filter(|callee| !callee.deep && callee.waits == form.waits);
            form.height = below.map(|callee| callee.height + 1).max().unwrap_or(0);
            form.deep = form.recursive || form.height > if form.waits { ASYNC_CHAIN } else { PLAIN_CHAIN };
            // A compensation runs by itself, so it is part of no chain.
            form.deep &= !matches!(group[0], Callable::Undo(..));
            this.forms.extend(group.iter().map(|&member| (member, form)));
        }

        for caller in graph.nodes() {
            let Callable::Routine(id) = caller else { continue };
            for node in projection.routines[id].nodes.iter().filter(|_| journal.covers(id)) {
                if let Action::TailCall { routine, .. } = node.action
                    && routine != id
                    && !journal.is_later_piece(routine)
                    && this.call_each_other(caller, Callable::Routine(routine))
                {
                    this.resumable.insert(routine);
                }
            }
        }

        for role in (0..program.roles.len()).map(RoleId) {
            let runs_here = |start: &Callable| matches!(start, Callable::Routine(id) | Callable::Undo(id, _) if projection.routines[*id].role == role);
            let needed = reach(&graph, starts.iter().copied().filter(runs_here));
            this.roles.insert(role, groups.iter().filter(|group| needed.contains(&group[0])).cloned().collect());
        }
        this
    }

    pub fn form(&self, callable: Callable) -> Form {
        self.forms[&callable]
    }

    pub fn call_each_other(&self, one: Callable, other: Callable) -> bool {
        self.forms[&one].group == self.forms[&other].group
    }

    /// Whether some plain function needs the runtime to watch its stack.
    pub fn recurses_plainly(&self) -> bool {
        self.forms.values().any(|form| form.deep && !form.waits)
    }

    /// The forms, so far as they are known, of what the group calls.
    fn callees(&self, group: &[Callable], graph: &DiGraphMap<Callable, ()>) -> impl Iterator<Item = Form> {
        group.iter().flat_map(|&member| graph.neighbors(member)).filter_map(|callee| self.forms.get(&callee).copied())
    }

    fn scan(&mut self, callable: Callable, program: &Program, projection: &Projection, journal: &Journal) -> DirectUses {
        let mut own =
            DirectUses { effect: matches!(callable, Callable::Routine(_) | Callable::Undo(..)), ..DirectUses::default() };
        match callable {
            Callable::Const(id) => own.scan(&program.consts[id].value),
            Callable::Function(id) => program.functions[id].body.iter().for_each(|body| own.scan(body)),
            Callable::Undo(id, node) => {
                expressions(&projection.routines[id].nodes[node].action).into_iter().for_each(|value| own.scan(value))
            }
            Callable::Routine(id) => {
                let here = placed_here(&projection.routines[id]);
                for (at, node) in projection.routines[id].nodes.iter().enumerate() {
                    if let Action::Undo { value } = &node.action {
                        let undo = Callable::Undo(id, NodeId(at));
                        if journal.covers(id) || can_be_recorded(value, program) {
                            self.recorded.insert(undo);
                            own.records.push(undo);
                        } else {
                            own.calls.push(undo);
                        }
                        continue;
                    }
                    let repeats = matches!(node.action, Action::TailCall { routine, .. } if routine == id);
                    if let Some(Reference::Call(routine)) = reference(&node.action).filter(|_| !repeats) {
                        own.calls.push(Callable::Routine(routine));
                    }
                    if let Action::Launch { peer: Expr { kind: ExprKind::Variable(peer), .. }, routine, .. } = &node.action
                        && here.contains(peer)
                    {
                        self.beside.insert(*routine);
                        own.calls.push(Callable::Routine(*routine));
                    }
                    expressions(&node.action).into_iter().for_each(|value| own.scan(value));
                }
            }
        }
        own
    }
}

fn reach(graph: &DiGraphMap<Callable, ()>, starts: impl Iterator<Item = Callable>) -> BTreeSet<Callable> {
    let mut search = Dfs::empty(graph);
    search.stack.extend(starts);
    std::iter::from_fn(|| search.next(graph)).collect()
}
