//! The crate that all roles share: the user's types, each entry's arguments, and the project's description.

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use super::names::{Case, Namespace};
use super::print::{self, Mentions, doc};
use super::types::rename;
use super::{Shared, description};
use crate::model::{Body, Program, TypeId};

const DESCRIPTION: [&str; 13] = [
    "Accept",
    "Channel",
    "Edge",
    "Field",
    "FieldKind",
    "Input",
    "Location",
    "Payload",
    "Project",
    "Protocol",
    "Role",
    "Root",
    "State",
];

/// Each file's name and text.
pub fn files(shared: &Shared) -> Vec<(&'static str, String)> {
    let Shared { program, projection, types, .. } = shared;
    let items = description::items(shared);
    let mentions = Mentions::of(&items);
    let mut imports = mentions.import(quote!(chorgen_runtime::description), &DESCRIPTION);
    imports.extend(mentions.import(quote!(chorgen_runtime), &["Limits", "description"]));
    let description = print::file("What the runtime knows of the project.", [imports].into_iter().chain(items));

    let structs = projection
        .entries
        .iter()
        .zip(&shared.statics.arguments)
        .map(|(&(body, _), name)| arguments(shared, &program.bodies[body], name));
    let arguments = print::file("The body of a request to each entry.", structs);

    let modules = quote! {
        #[doc(hidden)]
        pub mod arguments;
        #[doc(hidden)]
        pub mod description;
    };
    let serde = (!program.types.is_empty()).then(|| {
        quote!(
            use serde::{Deserialize, Serialize};
        )
    });
    let boxed = types.any_boxed().then(|| quote!(Boxed,));
    let imports = quote! {
        pub use chorgen_runtime::Channel;
        pub use chorgen_runtime::value::{#boxed Bytes, Duration, Json, Map};
        #serde
    };
    let definitions = (0..program.types.len()).map(|at| types.definition(TypeId(at)));
    let library = print::file(
        "The types that the roles share.",
        [print::crate_attributes(), modules, imports].into_iter().chain(definitions),
    );
    vec![("lib.rs", library), ("arguments.rs", arguments), ("description.rs", description)]
}

/// The fields of the struct that holds an entry's arguments.
pub fn argument_names(program: &Program, entry: &Body) -> Vec<Ident> {
    let mut space = Namespace::default();
    entry.parameters.iter().map(|parameter| space.identifier(&program.variables[parameter.variable].name, Case::Snake)).collect()
}

fn arguments(shared: &Shared, entry: &Body, name: &Ident) -> TokenStream {
    let fields = entry.parameters.iter().zip(argument_names(shared.program, entry)).map(|(parameter, field)| {
        let variable = &shared.program.variables[parameter.variable];
        let (text, rename, ty) =
            (doc(&parameter.doc), rename(&field, &variable.name), shared.types.spell(&variable.ty, &quote!(crate::)));
        quote!(#text #rename pub #field: #ty)
    });
    let text = doc(&format!("`POST /{}`", entry.name));
    quote! {
        #text
        #[derive(serde::Deserialize)]
        #[serde(expecting = "an object with the entry's arguments")]
        pub struct #name { #(#fields),* }
    }
}
