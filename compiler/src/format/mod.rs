//! Syntax trees to text, in the one canonical layout.

mod comments;
mod expr;
mod item;
mod printer;
mod statement;

use crate::syntax::{ast, parse};
use printer::print;

/// The canonical form of a parsed `text`, with its comments and its literals as they were written.
///
/// The result is parsed again. It is `None` if `text` has a syntax error, or if the layout would lose anything.
pub fn source(file: &ast::File, text: &str) -> Option<String> {
    let formatted = with_comments(&file.items, &file.comments, text);
    let (again, errors) = parse(file.id, &formatted);
    let words = |file: &ast::File, text: &str| -> String {
        file.comments.iter().flat_map(|comment| text[comment.range()].split_whitespace()).collect()
    };
    let is_faithful =
        errors.is_empty() && items(&again.items) == items(&file.items) && words(&again, &formatted) == words(file, text);
    (is_faithful && parse(file.id, text).1.is_empty()).then_some(formatted)
}

fn with_comments(items: &[ast::Item], comments: &[crate::source::Span], text: &str) -> String {
    print(Some(comments::Original::new(text, comments)), |printer| printer.file(items))
}

/// Items that need not come from any text. Their `doc`s are printed, and parentheses are added where they are needed.
pub fn items(items: &[ast::Item]) -> String {
    print(None, |printer| printer.file(items))
}

pub fn statement(statement: &ast::Statement) -> String {
    print(None, |printer| printer.statement(statement))
}

pub fn expr(expr: &ast::Expr) -> String {
    print(None, |printer| printer.expr(expr))
}

pub fn ty(ty: &ast::Type) -> String {
    print(None, |printer| printer.ty(ty))
}

pub fn pattern(pattern: &ast::Pattern) -> String {
    print(None, |printer| printer.pattern(pattern))
}
