//! The words and signs of the language. Keywords are contextual, so they are names here.

use crate::source::Span;

#[derive(Clone, Copy, Debug)]
pub struct Token {
    pub kind: TokenKind,
    pub span: Span,
    /// Nothing but space and comments stands before it on its line. Only error recovery looks at this.
    pub starts_line: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenKind {
    Name,
    /// An integer, a float or a duration.
    Number,
    String,
    Sign,
    /// Text that the lexer has already reported.
    Invalid,
    End,
}

/// Longer signs come first. `>=` is two tokens, because its `>` may close a list of types.
pub const SIGNS: [&str; 28] = [
    "->", "=>", "::", "==", "!=", "<=", "&&", "||", "(", ")", "[", "]", "{", "}", "<", ">", ",", ";", ":", ".", "=", "@", "+",
    "-", "*", "/", "%", "!",
];
