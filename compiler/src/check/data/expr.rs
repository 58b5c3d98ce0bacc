//! Types expressions: literals, names, collections and operators.

use super::items::Space;
use super::needs::{Class, Need};
use super::{DataChecker, Definition, Scope};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{BinaryOp, Expr, ExprKind, Literal, Operation, Type, UnaryOp};
use crate::source::Span;
use crate::syntax::ast;

/// An expression without its place.
pub(super) type Typed = (Type, ExprKind);

pub(super) const ERROR: Typed = (Type::Error, ExprKind::Error);

impl DataChecker<'_> {
    /// Types `expr`, and reports if it is not of the `expected` type.
    pub fn expr(&mut self, scope: &mut dyn Scope, expr: &ast::Expr, expected: Option<&Type>) -> Expr {
        let span = expr.span;
        let (ty, kind) = match &expr.kind {
            ast::ExprKind::Parenthesized(inner) => return self.expr(scope, inner, expected),
            ast::ExprKind::Block(body) => return self.body(scope, body, expected),
            ast::ExprKind::Literal(literal) => self.literal(literal, span),
            ast::ExprKind::Path(path) => self.path(scope, path, span),
            ast::ExprKind::Apply(path, arguments) => self.apply(scope, path, arguments, expected, span),
            ast::ExprKind::Record(path, fields) => self.record(scope, path, fields, span),
            ast::ExprKind::List(items) => self.list(scope, items, expected, span),
            ast::ExprKind::Tuple(elements) => self.tuple_value(scope, elements, expected, span),
            ast::ExprKind::Field(value, name) => self.field(scope, value, name, span),
            ast::ExprKind::Element(value, position) => self.element(scope, value, *position, span),
            ast::ExprKind::Index(list, index) => self.index(scope, list, index, span),
            ast::ExprKind::Unary(op, operand) => self.unary(scope, *op, operand, span),
            ast::ExprKind::Binary(op, left, right) => self.binary(scope, *op, left, right, span),
            ast::ExprKind::If { condition, then, otherwise } => {
                self.if_value(scope, condition, then, otherwise.as_deref(), expected)
            }
            ast::ExprKind::Match { value, cases } => self.match_value(scope, value, cases, expected, span),
            ast::ExprKind::Error => {
                self.tainted = true;
                ERROR
            }
        };
        let fits = self.within_limits(&ty, span) && expected.is_none_or(|expected| self.unify(expected, &ty, span));
        Expr { span, ty: if fits { ty } else { Type::Error }, kind }
    }

    pub(super) fn literal(&mut self, literal: &ast::Literal, span: Span) -> Typed {
        let help = match literal {
            ast::Literal::Int(value) => match i64::try_from(*value) {
                Ok(value) => return (Type::Int, ExprKind::Literal(Literal::Int(value))),
                Err(_) => format!("an `Int` is between {} and {}", i64::MIN, i64::MAX),
            },
            ast::Literal::Float(value) if value.is_finite() => return (Type::Float, ExprKind::Literal(Literal::Float(*value))),
            ast::Literal::Float(_) => "a `Float` is at most about 1.79e308".into(),
            ast::Literal::String(text) => return (Type::String, ExprKind::Literal(Literal::String(text.clone()))),
            ast::Literal::Duration(..0) => "a `Duration` is never negative".into(),
            ast::Literal::Duration(millis) => return (Type::Duration, ExprKind::Literal(Literal::Duration(*millis))),
        };
        self.report(Diagnostic::error(Kind::Type, "number-out-of-range", span, "this number is out of range").help(help));
        ERROR
    }

    pub(super) fn path(&mut self, scope: &mut dyn Scope, path: &[ast::Name], span: Span) -> Typed {
        let Some(last) = path.last() else { return ERROR };
        if let [name] = path
            && let Some(variable) = scope.find(&name.text)
        {
            return (self.read(scope, name, variable), ExprKind::Variable(variable));
        }
        if let Some(binding) = self.items.get_path(Space::Values, path) {
            self.refer(last.span, binding.span);
            return match binding.definition {
                Definition::Const(id) => (self.const_types[id.0].clone(), ExprKind::Const(id)),
                Definition::Channel(id) => (self.channel_value_type(id), ExprKind::Channel(id)),
                _ => ERROR,
            };
        }
        match (path, last.text.as_str()) {
            ([_], "true" | "false") => (Type::Bool, ExprKind::Literal(Literal::Bool(last.text == "true"))),
            ([_], "None" | "Some" | "Ok" | "Err") | ([_, _, ..], _) => self.variant_value(scope, path, &[], None, span),
            _ => self.empty_record(last).unwrap_or_else(|| {
                self.unknown_variable(scope, last);
                ERROR
            }),
        }
    }

    fn list(&mut self, scope: &mut dyn Scope, items: &[ast::Expr], expected: Option<&Type>, span: Span) -> Typed {
        let item = match expected.map(|expected| self.known(expected)) {
            Some(Type::List(item)) => *item,
            _ => self.fresh(span),
        };
        let items = items.iter().map(|value| self.expr(scope, value, Some(&item))).collect();
        (Type::List(Box::new(item)), ExprKind::Apply(Operation::List, items))
    }

    fn tuple_value(&mut self, scope: &mut dyn Scope, elements: &[ast::Expr], expected: Option<&Type>, span: Span) -> Typed {
        let wanted = match expected.map(|expected| self.known(expected)) {
            Some(Type::Tuple(wanted)) if wanted.len() == elements.len() => wanted,
            _ => Vec::new(),
        };
        let elements: Vec<_> = elements.iter().enumerate().map(|(at, value)| self.expr(scope, value, wanted.get(at))).collect();
        let ty = self.tuple(elements.iter().map(|element| element.ty.clone()).collect(), span);
        (ty, ExprKind::Apply(Operation::Tuple, elements))
    }

    fn index(&mut self, scope: &mut dyn Scope, list: &ast::Expr, index: &ast::Expr, span: Span) -> Typed {
        let (list, result) = (self.expr(scope, list, None), self.fresh(span));
        self.need(&list.ty, Need::Index { result: result.clone() }, list.span);
        let indexable = matches!(self.known(&list.ty), Type::List(_) | Type::Bytes | Type::Unknown(_));
        let index = self.expr(scope, index, indexable.then_some(&Type::Int));
        (result, ExprKind::Apply(Operation::Index, vec![list, index]))
    }

    fn unary(&mut self, scope: &mut dyn Scope, op: UnaryOp, operand: &ast::Expr, span: Span) -> Typed {
        // The least `Int` has no positive counterpart, so the sign belongs to the literal.
        if let (UnaryOp::Negate, ast::ExprKind::Literal(ast::Literal::Int(value))) = (op, &operand.kind) {
            return self.literal(&ast::Literal::Int(value.saturating_neg()), span);
        }
        let operand = self.expr(scope, operand, (op == UnaryOp::Not).then_some(&Type::Bool));
        let fits = op == UnaryOp::Not || self.require(Class::Number, &operand.ty, "-", span);
        (if fits { operand.ty.clone() } else { Type::Error }, ExprKind::Unary(op, Box::new(operand)))
    }

    fn binary(&mut self, scope: &mut dyn Scope, op: BinaryOp, left: &ast::Expr, right: &ast::Expr, span: Span) -> Typed {
        use BinaryOp::*;
        let left = self.expr(scope, left, matches!(op, And | Or).then_some(&Type::Bool));
        let (ty, right) = match op {
            And | Or => (Type::Bool, self.maybe(scope, |data, scope| data.expr(scope, right, Some(&Type::Bool)))),
            Multiply | Divide => {
                let (right, result) = (self.expr(scope, right, None), self.fresh(span));
                let need = Need::Product {
                    divides: op == Divide,
                    right: right.ty.clone(),
                    right_span: right.span,
                    result: result.clone(),
                };
                self.need(&left.ty, need, left.span);
                (result, right)
            }
            _ => {
                let class = match op {
                    Add => Some((Class::Addable, "+")),
                    Subtract => Some((Class::Quantity, "-")),
                    Remainder => Some((Class::Number, "%")),
                    Less => Some((Class::Ordered, "<")),
                    LessOrEqual => Some((Class::Ordered, "<=")),
                    Greater => Some((Class::Ordered, ">")),
                    GreaterOrEqual => Some((Class::Ordered, ">=")),
                    _ => None,
                };
                let fits = class.is_none_or(|(class, operator)| self.require(class, &left.ty, operator, left.span));
                let right = self.expr(scope, right, Some(if fits { &left.ty } else { &Type::Error }));
                let ty = match op {
                    Add | Subtract | Remainder if fits && right.ty != Type::Error => left.ty.clone(),
                    Add | Subtract | Remainder => Type::Error,
                    _ => Type::Bool,
                };
                (ty, right)
            }
        };
        (ty, ExprKind::Binary(op, Box::new(left), Box::new(right)))
    }
}
