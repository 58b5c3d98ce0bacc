//! Operators, postfix chains and atoms.

use super::{Parsed, Parser};
use crate::diagnostic::{Diagnostic, Kind};
use crate::source::Span;
use crate::syntax::ast::{BinaryOp, Expr, ExprKind, Literal, Name, UnaryOp};
use crate::syntax::literal;
use crate::syntax::token::TokenKind;

impl Parser<'_> {
    pub(super) fn expr(&mut self) -> Parsed<Expr> {
        if self.at_keyword_with_head("if") {
            self.chain(Self::if_value)
        } else if self.at_keyword_with_head("match") {
            self.match_value()
        } else {
            self.binary(0)
        }
    }

    pub(super) fn operator(&self) -> Option<BinaryOp> {
        if self.is(">") && self.peek(1) == "=" && self.span().end == self.token(1).span.start {
            return Some(BinaryOp::GreaterOrEqual);
        }
        BinaryOp::ALL.into_iter().find(|operator| self.is(operator.sign()))
    }

    /// Catches `x += 1`, at its operator.
    pub(super) fn no_compound_assignment(&mut self) -> Parsed<()> {
        let sign = self.peek(0);
        if !matches!(sign, "+" | "-" | "*" | "/" | "%") || self.peek(1) != "=" {
            return Ok(());
        }
        let help = format!("there is no `{sign}=`: write `x = x {sign} …`");
        Err(self.expected("`=`", Some(&help)))
    }

    /// `disjunction` down to `product`: a chain of the operators that bind at least as tightly as `least`.
    fn binary(&mut self, least: u8) -> Parsed<Expr> {
        self.chain(|parser| {
            let mut left = parser.unary()?;
            while let Some(operator) = parser.operator().filter(|operator| operator.precedence() >= least) {
                if operator.compares() && matches!(left.kind, ExprKind::Binary(inner, ..) if inner.compares()) {
                    return Err(parser.expected("the end of the comparison", Some("join two comparisons with `&&`")));
                }
                parser.no_compound_assignment()?;
                parser.at += if operator == BinaryOp::GreaterOrEqual { 2 } else { 1 };
                let right = parser.binary(operator.precedence() + 1)?;
                parser.sink()?;
                left = Expr { span: left.span.to(right.span), kind: ExprKind::Binary(operator, Box::new(left), Box::new(right)) };
            }
            Ok(left)
        })
    }

    fn unary(&mut self) -> Parsed<Expr> {
        let mut operators = Vec::new();
        while let Some(operator) = [("!", UnaryOp::Not), ("-", UnaryOp::Negate)].into_iter().find(|(sign, _)| self.is(sign)) {
            operators.push((self.bump(), operator.1));
            self.within_depth(self.depth + operators.len())?;
        }
        operators.into_iter().rev().try_fold(self.postfix()?, |operand, (start, operator)| {
            self.sink()?;
            Ok(Expr { span: start.to(operand.span), kind: ExprKind::Unary(operator, Box::new(operand)) })
        })
    }

    pub(super) fn postfix(&mut self) -> Parsed<Expr> {
        self.chain(|parser| {
            let mut value = parser.atom()?;
            while parser.is(".") || parser.is("[") {
                value = if parser.eat(".") { parser.member_of(value)? } else { parser.index(value)? };
                parser.sink()?;
            }
            Ok(value)
        })
    }

    fn index(&mut self, list: Expr) -> Parsed<Expr> {
        self.bump();
        let index = self.nested(Self::expr)?;
        Ok(Expr { span: list.span.to(self.expect("]")?), kind: ExprKind::Index(Box::new(list), Box::new(index)) })
    }

    fn member_of(&mut self, value: Expr) -> Parsed<Expr> {
        if self.token(0).kind == TokenKind::Number {
            return self.element_of(value);
        }
        let field = self.name("a field")?;
        if self.is("(") {
            let help = format!("there are no methods: write `{}(value)`", field.text);
            return Err(self.expected("the end of the field", Some(&help)));
        }
        Ok(Expr { span: value.span.to(field.span), kind: ExprKind::Field(Box::new(value), field) })
    }

    /// The `0.1` of `t.0.1` is one token.
    fn element_of(&mut self, mut tuple: Expr) -> Parsed<Expr> {
        let mut end = self.span().start;
        for digits in self.peek(0).split('.') {
            let Some(position) = digits.parse::<usize>().ok().filter(|position| position.to_string() == digits) else {
                return Err(self.expected("a field, or a position in a tuple", None));
            };
            if end > self.span().start {
                end += 1;
                self.sink()?;
            }
            end += digits.len() as u32;
            tuple = Expr { span: Span { end, ..tuple.span }, kind: ExprKind::Element(Box::new(tuple), position) };
        }
        self.bump();
        Ok(tuple)
    }

    fn atom(&mut self) -> Parsed<Expr> {
        let start = self.span();
        let kind = match self.peek(0) {
            "[" => ExprKind::List(self.list("[", "]", Self::expr)?),
            "(" => {
                let mut elements = self.list("(", ")", Self::expr)?;
                if elements.len() == 1 && !self.had_trailing_comma() {
                    ExprKind::Parenthesized(Box::new(elements.remove(0)))
                } else {
                    ExprKind::Tuple(elements)
                }
            }
            keyword @ ("if" | "match") if self.at_word(1) && !self.token(1).starts_line => {
                return Err(self.expected("an operand", Some(&format!("put the whole `{keyword}` in parentheses"))));
            }
            _ if self.is_name(0) => self.named()?,
            _ => ExprKind::Literal(self.literal("an expression")?),
        };
        Ok(Expr { span: self.since(start), kind })
    }

    /// `variable`, `apply` or `record`.
    fn named(&mut self) -> Parsed<ExprKind> {
        let path = self.path()?;
        if self.is("(") {
            return Ok(ExprKind::Apply(path, self.list("(", ")", Self::expr)?));
        } else if !self.is("{") {
            return Ok(ExprKind::Path(path));
        } else if self.in_head {
            let has_fields = self.is_name(1) && matches!(self.peek(2), ":" | ",");
            if !(has_fields && self.past_brackets(0).is_some_and(|past| matches!(self.peek(past), "{" | "." | "==" | "!="))) {
                return Ok(ExprKind::Path(path));
            }
            let message = "a struct literal before a block needs parentheses";
            let error = Diagnostic::error(Kind::Syntax, "struct-in-head", self.since(path[0].span), message);
            self.report(error.help("write `(Name { … })`, so that its brace is not taken for the block's"));
        }
        Ok(ExprKind::Record(path, self.list("{", "}", Self::initializer)?))
    }

    fn initializer(&mut self) -> Parsed<(Name, Option<Expr>)> {
        Ok((self.name("a field")?, self.after(":", Self::expr)?))
    }

    pub(super) fn path(&mut self) -> Parsed<Vec<Name>> {
        let mut path = vec![self.name("a name")?];
        while self.eat("::") {
            path.push(self.name("a name")?);
        }
        Ok(path)
    }

    pub(super) fn literal(&mut self, what: &str) -> Parsed<Literal> {
        let value = match self.token(0).kind {
            TokenKind::Number => literal::number(self.peek(0), self.span()),
            TokenKind::String => literal::string(self.peek(0), self.span()),
            _ => return Err(self.expected(what, None)),
        };
        let value = value.map_err(|error| self.report(*error))?;
        self.bump();
        Ok(value)
    }
}
