//! Types as users write them: reading them, and showing them.

use super::items::Space;
use super::lookup::Wanted;
use super::needs::Class;
use super::{DataChecker, Definition, Generics, count};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Handle, Program, Type};
use crate::source::Span;
use crate::syntax::ast::{self, TypeKind};

pub const BUILTIN_TYPES: &[&str] =
    &["Bool", "Int", "Float", "String", "Bytes", "Duration", "Json", "List", "Map", "Option", "Result", "Channel"];

/// Rust compares and prints tuples up to this length.
const MAX_TUPLE: usize = 12;

impl DataChecker<'_> {
    pub fn resolve_type(&mut self, ty: &ast::Type, generics: &Generics) -> Type {
        let resolved = match &ty.kind {
            TypeKind::Tuple(elements) => {
                let elements = elements.iter().map(|element| self.resolve_type(element, generics)).collect();
                self.tuple(elements, ty.span)
            }
            TypeKind::Named(name, arguments) => self.named_type(name, arguments, ty.span, generics),
        };
        if self.within_limits(&resolved, ty.span) { resolved } else { Type::Error }
    }

    /// `ty` as the user would write it, with what is inferred so far.
    pub fn show(&self, ty: &Type) -> String {
        show_type(&self.program, &self.known(ty))
    }

    pub(super) fn tuple(&mut self, elements: Vec<Type>, span: Span) -> Type {
        if elements.len() <= MAX_TUPLE {
            return Type::Tuple(elements);
        }
        let message = format!("this tuple has {} elements, and the limit is {MAX_TUPLE}", elements.len());
        self.report(Diagnostic::error(Kind::Limit, "tuple-too-long", span, message).help("use a struct or a list"));
        Type::Error
    }

    fn named_type(&mut self, name: &ast::Name, arguments: &[ast::Type], span: Span, generics: &Generics) -> Type {
        let parameter = generics.iter().find(|(parameter, _)| *parameter == name.text);
        if let Some(declaration) = parameter.and_then(|_| self.items.generic(name)) {
            self.refer(name.span, declaration);
        }
        let hidden = matches!(self.items.find(name), Some(Definition::Type(_)));
        let builtin = parameter.is_none() && !hidden && BUILTIN_TYPES.contains(&name.text.as_str());
        let (plain, form): (Type, &[&str]) = match (parameter, name.text.as_str()) {
            (Some((_, ty)), _) => (ty.clone(), &[]),
            _ if !builtin => match self.declared_type(name) {
                Type::Error => return Type::Error,
                declared => (declared, &[]),
            },
            (_, "Bool") => (Type::Bool, &[]),
            (_, "Int") => (Type::Int, &[]),
            (_, "Float") => (Type::Float, &[]),
            (_, "String") => (Type::String, &[]),
            (_, "Bytes") => (Type::Bytes, &[]),
            (_, "Duration") => (Type::Duration, &[]),
            (_, "Json") => (Type::Json, &[]),
            (_, "Map") => (Type::Error, &["Key", "Value"]),
            (_, "Result") => (Type::Error, &["T", "E"]),
            (_, "Channel") => (Type::Error, &["Protocol"]),
            _ => (Type::Error, &["T"]),
        };
        if arguments.len() != form.len() {
            let message = format!("`{}` takes {}, not {}", name.text, count(form.len(), "type argument"), arguments.len());
            let brackets = if form.is_empty() { String::new() } else { format!("<{}>", form.join(", ")) };
            let help = format!("write `{}{brackets}`", name.text);
            self.report(Diagnostic::error(Kind::Type, "type-argument-count", span, message).help(help));
            return Type::Error;
        }
        let mut argument = |position: usize| Box::new(self.resolve_type(&arguments[position], generics));
        match name.text.as_str() {
            _ if form.is_empty() => plain,
            "List" => Type::List(argument(0)),
            "Option" => Type::Option(argument(0)),
            "Result" => Type::Result(argument(0), argument(1)),
            "Map" => {
                let (key, value) = (argument(0), argument(1));
                let fits = self.require(Class::Key, &key, "", arguments[0].span);
                Type::Map(if fits { key } else { Box::new(Type::Error) }, value)
            }
            _ => self.channel_type(&arguments[0]),
        }
    }

    fn declared_type(&mut self, name: &ast::Name) -> Type {
        let declaration = "struct NAME { … }` or `enum NAME { … }";
        let wanted = Wanted { space: Space::Types, noun: "type", code: "unknown-type", declaration, builtin: BUILTIN_TYPES };
        let found = self.lookup(name, &wanted, |found| if let Definition::Type(id) = found { Some(id) } else { None });
        found.map_or(Type::Error, Type::Named)
    }

    fn channel_type(&mut self, protocol: &ast::Type) -> Type {
        match &protocol.kind {
            TypeKind::Named(name, arguments) if arguments.is_empty() => self.protocol(name).map_or(Type::Error, Type::Channel),
            _ => {
                let error =
                    Diagnostic::error(Kind::Name, "unknown-protocol", protocol.span, "this is not the name of a protocol");
                self.report(error.help("a channel's type is `Channel<Protocol>`"));
                Type::Error
            }
        }
    }
}

