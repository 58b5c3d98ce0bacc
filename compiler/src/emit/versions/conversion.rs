//! Which values of one program convert to another's, and the Rust that does it. Whatever converts does so as JSON too, by
//! being read as the other type.

use std::collections::{HashSet, VecDeque};

use indexmap::IndexMap;
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use crate::check::data::show_type;
use crate::emit::names::{Case, Names, Namespace};
use crate::emit::shape;
use crate::emit::types::{Types, parts, tuple};
use crate::model::{Field, Program, Shape, Type, TypeId, VarId};

/// A struct's fields, or the parameters of a method or an entry.
pub type Members<'a> = Vec<(&'a str, &'a Type)>;

pub fn parameters(program: &Program, variables: impl IntoIterator<Item = VarId>) -> Members<'_> {
    variables.into_iter().map(|id| (program.variables[id].name.as_str(), &program.variables[id].ty)).collect()
}

fn fields(fields: &[Field]) -> Members<'_> {
    fields.iter().map(|field| (field.name.as_str(), &field.ty)).collect()
}

fn position(members: &Members, name: &str) -> Option<usize> {
    members.iter().position(|(own, _)| *own == name)
}

/// Looks for what keeps a value of the program `from` from becoming one of `to`.
pub struct Search<'a> {
    from: &'a Program,
    to: &'a Program,
    /// Each pair has the member that holds it, in words.
    waiting: VecDeque<(&'a Type, &'a Type, String)>,
    seen: HashSet<(TypeId, TypeId)>,
}

impl<'a> Search<'a> {
    pub fn new(from: &'a Program, to: &'a Program) -> Search<'a> {
        Search { from, to, waiting: VecDeque::new(), seen: HashSet::new() }
    }

    /// The error says why not. `what` names the value.
    pub fn value(mut self, what: &str, from: &'a Type, to: &'a Type) -> Result<(), String> {
        self.waiting.push_back((from, to, what.to_owned()));
        self.finish()
    }

    pub fn arguments(mut self, from: &Members<'a>, to: &Members<'a>) -> Result<(), String> {
        self.members(from, to, &|name| format!("the parameter `{name}`"))?;
        self.finish()
    }

    fn finish(mut self) -> Result<(), String> {
        while let Some((from, to, what)) = self.waiting.pop_front() {
            self.pair(from, to, what)?;
        }
        Ok(())
    }

    fn members(&mut self, from: &Members<'a>, to: &Members<'a>, describe: &dyn Fn(&str) -> String) -> Result<(), String> {
        let dropped = from.iter().find(|(name, _)| position(to, name).is_none());
        for &(name, ty) in to {
            match (position(from, name), dropped) {
                (Some(at), _) => self.waiting.push_back((from[at].1, ty, describe(name))),
                (None, _) if !matches!(ty, Type::Option(_)) => return Err(format!("{} would have no value", describe(name))),
                (None, Some((other, _))) => return Err(format!("{} may be `{other}` by another name", describe(name))),
                (None, None) => {}
            }
        }
        Ok(())
    }

    fn pair(&mut self, from: &'a Type, to: &'a Type, what: String) -> Result<(), String> {
        let is_same = |from, to| shape::of_json_type(self.from, from) == shape::of_json_type(self.to, to);
        let differs = || format!("{what} would go from `{}` to `{}`", show_type(self.from, from), show_type(self.to, to));
        let inner: Vec<(&Type, &Type)> = match (from, to) {
            (Type::Named(one), Type::Named(other)) => {
                let differs = differs();
                return self.definitions(*one, *other).unwrap_or(Err(differs));
            }
            (Type::Tuple(one), Type::Tuple(other)) if one.len() == other.len() => one.iter().zip(other).collect(),
            (Type::List(one), Type::List(other)) | (Type::Option(one), Type::Option(other)) => vec![(one, other)],
            (Type::Result(a, b), Type::Result(c, d)) => vec![(a, c), (b, d)],
            // Keys that lost a part could become equal.
            (Type::Map(a, b), Type::Map(c, d)) if is_same(a, c) => vec![(b, d)],
            // JSON would read a `null` as `None`.
            (_, Type::Option(other)) if *from != Type::Json && *from != Type::UNIT => vec![(from, other)],
            _ if is_same(from, to) => vec![],
            _ => return Err(differs()),
        };
        self.waiting.extend(inner.into_iter().map(|(from, to)| (from, to, what.clone())));
        Ok(())
    }

    /// `None` if one is a struct and the other an enum.
    fn definitions(&mut self, one: TypeId, other: TypeId) -> Option<Result<(), String>> {
        let (one_name, other_name) = (&self.from.types[one].name, &self.to.types[other].name);
        Some(match (&self.from.types[one].shape, &self.to.types[other].shape) {
            _ if !self.seen.insert((one, other)) => Ok(()),
            (Shape::Struct(from), Shape::Struct(to)) => {
                self.members(&fields(from), &fields(to), &|name| format!("`{other_name}.{name}`"))
            }
            (Shape::Enum(from), Shape::Enum(to)) => from.iter().try_for_each(|variant| {
                let what = format!("`{one_name}::{}`", variant.name);
                let same = to.iter().find(|same| same.name == variant.name && same.fields.len() == variant.fields.len());
                let same = same.ok_or_else(|| format!("{what} would have no variant to become"))?;
                self.waiting.extend(variant.fields.iter().zip(&same.fields).map(|(from, to)| (from, to, what.clone())));
                Ok(())
            }),
            _ => return None,
        })
    }
}

