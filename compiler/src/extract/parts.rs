//! Taking statements apart, and making small ones.

use crate::source::Span;
use crate::syntax::ast::{StatementKind as S, *};
use crate::variants::one_of;

/// Takes the statements out of each block of `statement`.
pub fn hollow(statement: &mut Statement) -> Vec<Block> {
    let take = |block: &mut Block| Block { span: block.span, statements: std::mem::take(&mut block.statements) };
    statement.kind.blocks_mut().into_iter().map(take).collect()
}

/// What stands inside any `head` and `tail`.
fn innermost(mut argument: &mut Argument) -> &mut Argument {
    loop {
        match argument {
            Argument::Head(_, list) | Argument::Tail(_, list) => argument = list,
            _ => return argument,
        }
    }
}

/// `None` for `[a, b]`.
pub fn source_mut(argument: &mut Argument) -> Option<&mut Source> {
    if let Argument::Source(source) = innermost(argument) { Some(source) } else { None }
}

/// The name of an argument that is nothing more.
pub fn bare(argument: &Argument) -> Option<&Name> {
    match argument {
        Argument::Source(Source { name, value: None }) => Some(name),
        _ => None,
    }
}

/// A process that a statement names, and whether the statement uses its variables.
pub type Mention<'a> = (&'a mut Name, bool);

/// The processes in a statement, outside its blocks. A call's bare arguments all count, whatever they are.
pub fn mentions(kind: &mut StatementKind) -> Vec<Mention<'_>> {
    fn source(source: &mut Source) -> Mention<'_> {
        (&mut source.name, source.value.is_some())
    }
    fn target(target: &mut Target) -> Mention<'_> {
        (&mut target.name, target.variable.is_some())
    }
    fn passive(name: &mut Name) -> Mention<'_> {
        (name, false)
    }
    fn arguments(call: &mut Call) -> impl Iterator<Item = Mention<'_>> {
        call.arguments.iter_mut().flat_map(|argument| match innermost(argument) {
            Argument::List(_, names) => names.iter_mut().map(passive).collect(),
            other => Vec::from_iter(source_mut(other).map(source)),
        })
    }
    fn members(members: &mut [Member]) -> impl Iterator<Item = Mention<'_>> {
        members.iter_mut().map(|member| passive(&mut member.name))
    }
    match kind {
        S::Send { from, to, .. } | S::SelectWith { from, to, .. } => {
            std::iter::once(source(from)).chain(to.iter_mut().map(target)).collect()
        }
        S::Select { from, to, .. } => std::iter::once(from).chain(to).map(passive).collect(),
        S::Assign { place, .. } | S::Correlate { place, .. } | S::ForValues { place, .. } => vec![(&mut place.at, true)],
        S::Evaluate(value) | S::Undo(value) | S::TrySend { value, .. } | S::Match { value, .. } => vec![(&mut value.at, true)],
        S::If { condition, .. } | S::While { condition, .. } => vec![(&mut condition.at, true)],
        S::Either { at, .. } | S::TrySelect { from: at, .. } => vec![(at, true)],
        S::TryReceive { to, .. } => vec![(&mut to.name, true)],
        S::Call { bindings, call, .. } => {
            let bound = bindings.iter_mut().map(|place| (&mut place.at, place.variable.text != "_"));
            arguments(call).chain(bound).collect()
        }
        S::TailCall(call) => arguments(call).collect(),
        S::Return(values) => values.iter_mut().map(|value| (&mut value.at, true)).collect(),
        S::ForProcesses { member, list, .. } => vec![passive(member), passive(list)],
        S::Spawn { parent, children } => {
            std::iter::once(parent).chain(children.iter_mut().map(|child| &mut child.name)).map(passive).collect()
        }
        S::Introduce { by, first, second } => vec![passive(by), passive(first), passive(second)],
        S::Start { members: all, via, .. } => {
            members(all).chain(via.iter_mut().filter(|via| via.value.is_some()).map(source)).collect()
        }
        S::Delegate { from, to, declared, .. } => {
            [passive(from), passive(to)].into_iter().chain(declared.iter_mut().flat_map(|(_, all)| members(all))).collect()
        }
        S::Branch { from, to, .. } | S::Frame { from, to, .. } => vec![passive(from), passive(to)],
        S::Serve { members, .. } => members.iter_mut().map(passive).collect(),
        S::Link { by, .. } => vec![passive(by)],
        S::Hole(_) | S::Loop(_) | S::Break | S::Continue | S::Clone { .. } | S::Kill(_) | S::Error => Vec::new(),
    }
}

/// The names in [`mentions`].
pub fn processes(kind: &StatementKind) -> Vec<String> {
    mentions(&mut kind.clone()).into_iter().map(|(name, _)| name.text.clone()).collect()
}

