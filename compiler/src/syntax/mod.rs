//! Text to syntax trees.

pub mod ast;
pub(crate) mod attributes;
mod blocks;
mod call;
mod items;
pub(crate) mod keywords;
pub(crate) mod lexer;
pub mod limits;
pub(crate) mod literal;
mod operator;
mod parser;
pub(crate) mod token;

use crate::diagnostic::Diagnostic;
use crate::source::{FileId, Span};

/// Parses one file. There is always a tree: what does not parse becomes an `Error` node, with a diagnostic.
pub fn parse(file: FileId, text: &str) -> (ast::File, Vec<Diagnostic>) {
    if text.len() > limits::FILE_BYTES {
        let too_large = limits::file_too_large(Span { file, start: 0, end: 0 });
        return (ast::File { id: file, ..Default::default() }, vec![too_large]);
    }
    let lexer::Lexed { tokens, comments, mut diagnostics } = lexer::lex(file, text);
    let (items, errors) = parser::parse(text, &tokens, &comments);
    diagnostics.extend(errors);
    diagnostics.sort_by_key(|diagnostic| diagnostic.span.start);
    diagnostics.truncate(limits::ERRORS);
    (ast::File { id: file, items, comments }, diagnostics)
}
