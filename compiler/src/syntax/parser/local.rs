//! Local code with blocks: bodies, `if`, `match` and its patterns.

use super::{Parsed, Parser};
use crate::source::Span;
use crate::syntax::ast::*;
use crate::syntax::token::TokenKind;

/// A line of a body.
enum Line {
    Local(Local),
    Value(Expr),
}

fn error_body(span: Span) -> Body {
    Body { span, locals: Vec::new(), value: Some(Box::new(Expr { span, kind: ExprKind::Error })) }
}

impl Parser<'_> {
    /// A body that lost text is dropped whole: the rest could use a variable that the lost part assigns.
    pub(super) fn function_body(&mut self) -> Parsed<Body> {
        let losses = self.losses;
        let body = self.body()?;
        Ok(if self.losses == losses { body } else { error_body(body.span) })
    }

    fn body(&mut self) -> Parsed<Body> {
        let (span, lines) = self.braced(Self::local, |span| Line::Value(Expr { span, kind: ExprKind::Error }))?;
        let mut body = Body { span, locals: Vec::new(), value: None };
        for line in lines {
            match line {
                Line::Local(local) => body.locals.push(local),
                Line::Value(Expr { kind: ExprKind::Error, .. }) => return Ok(error_body(span)),
                Line::Value(value) => body.value = Some(Box::new(value)),
            }
        }
        Ok(body)
    }

    fn local(&mut self) -> Parsed<Line> {
        let start = self.span();
        let kind = if self.is_name(0) && matches!(self.peek(1), "=" | ":") {
            let (name, ty) = (self.name("a variable")?, self.after(":", Self::type_)?);
            self.expect("=")?;
            let value = self.expr()?;
            self.semicolon().map(|()| LocalKind::Set { name, ty, value })?
        } else if self.eat_before_head("while") {
            LocalKind::While { condition: self.head(Self::expr)?, body: self.body()? }
        } else if self.is_name(1) && self.eat("for") {
            let name = self.name("a variable")?;
            self.expect("in")?;
            LocalKind::For { name, values: self.head(Self::expr)?, body: self.body()? }
        } else {
            self.no_foreign_keyword()?;
            let value = self.expr()?;
            if self.is("}") || self.at_end() || self.at_item() {
                return Ok(Line::Value(value));
            } else if matches!(value.kind, ExprKind::If { .. } | ExprKind::Match { .. }) {
                self.eat(";");
            } else if self.is("=") {
                return Err(
                    self.expected("`;`", Some("values are immutable: assign the whole variable, as in `x = push(x, 1);`"))
                );
            } else {
                self.semicolon()?;
            }
            LocalKind::Discard(value)
        };
        Ok(Line::Local(Local { span: self.since(start), kind }))
    }

    /// Catches habits from Rust that would otherwise be a puzzling "expected `;`".
    fn no_foreign_keyword(&mut self) -> Parsed<()> {
        let help = match self.peek(0) {
            "let" => "a variable needs no `let`: its first assignment declares it",
            "return" => "a function has no `return`: its result is its last expression",
            _ => return Ok(()),
        };
        if self.at_word(1) { Err(self.expected("an assignment or an expression", Some(help))) } else { Ok(()) }
    }

    /// Whether a name or a literal stands `ahead`. After a variable, only the `else` of a deadline can.
    pub(super) fn at_word(&self, ahead: usize) -> bool {
        let ends_deadline = self.peek(ahead) == "else" && self.peek(ahead + 1) == "{";
        matches!(self.token(ahead).kind, TokenKind::Name | TokenKind::Number | TokenKind::String) && !ends_deadline
    }

    /// Whether `keyword` comes next with a head and a block, and is not a variable or a function of that name.
    pub(super) fn at_keyword_with_head(&self, keyword: &str) -> bool {
        if !self.is(keyword) {
            return false;
        } else if !matches!(self.peek(1), "(" | "[" | "-") {
            return self.at_word(1) || self.peek(1) == "!";
        }
        let mut ahead = 1;
        for _ in 0..2 * crate::syntax::limits::DEPTH {
            ahead = match self.peek(ahead) {
                "{" => return true,
                "(" | "[" => self.past_brackets(ahead).unwrap_or(ahead + 1),
                "" | ";" | "," | ")" | "]" | "}" | "else" => return false,
                _ => ahead + 1,
            };
        }
        true
    }

    fn eat_before_head(&mut self, keyword: &str) -> bool {
        self.at_keyword_with_head(keyword) && self.eat(keyword)
    }

    pub(super) fn if_value(&mut self) -> Parsed<Expr> {
        let mut links = Vec::new();
        let mut otherwise = loop {
            links.push((self.bump(), self.head(Self::expr)?, self.body()?));
            if !self.eat_else() {
                break None;
            } else if self.is("{") {
                break Some(self.block_value()?);
            }
            self.descend()?;
        };
        for (start, condition, then) in links.into_iter().rev() {
            let kind = ExprKind::If { condition: Box::new(condition), then, otherwise: otherwise.map(Box::new) };
            otherwise = Some(Expr { span: self.since(start), kind });
        }
        otherwise.ok_or(super::Failed)
    }

    fn block_value(&mut self) -> Parsed<Expr> {
        self.body().map(|body| Expr { span: body.span, kind: ExprKind::Block(body) })
    }

    pub(super) fn match_value(&mut self) -> Parsed<Expr> {
        let start = self.bump();
        let value = Box::new(self.head(Self::expr)?);
        let cases = self.arms(false, Self::pattern, Self::case_value)?;
        Ok(Expr { span: self.since(start), kind: ExprKind::Match { value, cases } })
    }

    /// As in Rust, a block needs no comma after it.
    fn case_value(&mut self) -> Parsed<Expr> {
        if self.is("{") {
            return self.block_value();
        }
        let value = self.nested(Self::expr)?;
        if self.is(",") || self.is("}") { Ok(value) } else { Err(self.expected("`,` or `}`", None)) }
    }

    pub(super) fn pattern(&mut self) -> Parsed<Pattern> {
        let start = self.span();
        let kind = if self.is("(") {
            let mut elements = self.list("(", ")", Self::pattern)?;
            if elements.len() == 1 && !self.had_trailing_comma() {
                return Ok(elements.remove(0));
            }
            PatternKind::Tuple(elements)
        } else if self.is_name(0) {
            let path = self.path()?;
            PatternKind::Path(path, self.is("(").then(|| self.filled_list(("(", ")"), "a pattern", Self::pattern)).transpose()?)
        } else {
            let negative = self.token(1).kind == TokenKind::Number && self.eat("-");
            PatternKind::Literal(match self.literal("a pattern")? {
                Literal::Int(value) if negative => Literal::Int(-value),
                Literal::Float(value) if negative => Literal::Float(-value),
                Literal::Duration(value) if negative => Literal::Duration(-value),
                literal => literal,
            })
        };
        Ok(Pattern { span: self.since(start), kind })
    }
}
