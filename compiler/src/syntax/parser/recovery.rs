//! Going on after an error, so that one run reports each mistake once.

use super::{Parsed, Parser};
use crate::diagnostic::{Diagnostic, Kind};
use crate::source::Span;
use crate::syntax::token::{Token, TokenKind};

/// Pairs the brackets, each kind by itself.
pub fn closers(text: &str, tokens: &[Token]) -> Vec<Option<u32>> {
    let mut closers = vec![None; tokens.len()];
    let mut open: [Vec<usize>; 3] = Default::default();
    for (position, token) in tokens.iter().enumerate() {
        let sign = &text[token.span.range()];
        if let Some(kind) = ["(", "[", "{"].iter().position(|opener| *opener == sign) {
            open[kind].push(position);
        } else if let Some(opener) = [")", "]", "}"].iter().position(|closer| *closer == sign).and_then(|kind| open[kind].pop()) {
            closers[opener] = Some(position as u32);
        }
    }
    closers
}

impl Parser<'_> {
    /// How far ahead the token after the partner of the bracket at `ahead` is.
    pub(super) fn past_brackets(&self, ahead: usize) -> Option<usize> {
        self.closers.get(self.at + ahead).copied().flatten().map(|closer| closer as usize + 1 - self.at)
    }

    /// Whether an item, or its attributes, begin here. No statement, step or local begins in the same way.
    pub(super) fn at_item(&self) -> bool {
        let ahead = self.past_attributes();
        let follows: &[&str] = match self.peek(ahead) {
            "use" => &["::", ";"],
            "struct" | "enum" | "role" => &["{"],
            "const" | "channel" | "accept" => &[":"],
            "fn" | "proc" | "entry" | "endpoint" | "protocol" => &["(", "<"],
            _ => return false,
        };
        self.is_name(ahead + 1) && follows.contains(&self.peek(ahead + 2))
    }

    /// A `;`. One that is missing at the end of a line is reported, and nothing is dropped.
    pub(super) fn semicolon(&mut self) -> Parsed<()> {
        if self.eat(";") {
            return Ok(());
        }
        let next = self.token(0);
        let next_begins = next.starts_line
            && (self.is("(") || self.is_attribute(0) || !matches!(next.kind, TokenKind::Sign | TokenKind::Invalid));
        if !next_begins && !self.is("}") {
            return Err(self.expected("`;`", None));
        }
        let error = Diagnostic::error(Kind::Syntax, "missing-semicolon", self.previous(), "expected `;` after this");
        self.report(error.help("add the `;`"));
        Ok(())
    }

    /// Elements between braces. What `lost` makes stands for an element that does not parse, or for a missing end.
    pub(super) fn braced<T>(
        &mut self,
        mut element: impl FnMut(&mut Self) -> Parsed<T>,
        lost: impl Fn(Span) -> T,
    ) -> Parsed<(Span, Vec<T>)> {
        let open = self.expect("{")?;
        self.nested(|parser| {
            let mut elements = Vec::new();
            while !parser.eat("}") {
                if parser.at_end() || parser.at_item() {
                    parser.unclosed(open);
                    elements.push(lost(parser.previous()));
                    break;
                }
                if parser.is_attribute(0) {
                    parser.doc_without_attributes();
                    continue;
                }
                let (first, start) = (parser.at, parser.span());
                let parsed = element(parser);
                elements.push(parsed.unwrap_or_else(|_| {
                    parser.skip_element(first);
                    lost(parser.since(start))
                }));
                parser.ensure_progress(first);
            }
            Ok((parser.since(open), elements))
        })
    }

    pub(super) fn unclosed(&mut self, open: Span) {
        self.losses += 1;
        // Skipping may have taken the brace, and an unclosed string or comment may have swallowed it.
        let swallowed = self.tokens[..self.at].iter().rev().take_while(|token| token.span.start > open.start).take(64);
        if swallowed.into_iter().any(|token| token.kind == TokenKind::Invalid) {
            self.last_error = Some(self.at);
        }
        let open = self.likely_unclosed(open);
        let error = Diagnostic::error(Kind::Syntax, "unclosed-brace", open, "this `{` is never closed");
        self.report(error.label(self.previous(), "it is still open after this").help("add the `}` that ends the block"));
    }

    /// The first `{` from `open` on whose partner begins a line that is indented less than its own, or else `open`.
    fn likely_unclosed(&self, open: Span) -> Span {
        if self.last_error == Some(self.at) {
            return open;
        }
        let indentation = |token: &Token| {
            let before = &self.text.as_bytes()[..token.span.start as usize];
            let line = before.iter().rev().take(1000).position(|byte| *byte == b'\n').map_or(0, |back| before.len() - back);
            before[line..].iter().take(1000).take_while(|byte| byte.is_ascii_whitespace()).count()
        };
        let first = self.tokens.partition_point(|token| token.span.start <= open.start);
        let misplaced = (first..self.at).filter_map(|opener| {
            let closer = self.tokens[self.closers[opener]? as usize];
            let is_brace = &self.text[closer.span.range()] == "}" && closer.starts_line;
            (is_brace && indentation(&closer) < indentation(&self.tokens[opener])).then_some((closer.span, opener))
        });
        misplaced.min().map_or(open, |(_, opener)| self.tokens[opener].span)
    }

    /// Skips the rest of the element that began at token `first`: past its `;` or its blocks, or up to the enclosing `}`.
    pub(super) fn skip_element(&mut self, first: usize) {
        self.losses += 1;
        let taken = self.tokens[first..self.at].iter().map(|token| &self.text[token.span.range()]);
        let mut braces =
            taken.fold(0usize, |open, sign| (open + usize::from(sign == "{")).saturating_sub(usize::from(sign == "}")));
        while !(self.at_end() || self.token(0).starts_line && self.at_item()) {
            let (sign, kind) = (self.peek(0), self.token(0).kind);
            if sign == "}" && braces == 0 {
                return;
            }
            self.bump();
            braces = braces + usize::from(sign == "{") - usize::from(sign == "}");
            let continues = matches!(self.peek(0), "else" | "or")
                || (self.token(0).kind == TokenKind::Sign && !self.is("(") && !self.is_attribute(0));
            let unclosed_string = kind == TokenKind::Invalid && sign.starts_with('"');
            let in_count = sign == ";" && self.peek(1) == "]";
            if braces == 0 && ((sign == ";" && !in_count) || (sign == "}" && !continues) || unclosed_string) {
                return;
            }
        }
        self.last_error = Some(self.at);
    }

    /// Skips to the next item that is not a member of the broken one, which began at token `first`.
    pub(super) fn skip_item(&mut self, first: usize) {
        let is_role = &self.text[self.tokens[first].span.range()] != "fn";
        while !self.at_end() {
            let starts_line = self.token(0).starts_line;
            let at_margin = self.text[..self.span().start as usize].ends_with('\n');
            let is_function = self.peek(self.past_attributes()) == "fn";
            if self.at > first && self.at_item() && (at_margin || !is_function || (starts_line && !is_role)) {
                return;
            }
            self.bump();
        }
    }

    /// The guard of every loop that goes on after an error: a round that took no token takes one.
    pub(super) fn ensure_progress(&mut self, first: usize) {
        if self.at == first {
            self.bump();
        }
    }
}
