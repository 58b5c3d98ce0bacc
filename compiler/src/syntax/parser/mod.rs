//! A recursive-descent parser. Its functions carry the names of the grammar's productions.
//!
//! A production that fails has reported why, and returns [`Failed`] up to the nearest item, step, statement or local,
//! where `recovery` finds the next one.

mod attribute;
mod choreography;
mod expr;
mod item;
mod local;
mod protocol;
mod recovery;
mod statement;

use super::ast::{Item, Name};
use super::limits;
use super::token::{Token, TokenKind};
use crate::diagnostic::{Diagnostic, Kind};
use crate::source::Span;

pub fn parse(text: &str, tokens: &[Token], comments: &[Span]) -> (Vec<Item>, Vec<Diagnostic>) {
    let mut parser = Parser {
        text,
        tokens,
        comments,
        closers: recovery::closers(text, tokens),
        at: 0,
        nesting: 0,
        depth: 0,
        deepest: 0,
        in_head: false,
        losses: 0,
        last_error: None,
        diagnostics: Vec::new(),
    };
    (parser.start(), parser.diagnostics)
}

/// The error has been reported.
struct Failed;

type Parsed<T> = Result<T, Failed>;

struct Parser<'a> {
    text: &'a str,
    tokens: &'a [Token],
    comments: &'a [Span],
    /// For each opening bracket among the tokens, the position of its partner, if it has one.
    closers: Vec<Option<u32>>,
    at: usize,
    nesting: usize,
    /// How far below its item the node being parsed stands, as far as is known.
    depth: usize,
    /// The greatest depth within the innermost chain.
    deepest: usize,
    /// Between `if`, `while`, `for` or `match` and its block, where `{` begins no struct literal.
    in_head: bool,
    /// Counts the times that recovery has dropped text.
    losses: usize,
    /// The token of the last error. A second error there would only follow from the first.
    last_error: Option<usize>,
    diagnostics: Vec<Diagnostic>,
}

impl<'a> Parser<'a> {
    fn token(&self, ahead: usize) -> Token {
        self.tokens[(self.at + ahead).min(self.tokens.len() - 1)]
    }

