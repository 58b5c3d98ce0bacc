//! The second reading of `p.x = f(a);`, for when `f` names a procedure.

use super::ast::{Argument, Call, Expr, ExprKind, Literal, Name, Source};
use crate::source::Span;

impl Expr {
    /// This expression as a call of a procedure, if its text can be read as one.
    pub fn as_call(&self) -> Option<Call> {
        let ExprKind::Apply(path, arguments) = &self.kind else { return None };
        let [name] = path.as_slice() else { return None };
        Some(Call { span: self.span, name: name.clone(), arguments: arguments.iter().map(argument).collect::<Option<_>>()? })
    }
}

fn argument(expr: &Expr) -> Option<Argument> {
    if let ExprKind::Apply(path, arguments) = &expr.kind {
        return match (path.as_slice(), arguments.as_slice()) {
            ([name], [list]) if name.text == "head" => Some(Argument::Head(expr.span, Box::new(argument(list)?))),
            ([name], [list]) if name.text == "tail" => Some(Argument::Tail(expr.span, Box::new(argument(list)?))),
            _ => None,
        };
    }
    if let ExprKind::List(members) = &expr.kind {
        let name = |member| source(member).filter(|source| source.value.is_none()).map(|source| source.name);
        let names: Vec<Name> = members.iter().map(name).collect::<Option<_>>()?;
        return (!names.is_empty()).then_some(Argument::List(expr.span, names));
    }
    source(expr).map(Argument::Source)
}

/// Takes the leftmost name of a chain such as `p.xs[0].id` as the process, and the rest as its expression.
fn source(expr: &Expr) -> Option<Source> {
    let (inner, kind): (_, &dyn Fn(Option<Expr>) -> Option<ExprKind>) = match &expr.kind {
        ExprKind::Path(path) => return (path.len() == 1).then(|| Source { name: path[0].clone(), value: None }),
        ExprKind::Field(inner, name) => (inner, &|value| Some(field(value, name))),
        ExprKind::Element(inner, position) => (inner, &|value| element(value, *position)),
        ExprKind::Index(inner, index) => (inner, &|value| Some(ExprKind::Index(Box::new(value?), index.clone()))),
        _ => return None,
    };
    let Source { name, value } = source(inner)?;
    let start = match (&value, &expr.kind) {
        (Some(value), _) => value.span.start,
        (None, ExprKind::Field(_, field)) => field.span.start,
        (None, _) => (name.span.end + 1).min(expr.span.end),
    };
    Some(Source { name, value: Some(Expr { span: Span { start, ..expr.span }, kind: kind(value)? }) })
}

fn field(value: Option<Expr>, name: &Name) -> ExprKind {
    match value {
        Some(value) => ExprKind::Field(Box::new(value), name.clone()),
        None => ExprKind::Path(vec![name.clone()]),
    }
}

/// In `p.1.5` the two positions are the halves of a float. No position has a leading zero, so no digit is lost.
fn element(value: Option<Expr>, position: usize) -> Option<ExprKind> {
    Some(match value {
        None => ExprKind::Literal(Literal::Int(position as i128)),
        Some(Expr { kind: ExprKind::Literal(Literal::Int(whole)), .. }) => {
            ExprKind::Literal(Literal::Float(format!("{whole}.{position}").parse().ok()?))
        }
        Some(value) => ExprKind::Element(Box::new(value), position),
    })
}