/// `ty` as the user would write it. What is not known is `_`.
pub fn show_type(program: &Program, ty: &Type) -> String {
    let show = |ty| show_type(program, ty);
    match ty {
        Type::Bool | Type::Int | Type::Float | Type::String | Type::Bytes | Type::Duration | Type::Json => format!("{ty:?}"),
        Type::Tuple(elements) if elements.len() == 1 => format!("({},)", show(&elements[0])),
        Type::Tuple(elements) => format!("({})", elements.iter().map(show).collect::<Vec<_>>().join(", ")),
        Type::List(item) => format!("List<{}>", show(item)),
        Type::Map(key, value) => format!("Map<{}, {}>", show(key), show(value)),
        Type::Option(item) => format!("Option<{}>", show(item)),
        Type::Result(value, error) => format!("Result<{}, {}>", show(value), show(error)),
        Type::Channel(protocol) => format!("Channel<{}>", program.protocols[*protocol].name),
        Type::Named(id) => program.types[*id].name.clone(),
        Type::Handle(Handle::Frame(end) | Handle::Frames(end)) => {
            let name = if end.sends { "Send" } else { "Recv" };
            end.payload.as_ref().map_or(name.into(), |payload| format!("{name}<{}>", show(payload)))
        }
        Type::Handle(Handle::Server) => "Server".into(),
        Type::Parameter(name) => name.clone(),
        Type::Handle(_) | Type::Unknown(_) | Type::Error => "_".into(),
    }
}

/// Lists the types directly inside a type, by shared or by unique reference.
macro_rules! parts {
    ($ty:expr, $iter:ident, $($mutable:tt)?) => {
        match $ty {
            Type::Tuple(elements) => elements.$iter().collect(),
            Type::List(only) | Type::Option(only) | Type::Handle(Handle::Iterator(only)) => vec![only],
            Type::Map(first, second) | Type::Result(first, second) => vec![first, second],
            Type::Handle(Handle::Frame(end) | Handle::Frames(end)) => end.payload.$iter().map(|ty| &$($mutable)? **ty).collect(),
            _ => Vec::new(),
        }
    };
}

pub fn parts(ty: &Type) -> Vec<&Type> {
    parts!(ty, iter,)
}

pub(super) fn parts_mut(ty: &mut Type) -> Vec<&mut Type> {
    parts!(ty, iter_mut, mut)
}

pub fn is_generic(ty: &Type) -> bool {
    find(ty, &mut |part| matches!(part, Type::Parameter(_))).is_some()
}

/// The first type in `ty`, itself included, that passes `test`. It does not look into structs and enums.
pub(super) fn find<'t>(ty: &'t Type, test: &mut impl FnMut(&Type) -> bool) -> Option<&'t Type> {
    if test(ty) { Some(ty) } else { parts(ty).into_iter().find_map(|part| find(part, test)) }
}
