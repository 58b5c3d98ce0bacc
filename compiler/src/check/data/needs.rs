//! Which types support which operations. A need on a type that is not yet inferred waits until it is.

use std::collections::HashMap;

use super::DataChecker;
use super::definitions::no_key;
use super::types::find;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::Type;
use crate::source::Span;
use crate::syntax::ast::Name;

/// A set of types. A generic parameter belongs to all, since each instance is checked again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Class {
    Addable,
    /// Numbers and durations.
    Quantity,
    Number,
    /// What an `Int` multiplies or divides.
    Scalable,
    Ordered,
    Key,
    Sized,
    Sequence,
    ToInt,
    ToFloat,
}

impl Class {
    fn members(self) -> &'static str {
        match self {
            Class::Addable => "`Int`, `Float`, `Duration`, `String`, `Bytes` and lists",
            Class::Quantity => "`Int`, `Float` and `Duration`",
            Class::Number => "`Int` and `Float`",
            Class::Scalable => "two `Int`s, two `Float`s, or a `Duration` and an `Int`",
            Class::Ordered => "`Int`, `Float`, `String`, `Bytes`, `Duration`, `Bool`, and tuples, lists and options of those",
            Class::Key => "types that hold no `Float`, `Json`, `Map` or `Channel`",
            Class::Sized => "`String`, `Bytes`, lists and maps",
            Class::Sequence => "`String`, `Bytes` and lists",
            Class::ToInt => "`Float`, `String`, `Bool`, `Duration` and `Int`",
            Class::ToFloat => "`Int`, `String` and `Float`",
        }
    }

    /// Whether `ty` belongs, as far as it is known.
    fn admits(self, ty: &Type, keys: &[bool]) -> bool {
        use Type::*;
        match self {
            _ if matches!(ty, Parameter(_) | Unknown(_) | Error) => true,
            Class::Addable => matches!(ty, Int | Float | Duration | String | Bytes | List(_)),
            Class::Quantity => matches!(ty, Int | Float | Duration),
            Class::Number => matches!(ty, Int | Float),
            Class::Scalable => matches!(ty, Int | Duration),
            Class::Ordered => {
                find(ty, &mut |part| matches!(part, Json | Map(..) | Result(..) | Channel(_) | Named(_) | Handle(_))).is_none()
            }
            Class::Key => !no_key(ty, keys),
            Class::Sized => matches!(ty, String | Bytes | List(_) | Map(..)),
            Class::Sequence => matches!(ty, String | Bytes | List(_)),
            Class::ToInt => matches!(ty, Int | Float | String | Bool | Duration),
            Class::ToFloat => matches!(ty, Int | Float | String),
        }
    }
}

/// What an operation asks of its subject's type.
#[derive(Clone, Debug)]
pub(super) enum Need {
    /// The class, and the operator or function that asks for it.
    Class(Class, &'static str),
    /// `subject * right` or `subject / right`.
    Product {
        divides: bool,
        right: Type,
        right_span: Span,
        result: Type,
    },
    Contains {
        item: Type,
        item_span: Span,
    },
    Index {
        result: Type,
    },
    Field {
        name: Name,
        result: Type,
    },
    Element {
        position: usize,
        result: Type,
    },
}

struct Waiting {
    subject: Type,
    need: Need,
    span: Span,
}

#[derive(Default)]
pub(super) struct Agenda {
    /// By the unknown that each waits for.
    waiting: HashMap<usize, Vec<Waiting>>,
    ready: Vec<Waiting>,
    /// A loop further up the stack is taking from `ready`.
    running: bool,
}

impl DataChecker<'_> {
    /// Returns false if it has reported that `ty` is not in `class`.
    pub(super) fn require(&mut self, class: Class, ty: &Type, operation: &'static str, span: Span) -> bool {
        self.need(ty, Need::Class(class, operation), span)
    }

