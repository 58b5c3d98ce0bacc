//! Infers types by unification. Every walk over a type is bounded, because a few lines can double a type many times.

use super::DataChecker;
use super::types::{parts, parts_mut};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Handle, Type};
use crate::source::Span;

const MAX_TYPE_PARTS: usize = 1000;
const MAX_TYPE_DEPTH: usize = 32;

struct Unknown {
    value: Option<Type>,
    /// The lower rank points to the higher, which keeps chains of unknowns short.
    rank: u32,
    span: Span,
}

#[derive(Default)]
pub(super) struct Inference {
    unknowns: Vec<Unknown>,
    /// What the present unification has bound.
    trail: Vec<usize>,
}

enum Failure {
    Mismatch,
    /// A type would have to contain itself.
    Cycle,
    TooLarge,
}

impl Inference {
    /// `ty`, or what it is bound to.
    pub fn head<'t>(&'t self, mut ty: &'t Type) -> &'t Type {
        while let Type::Unknown(id) = ty
            && let Some(value) = &self.unknowns[*id].value
        {
            ty = value;
        }
        ty
    }

    pub fn origin(&self, unknown: usize) -> Span {
        self.unknowns[unknown].span
    }

    /// Replaces what is bound in `ty`, unless the result is above the limits.
    pub fn resolve(&self, ty: &Type) -> Option<Type> {
        let mut resolved = ty.clone();
        self.substitute(&mut resolved, 0, &mut 0).then_some(resolved)
    }

    fn substitute(&self, ty: &mut Type, depth: usize, size: &mut usize) -> bool {
        *size += 1;
        if let Type::Unknown(_) = ty {
            *ty = self.head(ty).clone();
        }
        *size <= MAX_TYPE_PARTS
            && depth <= MAX_TYPE_DEPTH
            && parts_mut(ty).into_iter().all(|part| self.substitute(part, depth + 1, size))
    }

    fn unify(&mut self, left: &Type, right: &Type, depth: usize, steps: &mut usize) -> Result<(), Failure> {
        *steps += 1;
        if *steps > MAX_TYPE_PARTS || depth > MAX_TYPE_DEPTH {
            return Err(Failure::TooLarge);
        }
        let (left, right) = (self.head(left).clone(), self.head(right).clone());
        match (&left, &right) {
            (Type::Unknown(a), Type::Unknown(b)) if a == b => Ok(()),
            (&Type::Unknown(a), &Type::Unknown(b)) => {
                let (low, high) = if self.unknowns[a].rank < self.unknowns[b].rank { (a, b) } else { (b, a) };
                self.unknowns[high].rank = self.unknowns[high].rank.max(self.unknowns[low].rank + 1);
                self.bind(low, &Type::Unknown(high))
            }
            (Type::Unknown(id), other) | (other, Type::Unknown(id)) => self.bind(*id, other),
            (Type::Error, other) | (other, Type::Error) => {
                parts(other).into_iter().try_for_each(|part| self.unify(part, &Type::Error, depth + 1, steps))
            }
            _ if same_head(&left, &right) => parts(&left)
                .into_iter()
                .zip(parts(&right))
                .try_for_each(|(left, right)| self.unify(left, right, depth + 1, steps)),
            _ => Err(Failure::Mismatch),
        }
    }

    fn bind(&mut self, id: usize, value: &Type) -> Result<(), Failure> {
        let value = self.resolve(value).ok_or(Failure::TooLarge)?;
        if super::types::find(&value, &mut |part| *part == Type::Unknown(id)).is_some() {
            return Err(Failure::Cycle);
        }
        self.unknowns[id].value = Some(value);
        self.trail.push(id);
        Ok(())
    }
}

fn same_head(left: &Type, right: &Type) -> bool {
    use Handle::{Frame, Frames, Iterator};
    use Type::{List, Map, Option, Result, Tuple};
    match (left, right) {
        (Tuple(left), Tuple(right)) => left.len() == right.len(),
        (List(_), List(_)) | (Map(..), Map(..)) | (Option(_), Option(_)) | (Result(..), Result(..)) => true,
        (Type::Handle(left), Type::Handle(right)) => match (left, right) {
            (Frame(left), Frame(right)) | (Frames(left), Frames(right)) => {
                left.sends == right.sends && left.payload.is_some() == right.payload.is_some()
            }
            (Iterator(_), Iterator(_)) => true,
            _ => left == right,
        },
        _ => left == right,
    }
}

