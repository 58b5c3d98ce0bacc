//! Renames a declaration and its mentions. The renamed project is checked first: every name must mean what it did.

use std::collections::{BTreeMap, BTreeSet};

use lsp_types::{Range, WorkspaceEdit};

use super::analysis::{Analysis, compile};
use super::{Answer, Asked};
use crate::assist::{Edit, apply};
use crate::diagnostic::Kind;
use crate::source::Span;
use crate::syntax::ast::{Item, ItemKind};
use crate::syntax::lexer::lex;
use crate::syntax::token::TokenKind;

pub fn prepare(asked: &Asked) -> Answer<Range> {
    target(asked).map(|(name, _)| asked.analysis.range(name))
}

pub fn rename(asked: &Asked) -> Answer<WorkspaceEdit> {
    let (analysis, new) = (asked.analysis, asked.parameters.new_name.as_str());
    let (name, declarations) = target(asked)?;
    let first = lex(name.file, new).tokens[0];
    if first.kind != TokenKind::Name || first.span.range() != (0..new.len()) || new == "_" {
        return Err(format!("`{new}` is not a name"));
    }
    let (old, fields) = (analysis.text(name), fields(analysis));
    let is_field = declarations.iter().any(|declaration| fields.contains(declaration));
    let others = analysis.compilation.index.references.iter().filter(|(_, declaration)| fields.contains(declaration) != is_field);
    let shared: BTreeSet<_> = others.map(|(name, _)| *name).collect();
    // `Order { total }` names a field and a value at once, and only one of them is renamed.
    let edit = |span| match shared.contains(&span) && !is_in_input(analysis, span) {
        true if is_field => Edit { span, text: format!("{new}: {old}") },
        true => Edit { span, text: format!("{old}: {new}") },
        false => Edit { span, text: new.into() },
    };
    let edits: Vec<_> = analysis.mentions(&declarations).into_iter().map(edit).collect();
    verify(analysis, &edits).map_err(|reason| format!("`{old}` cannot be renamed to `{new}`: {reason}"))?;
    Ok(analysis.workspace_edit(&edits))
}

/// The name at the cursor, and the declarations that have to change with it.
fn target(Asked { analysis, span, .. }: &Asked) -> Answer<(Span, BTreeSet<Span>)> {
    if analysis.compilation.diagnostics.iter().any(|diagnostic| diagnostic.kind == Kind::Syntax) {
        return Err("mend the syntax errors first: what does not parse may mention the name".into());
    }
    let (name, mut declarations) = analysis.name_at(*span).ok_or("there is nothing to rename here")?;
    let fields = fields(analysis);
    let is_field = declarations.iter().all(|declaration| fields.contains(declaration));
    declarations.retain(|declaration| fields.contains(declaration) == is_field);
    // One name can stand for several declarations, such as a label that two protocols have.
    loop {
        let (mentions, known) = (analysis.mentions(&declarations), declarations.len());
        let references = analysis.compilation.index.references.iter();
        declarations.extend(
            references
                .filter(|(name, found)| mentions.contains(name) && fields.contains(found) == is_field)
                .map(|(_, found)| *found),
        );
        if declarations.len() == known {
            break;
        }
    }
    match declarations.iter().all(|declaration| analysis.project.owns(declaration.file)) {
        true => Ok((name, declarations)),
        false => Err(format!("`{}` is declared in a dependency", analysis.text(name))),
    }
}

/// The declarations of all structs' fields.
fn fields(analysis: &Analysis) -> BTreeSet<Span> {
    let items = analysis.project.packages.iter().flat_map(|package| &package.files).flat_map(|file| &file.items);
    let structs = items.filter_map(|item| if let ItemKind::Struct { fields, .. } = &item.kind { Some(fields) } else { None });
    structs.flatten().map(|field| field.name.span).collect()
}

fn is_in_input(analysis: &Analysis, name: Span) -> bool {
    let item = analysis.tree(name.file).and_then(|tree| tree.item_at(name.start));
    let Some(Item { kind: ItemKind::Role { members, .. }, .. }) = item else { return false };
    members.iter().any(|member| matches!(member.kind, ItemKind::Input { .. }) && member.span.contains(name))
}

fn verify(analysis: &Analysis, edits: &[Edit]) -> Answer<()> {
    let project = analysis.project.edited(&apply(&analysis.project.sources, edits));
    let renamed = compile(&project);
    let back = Back::new(edits);
    let known: BTreeSet<_> =
        analysis.compilation.diagnostics.iter().map(|old| (old.code, old.span.file, old.span.start)).collect();
    let mut errors = renamed.diagnostics.iter().filter(|diagnostic| diagnostic.is_error());
    if let Some(error) = errors.find(|new| !known.contains(&(new.code, new.span.file, back.start(new.span)))) {
        return Err(format!("then, at {}, {}", project.sources.position(error.span), error.message));
    }
    let meanings = |references: &[(Span, Span)], start: &dyn Fn(Span) -> u32| -> BTreeSet<_> {
        references.iter().map(|(name, declaration)| [*name, *declaration].map(|span| (span.file, start(span)))).collect()
    };
    let before = meanings(&analysis.compilation.index.references, &|span| span.start);
    let after = meanings(&renamed.index.references, &|span| back.start(span));
    match before.symmetric_difference(&after).next() {
        Some(&[(file, start), _]) => Err(format!(
            "the name at {} would change its meaning",
            analysis.project.sources.position(Span { file, start, end: start })
        )),
        None => Ok(()),
    }
}

/// Takes places in the edited text back to the original: for each edit, its new span and its old one.
struct Back(BTreeMap<Span, Span>);

impl Back {
    /// The edits are in order.
    fn new(edits: &[Edit]) -> Back {
        let mut moved: BTreeMap<Span, Span> = BTreeMap::new();
        for Edit { span, text } in edits {
            let last = moved.last_key_value().filter(|(new, _)| new.file == span.file);
            let start = last.map_or(span.start, |(new, old)| span.start - old.end + new.end);
            moved.insert(Span { start, end: start + text.len() as u32, ..*span }, *span);
        }
        Back(moved)
    }

    fn start(&self, span: Span) -> u32 {
        match self.0.range(..=Span { end: u32::MAX, ..span }).next_back().filter(|(new, _)| new.file == span.file) {
            Some((new, old)) if span.start < new.end => old.start,
            Some((new, old)) => span.start - new.end + old.end,
            None => span.start,
        }
    }
}
