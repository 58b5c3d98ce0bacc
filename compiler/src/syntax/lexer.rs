//! Text to tokens and comments.

use super::limits;
use super::token::{SIGNS, Token, TokenKind};
use crate::diagnostic::{Diagnostic, Kind};
use crate::source::{FileId, Span};

#[derive(Default)]
pub struct Lexed {
    /// The last is always `End`.
    pub tokens: Vec<Token>,
    pub comments: Vec<Span>,
    pub diagnostics: Vec<Diagnostic>,
}

pub fn lex(file: FileId, text: &str) -> Lexed {
    // A missing quote turns every later string inside out, and shows only at the last one. Reading the file again with
    // strings held to one line finds the string that lacks it.
    let run = |multiline_strings| {
        let mut lexer = Lexer { file, text, at: 0, multiline_strings, unclosed_string: false, lexed: Lexed::default() };
        lexer.run();
        lexer
    };
    let first = run(true);
    if first.unclosed_string { run(false).lexed } else { first.lexed }
}

struct Lexer<'a> {
    file: FileId,
    text: &'a str,
    at: usize,
    multiline_strings: bool,
    unclosed_string: bool,
    lexed: Lexed,
}

fn starts_name(c: char) -> bool {
    c == '_' || unicode_ident::is_xid_start(c)
}

fn starts_token(c: char) -> bool {
    c.is_whitespace() || c.is_ascii_digit() || c == '"' || starts_name(c) || SIGNS.iter().any(|sign| sign.chars().eq([c]))
}

impl<'a> Lexer<'a> {
    fn run(&mut self) {
        let mut starts_line = true;
        while let Some(first) = self.rest().chars().next() {
            let start = self.at;
            if first.is_whitespace() {
                starts_line |= self.take_while(char::is_whitespace).contains('\n');
            } else if self.comment() {
                self.lexed.comments.push(self.span(start));
            } else {
                let kind = self.token(first);
                self.lexed.tokens.push(Token { kind, span: self.span(start), starts_line });
                starts_line = false;
            }
        }
        self.lexed.tokens.push(Token { kind: TokenKind::End, span: self.span(self.at), starts_line: true });
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn span(&self, start: usize) -> Span {
        Span { file: self.file, start: start as u32, end: self.at as u32 }
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|c| !wanted(c)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        if self.lexed.diagnostics.len() < limits::ERRORS {
            self.lexed.diagnostics.push(diagnostic);
        }
    }

    fn comment(&mut self) -> bool {
        let start = self.at;
        if self.rest().starts_with("//") {
            self.take_while(|c| c != '\n');
        } else if let Some(length) = self.rest().strip_prefix("/*").and_then(|inside| inside.find("*/")) {
            self.at += length + "/**/".len();
        }
        self.at > start
    }

    fn token(&mut self, first: char) -> TokenKind {
        let start = self.at;
        if starts_name(first) {
            if self.take_while(unicode_ident::is_xid_continue).chars().count() > limits::NAME_CHARACTERS {
                self.report(limits::name_too_long(self.span(start)));
            }
            TokenKind::Name
        } else if first.is_ascii_digit() {
            self.number()
        } else if first == '"' {
            self.string()
        } else if self.rest().starts_with("/*") {
            self.at += 2;
            let message = "this comment is never closed";
            self.report(Diagnostic::error(Kind::Syntax, "unclosed-comment", self.span(start), message).help("end it with `*/`"));
            self.at = self.text.len();
            TokenKind::Invalid
        } else if let Some(sign) = SIGNS.iter().find(|sign| self.rest().starts_with(**sign)) {
            self.at += sign.len();
            TokenKind::Sign
        } else if first == '#' && self.rest()[1..].trim_start().starts_with('[') {
            self.at += 1;
            TokenKind::Sign
        } else {
            self.stray(first)
        }
    }

    /// Takes any letters that follow too, so that a wrong unit is one error.
    fn number(&mut self) -> TokenKind {
        let digit_after = |rest: &str, signs: &[char]| {
            rest.strip_prefix(signs).is_some_and(|after| after.starts_with(|c: char| c.is_ascii_digit()))
        };
        let whole = self.take_while(unicode_ident::is_xid_continue);
        if whole.chars().all(|c| c.is_ascii_digit() || c == '_') && digit_after(self.rest(), &['.']) {
            self.at += 1;
            if self.take_while(unicode_ident::is_xid_continue).ends_with(['e', 'E']) && digit_after(self.rest(), &['+', '-']) {
                self.at += 1;
                self.take_while(unicode_ident::is_xid_continue);
            }
        }
        TokenKind::Number
    }

    fn string(&mut self) -> TokenKind {
        let start = self.at;
        let mut escaped = false;
        for (offset, c) in self.rest().char_indices().skip(1) {
            match c {
                _ if escaped => escaped = false,
                '\\' => escaped = true,
                '"' => {
                    self.at += offset + 1;
                    return TokenKind::String;
                }
                '\n' if !self.multiline_strings => break,
                _ => {}
            }
        }
        self.unclosed_string = true;
        self.take_while(|c| c != '\n');
        let error = Diagnostic::error(Kind::Syntax, "unclosed-string", self.span(start), "this string is never closed");
        self.report(error.help("end it with `\"`"));
        TokenKind::Invalid
    }

    fn stray(&mut self, first: char) -> TokenKind {
        let start = self.at;
        self.at += first.len_utf8();
        let closing = match first {
            '\'' => Some('\''),
            '“' | '„' => Some('”'),
            '‘' => Some('’'),
            _ => None,
        };
        let on_line = |closing| self.rest().char_indices().take(200).take_while(|(_, c)| *c != '\n').find(|(_, c)| *c == closing);
        match closing.and_then(on_line) {
            Some((offset, quote)) => self.at += offset + quote.len_utf8(),
            None => _ = self.take_while(|c| !starts_token(c)),
        }
        let help = match first {
            '\'' | '“' | '”' | '„' | '‘' | '’' | '`' => "a string stands between straight double quotes: `\"text\"`",
            '#' => "a comment starts with `//`, and an attribute with `#[`",
            '&' => "\"and\" is `&&`",
            '|' => "\"or\" is `||`",
            '→' => "an arrow is `->`",
            _ => "remove it, or put it in a string or a comment",
        };
        let shown = if first.is_ascii_graphic() { format!("`{first}`") } else { format!("U+{:04X}", first as u32) };
        let message = format!("the character {shown} has no meaning here");
        self.report(Diagnostic::error(Kind::Syntax, "stray-character", self.span(start), message).help(help));
        TokenKind::Invalid
    }
}
