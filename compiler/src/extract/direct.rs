//! Keeps a direct message direct.
//!
//! Two processes that share a session in scope talk through it, and a scope can grow when blocks are rebuilt. So direct
//! messages are marked `in direct` beforehand, and afterwards the mark stays only where it matters.

use super::catalog::Catalog;
use super::parts::name;
use crate::syntax::ast::{StatementKind as S, *};
use crate::variants::one_of;

pub const DIRECT: &str = "direct";

pub fn mark(block: &mut Block, parameters: &[Parameter], catalog: &Catalog) {
    walk(block, &mut held(parameters), catalog, &|session, span| _ = session.get_or_insert_with(|| name(DIRECT, span)));
}

pub fn unmark(block: &mut Block, parameters: &[Parameter], catalog: &Catalog) {
    walk(block, &mut held(parameters), catalog, &|session, _| _ = session.take_if(|session| session.text == DIRECT));
}

fn texts<'a>(names: impl IntoIterator<Item = &'a Name>) -> Vec<String> {
    names.into_iter().map(|name| name.text.clone()).collect()
}

fn held(parameters: &[Parameter]) -> Vec<Vec<String>> {
    let members = |parameter: &Parameter| match &parameter.kind {
        ParameterKind::Session { members, .. } => Some(texts(members)),
        _ => None,
    };
    parameters.iter().filter_map(members).collect()
}

/// Calls `edit` on the `in` of each message whose ends certainly share none of the sessions in `scope`.
fn walk(
    block: &mut Block,
    scope: &mut Vec<Vec<String>>,
    catalog: &Catalog,
    edit: &impl Fn(&mut Option<Name>, crate::source::Span),
) {
    let outer = scope.len();
    for statement in &mut block.statements {
        let message = match &mut statement.kind {
            S::Send { from, .. } if from.value.is_none() && catalog.inputs.contains(from.name.text.as_str()) => None,
            S::Send { from, to, session, .. } | S::SelectWith { from, to, session, .. } => {
                Some((&from.name, texts(to.iter().map(|target| &target.name)), session))
            }
            S::Select { from, to, session, .. } => Some((&*from, texts(&*to), session)),
            S::Branch { from, to, session, .. } => Some((&*from, texts([&*to]), session)),
            S::Start { members, .. } => {
                scope.push(texts(members.iter().map(|member| &member.name)));
                None
            }
            one_of!(S: Assign | Evaluate | Call | Hole | If | Match | Either | While | Loop | ForValues | ForProcesses
                | Break | Continue | Return | TailCall | Spawn | Introduce | Delegate | Frame | TrySend | TrySelect
                | TryReceive | Serve | Clone | Kill | Link | Correlate | Undo | Error) => None,
        };
        if let Some((from, to, session)) = message {
            let shared = |members: &Vec<String>| members.contains(&from.text) && to.iter().any(|to| members.contains(to));
            if !scope.iter().any(|members| catalog.moves_sessions || shared(members)) {
                edit(session, crate::source::Span { end: statement.span.start, ..statement.span });
            }
        }
        statement.kind.blocks_mut().into_iter().for_each(|block| walk(block, scope, catalog, edit));
    }
    scope.truncate(outer);
}
