//! What the compiler tells the user about a program. Each stage words its own diagnostics.

pub mod explain;
pub mod render;

use crate::source::Span;

/// The family of a diagnostic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Syntax,
    Name,
    Type,
    Protocol,
    Linearity,
    Ownership,
    Connection,
    Choice,
    Merge,
    Composition,
    Manifest,
    Limit,
    Version,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

/// A place that a diagnostic points to, and what it says there.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Label {
    pub span: Span,
    pub text: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Diagnostic {
    pub kind: Kind,
    /// Names the user's mistake, in kebab case. `chorgen explain` has a page for each code.
    pub code: &'static str,
    pub severity: Severity,
    pub message: String,
    /// Where the mistake is. A label with the same span gives this place its text.
    pub span: Span,
    pub labels: Vec<Label>,
    pub help: Option<String>,
}

impl Diagnostic {
    pub fn error(kind: Kind, code: &'static str, span: Span, message: impl Into<String>) -> Self {
        let (severity, message) = (Severity::Error, message.into());
        Diagnostic { kind, code, severity, message, span, labels: Vec::new(), help: None }
    }

    pub fn warning(kind: Kind, code: &'static str, span: Span, message: impl Into<String>) -> Self {
        Diagnostic { severity: Severity::Warning, ..Self::error(kind, code, span, message) }
    }

    pub fn label(mut self, span: Span, text: impl Into<String>) -> Self {
        self.labels.push(Label { span, text: text.into() });
        self
    }

    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Suggests the name among `known` that `written` probably misspells, or else gives `help`.
    pub fn suggest<'a>(self, written: &str, known: impl IntoIterator<Item = &'a str>, help: impl Into<String>) -> Self {
        match nearest(written, known) {
            Some(name) => self.help(format!("did you mean `{name}`?")),
            None => self.help(help),
        }
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }
}

/// The name among `known` that is a few slips of the finger away from `written`.
pub fn nearest<'a>(written: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let slips = written.chars().count().saturating_add(1) / 3;
    let written_lower = written.to_lowercase();
    known
        .into_iter()
        .filter(|name| *name != written && name.len().abs_diff(written.len()) <= 4 * slips)
        .map(|name| (strsim::osa_distance(&written_lower, &name.to_lowercase()), name))
        .filter(|(distance, _)| *distance <= slips)
        .min()
        .map(|(_, name)| name)
}
