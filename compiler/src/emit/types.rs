//! The Rust form of the program's types.

use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;
use proc_macro2::{Ident, TokenStream};
use quote::quote;

use super::names::Names;
use super::print::doc;
use crate::model::{FrameEnd, Handle, Program, Shape, Type, TypeDefinition, TypeId};

pub struct Types<'a> {
    program: &'a Program,
    names: &'a Names,
    /// Types that hold each other have the same number.
    component: Vec<usize>,
    /// Whether no `Float` or `Json` is inside, so that it can be a map's key.
    ordered: Vec<bool>,
}

/// The types of a definition's fields, or of all its variants' fields.
pub fn members(definition: &TypeDefinition) -> Vec<&Type> {
    match &definition.shape {
        Shape::Struct(fields) => fields.iter().map(|field| &field.ty).collect(),
        Shape::Enum(variants) => variants.iter().flat_map(|variant| &variant.fields).collect(),
    }
}

/// The type and all that is written inside it. Named types are not opened.
pub fn parts(ty: &Type) -> Vec<&Type> {
    let mut all = vec![ty];
    let mut next = 0;
    while let Some(&part) = all.get(next) {
        match part {
            Type::Tuple(elements) => all.extend(elements),
            Type::List(inner) | Type::Option(inner) => all.push(inner),
            Type::Map(first, second) | Type::Result(first, second) => all.extend([&**first, second]),
            _ => {}
        }
        next += 1;
    }
    all
}

fn named(ty: &Type) -> impl Iterator<Item = TypeId> {
    parts(ty).into_iter().filter_map(|part| if let Type::Named(id) = part { Some(*id) } else { None })
}

