//! Builds structs and variants, and takes structs and tuples apart.

use super::expr::Typed;
use super::items::{Space, join};
use super::lookup::Wanted;
use super::needs::Need;
use super::{DataChecker, Definition, Scope, count};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Constructor, ExprKind, Field, Operation, Shape, Type, TypeId};
use crate::source::Span;
use crate::syntax::ast::{self, Name};

/// Stands for a field's position until its struct is inferred.
pub(super) const LATE_FIELD: usize = usize::MAX;

/// A variant, with the types of its fields and of its enum.
pub(super) struct Case {
    pub constructor: Constructor,
    pub fields: Vec<Type>,
    pub ty: Type,
}

impl DataChecker<'_> {
    pub(super) fn record(
        &mut self,
        scope: &mut dyn Scope,
        path: &[Name],
        given: &[(Name, Option<ast::Expr>)],
        span: Span,
    ) -> Typed {
        let mut id = self.type_at(path);
        if let Some(Shape::Enum(_)) = id.map(|id| &self.program.types[id].shape) {
            let error = Diagnostic::error(Kind::Type, "not-a-struct", span, format!("`{}` is an enum, not a struct", join(path)));
            self.report(error.help(format!("build one of its variants: `{}::Variant(…)`", join(path))));
            id = None;
        }
        let ty = id.map_or(Type::Error, Type::Named);
        let mut seen = vec![None; self.fields(&ty).len()];
        let (mut fields, mut operands) = (Vec::new(), Vec::new());
        for (name, value) in given {
            let wanted = self.field_type(&ty, name);
            let shorthand = ast::Expr { span: name.span, kind: ast::ExprKind::Path(vec![name.clone()]) };
            operands.push(self.expr(scope, value.as_ref().unwrap_or(&shorthand), Some(&wanted)));
            if let Some(position) = self.field_position(&ty, &name.text) {
                fields.push(position);
                if let Some(first) = seen[position].replace(name.span) {
                    self.report(super::duplicate(name, first));
                }
            }
        }
        // A misspelt field explains a missing one.
        let Some(id) = id.filter(|_| fields.len() == given.len()) else { return (ty, ExprKind::Error) };
        let missing = self.fields(&ty).iter().zip(&seen).enumerate();
        let missing = missing.filter(|(at, (field, seen))| seen.is_none() && self.field_position(&ty, &field.name) == Some(*at));
        let missing: Vec<_> = missing.map(|(_, (field, _))| format!("`{}`", field.name)).collect();
        if !missing.is_empty() {
            let message = format!("this `{}` lacks {}", join(path), missing.join(", "));
            self.report(Diagnostic::error(Kind::Type, "missing-field", span, message).help("give every field a value"));
        }
        (ty, ExprKind::Apply(Operation::Record { ty: id, fields }, operands))
    }

    /// A struct without fields is built by its name alone.
    pub(super) fn empty_record(&mut self, name: &Name) -> Option<Typed> {
        let binding = self.items.get(Space::Types, name)?;
        let Definition::Type(id) = binding.definition else { return None };
        matches!(&self.program.types[id].shape, Shape::Struct(fields) if fields.is_empty()).then(|| {
            self.refer(name.span, binding.span);
            (Type::Named(id), ExprKind::Apply(Operation::Record { ty: id, fields: Vec::new() }, Vec::new()))
        })
    }

    pub(super) fn field(&mut self, scope: &mut dyn Scope, value: &ast::Expr, name: &Name, span: Span) -> Typed {
        let (value, result) = (self.expr(scope, value, None), self.fresh(span));
        self.need(&value.ty, Need::Field { name: name.clone(), result: result.clone() }, span);
        let position = self.field_position(&self.known(&value.ty), &name.text).unwrap_or_else(|| {
            self.late_fields.insert(span, name.text.clone());
            LATE_FIELD
        });
        (result, ExprKind::Apply(Operation::Member(position), vec![value]))
    }

    pub(super) fn element(&mut self, scope: &mut dyn Scope, value: &ast::Expr, position: usize, span: Span) -> Typed {
        let (value, result) = (self.expr(scope, value, None), self.fresh(span));
        self.need(&value.ty, Need::Element { position, result: result.clone() }, span);
        (result, ExprKind::Apply(Operation::Member(position), vec![value]))
    }

    fn fields(&self, ty: &Type) -> &[Field] {
        match ty {
            Type::Named(id) => match &self.program.types[*id].shape {
                Shape::Struct(fields) => fields,
                Shape::Enum(_) => &[],
            },
            _ => &[],
        }
    }

    pub(super) fn field_position(&self, ty: &Type, name: &str) -> Option<usize> {
        let Type::Named(id) = ty else { return None };
        self.members[id.0].get(name).map(|(position, _)| *position).filter(|_| !self.fields(ty).is_empty())
    }

    pub(super) fn field_type(&mut self, ty: &Type, name: &Name) -> Type {
        if let (Type::Named(id), Some(position)) = (ty, self.field_position(ty, &name.text)) {
            self.refer(name.span, self.members[id.0][name.text.as_str()].1);
            return self.fields(ty)[position].ty.clone();
        }
        if *ty != Type::Error {
            let names = || self.fields(ty).iter().map(|field| field.name.as_str());
            let help = self.did_you_mean(&name.text, names()).unwrap_or_else(|| match ty {
                _ if names().next().is_some() => format!("its fields are {}", some_of(names())),
                Type::Tuple(_) => "a tuple's elements are `t.0`, `t.1` and so on".into(),
                Type::Named(_) | Type::Option(_) | Type::Result(..) => {
                    "only a struct has fields; take an enum apart with `match`".into()
                }
                _ => "only a struct has fields".into(),
            });
            let message = format!("`{}` has no field `{}`", self.show(ty), name.text);
            self.report(Diagnostic::error(Kind::Type, "unknown-field", name.span, message).help(help));
        }
        Type::Error
    }

    pub(super) fn element_type(&mut self, ty: &Type, position: usize, span: Span) -> Type {
        let help = match ty {
            Type::Tuple(elements) if position < elements.len() => return elements[position].clone(),
            Type::Error => return Type::Error,
            Type::Tuple(elements) => format!("it has {}, counted from 0", count(elements.len(), "element")),
            Type::List(_) => format!("a list's item is `xs[{position}]`"),
            _ => "only a tuple has numbered elements".into(),
        };
        let message = format!("`{}` has no element {position}", self.show(ty));
        self.report(Diagnostic::error(Kind::Type, "unknown-field", span, message).help(help));
        Type::Error
    }

    pub(super) fn variant_value(
        &mut self,
        scope: &mut dyn Scope,
        path: &[Name],
        arguments: &[ast::Expr],
        expected: Option<&Type>,
        span: Span,
    ) -> Typed {
        let Some(case) = self.case(path, arguments.len(), span) else { return self.discard(scope, arguments) };
        if let Some(expected) = expected {
            self.fits(expected, &case.ty);
        }
        let operands = self.arguments(scope, arguments, &case.fields);
        (case.ty, ExprKind::Apply(Operation::Variant(case.constructor), operands))
    }

    /// The variant that `path` names, if it has as many fields as are `given`.
    pub(super) fn case(&mut self, path: &[Name], given: usize, span: Span) -> Option<Case> {
        let case = self.find_case(path, span)?;
        if case.fields.len() != given {
            let message = format!("`{}` has {}, not {given}", join(path), count(case.fields.len(), "field"));
            let fields: Vec<_> = case.fields.iter().map(|field| self.show(field)).collect();
            let fields = if fields.is_empty() { String::new() } else { format!("({})", fields.join(", ")) };
            self.report(
                Diagnostic::error(Kind::Type, "argument-count", span, message).help(format!("it is `{}{fields}`", join(path))),
            );
            return None;
        }
        Some(case)
    }

    fn find_case(&mut self, path: &[Name], span: Span) -> Option<Case> {
        let (name, prefix) = path.split_last()?;
        let (text, owner) = (name.text.as_str(), join(prefix));
        let builtin = prefix.is_empty()
            || matches!(owner.as_str(), "Option" | "Result") && self.items.get_path(Space::Types, prefix).is_none();
        let help = if builtin {
            let (value, error) = (self.fresh(span), self.fresh(span));
            let option = Type::Option(Box::new(value.clone()));
            let result = Type::Result(Box::new(value.clone()), Box::new(error.clone()));
            match (owner.as_str(), text) {
                ("" | "Option", "Some") => return Some(Case { constructor: Constructor::Some, fields: vec![value], ty: option }),
                ("" | "Option", "None") => return Some(Case { constructor: Constructor::None, fields: vec![], ty: option }),
                ("" | "Result", "Ok") => return Some(Case { constructor: Constructor::Ok, fields: vec![value], ty: result }),
                ("" | "Result", "Err") => return Some(Case { constructor: Constructor::Err, fields: vec![error], ty: result }),
                _ => self.variant_help(text).or_else(|| self.did_you_mean(text, ["Some", "None", "Ok", "Err"])),
            }
        } else {
            let id = self.type_at(prefix)?;
            match (&self.program.types[id].shape, self.members[id.0].get(text)) {
                (Shape::Enum(variants), Some(&(position, declaration))) => {
                    let fields = variants[position].fields.clone();
                    self.refer(name.span, declaration);
                    return Some(Case { constructor: Constructor::Named(id, position), fields, ty: Type::Named(id) });
                }
                (Shape::Enum(variants), None) => {
                    let names = || variants.iter().map(|variant| variant.name.as_str());
                    self.did_you_mean(text, names()).or_else(|| Some(format!("its variants are {}", some_of(names()))))
                }
                (Shape::Struct(_), _) => Some(format!("`{owner}` is a struct; build it as `{owner} {{ … }}`")),
            }
        };
        let error = Diagnostic::error(Kind::Name, "unknown-variant", name.span, format!("there is no variant `{}`", join(path)));
        self.report(error.help(help.unwrap_or_else(|| "a variant is written `Enum::Variant`".into())));
        None
    }

    /// The struct or enum at `Name` or `dependency::Name`.
    fn type_at(&mut self, path: &[Name]) -> Option<TypeId> {
        let last = path.last()?;
        let pick = |found| if let Definition::Type(id) = found { Some(id) } else { None };
        if let Some(binding) = self.items.get_path(Space::Types, path)
            && let Some(id) = pick(binding.definition)
        {
            self.refer(last.span, binding.span);
            return Some(id);
        }
        let declaration = "struct Name { … }` or `enum Name { … }";
        let wanted = Wanted { space: Space::Types, noun: "struct or enum", code: "unknown-type", declaration, builtin: &[] };
        self.lookup(&Name { text: join(path), span: path[0].span.to(last.span) }, &wanted, pick)
    }
}

/// Lists the first few names.
fn some_of<'n>(mut names: impl Iterator<Item = &'n str>) -> String {
    let first: Vec<_> = names.by_ref().take(8).map(|name| format!("`{name}`")).collect();
    first.join(", ") + if names.next().is_some() { " and others" } else { "" }
}