/// A program, and the path of its types in the code that is being written.
pub(super) struct Side<'a> {
    pub program: &'a Program,
    pub names: &'a Names,
    pub types: &'a Types<'a>,
    pub home: TokenStream,
}

/// Writes conversions in which a [`Search`] has found no fault.
pub(super) struct Converter<'a> {
    from: &'a Side<'a>,
    to: &'a Side<'a>,
    /// Ends the name of each function.
    suffix: String,
    space: Namespace,
    functions: IndexMap<(TypeId, TypeId), Ident>,
}

impl<'a> Converter<'a> {
    pub fn new(from: &'a Side<'a>, to: &'a Side<'a>, suffix: String) -> Converter<'a> {
        Converter { from, to, suffix, space: Namespace::default(), functions: IndexMap::new() }
    }

    /// A value for each of `to`. `values` has those of `from`.
    pub fn arguments(&mut self, from: &Members, to: &Members, values: &[Ident]) -> Vec<TokenStream> {
        let argument = |(name, ty): &(&str, &Type)| {
            let given = position(from, name).map(|at| (from[at].1, &values[at]));
            given.map_or(quote!(None), |(from, value)| self.value(from, ty, quote!(#value)))
        };
        to.iter().map(argument).collect()
    }

    pub fn value(&mut self, from: &Type, to: &Type, value: TokenStream) -> TokenStream {
        let mut inner = |from: &Type, to: &Type| self.value(from, to, quote!(value));
        match (from, to) {
            _ if from == to && !parts(from).iter().any(|part| matches!(part, Type::Named(_))) => value,
            (Type::Named(one), Type::Named(other)) => {
                let name = format!("{}_{}", self.from.program.types[*one].name, self.suffix);
                let name = self.functions.entry((*one, *other)).or_insert_with(|| self.space.identifier(&name, Case::Snake));
                quote!(self::#name(#value))
            }
            (Type::Tuple(one), Type::Tuple(other)) => {
                let names: Vec<_> = (0..one.len()).map(|at| format_ident!("part_{at}")).map(|name| quote!(#name)).collect();
                let parts = one.iter().zip(other).zip(&names).map(|((from, to), name)| self.value(from, to, name.clone()));
                let (pattern, parts) = (tuple(&names), tuple(&parts.collect::<Vec<_>>()));
                quote!(match #value { #pattern => #parts })
            }
            (Type::List(one), Type::List(other)) => {
                let item = inner(one, other);
                quote!(#value.into_iter().map(|value| #item).collect())
            }
            (Type::Option(one), Type::Option(other)) => {
                let item = inner(one, other);
                quote!(#value.map(|value| #item))
            }
            (Type::Result(a, b), Type::Result(c, d)) => {
                let (item, error) = (inner(a, c), inner(b, d));
                quote!(#value.map(|value| #item).map_err(|value| #error))
            }
            (Type::Map(a, b), Type::Map(c, d)) => {
                let (item, key) = (inner(b, d), self.value(a, c, quote!(key)));
                quote!(#value.into_iter().map(|(key, value)| (#key, #item)).collect())
            }
            (_, Type::Option(other)) => {
                let value = self.value(from, other, value);
                quote!(Some(#value))
            }
            // Channels, whose protocols Rust does not see.
            _ => value,
        }
    }

    /// A field of the first of `owners`, as one of the second.
    fn field(&mut self, owners: (TypeId, TypeId), from: &Type, to: &Type, value: TokenStream) -> TokenStream {
        match (self.from.types.is_boxed(owners.0, from), self.to.types.is_boxed(owners.1, to)) {
            (true, true) => {
                let inner = self.value(from, to, quote!(value));
                quote!(chorgen_runtime::value::Boxed::convert(#value, |value| #inner))
            }
            (true, false) => self.value(from, to, quote!(#value.into_inner())),
            (false, _) => {
                let value = self.value(from, to, value);
                self.boxed(owners.1, to, value)
            }
        }
    }

    fn boxed(&self, owner: TypeId, ty: &Type, value: TokenStream) -> TokenStream {
        if self.to.types.is_boxed(owner, ty) { quote!(chorgen_runtime::value::Boxed::new(#value)) } else { value }
    }

    /// A function for each pair of named types that a conversion has met.
    pub fn finish(mut self) -> Vec<TokenStream> {
        let mut written = Vec::new();
        while let Some((&owners, name)) = self.functions.get_index(written.len()) {
            let name = name.clone();
            written.push(self.function(owners, &name));
        }
        written
    }

    fn function(&mut self, owners @ (one, other): (TypeId, TypeId), name: &Ident) -> TokenStream {
        let (from, to) = (self.from, self.to);
        let (source, target) = (from.types.spell(&Type::Named(one), &from.home), to.types.spell(&Type::Named(other), &to.home));
        let body = match (&from.program.types[one].shape, &to.program.types[other].shape) {
            (Shape::Struct(given), Shape::Struct(wanted)) => {
                let fields = wanted.iter().enumerate().map(|(at, field)| {
                    let value = match given.iter().position(|same| same.name == field.name) {
                        Some(same) => {
                            let member = from.names.member(one, same);
                            self.field(owners, &given[same].ty, &field.ty, quote!(value.#member))
                        }
                        None => self.boxed(other, &field.ty, quote!(None)),
                    };
                    let member = to.names.member(other, at);
                    quote!(#member: #value)
                });
                quote!(#target { #(#fields),* })
            }
            (Shape::Enum(given), Shape::Enum(wanted)) => {
                let arms = given.iter().enumerate().map(|(at, variant)| {
                    let same = wanted.iter().position(|same| same.name == variant.name).expect("the search has found it");
                    let (old, new) = (from.names.member(one, at), to.names.member(other, same));
                    let names: Vec<_> = (0..variant.fields.len()).map(|at| format_ident!("field_{at}")).collect();
                    let values = variant.fields.iter().zip(&wanted[same].fields).zip(&names);
                    let values = values.map(|((from, to), name)| self.field(owners, from, to, quote!(#name)));
                    match names.is_empty() {
                        true => quote!(#source::#old => #target::#new),
                        false => quote!(#source::#old(#(#names),*) => #target::#new(#(#values),*)),
                    }
                });
                quote!(match value { #(#arms),* })
            }
            _ => unreachable!("a struct and an enum do not convert"),
        };
        quote!(fn #name(value: #source) -> #target { #body })
    }
}
