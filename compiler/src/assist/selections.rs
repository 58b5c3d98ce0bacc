//! Writes the selections that the compiler has inferred as statements.

use std::collections::{BTreeMap, BTreeSet};

use super::Edit;
use super::layout::Layout;
use crate::project::Project;
use crate::projection::endpoint::InferredSelection;
use crate::source::Span;
use crate::syntax::ast::{Block, Statement, StatementKind};
use crate::variants::one_of;

/// The statements for each branch of each choice.
type Told = BTreeMap<(Span, usize), Vec<String>>;

pub(super) fn edits(project: &Project, selections: &[&InferredSelection]) -> Vec<Edit> {
    let told = statements(selections);
    let mut edits = Vec::new();
    for file in project
        .packages
        .iter()
        .flat_map(|package| &package.files)
        .filter(|file| told.keys().any(|(choice, _)| choice.file == file.id))
    {
        let text = &project.sources.file(file.id).text;
        let mut writer = Writer { layout: Layout::new(file.id, text), told: &told, edits: &mut edits };
        file.items.iter().filter_map(|item| item.block()).for_each(|block| writer.block(block, 0));
    }
    edits
}

/// Joins what the instances of a procedure need: each process is told once, and before it tells others.
fn statements(selections: &[&InferredSelection]) -> Told {
    let mut branches: BTreeMap<_, Vec<&InferredSelection>> = BTreeMap::new();
    let mut seen = BTreeSet::new();
    for selection in selections.iter().filter(|selection| seen.insert((selection.statement, selection.branch, &selection.to))) {
        branches.entry((selection.statement, selection.branch)).or_default().push(selection);
    }
    let statement = |alike: &[&InferredSelection]| {
        let receivers: Vec<_> = alike.iter().map(|selection| selection.to.as_str()).collect();
        format!("{} -> {}[{}];", alike[0].from, receivers.join(", "), alike[0].label)
    };
    let branch =
        |told: Vec<&InferredSelection>| told.chunk_by(|a, b| a.from == b.from && a.label == b.label).map(statement).collect();
    branches.into_iter().map(|(place, told)| (place, branch(told))).collect()
}

struct Writer<'a> {
    layout: Layout<'a>,
    told: &'a Told,
    /// Edits at one place stand from the innermost statement's to the outermost's.
    edits: &'a mut Vec<Edit>,
}

impl Writer<'_> {
    /// `depth` counts the blocks that are being put around this one.
    fn block(&mut self, block: &Block, depth: usize) {
        block.statements.iter().for_each(|statement| self.statement(statement, depth));
    }

    fn statement(&mut self, statement: &Statement, depth: usize) {
        let told = |branch| self.told.get(&(statement.span, branch));
        // A branch that has no block is told after the statement. The other branch may get there too, which does no harm.
        let (first_block, blockless) = match &statement.kind {
            StatementKind::While { .. } | StatementKind::ForValues { .. } | StatementKind::ForProcesses { .. } => (0, told(1)),
            // A selection of the user's is passed on after it.
            StatementKind::Send { .. } | StatementKind::Select { .. } | StatementKind::SelectWith { .. } => (1, told(0)),
            // Its blocks are fillings, not branches.
            StatementKind::Call { .. } => (2, None),
            one_of!(StatementKind: Assign | Evaluate | Hole | If | Match | Either | Loop | Break | Continue | Return
                | TailCall | Spawn | Introduce | Start | Delegate | Branch | Frame | TrySend | TrySelect | TryReceive
                | Serve | Clone | Kill | Link | Correlate | Undo | Error) => (0, None),
        };
        for (position, block) in statement.kind.blocks().into_iter().enumerate() {
            let is_else_if = block.statements.first().is_some_and(|inner| inner.span == block.span);
            match told(first_block + position) {
                Some(statements) if is_else_if => {
                    let (opening, closing) = self.layout.wrap(block.span, statements, depth);
                    self.edits.extend(opening);
                    self.block(block, depth + 1);
                    self.edits.push(closing);
                    continue;
                }
                Some(statements) => self.edits.push(self.layout.open(block.span, statements, depth)),
                None => {}
            }
            self.block(block, depth);
        }
        if let (StatementKind::If { then, otherwise: None, .. }, Some(statements)) = (&statement.kind, told(1)) {
            self.edits.push(self.layout.add_else(then.span, statements, depth));
        }
        self.edits.extend(blockless.map(|statements| self.layout.after(statement.span, statements, depth)));
    }
}