    /// The text of a coming token. A string has its quotes, so it never passes for a sign or a keyword.
    fn peek(&self, ahead: usize) -> &'a str {
        &self.text[self.token(ahead).span.range()]
    }

    fn is_name(&self, ahead: usize) -> bool {
        self.token(ahead).kind == TokenKind::Name
    }

    fn is(&self, text: &str) -> bool {
        self.peek(0) == text
    }

    fn at_end(&self) -> bool {
        self.token(0).kind == TokenKind::End
    }

    fn span(&self) -> Span {
        self.token(0).span
    }

    fn previous(&self) -> Span {
        self.tokens[self.at.saturating_sub(1)].span
    }

    /// From `start` to the last token taken.
    fn since(&self, start: Span) -> Span {
        start.to(self.previous())
    }

    fn bump(&mut self) -> Span {
        let span = self.span();
        self.at += usize::from(!self.at_end());
        span
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.is(text);
        self.at += usize::from(found);
        found
    }

    fn expect(&mut self, text: &str) -> Parsed<Span> {
        if self.is(text) { Ok(self.bump()) } else { Err(self.expected(&format!("`{text}`"), None)) }
    }

    /// `what` says what the name stands for, as in "a process".
    fn name(&mut self, what: &str) -> Parsed<Name> {
        if !self.is_name(0) {
            return Err(self.expected(what, None));
        }
        Ok(Name { text: self.peek(0).to_owned(), span: self.bump() })
    }

    /// `sign`, then a name.
    fn name_after(&mut self, sign: &str, what: &str) -> Parsed<Name> {
        self.expect(sign)?;
        self.name(what)
    }

    /// What `parse` reads, if `sign` comes first.
    fn after<T>(&mut self, sign: &str, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<Option<T>> {
        self.eat(sign).then(|| parse(self)).transpose()
    }

    fn report(&mut self, diagnostic: Diagnostic) -> Failed {
        let follows = self.last_error == Some(self.at) || self.token(0).kind == TokenKind::Invalid;
        if !follows && self.diagnostics.len() < limits::ERRORS {
            self.diagnostics.push(diagnostic);
        }
        self.last_error = Some(self.at);
        Failed
    }

    fn unexpected(&self, what: &str) -> Diagnostic {
        let found = match self.token(0).kind {
            TokenKind::End => "the end of the file".to_owned(),
            TokenKind::String => "a string".to_owned(),
            _ => format!("`{}`", self.peek(0).chars().take(40).collect::<String>()),
        };
        let span = if self.at_end() { self.previous() } else { self.span() };
        Diagnostic::error(Kind::Syntax, "unexpected-token", span, format!("expected {what}, found {found}"))
    }

    fn expected(&mut self, what: &str, help: Option<&str>) -> Failed {
        let help = help.map_or_else(|| format!("write {what} here"), str::to_owned);
        self.report(self.unexpected(what).help(help))
    }

    /// Elements with commas between them, up to and including `close`.
    fn list<T>(&mut self, open: &str, close: &str, mut element: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        self.expect(open)?;
        self.nested(|parser| {
            let mut elements = Vec::new();
            while !parser.eat(close) {
                elements.push(element(parser)?);
                if !parser.eat(",") && !parser.is(close) {
                    return Err(parser.expected(&format!("`,` or `{close}`"), None));
                }
            }
            Ok(elements)
        })
    }

    /// A [`Self::list`] of at least one element, which is `what`.
    fn filled_list<T>(
        &mut self,
        (open, close): (&str, &str),
        what: &str,
        element: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        if self.is(open) && self.peek(1) == close {
            self.bump();
            return Err(self.expected(what, None));
        }
        self.list(open, close, element)
    }

    fn names_in(&mut self, brackets: (&str, &str), what: &str) -> Parsed<Vec<Name>> {
        self.filled_list(brackets, what, |parser| parser.name(what))
    }

    /// One or more elements without brackets. After a comma, `more` tells another element from the end.
    fn bare_list<T>(&mut self, more: impl Fn(&Self) -> bool, mut element: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut elements = vec![element(self)?];
        while self.eat(",") && more(self) {
            elements.push(element(self)?);
        }
        Ok(elements)
    }

    /// Parses the inside of brackets, where struct literals are allowed again.
    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.nesting >= limits::NESTING {
            return Err(self.report(limits::nested_too_deeply(self.previous())));
        }
        let outer = (self.nesting, self.depth, self.in_head);
        self.nesting += 1;
        self.in_head = false;
        let parsed = self.descend().and_then(|()| parse(self));
        (self.nesting, self.depth, self.in_head) = outer;
        parsed
    }

    /// Notes that what follows stands one level lower in the tree.
    fn descend(&mut self) -> Parsed<()> {
        self.depth += 1;
        self.deepest = self.deepest.max(self.depth);
        self.within_depth(self.depth)
    }

    /// Parses a chain in a loop, so that its length costs no stack here. Each link calls [`Self::sink`] or [`Self::descend`].
    fn chain<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let (depth, deepest) = (self.depth, self.deepest);
        self.deepest = depth;
        let parsed = parse(self);
        (self.depth, self.deepest) = (depth, self.deepest.max(deepest));
        parsed
    }

    /// Notes that all of the chain so far has become the left operand of a new node.
    fn sink(&mut self) -> Parsed<()> {
        self.deepest += 1;
        self.within_depth(self.deepest)
    }

    fn within_depth(&mut self, depth: usize) -> Parsed<()> {
        if depth > limits::DEPTH { Err(self.report(limits::chain_too_long(self.previous()))) } else { Ok(()) }
    }

    fn head<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.nested(|parser| {
            parser.in_head = true;
            parse(parser)
        })
    }

    /// The `///` lines from just before the token `first` up to the next one.
    fn doc_since(&self, first: usize) -> String {
        let after = if first == 0 { 0 } else { self.tokens[first - 1].span.end };
        let first = self.comments.partition_point(|comment| comment.start < after);
        let comments = self.comments[first..].iter().take_while(|comment| comment.start < self.span().start);
        let lines = comments.filter_map(|comment| self.text[comment.range()].strip_prefix("///"));
        let lines = lines.filter(|line| !line.starts_with('/')).map(|line| line.strip_prefix(' ').unwrap_or(line).trim_end());
        lines.collect::<Vec<_>>().join("\n")
    }
}