impl DataChecker<'_> {
    /// A type that is yet to be inferred, for the code at `span`.
    pub fn fresh(&mut self, span: Span) -> Type {
        self.inference.unknowns.push(Unknown { value: None, rank: 0, span });
        Type::Unknown(self.inference.unknowns.len() - 1)
    }

    /// Makes the two types the same, or reports that they differ.
    pub fn unify(&mut self, expected: &Type, found: &Type, span: Span) -> bool {
        let Err(failure) = self.attempt(expected, found) else { return true };
        let (wanted, got) = (self.show(expected), self.show(found));
        let error = Diagnostic::error(Kind::Type, "type-mismatch", span, format!("expected `{wanted}`, found `{got}`"))
            .label(span, format!("this is `{got}`"));
        let error = match failure {
            Failure::TooLarge => too_large(span),
            Failure::Cycle => error.help("this type would have to contain itself; declare a recursive struct or enum"),
            Failure::Mismatch if wanted == got => error.help("these are two different types of the same name"),
            Failure::Mismatch => error.help(conversion(&self.known(expected), &self.known(found), &wanted)),
        };
        self.report(error);
        false
    }

    /// Makes the two types the same if it can. Otherwise nothing changes.
    pub fn fits(&mut self, expected: &Type, found: &Type) -> bool {
        self.attempt(expected, found).is_ok()
    }

    /// `ty` with what is inferred so far. One above the limits is an error, which is reported when it is settled.
    pub fn known(&self, ty: &Type) -> Type {
        self.inference.resolve(ty).unwrap_or(Type::Error)
    }

    pub(super) fn within_limits(&mut self, ty: &Type, span: Span) -> bool {
        let within = self.inference.resolve(ty).is_some();
        if !within {
            self.report(too_large(span));
        }
        within
    }

    fn attempt(&mut self, expected: &Type, found: &Type) -> Result<(), Failure> {
        let outcome = self.inference.unify(expected, found, 0, &mut 0);
        let bound = std::mem::take(&mut self.inference.trail);
        match outcome {
            Ok(()) => self.wake(bound),
            Err(_) => bound.into_iter().for_each(|id| self.inference.unknowns[id].value = None),
        }
        outcome
    }
}

pub(super) fn too_large(span: Span) -> Diagnostic {
    let help =
        format!("a type has at most {MAX_TYPE_PARTS} parts, nested {MAX_TYPE_DEPTH} deep; a struct or an enum counts as one");
    Diagnostic::error(Kind::Limit, "type-too-large", span, "the type of this is too large").help(help)
}

/// How to get from one type to the other.
fn conversion(expected: &Type, found: &Type, wanted: &str) -> String {
    match (expected, found) {
        (Type::Option(inner), _) if **inner == *found => "wrap it: `Some(…)`".into(),
        (Type::Result(inner, _), _) if **inner == *found => "wrap it: `Ok(…)`".into(),
        (Type::List(inner), _) if **inner == *found => "a list of one item is `[…]`".into(),
        (_, Type::Option(inner) | Type::Result(inner, _)) if **inner == *expected => "take the value out with a `match`".into(),
        (Type::String, Type::Bytes) => "convert it with `text(…)`".into(),
        (Type::Bytes, Type::String) => "convert it with `bytes(…)`".into(),
        (Type::String, Type::Int | Type::Float | Type::Bool | Type::Duration) => "convert it with `str(…)`".into(),
        (Type::Int, Type::Float | Type::String | Type::Bool | Type::Duration) => "convert it with `int(…)`".into(),
        (Type::Float, Type::Int | Type::String) => "convert it with `float(…)`".into(),
        (Type::Duration, Type::Int) => "give it a unit, as in `2s` or `n * 1ms`".into(),
        _ => format!("nothing converts implicitly: give a value of type `{wanted}` here"),
    }
}
