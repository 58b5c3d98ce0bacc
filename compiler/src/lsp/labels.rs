//! Links the labels in choreographies to those in protocols. The checker matches them by spelling, and so indexes neither.

use std::collections::{BTreeSet, HashMap};

use crate::model::{Program, ProtocolId, Route, StatementKind};
use crate::source::Span;
use crate::syntax::ast::StatementKind as Syntax;
use crate::syntax::ast::{self, ItemKind, Name, Package};
use crate::variants::one_of;

/// Each label with its declarations: those of its spelling in the protocol of the session through which it is sent.
pub fn references(packages: &[Package], program: &Program) -> Vec<(Span, Span)> {
    let items = || packages.iter().flat_map(|package| &package.files).flat_map(|file| &file.items);
    let mut written = HashMap::new();
    for item in items() {
        if let ItemKind::Protocol(protocol) = &item.kind {
            in_steps(&protocol.steps.steps, &mut written);
        }
    }
    let mut references: Vec<_> = written.values().flatten().map(|label| (label.span, label.span)).collect();
    items().filter_map(ast::Item::block).for_each(|block| in_block(block, &mut written));
    let mut declared = HashMap::new();
    for (statement, protocol) in sent_in_sessions(program) {
        let declared = declared.entry(protocol).or_insert_with(|| {
            let steps = steps(program, protocol).into_iter();
            steps.flat_map(|step| written.get(&step)).flatten().copied().collect::<Vec<_>>()
        });
        for label in written.get(&statement).into_iter().flatten() {
            references.extend(declared.iter().filter(|other| other.text == label.text).map(|other| (label.span, other.span)));
        }
    }
    references
}

/// The labels of each step or statement.
type Written<'a> = HashMap<Span, Vec<&'a Name>>;

fn in_steps<'a>(steps: &'a [ast::Step], written: &mut Written<'a>) {
    for step in steps {
        let Some((_, branches)) = step.kind.branches() else { continue };
        written.insert(step.span, branches.iter().map(|branch| branch.label).collect());
        branches.iter().for_each(|branch| in_steps(branch.steps, written));
    }
}

fn in_block<'a>(block: &'a ast::Block, written: &mut Written<'a>) {
    block.each_statement(&mut |statement| match &statement.kind {
        Syntax::Select { label, .. } | Syntax::SelectWith { label, .. } => _ = written.insert(statement.span, vec![label]),
        Syntax::Branch { arms, .. } => _ = written.insert(statement.span, arms.iter().map(|arm| &arm.name).collect()),
        one_of!(Syntax: Send | Assign | Evaluate | Call | Hole | If | Match | Either | While | Loop | ForValues
            | ForProcesses | Break | Continue | Return | TailCall | Spawn | Introduce | Start | Delegate | Frame | TrySend
            | TrySelect | TryReceive | Serve | Clone | Kill | Link | Correlate | Undo | Error) => {}
    });
}

fn sent_in_sessions(program: &Program) -> BTreeSet<(Span, ProtocolId)> {
    let mut found = BTreeSet::new();
    for body in &program.bodies {
        body.block.each_statement(&mut |statement| {
            let routes = match &statement.kind {
                StatementKind::Select { to, .. } => to.iter().map(|(_, route)| route).collect(),
                StatementKind::SelectWith { to, .. } => to.iter().map(|to| &to.route).collect(),
                StatementKind::Branch { route, .. } => vec![route],
                one_of!(StatementKind: Send | Carried | Assign | Call | Hole | If | Match | Either | While | Loop
                    | ForValues | ForProcesses | Break | Continue | Return | Spawn | Introduce | Start | Delegate | Frame
                    | TrySend | TrySelect | TryReceive | Serve | Clone | Link | Correlate | Input | Undo | Halt
                    | Sharing) => Vec::new(),
            };
            for route in routes {
                if let Route::Session { session, .. } = route {
                    found.insert((statement.span, program.sessions[*session].protocol));
                }
            }
        });
    }
    found
}

/// Where the steps of a protocol are written. Those of an inferred one are statements.
fn steps(program: &Program, protocol: ProtocolId) -> BTreeSet<Span> {
    program.graph.all_moves(program.protocols[protocol].start).map(|step| step.edge.span).collect()
}