/// The `in` of a message.
pub fn session(statement: &Statement) -> Option<&Name> {
    match &statement.kind {
        S::Send { session, .. } | S::Select { session, .. } | S::SelectWith { session, .. } | S::Branch { session, .. } => {
            session.as_ref()
        }
        one_of!(S: Assign | Evaluate | Call | Hole | If | Match | Either | While | Loop | ForValues | ForProcesses | Break
            | Continue | Return | TailCall | Spawn | Introduce | Start | Delegate | Frame | TrySend | TrySelect | TryReceive
            | Serve | Clone | Kill | Link | Correlate | Undo | Error) => None,
    }
}

/// The place for the `in` of a message.
pub fn session_mut(kind: &mut StatementKind) -> Option<&mut Option<Name>> {
    match kind {
        S::Send { session, .. } | S::Select { session, .. } | S::SelectWith { session, .. } | S::Branch { session, .. } => {
            Some(session)
        }
        one_of!(S: Assign | Evaluate | Call | Hole | If | Match | Either | While | Loop | ForValues | ForProcesses | Break
            | Continue | Return | TailCall | Spawn | Introduce | Start | Delegate | Frame | TrySend | TrySelect | TryReceive
            | Serve | Clone | Kill | Link | Correlate | Undo | Error) => None,
    }
}

/// The labels that a statement sends or offers, each with whether it carries a value.
pub fn labels(kind: &StatementKind) -> Vec<(&str, bool)> {
    match kind {
        S::Select { label, .. } => vec![(&label.text, false)],
        S::SelectWith { label, .. } => vec![(&label.text, true)],
        S::Branch { arms, .. } => arms.iter().map(|arm| (arm.name.text.as_str(), arm.variable.is_some())).collect(),
        one_of!(S: Send | Assign | Evaluate | Call | Hole | If | Match | Either | While | Loop | ForValues | ForProcesses
            | Break | Continue | Return | TailCall | Spawn | Introduce | Start | Delegate | Frame | TrySend | TrySelect
            | TryReceive | Serve | Clone | Kill | Link | Correlate | Undo | Error) => Vec::new(),
    }
}

/// The sessions that a statement uses.
pub fn sessions(kind: &mut StatementKind) -> Vec<&mut Name> {
    match kind {
        S::Delegate { session, carrier, .. } => std::iter::once(session).chain(carrier).collect(),
        S::Link { first, second, .. } => vec![first, second],
        one_of!(S: Send | Select | SelectWith | Assign | Evaluate | Call | Hole | If | Match | Either | While | Loop
            | ForValues | ForProcesses | Break | Continue | Return | TailCall | Spawn | Introduce | Start | Branch | Frame
            | TrySend | TrySelect | TryReceive | Serve | Clone | Kill | Correlate | Undo
            | Error) => session_mut(kind).into_iter().flatten().collect(),
    }
}

/// The processes that a statement brings into being.
pub fn created(kind: &StatementKind) -> Vec<(&Name, Option<&Name>)> {
    match kind {
        S::Spawn { children, .. } => children.iter().map(|child| (&child.name, Some(&child.role))).collect(),
        S::Start { members, .. } => members
            .iter()
            .filter_map(
                |member| if let MemberKind::New(role) = &member.kind { Some((&member.name, role.as_ref())) } else { None },
            )
            .collect(),
        one_of!(S: Send | Select | SelectWith | Assign | Evaluate | Call | Hole | If | Match | Either | While | Loop
            | ForValues | ForProcesses | Break | Continue | Return | TailCall | Introduce | Delegate | Branch | Frame
            | TrySend | TrySelect | TryReceive | Serve | Clone | Kill | Link | Correlate | Undo | Error) => Vec::new(),
    }
}

/// Whether a statement is about processes other than those that its choreography lists.
pub fn needs_unlisted(kind: &StatementKind) -> bool {
    !created(kind).is_empty() || matches!(kind, S::ForProcesses { .. } | S::Serve { .. } | S::Clone { .. } | S::Kill(_))
}

pub fn name(text: &str, span: Span) -> Name {
    Name { text: text.to_owned(), span }
}

pub fn variable(name: &Name) -> Expr {
    Expr { span: name.span, kind: ExprKind::Path(vec![name.clone()]) }
}

pub fn assign(at: &Name, variable: &Name, value: Expr) -> Statement {
    let place = Place { at: at.clone(), variable: variable.clone() };
    Statement { span: value.span, kind: S::Assign { place, ty: None, value } }
}

/// `from -> to[label] in direct;`
pub fn selection(from: &Name, to: Vec<Name>, label: &str, span: Span) -> Statement {
    let [from, label, route] =
        [&from.text, label, super::direct::DIRECT].map(|text| name(text, Span { end: span.start, ..span }));
    Statement { span, kind: S::Select { from, to, label, session: Some(route) } }
}

pub fn empty_block(span: Span) -> Block {
    Block { span, statements: Vec::new() }
}