/// `()`, `(a,)` or `(a, b)`.
pub fn tuple(elements: &[TokenStream]) -> TokenStream {
    if let [only] = elements { quote!((#only,)) } else { quote!((#(#elements),*)) }
}

/// `()`, `a` or `(a, b)`.
pub fn bundle(elements: &[TokenStream]) -> TokenStream {
    if let [only] = elements { only.clone() } else { tuple(elements) }
}

/// A tuple that serde can handle at any length. On a link, nested tuples look like one.
pub fn packet(elements: &[TokenStream]) -> TokenStream {
    const LONGEST: usize = 12;
    if elements.len() <= LONGEST { tuple(elements) } else { packet(&elements.chunks(LONGEST).map(tuple).collect::<Vec<_>>()) }
}

impl<'a> Types<'a> {
    pub fn new(program: &'a Program, names: &'a Names) -> Types<'a> {
        let mut graph = DiGraphMap::<usize, ()>::new();
        for (at, definition) in program.types.iter().enumerate() {
            graph.add_node(at);
            graph.extend(members(definition).into_iter().flat_map(named).map(|inner| (at, inner.0)));
        }
        let count = program.types.len();
        let mut types = Types { program, names, component: vec![0; count], ordered: vec![true; count] };
        for (number, component) in kosaraju_scc(&graph).into_iter().enumerate() {
            let mut inside = component.iter().flat_map(|&at| members(&program.types[at])).flat_map(parts);
            let ordered = inside.all(|part| match part {
                Type::Named(id) => types.ordered[id.0],
                other => !matches!(other, Type::Float | Type::Json),
            });
            component.iter().for_each(|&at| (types.component[at], types.ordered[at]) = (number, ordered));
        }
        types
    }

    /// Whether a field of `owner` leads back to it. Such a field is `Boxed`.
    pub fn is_boxed(&self, owner: TypeId, field: &Type) -> bool {
        named(field).any(|inner| self.component[inner.0] == self.component[owner.0])
    }

    pub fn any_boxed(&self) -> bool {
        let mut definitions = self.program.types.iter().enumerate();
        definitions.any(|(at, definition)| members(definition).into_iter().any(|field| self.is_boxed(TypeId(at), field)))
    }

    pub fn is_copy(&self, ty: &Type) -> bool {
        parts(ty).into_iter().all(|part| match part {
            Type::Named(id) => matches!(&self.program.types[*id].shape, Shape::Enum(variants) if variants.iter().all(|variant| variant.fields.is_empty())),
            Type::Tuple(_) | Type::Option(_) | Type::Result(..) | Type::Handle(Handle::Session) => true,
            other => matches!(other, Type::Bool | Type::Int | Type::Float | Type::Duration),
        })
    }

    /// As a role's crate names it.
    pub fn rust(&self, ty: &Type) -> TokenStream {
        self.spell(ty, &quote!(types::))
    }

    /// The type of a parameter that is only read.
    pub fn borrowed(&self, ty: &Type) -> TokenStream {
        let target = match ty {
            Type::String => quote!(str),
            Type::List(item) => {
                let item = self.rust(item);
                quote!([#item])
            }
            other => self.rust(other),
        };
        quote!(&#target)
    }

    /// `home` is the path of the crate of types.
    pub fn spell(&self, ty: &Type, home: &TokenStream) -> TokenStream {
        let generic = |name: TokenStream, arguments: &[&Type]| {
            let arguments = arguments.iter().map(|argument| self.spell(argument, home));
            quote!(#name<#(#arguments),*>)
        };
        let end = |end: &FrameEnd| {
            let payload = end.payload.as_ref().map_or(quote!(internal::Label), |payload| self.spell(payload, home));
            if end.sends { quote!(internal::SendEnd<#payload>) } else { quote!(internal::ReceiveEnd<#payload>) }
        };
        match ty {
            Type::Bool => quote!(bool),
            Type::Int => quote!(i64),
            Type::Float => quote!(f64),
            Type::String => quote!(String),
            Type::Bytes => quote!(#home Bytes),
            Type::Duration => quote!(#home Duration),
            Type::Json => quote!(#home Json),
            Type::Channel(_) => quote!(#home Channel),
            Type::Tuple(elements) => tuple(&elements.iter().map(|element| self.spell(element, home)).collect::<Vec<_>>()),
            Type::List(item) => generic(quote!(Vec), &[item]),
            Type::Map(key, value) => generic(quote!(#home Map), &[key, value]),
            Type::Option(inner) => generic(quote!(Option), &[inner]),
            Type::Result(value, error) => generic(quote!(Result), &[value, error]),
            Type::Named(id) => {
                let name = self.names.type_name(*id);
                quote!(#home #name)
            }
            Type::Handle(Handle::Peer) => quote!(internal::Peer),
            Type::Handle(Handle::Peers) => quote!(internal::Peers),
            Type::Handle(Handle::Session) => quote!(internal::SessionId),
            Type::Handle(Handle::Line) => quote!(internal::Line),
            Type::Handle(Handle::Server) => quote!(internal::Server),
            Type::Handle(Handle::Frame(frame)) => end(frame),
            Type::Handle(Handle::Frames(frame)) => {
                let end = end(frame);
                quote!(internal::Ends<#end>)
            }
            Type::Handle(Handle::Iterator(item)) if **item == Type::Handle(Handle::Peer) => quote!(internal::PeersIter),
            Type::Handle(Handle::Iterator(item)) => generic(quote!(std::vec::IntoIter), &[item]),
            Type::Parameter(_) | Type::Unknown(_) | Type::Error => unreachable!("checked, concrete code has only known types"),
        }
    }

    /// The struct or the enum, for the crate of types.
    pub fn definition(&self, id: TypeId) -> TokenStream {
        let definition = &self.program.types[id];
        let (name, text) = (self.names.type_name(id), doc(&definition.doc));
        let field = |ty: &Type| {
            let plain = self.spell(ty, &quote!());
            if self.is_boxed(id, ty) { quote!(Boxed<#plain>) } else { plain }
        };
        let member = |at: usize, original: &str, comment: &str| {
            let name = self.names.member(id, at);
            let (text, rename) = (doc(comment), rename(name, original));
            (quote!(#text #rename), name)
        };
        let shape = match &definition.shape {
            Shape::Struct(fields) => {
                let fields = fields.iter().enumerate().map(|(at, declared)| {
                    let ((attributes, name), ty) = (member(at, &declared.name, &declared.doc), field(&declared.ty));
                    quote!(#attributes pub #name: #ty)
                });
                quote!(struct #name { #(#fields),* })
            }
            Shape::Enum(variants) => {
                let variants = variants.iter().enumerate().map(|(at, variant)| {
                    let ((attributes, name), fields) =
                        (member(at, &variant.name, &variant.doc), variant.fields.iter().map(field));
                    if variant.fields.is_empty() { quote!(#attributes #name) } else { quote!(#attributes #name(#(#fields),*)) }
                });
                quote!(enum #name { #(#variants),* })
            }
        };
        let copy = self.is_copy(&Type::Named(id)).then(|| quote!(Copy,));
        let order = self.ordered[id.0].then(|| quote!(Eq, PartialOrd, Ord, Hash,));
        let rename = rename(name, &definition.name);
        quote! {
            #text
            #[derive(Clone, #copy Debug, PartialEq, #order Serialize, Deserialize)]
            #rename
            pub #shape
        }
    }
}

/// Keeps the user's spelling in JSON and in errors.
pub fn rename(name: &Ident, original: &str) -> Option<TokenStream> {
    (name.to_string().trim_start_matches("r#") != original).then(|| quote!(#[serde(rename = #original)]))
}
