//! Local code: expressions, bodies and patterns.

use super::item::{BRACES, PARENTHESES};
use super::printer::{Layout, Printer};
use crate::source::Span;
use crate::syntax::ast::*;
use crate::syntax::literal::UNITS;

const UNARY: u8 = 10;
const POSTFIX: u8 = 11;

/// How tightly an expression holds together.
fn precedence(expr: &Expr) -> u8 {
    match &expr.kind {
        ExprKind::If { .. } | ExprKind::Match { .. } => 0,
        ExprKind::Binary(operator, ..) => operator.precedence(),
        ExprKind::Unary(..) | ExprKind::Literal(Literal::Int(..0) | Literal::Duration(..0)) => UNARY,
        ExprKind::Literal(Literal::Float(value)) if value.is_sign_negative() => UNARY,
        _ => POSTFIX,
    }
}

/// Whether a struct literal stands outside all brackets, where a head would end at its brace.
pub fn exposes_record(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Record(..) => true,
        ExprKind::Field(inner, _) | ExprKind::Element(inner, _) | ExprKind::Index(inner, _) | ExprKind::Unary(_, inner) => {
            exposes_record(inner)
        }
        ExprKind::Binary(_, left, right) => exposes_record(left) || exposes_record(right),
        _ => false,
    }
}

fn canonical(literal: &Literal) -> String {
    match literal {
        Literal::Int(value) => value.to_string(),
        Literal::Float(value) => {
            let text = format!("{value:?}");
            if text.contains('.') { text } else { text.replace('e', ".0e") }
        }
        Literal::String(text) => format!("{text:?}"),
        Literal::Duration(0) => "0s".to_owned(),
        Literal::Duration(milliseconds) => {
            let (unit, length) = UNITS.into_iter().find(|(_, length)| milliseconds % length == 0).unwrap_or(("ms", 1));
            format!("{}{unit}", milliseconds / length)
        }
    }
}

