//! Edits on offer: formatting, the spelling that a diagnostic suggests, and what `chorgen fix` writes.

use std::collections::HashMap;

use lsp_types::{CodeAction, CodeActionKind, Range, TextEdit, Url, WorkspaceEdit};

use super::analysis::{Analysis, position};
use super::{Asked, diagnostics};
use crate::assist::{Edit, Scope};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::Function;
use crate::source::{FileId, Span};
use crate::workspace::missing_methods;

pub const KINDS: [CodeActionKind; 3] =
    [CodeActionKind::QUICKFIX, CodeActionKind::REFACTOR_REWRITE, CodeActionKind::SOURCE_FIX_ALL];

/// Each fix compiles the project again, so a long selection gets only this many, and the one for everything.
const MOST_SITES: usize = 4;

/// A file with a syntax error is left as it is.
pub fn format(Asked { analysis, span, .. }: &Asked) -> Option<Vec<TextEdit>> {
    let text = analysis.source(span.file);
    let formatted = crate::format::source(analysis.tree(span.file)?, text)?;
    Some((formatted != text).then(|| analysis.text_edit(&Edit::between(span.file, text, &formatted))).into_iter().collect())
}

pub fn actions(Asked { analysis, span, parameters, .. }: &Asked) -> Vec<CodeAction> {
    let only = parameters.only();
    let is_wanted =
        |kind: &CodeActionKind| only.is_none_or(|only| only.iter().any(|wanted| kind.as_str().starts_with(wanted.as_str())));
    let here: Vec<_> = analysis.compilation.diagnostics.iter().filter(|diagnostic| touches(diagnostic.span, *span)).collect();
    let mut actions: Vec<_> = here.iter().filter_map(|diagnostic| respell(analysis, diagnostic)).collect();
    // A missing selection is reported inside the choice that needs it, or points to that choice.
    let uninformed: Vec<_> = here.iter().copied().filter(|diagnostic| diagnostic.kind == Kind::Choice).collect();
    let blamed = || uninformed.iter().flat_map(|error| error.labels.iter().map(|label| label.span).chain([error.span]));
    let is_here = |site: &&Scope| match **site {
        Scope::Protocol(blank) => touches(line_of(analysis, blank), *span),
        Scope::Choice(choice) => touches(line_of(analysis, choice), *span) || blamed().any(|place| choice.contains(place)),
        Scope::Everything => false,
    };
    let sites: Vec<_> = analysis.sites().iter().filter(is_here).take(MOST_SITES).copied().collect();
    let everything = !analysis.sites().is_empty() && (only.is_some() || !sites.is_empty());
    for scope in sites.into_iter().chain(everything.then_some(Scope::Everything)) {
        let (title, kind) = match scope {
            Scope::Protocol(_) => ("Write the inferred protocol".into(), CodeActionKind::REFACTOR_REWRITE),
            Scope::Choice(choice) => {
                let title =
                    format!("Write the selections for the choice on line {}", analysis.project.sources.line_and_column(choice).0);
                (title, if uninformed.is_empty() { CodeActionKind::REFACTOR_REWRITE } else { CodeActionKind::QUICKFIX })
            }
            Scope::Everything => ("Write all inferred protocols and selections".into(), CodeActionKind::SOURCE_FIX_ALL),
        };
        if is_wanted(&kind) {
            let (edits, mends) =
                (analysis.fix(scope), if kind == CodeActionKind::QUICKFIX { uninformed.as_slice() } else { &[] });
            actions.extend((!edits.is_empty()).then(|| action(analysis, title, kind, &edits, mends)));
        }
    }
    let is_rust_function = |function: &Function| function.body.is_none() && touches(line_of(analysis, function.span), *span);
    if analysis.compilation.program.functions.iter().any(is_rust_function) {
        actions.extend(add_methods(analysis));
    }
    actions.retain(|action| action.kind.as_ref().is_some_and(is_wanted));
    actions
}

/// The server sees the user's Rust only as it is saved.
fn add_methods(analysis: &Analysis) -> Option<CodeAction> {
    let change = |(path, new): (String, String)| {
        let old = std::fs::read_to_string(analysis.project.root.join(&path)).ok()?;
        let (old, new) = (old.trim_start_matches('\u{feff}'), new.trim_start_matches('\u{feff}'));
        let edit = Edit::between(FileId::default(), old, new);
        let at = |offset: u32| position(old, offset, old[..offset as usize].matches('\n').count());
        let edit = TextEdit::new(Range::new(at(edit.span.start), at(edit.span.end)), edit.text);
        Some((Url::from_file_path(analysis.project.root.join(path)).ok()?, vec![edit]))
    };
    let changes: HashMap<_, _> =
        missing_methods(&analysis.project, &analysis.compilation).ok()?.into_iter().filter_map(change).collect();
    let (title, kind) = ("Add the missing Rust methods".into(), Some(CodeActionKind::QUICKFIX));
    (!changes.is_empty()).then(|| CodeAction { title, kind, edit: Some(WorkspaceEdit::new(changes)), ..Default::default() })
}

/// Takes up "did you mean", if the diagnostic points at just the misspelt word.
fn respell(analysis: &Analysis, diagnostic: &Diagnostic) -> Option<CodeAction> {
    let meant = diagnostic.help.as_ref()?.strip_prefix("did you mean `")?.strip_suffix("`?")?;
    let is_word = analysis.text(diagnostic.span).chars().all(unicode_ident::is_xid_continue);
    let edit = Edit { span: diagnostic.span, text: meant.into() };
    is_word.then(|| action(analysis, format!("Change to `{meant}`"), CodeActionKind::QUICKFIX, &[edit], &[diagnostic]))
}

fn action(analysis: &Analysis, title: String, kind: CodeActionKind, edits: &[Edit], mends: &[&Diagnostic]) -> CodeAction {
    let mends = mends.iter().filter_map(|diagnostic| Some(diagnostics::convert(analysis, diagnostic)?.1)).collect();
    CodeAction {
        title,
        kind: Some(kind),
        diagnostics: Some(mends),
        edit: Some(analysis.workspace_edit(edits)),
        ..Default::default()
    }
}

fn touches(a: Span, b: Span) -> bool {
    a.file == b.file && a.start <= b.end && b.start <= a.end
}

/// The line on which `span` begins.
fn line_of(analysis: &Analysis, span: Span) -> Span {
    let (before, after) = analysis.source(span.file).split_at(span.start as usize);
    let (start, end) = (before.rfind('\n').map_or(0, |at| at + 1), before.len() + after.find('\n').unwrap_or(after.len()));
    Span { start: start as u32, end: end as u32, ..span }
}
