//! One endpoint as a graph, with what each of its nodes asks of the other endpoints.

use super::{Fault, Part, fault};
use crate::diagnostic::{Diagnostic, Kind};
use crate::extract::catalog::Catalog;
use crate::extract::graph::{Form, Lowering, Node, StatementGraph, Unfolded, lower};
use crate::extract::parts::{mentions, needs_unlisted, sessions};
use crate::format;
use crate::syntax::ast::{StatementKind as S, *};
use crate::variants::one_of;

/// Processes are known by their positions in the list.
pub struct Endpoint {
    pub name: Name,
    pub graph: StatementGraph,
    pub acts: Vec<Act>,
    /// For each node, the other listed processes that it names.
    pub peers: Vec<Vec<usize>>,
    /// For each node, whether some path from it ends.
    pub can_end: Vec<bool>,
    /// For each node, whether it can take time even when its peers are ready.
    pub slow: Vec<bool>,
    /// For each node, whether it is a call in which the process receives no message.
    pub is_deaf: Vec<bool>,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Act {
    /// It needs no peer, though it may need an outsider.
    Local,
    /// A value or a label, to the peers.
    Send,
    /// A value or a label, from the peer.
    Receive,
    /// The peers have the same statement, and it happens once for all. The text is free of whose statement it is.
    Joint(String),
    /// A `links` or a `hole`, which does not name those whom it concerns: it is joint among all that have it.
    Common(String),
    Call,
    Return,
}

impl Part<'_> {
    pub fn rename(&self, name: &Name) -> Name {
        Name { text: self.renamed.get(&name.text).unwrap_or(&name.text).clone(), span: name.span }
    }

    /// Gives processes and sessions their fused names.
    pub fn prepare(&self, block: &mut Block, catalog: &Catalog) {
        block.each_statement_mut(&mut |Statement { kind, .. }| {
            catalog.expose_call(kind);
            mentions(kind).into_iter().for_each(|(name, _)| *name = self.rename(name));
            sessions(kind).into_iter().for_each(|name| *name = self.rename(name));
        });
    }
}

/// The statement as the fused choreography has it, where no listed process is `extern`.
pub fn among_listed(statement: &Statement, is_listed: impl Fn(&Name) -> bool) -> Statement {
    let mut statement = statement.clone();
    if let S::Start { members, .. } | S::Delegate { declared: Some((_, members)), .. } = &mut statement.kind {
        members.iter_mut().filter(|member| is_listed(&member.name)).for_each(|member| member.kind = MemberKind::Running);
    }
    statement
}

fn foreign(span: crate::source::Span, message: String, help: String) -> Fault {
    fault(Diagnostic::error(Kind::Composition, "foreign-statement", span, message).help(help))
}

impl Endpoint {
    pub fn new(
        block: Block,
        listed: &[Name],
        own: usize,
        results: usize,
        catalog: &Catalog,
        unfold: &dyn Fn(&Call) -> Option<Unfolded>,
    ) -> Result<Endpoint, Fault> {
        let mut is_broken = false;
        block.each_statement(&mut |statement| {
            let callee = catalog.call(&statement.kind).map(|(call, _)| call.name.text);
            is_broken |= matches!(statement.kind, S::Error) || callee.is_some_and(|name| catalog.broken.contains(name.as_str()));
        });
        if is_broken {
            return Err(None);
        }
        let name = listed[own].clone();
        let graph =
            lower(block, Lowering { catalog, results: &vec![name.clone(); results], inserted: &|_, _| Vec::new(), unfold });
        let can_end = graph.leading_to(|node| node.form == Form::End);
        let classified = graph.nodes.iter().map(|node| classify(&node.statement, listed, own));
        let (acts, peers): (Vec<_>, _) = classified.collect::<Result<Vec<_>, _>>()?.into_iter().unzip();
        let is_slow = |(node, act): (&Node, &Act)| match (&node.statement.kind, act) {
            (S::Call { .. } | S::TryReceive { .. }, _) | (_, Act::Common(_)) => true,
            // It waits for an outsider or an input.
            (
                S::Send { from: Source { value: None, .. }, .. } | S::Branch { .. } | S::Start { .. } | S::Delegate { .. },
                Act::Local,
            ) => true,
            (S::Select { from, .. } | S::SelectWith { from: Source { name: from, value: None }, .. }, Act::Local) => {
                from.text != name.text
            }
            _ => catalog.is_slow(&node.statement),
        };
        let slow = graph.nodes.iter().zip(&acts).map(is_slow).collect();
        let is_deaf = graph.nodes.iter().map(|node| is_deaf(&node.statement, catalog)).collect();
        Ok(Endpoint { name, graph, acts, peers, can_end, slow, is_deaf })
    }

