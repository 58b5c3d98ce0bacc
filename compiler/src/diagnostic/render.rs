//! Diagnostics as text for people, and as JSON for programs.

use super::{Diagnostic, Kind, Severity};
use crate::source::{Sources, Span};
use annotate_snippets::{Annotation, AnnotationKind, Element, Level, Origin, Renderer, Snippet};
use std::ops::Range;

/// Of a longer line, only the surroundings of each place are shown.
const LINE_BYTES: usize = 1000;
const SURROUNDINGS_BYTES: usize = 40;
/// Places in one file that lie further apart get an excerpt each.
const EXCERPT_BYTES: usize = 50_000;
const TEXT_CHARACTERS: usize = 4000;

/// A place to underline, cut to its first line.
struct Mark {
    span: Span,
    line: Range<usize>,
    text: Option<String>,
    kind: AnnotationKind,
}

/// The message with its excerpts of source. `styled` adds ANSI colours.
pub fn human(diagnostic: &Diagnostic, sources: &Sources, styled: bool) -> String {
    let level = if diagnostic.is_error() { Level::ERROR } else { Level::WARNING };
    let title = level.primary_title(printable(&diagnostic.message)).id(diagnostic.code);
    let marks = marks(diagnostic, sources);
    let is_short = |mark: &Mark| mark.line.len() <= LINE_BYTES;
    let together = |a: &Mark, b: &Mark| {
        a.span.file == b.span.file && is_short(a) && is_short(b) && a.line.start.abs_diff(b.line.start) <= EXCERPT_BYTES
    };
    let excerpts = marks.chunk_by(together).flat_map(|marks| match marks {
        [mark] if !is_short(mark) => surroundings(mark, sources),
        _ => vec![excerpt(marks, sources)],
    });
    let help = diagnostic.help.iter().map(|help| Level::HELP.message(printable(help)));
    let renderer = if styled { Renderer::styled() } else { Renderer::plain() };
    renderer.render(&[title.elements(excerpts).elements(help)])
}

/// Messages quote the user's text, which must not steer the terminal.
fn printable(text: &str) -> String {
    let cut = text.chars().nth(TEXT_CHARACTERS).map(|_| '…');
    text.chars().take(TEXT_CHARACTERS).map(|c| if c.is_control() && c != '\n' { '\u{fffd}' } else { c }).chain(cut).collect()
}

/// The diagnostic's own place first, then the other labels, file by file.
fn marks(diagnostic: &Diagnostic, sources: &Sources) -> Vec<Mark> {
    let mark = |span: Span, text: Option<&str>| {
        let source = &sources.file(span.file).text;
        let start = boundary(source, span.start as usize);
        let line_start = source[..start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = source[start..].find('\n').map_or(source.len(), |length| start + length);
        let end = boundary(source, (span.end as usize).clamp(start, line_end));
        let kind = if span == diagnostic.span { AnnotationKind::Primary } else { AnnotationKind::Context };
        Mark {
            span: Span { start: start as u32, end: end as u32, ..span },
            line: line_start..line_end,
            text: text.map(printable),
            kind,
        }
    };
    let is_labelled = diagnostic.labels.iter().any(|label| label.span == diagnostic.span);
    let mut marks: Vec<Mark> = (!is_labelled).then(|| mark(diagnostic.span, None)).into_iter().collect();
    marks.extend(diagnostic.labels.iter().map(|label| mark(label.span, Some(&label.text))));
    marks.sort_by_key(|mark| (mark.span.file != diagnostic.span.file, mark.span.file, mark.kind != AnnotationKind::Primary));
    marks
}

/// The start of the character at `at`.
fn boundary(text: &str, at: usize) -> usize {
    (0..=at.min(text.len())).rev().find(|at| text.is_char_boundary(*at)).unwrap_or(0)
}

fn snippet<'a>(marks: &[Mark], shown: Range<usize>, sources: &'a Sources) -> Snippet<'a, Annotation<'a>> {
    let span = Span { start: shown.start as u32, end: shown.end as u32, ..marks[0].span };
    let annotations = marks.iter().map(|mark| {
        let range = mark.span.start as usize - shown.start..(mark.span.end as usize).min(shown.end) - shown.start;
        mark.kind.span(range).label(mark.text.clone())
    });
    Snippet::source(sources.text(span)).line_start(sources.line_and_column(span).0).annotations(annotations)
}

fn excerpt<'a>(marks: &[Mark], sources: &'a Sources) -> Element<'a> {
    let lines = marks.iter().fold(marks[0].line.clone(), |all, mark| all.start.min(mark.line.start)..all.end.max(mark.line.end));
    snippet(marks, lines, sources).path(&sources.file(marks[0].span.file).name).into()
}

fn surroundings<'a>(mark: &Mark, sources: &'a Sources) -> Vec<Element<'a>> {
    let (file, at) = (sources.file(mark.span.file), mark.span.start as usize);
    let start = boundary(&file.text, at.saturating_sub(SURROUNDINGS_BYTES).max(mark.line.start));
    let end = boundary(&file.text, (at + SURROUNDINGS_BYTES).min(mark.line.end));
    let (line, column) = sources.line_and_column(mark.span);
    vec![
        Origin::path(&file.name).line(line).char_column(column).into(),
        snippet(std::slice::from_ref(mark), start..end, sources).into(),
    ]
}

#[derive(serde::Serialize)]
struct Line<'a> {
    kind: Kind,
    code: &'a str,
    severity: Severity,
    #[serde(flatten)]
    place: Place<'a>,
    help: Option<&'a str>,
    labels: Vec<Place<'a>>,
}

#[derive(serde::Serialize)]
struct Place<'a> {
    message: &'a str,
    file: &'a str,
    line: usize,
    column: usize,
}

/// One JSON object on one line.
pub fn json(diagnostic: &Diagnostic, sources: &Sources) -> String {
    let place = |span: Span, message| {
        let (line, column) = sources.line_and_column(span);
        Place { message, file: &sources.file(span.file).name, line, column }
    };
    let Diagnostic { kind, code, severity, .. } = *diagnostic;
    let labels = diagnostic.labels.iter().map(|label| place(label.span, &label.text)).collect();
    let line = Line {
        kind,
        code,
        severity,
        place: place(diagnostic.span, &diagnostic.message),
        help: diagnostic.help.as_deref(),
        labels,
    };
    serde_json::to_string(&line).expect("strings and numbers always serialize")
}
