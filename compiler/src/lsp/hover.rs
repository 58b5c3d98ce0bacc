//! Describes the name under the cursor, and what remains of each session there.

use lsp_types::{Hover, HoverContents, MarkupContent, MarkupKind};

use super::analysis::{Analysis, sessions_at};
use super::{Asked, symbols};
use crate::check::data::{BUILTINS, show_type};
use crate::compile::Compilation;
use crate::model::protocol::{Printer, ProtocolGraph};
use crate::model::{ProcessKind, Program, SessionPoint};
use crate::source::Span;
use crate::syntax::attributes;
use crate::syntax::lexer::lex;

/// A longer piece of source is cut short.
const MOST_LINES: usize = 40;

/// A piece of source and a sentence. Either may be empty.
struct Part {
    code: String,
    text: String,
}

pub fn hover(Asked { client, analysis, span, .. }: &Asked) -> Option<Hover> {
    let named = analysis.name_at(*span);
    let subject = match &named {
        Some((name, declarations)) => variable(analysis, *name)
            .or_else(|| declarations.iter().find_map(|at| process(analysis, *at).or_else(|| declaration(analysis, *at)))),
        None => attribute(analysis, *span).or_else(|| builtin(analysis, *span)),
    };
    let subject = subject.map(|Part { code, text }| [block(&code, client.markdown), text]);
    let sessions = sessions_at(&analysis.project, &analysis.compilation, *span)
        .into_iter()
        .filter_map(|point| session(&analysis.compilation.program, point));
    let parts = subject.into_iter().chain(sessions.map(|Part { code, text }| [text, block(&code, client.markdown)]));
    let value = parts.map(|part| part.join("\n\n").trim().to_owned()).collect::<Vec<_>>().join("\n\n---\n\n");
    let kind = if client.markdown { MarkupKind::Markdown } else { MarkupKind::PlainText };
    let range = named.map(|(name, _)| analysis.range(name));
    (!value.is_empty()).then_some(Hover { contents: HoverContents::Markup(MarkupContent { kind, value }), range })
}

fn block(code: &str, markdown: bool) -> String {
    let mut lines: Vec<_> = code.trim_end().lines().take(MOST_LINES + 1).collect();
    lines.iter_mut().skip(MOST_LINES).for_each(|line| *line = "…");
    let code = lines.join("\n");
    // A fence is longer than any run of backticks inside it.
    let fence = "`".repeat(code.split(|c| c != '`').map(|run| run.len() + 1).fold(3, usize::max));
    if markdown && !code.is_empty() { format!("{fence}chor\n{code}\n{fence}") } else { code }
}

fn variable(analysis: &Analysis, name: Span) -> Option<Part> {
    let Compilation { program, index, .. } = &analysis.compilation;
    let (_, variable, process) = index.variables.iter().find(|(span, ..)| *span == name)?;
    let code = format!("{}: {}", analysis.text(name), show_type(program, &program.variables[*variable].ty));
    Some(Part {
        code,
        text: process.as_ref().map_or("A variable of this function.".into(), |process| format!("Lives at `{process}`.")),
    })
}

fn process(analysis: &Analysis, declaration: Span) -> Option<Part> {
    let program = &analysis.compilation.program;
    let process = program.bodies.iter().flat_map(|body| &body.processes).find(|process| process.span == declaration)?;
    let role = process.role.map(|role| &program.roles[role]);
    let (name, shown) = (&process.name, role.map_or("_", |role| &role.name));
    let (code, text) = match process.kind {
        ProcessKind::Extern => (format!("extern {name}"), "Played by a program outside this project."),
        ProcessKind::List => (format!("{name}: [{shown}]"), "A list of processes."),
        _ if role.is_none() => (name.clone(), "A process of any role."),
        _ => (format!("{name}: {shown}"), "A process."),
    };
    Some(Part { code, text: text.into() })
}

/// An item or a part of one as it is declared, or else the line that declares the name.
fn declaration(analysis: &Analysis, name: Span) -> Option<Part> {
    let item = symbols::symbol(analysis.tree(name.file)?.item_at(name.start)?)?;
    if let Some(symbol) = std::iter::once(&item).chain(&item.children).find(|symbol| symbol.name.span == name) {
        return Some(Part { code: analysis.text(symbol.head).into(), text: symbol.doc.into() });
    }
    let (line, _) = analysis.project.sources.line_and_column(name);
    Some(Part { code: analysis.source(name.file).lines().nth(line - 1)?.trim().into(), text: String::new() })
}

fn attribute(analysis: &Analysis, cursor: Span) -> Option<Part> {
    let name = &analysis.tree(cursor.file)?.item_at(cursor.start)?.attribute()?.name.text;
    let known = attributes::KNOWN.iter().find(|known| known.name == name)?;
    Some(Part { code: format!("#[{name}]"), text: known.meaning.into() })
}

fn builtin(analysis: &Analysis, cursor: Span) -> Option<Part> {
    let tokens = lex(cursor.file, analysis.source(cursor.file)).tokens;
    let call = tokens.windows(2).find(|pair| pair[0].span.contains(cursor) && analysis.text(pair[1].span) == "(")?;
    let (.., signature) = BUILTINS.iter().find(|(name, ..)| *name == analysis.text(call[0].span))?;
    Some(Part { code: format!("fn {signature}"), text: "Built in.".into() })
}

fn session(program: &Program, point: &SessionPoint) -> Option<Part> {
    let session = &program.sessions[point.session];
    let protocol = &program.protocols[session.protocol];
    let holders = protocol
        .parties
        .iter()
        .zip(&point.holders)
        .filter_map(|(party, holder)| Some(format!("`{}` as {party}", holder.as_ref()?)));
    let heading = format!("Session `{}` ({})", session.name, holders.collect::<Vec<_>>().join(", "));
    let printer = Printer { program, parties: &protocol.parties, show_type: &|ty| show_type(program, ty) };
    if point.remains.is_empty() {
        // Either the protocol is being inferred, or an error has made the checker lose track of it.
        let is_inferred = protocol.inferred && protocol.start != ProtocolGraph::END;
        return is_inferred
            .then(|| Part { code: printer.declarations("Inferred", protocol.start), text: format!("{heading} follows:") });
    }
    let mut remains: Vec<_> = point
        .remains
        .iter()
        .filter(|state| **state != ProtocolGraph::END)
        .map(|state| printer.declarations("Rest", *state))
        .collect();
    remains.dedup();
    Some(Part { code: remains.join("\n"), text: format!("{heading} has this left:") })
}