    pub fn is_frame(&self, node: usize) -> bool {
        matches!(self.graph.nodes[node].statement.kind, S::Frame { .. })
    }
}

fn is_deaf(statement: &Statement, catalog: &Catalog) -> bool {
    let mut is_deaf = matches!(&statement.kind, S::Call { fillings, .. } if fillings.is_empty());
    let call = Block { span: statement.span, statements: Vec::from_iter(is_deaf.then(|| statement.clone())) };
    let procedures = catalog.reached([&call]);
    for (_, body) in procedures.iter().map(|name| catalog.procs[name]) {
        let own: Vec<&Parameter> = body.parameters.iter().filter(|parameter| catalog.is_own_process(parameter)).collect();
        body.block.each_statement(&mut |statement| match &statement.kind {
            S::Send { from: Source { name: from, .. }, .. }
            | S::SelectWith { from: Source { name: from, .. }, .. }
            | S::Select { from, .. }
            | S::Branch { from, .. } => is_deaf &= matches!(own[..], [own] if own.name.text == from.text),
            kind @ one_of!(S: Assign | Evaluate | Call | Hole | If | Match | Either | While | Loop | ForValues
                | ForProcesses | Break | Continue | Return | TailCall | Spawn | Introduce | Start | Delegate | Frame
                | TrySend | TrySelect | TryReceive | Serve | Clone | Kill | Link | Correlate | Undo
                | Error) => is_deaf &= catalog.call(kind).is_none_or(|(call, _)| procedures.contains(call.name.text.as_str())),
        });
    }
    is_deaf && !procedures.is_empty()
}

fn classify(statement: &Statement, listed: &[Name], own: usize) -> Result<(Act, Vec<usize>), Fault> {
    let (me, span) = (&listed[own].text, statement.span);
    let position = |name: &Name| listed.iter().position(|listed| listed.text == name.text);
    if needs_unlisted(&statement.kind) {
        let help = "list the process in each endpoint and give it one of its own, or move this into a `proc` without an `extern`";
        return Err(foreign(span, "an endpoint has only the processes that it lists".to_owned(), help.to_owned()));
    }
    let mut kind = statement.kind.clone();
    let mentioned = mentions(&mut kind);
    if let Some((other, _)) =
        mentioned.iter().find(|(name, uses_variables)| *uses_variables && position(name).is_some_and(|at| at != own))
    {
        let (span, other) = (other.span, &other.text);
        let help =
            format!("`{other}` has no variables here: send with `{me}.e -> {other};` and receive with `{other} -> {me}.x;`");
        return Err(foreign(span, format!("`{other}` is `extern` in the endpoint of `{me}`"), help));
    }
    let mut peers: Vec<usize> = mentioned.iter().filter_map(|(name, _)| position(name)).collect();
    let takes_part = peers.contains(&own);
    let is_first = mentioned.first().is_some_and(|(name, _)| name.text == *me);
    let sender = mentioned.first().and_then(|(name, _)| position(name));
    peers.sort_unstable();
    peers.dedup();
    peers.retain(|peer| *peer != own);
    let text = || format::statement(&among_listed(statement, |name| position(name).is_some()));
    let act = match &statement.kind {
        S::Return(_) => Act::Return,
        S::Link { .. } | S::Hole(_) => Act::Common(text()),
        _ if peers.is_empty() => Act::Local,
        _ if !takes_part => {
            let help = "move it into the endpoints of the processes that it names".to_owned();
            return Err(foreign(span, format!("`{me}` takes no part in this statement of its endpoint"), help));
        }
        S::Send { deadline: Some(_), .. } if is_first => {
            let help = "the receiver is the one that waits: move `within` to its endpoint".to_owned();
            return Err(foreign(span, format!("`{me}` sends here, so it has no deadline"), help));
        }
        S::Send { .. } | S::Select { .. } | S::SelectWith { .. } if is_first => Act::Send,
        S::Branch { .. } if is_first => {
            let help = format!("`{me}` decides with `if`, `match` or `either`, and tells the other by `{me} -> x[label];`");
            return Err(foreign(span, "a `branch` belongs in the receiver's endpoint".to_owned(), help));
        }
        S::Send { .. } | S::Select { .. } | S::SelectWith { .. } | S::Branch { .. } => {
            return Ok((if sender.is_some() { Act::Receive } else { Act::Local }, sender.into_iter().collect()));
        }
        S::Call { .. } => Act::Call,
        one_of!(S: Assign | Evaluate | If | Match | Either | While | Loop | ForValues | ForProcesses | Break | Continue
            | TailCall | Spawn | Introduce | Start | Delegate | Frame | TrySend | TrySelect | TryReceive | Serve | Clone
            | Kill | Correlate | Undo | Error) => Act::Joint(text()),
    };
    Ok((act, peers))
}
