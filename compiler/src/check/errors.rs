//! The diagnostics that several parts of the checker raise.

use crate::diagnostic::{Diagnostic, Kind};
use crate::model::Protocol;
use crate::source::Span;
use crate::syntax::ast::Name;

pub fn name_taken(name: &Name, earlier: Span, what: &str) -> Diagnostic {
    Diagnostic::error(Kind::Name, "name-in-use", name.span, format!("`{}` already names {what}", name.text))
        .label(earlier, "it is declared here")
        .help("give one of them another name")
}

pub fn repeated_label(label: &Name, earlier: Span) -> Diagnostic {
    Diagnostic::error(
        Kind::Protocol,
        "repeated-label",
        label.span,
        format!("the label `{}` stands twice in one choice", label.text),
    )
    .label(earlier, "it first stands here")
    .help("give each branch its own label")
}

pub fn party_count(protocol: &Protocol, given: usize, span: Span) -> Diagnostic {
    let message = format!("`{}` has {}, but is given {given}", protocol.name, count(protocol.parties.len(), "party", "parties"));
    Diagnostic::error(Kind::Protocol, "party-count", span, message)
        .help(format!("give one for each of `{}`, in that order", protocol.parties.join("`, `")))
}

pub fn unknown_process<'a>(name: &Name, known: impl IntoIterator<Item = &'a str>) -> Diagnostic {
    Diagnostic::error(Kind::Name, "unknown-process", name.span, format!("there is no process `{}` here", name.text)).suggest(
        &name.text,
        known,
        "a process is a parameter, or comes from a `spawns` or a `start` earlier in this block",
    )
}

pub fn process_twice(name: &str, span: Span, help: &str) -> Diagnostic {
    Diagnostic::error(Kind::Type, "process-twice", span, format!("`{name}` stands twice here")).help(help)
}

pub fn two_parties(name: &Name) -> Diagnostic {
    Diagnostic::error(Kind::Protocol, "party-twice", name.span, format!("`{}` would play two parties", name.text))
        .help("a process plays one party of a session")
}

/// `1 party`, `2 parties`
pub fn count(number: usize, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}
