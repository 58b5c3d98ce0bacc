//! Types the control flow of local code, and follows which variables it assigns.

use super::expr::Typed;
use super::{Assigned, DataChecker, Scope};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Builtin, Expr, ExprKind, Literal, Operation, Type};
use crate::source::Span;
use crate::syntax::ast::{self, LocalKind};

impl DataChecker<'_> {
    pub(super) fn body(&mut self, scope: &mut dyn Scope, body: &ast::Body, expected: Option<&Type>) -> Expr {
        let mut steps: Vec<_> = body.locals.iter().map(|local| self.local(scope, local)).collect();
        let ty = match &body.value {
            Some(value) => {
                let value = self.expr(scope, value, expected);
                if steps.is_empty() {
                    return value;
                }
                let ty = value.ty.clone();
                steps.push(value);
                ty
            }
            None => self.end_without_value(scope, &mut steps, body.span, expected),
        };
        Expr { span: body.span, ty, kind: ExprKind::Sequence(steps) }
    }

    /// A block without a value is `()`, unless it never ends. Either way, its last step gets the block's type.
    fn end_without_value(&mut self, scope: &mut dyn Scope, steps: &mut Vec<Expr>, span: Span, expected: Option<&Type>) -> Type {
        let end = Span { start: span.end.saturating_sub(1).max(span.start), ..span };
        if steps.iter().any(|step| matches!(step.kind, ExprKind::Error)) {
            return Type::Error;
        }
        if scope.assigned().has_diverged() && expected != Some(&Type::UNIT) {
            let ty = expected.cloned().unwrap_or_else(|| self.fresh(span));
            match steps.last_mut() {
                Some(last) if matches!(last.kind, ExprKind::Apply(Operation::Builtin(Builtin::Fail), _)) => last.ty = ty.clone(),
                _ => {
                    let message =
                        Expr { span: end, ty: Type::String, kind: ExprKind::Literal(Literal::String("unreachable".into())) };
                    steps.push(Expr {
                        span: end,
                        ty: ty.clone(),
                        kind: ExprKind::Apply(Operation::Builtin(Builtin::Fail), vec![message]),
                    });
                }
            }
            return ty;
        }
        if let Some(expected) = expected.filter(|expected| !self.fits(expected, &Type::UNIT)) {
            let message = format!("this block ends without a value of type `{}`", self.show(expected));
            let error = Diagnostic::error(Kind::Type, "missing-value", end, message);
            self.report(error.help("a block's value is its last expression, with no `;` after it"));
            return Type::Error;
        }
        if steps.last().is_some_and(|last| self.known(&last.ty) != Type::UNIT) {
            steps.push(unit(end));
        }
        Type::UNIT
    }

    fn local(&mut self, scope: &mut dyn Scope, local: &ast::Local) -> Expr {
        let kind = match &local.kind {
            LocalKind::Discard(value) => return self.expr(scope, value, None),
            LocalKind::Set { name, ty, value } => {
                let stated = ty.as_ref().map(|ty| self.resolve_type(ty, scope.generics()));
                let value = self.expr(scope, value, stated.as_ref());
                match self.assign(scope, name, stated.as_ref().unwrap_or(&value.ty)) {
                    Some(variable) => ExprKind::Set(variable, Box::new(value)),
                    None => ExprKind::Sequence(vec![value, unit(local.span)]),
                }
            }
            LocalKind::While { condition, body } => {
                let condition = self.expr(scope, condition, Some(&Type::Bool));
                let body = self.maybe(scope, |data, scope| data.body(scope, body, Some(&Type::UNIT)));
                ExprKind::While(Box::new(condition), Box::new(body))
            }
            LocalKind::For { name, values, body } => {
                let values = self.expr(scope, values, None);
                let item = self.fresh(values.span);
                let fits = self.unify(&Type::List(Box::new(item.clone())), &values.ty, values.span);
                self.maybe(scope, |data, scope| {
                    let variable = data.assign_or_redeclare(scope, name, if fits { &item } else { &Type::Error });
                    ExprKind::For(variable, Box::new(values), Box::new(data.body(scope, body, Some(&Type::UNIT))))
                })
            }
        };
        Expr { span: local.span, ty: Type::UNIT, kind }
    }

    /// Checks code that may not run, so that nothing counts as assigned by it afterwards.
    pub(super) fn maybe<T>(&mut self, scope: &mut dyn Scope, check: impl FnOnce(&mut Self, &mut dyn Scope) -> T) -> T {
        let before = scope.assigned().clone();
        let checked = check(self, scope);
        *scope.assigned() = before;
        checked
    }

    pub(super) fn if_value(
        &mut self,
        scope: &mut dyn Scope,
        condition: &ast::Expr,
        then: &ast::Body,
        otherwise: Option<&ast::Expr>,
        expected: Option<&Type>,
    ) -> Typed {
        let condition = Box::new(self.expr(scope, condition, Some(&Type::Bool)));
        let Some(otherwise) = otherwise else {
            let span = then.span;
            let then = self.maybe(scope, |data, scope| data.body(scope, then, None));
            let lacking = [Some(&then.ty), expected].into_iter().flatten().find(|ty| !self.fits(ty, &Type::UNIT));
            if let Some(ty) = lacking {
                let message = format!("this `if` has no value of type `{}` when its condition is false", self.show(ty));
                let error = Diagnostic::error(Kind::Type, "missing-value", condition.span, message);
                self.report(error.help("add an `else`, or end the block with `;` if its value is not wanted"));
            }
            let ty = if lacking.is_some() { Type::Error } else { Type::UNIT };
            return (ty, ExprKind::If(condition, Box::new(then), Box::new(unit(span))));
        };
        let ty = expected.cloned().unwrap_or_else(|| self.fresh(then.span));
        let before = scope.assigned().clone();
        let then = self.body(scope, then, Some(&ty));
        let after_then = std::mem::replace(scope.assigned(), before);
        let otherwise = self.expr(scope, otherwise, Some(&ty));
        scope.assigned().intersect(&after_then);
        (ty, ExprKind::If(condition, Box::new(then), Box::new(otherwise)))
    }

    pub(super) fn match_value(
        &mut self,
        scope: &mut dyn Scope,
        value: &ast::Expr,
        cases: &[(ast::Pattern, ast::Expr)],
        expected: Option<&Type>,
        span: Span,
    ) -> Typed {
        let value = self.expr(scope, value, None);
        let ty = expected.cloned().unwrap_or_else(|| self.fresh(span));
        let mut after = Assigned::default();
        after.diverge();
        let (mut patterns, mut results) = (Vec::new(), Vec::new());
        for (pattern, result) in cases {
            self.maybe(scope, |data, scope| {
                let (pattern, hidden) = data.shadowing_pattern(scope, pattern, &value.ty);
                patterns.push(pattern);
                results.push(data.expr(scope, result, Some(&ty)));
                hidden.into_iter().for_each(|(name, variable)| scope.bind(name, variable));
                after.intersect(scope.assigned());
            });
        }
        *scope.assigned() = after;
        self.exhaustive(&patterns, &value.ty, value.span);
        (ty, ExprKind::Match(Box::new(value), patterns.into_iter().zip(results).collect()))
    }
}

fn unit(span: Span) -> Expr {
    Expr { span, ty: Type::UNIT, kind: ExprKind::Apply(Operation::Tuple, Vec::new()) }
}
