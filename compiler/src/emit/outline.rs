//! Hashes the code of one routine, function or constant. Source positions and the names of variables leave no trace, and
//! neither does any id in the program's tables, since other items shift those.

use std::collections::HashMap;

use indexmap::IndexSet;

use super::calls::Callable;
use super::shape;
use crate::model::protocol::Party;
use crate::model::{
    ChannelId, Constructor, Expr, ExprKind, Function, Input, Operation, Pattern, Program, ProtocolId, RoleId, Type, VarId,
};
use crate::projection::endpoint::{Action, Placement, Port, Projection, Routine};
use crate::source::stable_hash;

pub struct Outline {
    pub hash: u64,
    /// What it calls, launches and reads, in the order in which `hash` numbers them.
    pub others: Vec<Callable>,
    /// Likewise.
    pub variables: IndexSet<VarId>,
}

pub struct Outliner<'a> {
    program: &'a Program,
    projection: &'a Projection,
    /// Each role's name on the wire.
    roles: &'a [String],
    shapes: HashMap<&'a Type, u64>,
    protocols: HashMap<ProtocolId, u64>,
    variables: IndexSet<VarId>,
    others: IndexSet<Callable>,
}

/// Writes a word and its parts so that different ones never give the same text.
macro_rules! form {
    ($word:literal $(, $part:expr)*) => {
        [$word.to_string(), "(".into(), $($part.to_string(), ",".into(),)* ")".into()].concat()
    };
}

fn quoted(text: &impl std::fmt::Debug) -> String {
    format!("{text:?}")
}

/// The type of the value says whose variant it is.
fn constructor(constructor: &Constructor) -> String {
    match constructor {
        Constructor::Named(_, position) => position.to_string(),
        Constructor::Some | Constructor::None | Constructor::Ok | Constructor::Err => quoted(constructor),
    }
}