    /// Returns false if it has reported that `subject` cannot meet the need.
    pub(super) fn need(&mut self, subject: &Type, need: Need, span: Span) -> bool {
        let subject = self.known(subject);
        if self.keys.is_none() {
            self.agenda.ready.push(Waiting { subject, need, span });
            return true;
        }
        if let Type::Unknown(id) = subject {
            self.agenda.waiting.entry(id).or_default().push(Waiting { subject, need, span });
            return true;
        }
        match need {
            Need::Class(class, operation) => self.belongs(subject, class, operation, span),
            Need::Product { divides, right, right_span, result } => {
                let ty = self.product(&subject, divides, (&right, right_span), span);
                self.unify(&result, &ty, span)
            }
            Need::Contains { item, item_span } => match &subject {
                Type::List(wanted) | Type::Map(wanted, _) => self.unify(wanted, &item, item_span),
                Type::String | Type::Bytes | Type::Error => self.unify(&subject, &item, item_span),
                _ => self.belongs(subject, Class::Sized, "contains", span),
            },
            Need::Index { result } => {
                let ty = self.indexed(subject, span);
                self.unify(&result, &ty, span)
            }
            Need::Field { name, result } => {
                let ty = self.field_type(&subject, &name);
                self.unify(&result, &ty, span)
            }
            Need::Element { position, result } => {
                let ty = self.element_type(&subject, position, span);
                self.unify(&result, &ty, span)
            }
        }
    }

    /// Takes up the needs that waited for these unknowns.
    pub(super) fn wake(&mut self, bound: Vec<usize>) {
        let Agenda { waiting, ready, running } = &mut self.agenda;
        ready.extend(bound.iter().filter_map(|id| waiting.remove(id)).flatten());
        if !std::mem::replace(running, true) {
            while let Some(Waiting { subject, need, span }) = self.agenda.ready.pop() {
                self.need(&subject, need, span);
            }
            self.agenda.running = false;
        }
    }

    /// The place of an operation that waits for this unknown and would not accept `()`.
    pub(super) fn blocked_on(&self, unknown: usize) -> Option<Span> {
        let mut waiting = self.agenda.waiting.get(&unknown)?.iter();
        waiting.find(|waiting| !matches!(waiting.need, Need::Class(Class::Ordered | Class::Key, _))).map(|waiting| waiting.span)
    }

    fn belongs(&mut self, ty: Type, class: Class, operation: &'static str, span: Span) -> bool {
        if !class.admits(&ty, self.keys.as_deref().unwrap_or_default()) {
            let (shown, members) = (self.show(&ty), class.members());
            self.report(match class {
                Class::Key => {
                    Diagnostic::error(Kind::Type, "unordered-key", span, format!("`{shown}` cannot be the key of a map"))
                        .help(format!("keys are kept in order, so they are of {members}"))
                }
                _ => {
                    unsupported(span, format!("`{operation}` does not work on `{shown}`")).help(format!("it works on {members}"))
                }
            });
            return false;
        }
        if matches!(class, Class::Ordered | Class::Key)
            && let Some(&Type::Unknown(id)) = find(&ty, &mut |part| matches!(part, Type::Unknown(_)))
        {
            self.agenda.waiting.entry(id).or_default().push(Waiting { subject: ty, need: Need::Class(class, operation), span });
        }
        true
    }

    fn product(&mut self, left: &Type, divides: bool, (right, right_span): (&Type, Span), span: Span) -> Type {
        let operator = if divides { "/" } else { "*" };
        let (fits, ty) = match left {
            Type::Int if !divides && self.known(right) != Type::Float => {
                (self.require(Class::Scalable, right, operator, right_span), right)
            }
            Type::Duration => (self.unify(&Type::Int, right, right_span), left),
            Type::Int | Type::Float | Type::Parameter(_) | Type::Error => (self.unify(left, right, right_span), left),
            _ => (self.require(Class::Scalable, left, operator, span), left),
        };
        if fits { ty.clone() } else { Type::Error }
    }

    fn indexed(&mut self, ty: Type, span: Span) -> Type {
        let help = match ty {
            Type::List(item) => return *item,
            Type::Bytes => return Type::Int,
            Type::Error => return Type::Error,
            Type::Map(..) => "look a key up with `get(map, key)`",
            Type::String => "take a character with `slice(text, i, i + 1)`",
            Type::Tuple(_) => "a tuple's elements are `t.0`, `t.1` and so on",
            _ => "lists and `Bytes` have an index",
        };
        self.report(unsupported(span, format!("`{}` has no index", self.show(&ty))).help(help));
        Type::Error
    }
}

fn unsupported(span: Span, message: String) -> Diagnostic {
    Diagnostic::error(Kind::Type, "unsupported-operation", span, message)
}