impl Printer<'_> {
    /// `: T = value;`
    pub fn assignment(&mut self, ty: Option<&Type>, value: &Expr) {
        if let Some(ty) = ty {
            self.put(": ");
            self.ty(ty);
        }
        self.put(" = ");
        self.expr(value);
        self.put(";");
    }

    pub fn expr(&mut self, expr: &Expr) {
        match &expr.kind {
            ExprKind::Literal(literal) => self.literal(literal, expr.span),
            ExprKind::Path(path) => self.path(path),
            ExprKind::Apply(path, arguments) => {
                self.path(path);
                self.commas(PARENTHESES, Layout::Tight, arguments, Self::expr);
            }
            ExprKind::Record(path, fields) => {
                self.path(path);
                self.space();
                self.commas(BRACES, Layout::Spaced, fields, |printer, (name, value)| {
                    printer.name(name);
                    if let Some(value) = value {
                        printer.put(": ");
                        printer.expr(value);
                    }
                });
            }
            ExprKind::List(elements) => self.commas(("[", "]"), Layout::Tight, elements, Self::expr),
            ExprKind::Tuple(elements) => self.tuple(elements, Self::expr),
            ExprKind::Parenthesized(inner) => self.enclosed_if(true, inner),
            ExprKind::Field(inner, name) => {
                self.postfix(inner);
                self.named(".", name);
            }
            ExprKind::Element(inner, position) => {
                // `1 .0` is not `1.0`.
                self.enclosed_if(precedence(inner) < POSTFIX || matches!(inner.kind, ExprKind::Literal(Literal::Int(_))), inner);
                self.put(".");
                self.put(&position.to_string());
            }
            ExprKind::Index(list, index) => {
                self.postfix(list);
                self.put("[");
                self.expr(index);
                self.put("]");
            }
            ExprKind::Unary(operator, operand) => {
                self.put(if *operator == UnaryOp::Not { "!" } else { "-" });
                self.enclosed_if(precedence(operand) < UNARY, operand);
            }
            ExprKind::Binary(..) => self.group(|printer| printer.binary(expr)),
            ExprKind::If { .. } => self.group(|printer| printer.if_value(expr, Layout::Spaced)),
            ExprKind::Match { value, cases } => {
                self.head("match ", value);
                self.space();
                self.commas(BRACES, Layout::Lines, cases, |printer, (pattern, value)| {
                    printer.pattern(pattern);
                    printer.put(" => ");
                    printer.expr(value);
                });
            }
            ExprKind::Block(body) => self.group(|printer| printer.body(body, Layout::Spaced)),
            ExprKind::Error => self.put("?"),
        }
        self.pass(expr.span);
    }

    fn literal(&mut self, literal: &Literal, span: Span) {
        self.verbatim(span, || canonical(literal));
    }

    fn path(&mut self, path: &[Name]) {
        for (position, name) in path.iter().enumerate() {
            if position > 0 {
                self.put("::");
            }
            self.name(name);
        }
    }

    pub fn enclosed_if(&mut self, enclosed: bool, expr: &Expr) {
        if !enclosed {
            return self.expr(expr);
        }
        self.put("(");
        self.expr(expr);
        self.put(")");
    }

    pub fn postfix(&mut self, expr: &Expr) {
        self.enclosed_if(precedence(expr) < POSTFIX, expr);
    }

    pub fn head(&mut self, keyword: &str, expr: &Expr) {
        self.put(keyword);
        self.enclosed_if(exposes_record(expr), expr);
    }

    /// A chain of operators of one precedence breaks before each of them.
    fn binary(&mut self, chain: &Expr) {
        let level = precedence(chain);
        let (mut first, mut links) = (chain, Vec::new());
        while let ExprKind::Binary(operator, left, right) = &first.kind
            && operator.precedence() == level
            && (links.is_empty() || !operator.compares())
        {
            links.push((operator, right));
            first = left;
        }
        self.enclosed_if(precedence(first) <= level, first);
        self.indent(|printer| {
            for (operator, operand) in links.into_iter().rev() {
                printer.trailing_comments();
                printer.gap(Layout::Spaced);
                printer.put(&format!("{} ", operator.sign()));
                printer.enclosed_if(precedence(operand) <= level, operand);
            }
        });
    }

    fn if_value(&mut self, mut expr: &Expr, layout: Layout) {
        let is_plain = |expr: &Expr| match &expr.kind {
            ExprKind::If { otherwise: Some(otherwise), .. } => matches!(otherwise.kind, ExprKind::Block(_)),
            _ => false,
        };
        let layout = if is_plain(expr) { layout } else { Layout::Lines };
        while let ExprKind::If { condition, then, otherwise } = &expr.kind {
            self.head("if ", condition);
            self.space();
            self.body(then, layout);
            let Some(otherwise) = otherwise else { return };
            self.put(" else ");
            expr = otherwise;
        }
        match &expr.kind {
            ExprKind::Block(body) => self.body(body, layout),
            _ => self.bracketed(BRACES, layout, 1, |printer, _| printer.expr(expr)),
        }
    }

    /// `layout` holds for a body that is only a value.
    pub fn body(&mut self, body: &Body, layout: Layout) {
        let count = body.locals.len() + usize::from(body.value.is_some());
        let layout = if body.locals.is_empty() { layout } else { Layout::Lines };
        self.bracketed(BRACES, layout, count, |printer, position| match body.locals.get(position) {
            Some(local) => printer.local(local, position + 1 == count),
            None => body.value.iter().for_each(|value| printer.expr(value)),
        });
        self.pass(body.span);
    }

    fn local(&mut self, local: &Local, is_last: bool) {
        match &local.kind {
            LocalKind::Set { name, ty, value } => {
                self.name(name);
                self.assignment(ty.as_ref(), value);
            }
            // Without its `;`, the last `if` would be the body's value.
            LocalKind::Discard(value @ Expr { kind: ExprKind::If { .. }, .. }) if !is_last => self.if_value(value, Layout::Lines),
            LocalKind::Discard(value) => {
                self.expr(value);
                self.put(";");
            }
            LocalKind::While { condition, body } => {
                self.head("while ", condition);
                self.space();
                self.body(body, Layout::Lines);
            }
            LocalKind::For { name, values, body } => {
                self.named("for ", name);
                self.head(" in ", values);
                self.space();
                self.body(body, Layout::Lines);
            }
        }
        self.pass(local.span);
    }

    pub fn pattern(&mut self, pattern: &Pattern) {
        match &pattern.kind {
            PatternKind::Literal(literal) => self.literal(literal, pattern.span),
            PatternKind::Tuple(elements) => self.tuple(elements, Self::pattern),
            PatternKind::Path(path, fields) => {
                self.path(path);
                fields.iter().for_each(|fields| self.commas(PARENTHESES, Layout::Tight, fields, Self::pattern));
            }
        }
    }
}
