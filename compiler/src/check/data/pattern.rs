//! Types patterns. One with an error becomes `_`, so that no case seems to be missing because of it.

use std::collections::HashMap;

use super::items::Space;
use super::{DataChecker, Definition, Scope, duplicate};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{ConstId, ExprKind, Literal, Pattern, Shape, Type, UnaryOp, VarId};
use crate::source::Span;
use crate::syntax::ast::{self, Name, PatternKind};

/// The names that a pattern binds, each with the variable that it meant before.
struct Bindings<'p> {
    shadows: bool,
    names: HashMap<&'p str, (Span, Option<VarId>)>,
}

impl DataChecker<'_> {
    /// A pattern of a choreography's `match`. Its variables are assigned like any others of the process.
    pub fn pattern(&mut self, scope: &mut dyn Scope, pattern: &ast::Pattern, ty: &Type) -> Pattern {
        self.subpattern(scope, pattern, ty, &mut Bindings { shadows: false, names: HashMap::new() })
    }

    /// A pattern of a `match` expression. Returns what its names are to mean again after the arm.
    pub(super) fn shadowing_pattern<'p>(
        &mut self,
        scope: &mut dyn Scope,
        pattern: &'p ast::Pattern,
        ty: &Type,
    ) -> (Pattern, Vec<(&'p str, Option<VarId>)>) {
        let mut bindings = Bindings { shadows: true, names: HashMap::new() };
        let pattern = self.subpattern(scope, pattern, ty, &mut bindings);
        (pattern, bindings.names.into_iter().map(|(name, (_, hidden))| (name, hidden)).collect())
    }

    fn subpattern<'p>(
        &mut self,
        scope: &mut dyn Scope,
        pattern: &'p ast::Pattern,
        ty: &Type,
        bindings: &mut Bindings<'p>,
    ) -> Pattern {
        let span = pattern.span;
        let (constructor, types, inner) = match &pattern.kind {
            PatternKind::Literal(literal) => return self.literal_pattern(literal, ty, span),
            PatternKind::Tuple(inner) => {
                let elements: Vec<_> = inner.iter().map(|element| self.fresh(element.span)).collect();
                let tuple = self.tuple(elements.clone(), span);
                let fits = tuple != Type::Error && self.unify(ty, &tuple, span);
                (None, fits.then_some(elements), inner.as_slice())
            }
            PatternKind::Path(path, inner) => {
                if inner.is_none()
                    && let Some(pattern) = self.name_pattern(scope, path, ty, bindings)
                {
                    return pattern;
                }
                let inner = inner.as_deref().unwrap_or_default();
                let case = self.case(path, inner.len(), span).filter(|case| self.unify(ty, &case.ty, span));
                (case.as_ref().map(|case| case.constructor), case.map(|case| case.fields), inner)
            }
        };
        let part = |at: usize| types.as_ref().map_or(&Type::Error, |types| &types[at]);
        let inner = inner.iter().enumerate().map(|(at, inner)| self.subpattern(scope, inner, part(at), bindings)).collect();
        match constructor {
            _ if types.is_none() || self.known(ty) == Type::Error => Pattern::Any,
            Some(constructor) => Pattern::Variant(constructor, inner),
            None => Pattern::Tuple(inner),
        }
    }

    fn literal_pattern(&mut self, literal: &ast::Literal, ty: &Type, span: Span) -> Pattern {
        match self.literal(literal, span) {
            (found, ExprKind::Literal(literal)) if self.unify(ty, &found, span) => Pattern::Literal(literal),
            _ => Pattern::Any,
        }
    }

    /// A path without fields, unless it names a variant.
    fn name_pattern<'p>(
        &mut self,
        scope: &mut dyn Scope,
        path: &'p [Name],
        ty: &Type,
        bindings: &mut Bindings<'p>,
    ) -> Option<Pattern> {
        let name = path.last()?;
        if let Some(binding) = self.items.get_path(Space::Values, path)
            && let Definition::Const(id) = binding.definition
        {
            self.refer(name.span, binding.span);
            return Some(self.const_pattern(id, name, ty));
        }
        match name.text.as_str() {
            _ if path.len() > 1 => None,
            "Some" | "None" | "Ok" | "Err" => None,
            "_" => Some(Pattern::Any),
            "true" | "false" if self.unify(ty, &Type::Bool, name.span) => {
                Some(Pattern::Literal(Literal::Bool(name.text == "true")))
            }
            "true" | "false" => Some(Pattern::Any),
            text if self.has_variant(ty, text) => {
                let message = format!("`{text}` alone would be a new variable that matches everything");
                let help = format!("name the enum too: `{}::{text}`", self.show(ty));
                self.report(Diagnostic::error(Kind::Name, "unknown-variant", name.span, message).help(help));
                Some(Pattern::Any)
            }
            text => {
                if let Some((first, _)) = bindings.names.get(text) {
                    self.report(duplicate(name, *first));
                    return Some(Pattern::Any);
                }
                bindings.names.insert(text, (name.span, scope.find(text)));
                let variable = if bindings.shadows {
                    Some(self.declare(scope, name, ty))
                } else {
                    self.assign_or_redeclare(scope, name, ty)
                };
                Some(variable.map_or(Pattern::Any, Pattern::Bind))
            }
        }
    }

    fn has_variant(&self, ty: &Type, name: &str) -> bool {
        let Type::Named(id) = self.known(ty) else { return false };
        matches!(self.program.types[id].shape, Shape::Enum(_)) && self.members[id.0].contains_key(name)
    }

    fn const_pattern(&mut self, id: ConstId, name: &Name, ty: &Type) -> Pattern {
        let (_, declaration, _, value) = self.items.consts[id.0];
        if !self.unify(ty, &self.const_types[id.0].clone(), name.span) {
            return Pattern::Any;
        }
        let literal = literal_of(value);
        if literal.is_none() {
            let message = format!("`{}` cannot be a pattern, because its value is not a literal", name.text);
            let error =
                Diagnostic::error(Kind::Type, "computed-pattern", name.span, message).label(declaration.span, "declared here");
            self.report(error.help(format!("compare with it instead: `if x == {}`", name.text)));
        }
        literal.map_or(Pattern::Any, Pattern::Literal)
    }
}

/// The value of a literal. One that is out of range is reported with its constant.
fn literal_of(expr: &ast::Expr) -> Option<Literal> {
    Some(match &expr.kind {
        ast::ExprKind::Parenthesized(inner) => literal_of(inner)?,
        ast::ExprKind::Literal(ast::Literal::Int(value)) => Literal::Int(*value as i64),
        ast::ExprKind::Literal(ast::Literal::Float(value)) => Literal::Float(*value),
        ast::ExprKind::Literal(ast::Literal::String(text)) => Literal::String(text.clone()),
        ast::ExprKind::Literal(ast::Literal::Duration(millis)) => Literal::Duration(*millis),
        ast::ExprKind::Path(path) => Literal::Bool(super::items::join(path).parse().ok()?),
        ast::ExprKind::Unary(UnaryOp::Negate, inner) => match literal_of(inner)? {
            Literal::Int(value) => Literal::Int(value.wrapping_neg()),
            Literal::Float(value) => Literal::Float(-value),
            _ => return None,
        },
        _ => return None,
    })
}