impl<'a> Outliner<'a> {
    pub fn new(program: &'a Program, projection: &'a Projection, roles: &'a [String]) -> Outliner<'a> {
        let (shapes, protocols, variables, others) = Default::default();
        Outliner { program, projection, roles, shapes, protocols, variables, others }
    }

    pub fn outline(&mut self, callable: Callable) -> Outline {
        let text = match callable {
            Callable::Const(id) => form!("const", self.expr(&self.program.consts[id].value)),
            Callable::Function(id) => self.function(&self.program.functions[id]),
            Callable::Routine(id) => self.routine(&self.projection.routines[id]),
            Callable::Undo(id, node) => self.action(&self.projection.routines[id].nodes[node].action),
        };
        Outline {
            hash: stable_hash(&text),
            others: self.others.drain(..).collect(),
            variables: std::mem::take(&mut self.variables),
        }
    }

    /// A Rust method's names are all that shows what it does with its arguments.
    fn function(&mut self, function: &'a Function) -> String {
        let (parameters, result) = (self.variables(&function.parameters), self.ty(&function.result));
        let names: Vec<_> = function.parameters.iter().map(|&parameter| &self.program.variables[parameter].name).collect();
        match &function.body {
            Some(body) => form!("fn", parameters, result, self.expr(body)),
            None => form!("method", parameters, result, quoted(&function.name), quoted(&names)),
        }
    }

    fn routine(&mut self, routine: &'a Routine) -> String {
        let mut text = form!("routine", self.role(routine.role), self.variables(&routine.parameters));
        let order = routine.walk();
        for node in order.iter().map(|&id| &routine.nodes[id]) {
            let next: Vec<usize> = node.successors().iter().filter_map(|next| order.get_index_of(next)).collect();
            text += &format!("{}{next:?}\n", self.action(&node.action));
        }
        text
    }

    /// Every field is named, so that a new one cannot be left out in silence.
    fn action(&mut self, action: &'a Action) -> String {
        match action {
            Action::Assign { variable, value } => form!("assign", self.variables(variable), self.expr(value)),
            Action::Send { value, to } => form!("send", self.expr(value), self.each(to, Self::port)),
            Action::Receive { from, ty, variable, within } => {
                form!("receive", self.port(from), self.ty(ty), self.variables(variable), self.exprs(within))
            }
            Action::Select { to, label } => form!("select", self.port(to), quoted(label)),
            Action::SelectWith { to, label, value } => {
                form!("select with", self.each(to, Self::port), quoted(label), self.expr(value))
            }
            Action::Carried { ty, variable } => form!("carried", self.ty(ty), self.variables(variable)),
            Action::Offer { from, labels } => {
                form!("offer", self.port(from), quoted(&labels.iter().collect::<std::collections::BTreeSet<_>>()))
            }

            Action::If { condition } => form!("if", self.expr(condition)),
            Action::Match { value, patterns } => form!("match", self.expr(value), self.each(patterns, Self::pattern)),
            Action::Either => form!("either"),
            Action::Iterate { iterator, over } => form!("iterate", self.variable(iterator), self.expr(over)),
            Action::Next { iterator, item } => form!("next", self.variable(iterator), self.variables(item)),
            Action::Idle => form!("idle"),

            Action::Call { routine, arguments, results } => {
                form!("call", self.other(Callable::Routine(*routine)), self.exprs(arguments), self.each(results, Self::variables))
            }
            Action::TailCall { routine, arguments } => {
                form!("tail call", self.other(Callable::Routine(*routine)), self.exprs(arguments))
            }
            Action::Return(values) => form!("return", self.exprs(values)),

            Action::Place { peer, at } => form!("place", self.variable(peer), self.placement(at)),
            Action::Launch { peer, routine, arguments } => {
                form!("launch", self.expr(peer), self.other(Callable::Routine(*routine)), self.exprs(arguments))
            }
            Action::NewSession { session } => form!("session", self.variable(session)),
            Action::OpenLine { line, session, own, other, peer } => {
                form!("line", self.variable(line), self.expr(session), own, other, self.expr(peer))
            }
            Action::Meet { channel, own, others } => form!("meet", self.channel(*channel), own, self.parties(others)),
            Action::Delegate { lines, to } => form!("delegate", self.variables(lines), self.port(to)),
            Action::Adopt { lines, from } => form!("adopt", self.variables(lines), self.port(from)),

            Action::Request { channel, protocol, lines } => {
                let lines = self.each(lines, |outliner, (own, other, line)| form!("", own, other, outliner.variable(line)));
                form!("request", self.expr(channel), self.protocol(*protocol), lines)
            }
            Action::Expose { protocol, party, lines, to } => {
                form!("expose", self.protocol(*protocol), party, self.parties(lines), self.port(to))
            }
            Action::Enter { protocol, party, lines, from } => {
                form!("enter", self.protocol(*protocol), party, self.parties(lines), self.port(from))
            }

            Action::Frame { end, with } => form!("frame", self.variable(end), self.expr(with)),
            Action::TrySend { frame, value } => form!("try send", self.expr(frame), self.expr(value)),
            Action::TrySelect { frame, label } => form!("try select", self.expr(frame), quoted(label)),
            Action::TryReceive { frame, variable, within } => {
                form!("try receive", self.expr(frame), self.variables(variable), self.exprs(within))
            }

            Action::Serve { values } => form!("serve", self.exprs(values)),
            Action::Hold { server, peer } => form!("hold", self.variable(server), self.expr(peer)),
            Action::Inherit { variables } => form!("inherit", self.variables(variables)),

            Action::Correlate { field, value } => form!("correlate", quoted(field), self.expr(value)),
            Action::Input { input, variable, within } => {
                form!("input", self.input(&self.program.inputs[*input]), self.variables(variable), self.exprs(within))
            }
            Action::Undo { value } => form!("undo", self.expr(value)),
        }
    }

    fn placement(&mut self, placement: &'a Placement) -> String {
        match placement {
            Placement::Role(role) => form!("role", self.role(*role)),
            Placement::Many(role, count) => form!("many", self.role(*role), self.expr(count)),
            Placement::Copy(server) => form!("copy", self.expr(server)),
            Placement::Here => form!("here"),
        }
    }

    fn expr(&mut self, expr: &'a Expr) -> String {
        let own = match &expr.kind {
            ExprKind::Literal(literal) => quoted(literal),
            ExprKind::Variable(variable) => self.variable(variable),
            ExprKind::Const(id) => form!("const", self.other(Callable::Const(*id))),
            ExprKind::Channel(channel) => form!("channel", self.channel(*channel)),
            ExprKind::Apply(operation, _) => self.operation(operation),
            ExprKind::Unary(operator, _) => form!("unary", quoted(operator)),
            ExprKind::Binary(operator, ..) => form!("binary", quoted(operator)),
            ExprKind::If(..) => form!("if"),
            ExprKind::Match(_, cases) => form!("match", self.each(cases, |outliner, (pattern, _)| outliner.pattern(pattern))),
            ExprKind::Sequence(_) => form!("sequence"),
            ExprKind::Set(variable, _) => form!("set", self.variable(variable)),
            ExprKind::While(..) => form!("while"),
            ExprKind::For(variable, ..) => form!("for", self.variables(variable)),
            ExprKind::Error => form!("error"),
        };
        stable_hash(&form!("", own, self.ty(&expr.ty), self.exprs(expr.children()))).to_string()
    }

    fn operation(&mut self, operation: &Operation) -> String {
        match operation {
            Operation::Function(id) => form!("call", self.other(Callable::Function(*id))),
            Operation::Record { ty: _, fields } => form!("record", quoted(fields)),
            Operation::Variant(variant) => form!("variant", constructor(variant)),
            Operation::Builtin(_)
            | Operation::List
            | Operation::Tuple
            | Operation::Member(_)
            | Operation::Index
            | Operation::Handle(_) => quoted(operation),
        }
    }

    fn pattern(&mut self, pattern: &'a Pattern) -> String {
        match pattern {
            Pattern::Any => form!("any"),
            Pattern::Bind(variable) => self.variable(variable),
            Pattern::Literal(literal) => quoted(literal),
            Pattern::Variant(variant, inner) => form!("variant", constructor(variant), self.each(inner, Self::pattern)),
            Pattern::Tuple(inner) => form!("tuple", self.each(inner, Self::pattern)),
        }
    }

    fn each<T>(&mut self, items: impl IntoIterator<Item = T>, mut write: impl FnMut(&mut Self, T) -> String) -> String {
        format!("[{}]", items.into_iter().map(|item| write(self, item)).collect::<Vec<_>>().join(","))
    }

    fn exprs(&mut self, exprs: impl IntoIterator<Item = &'a Expr>) -> String {
        self.each(exprs, Self::expr)
    }

    /// Variables are numbered as they are met.
    fn variable(&mut self, variable: &VarId) -> String {
        form!("variable", self.variables.insert_full(*variable).0, self.ty(&self.program.variables[*variable].ty))
    }

    fn variables(&mut self, variables: impl IntoIterator<Item = &'a VarId>) -> String {
        self.each(variables, Self::variable)
    }

    fn parties(&mut self, pairs: &[(Party, VarId)]) -> String {
        self.each(pairs, |outliner, (party, variable)| form!("", party, outliner.variable(variable)))
    }

    fn port(&mut self, Port { via, operation }: &'a Port) -> String {
        form!("port", self.expr(via), quoted(operation))
    }

    fn input(&mut self, input: &'a Input) -> String {
        let fields = self.each(&input.fields, |outliner, (name, ty)| form!("", quoted(name), outliner.ty(ty)));
        form!("", quoted(&input.name), self.ty(&input.ty), fields)
    }

    fn other(&mut self, callable: Callable) -> usize {
        self.others.insert_full(callable).0
    }

    fn role(&self, role: RoleId) -> String {
        quoted(&self.roles[role.0])
    }

    fn channel(&self, channel: ChannelId) -> String {
        quoted(&self.program.channels[channel].name)
    }

    fn ty(&mut self, ty: &'a Type) -> u64 {
        *self.shapes.entry(ty).or_insert_with(|| shape::of_type(self.program, ty))
    }

    fn protocol(&mut self, protocol: ProtocolId) -> u64 {
        *self.protocols.entry(protocol).or_insert_with(|| shape::of_protocol(self.program, protocol))
    }
}
