//! A role's old traits, implemented by today's.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};
use syn::ext::IdentExt;

use super::Older;
use super::conversion::{Converter, Members, Search, Side, parameters};
use crate::emit::Shared;
use crate::emit::names::{Case, Names, Namespace};
use crate::emit::print::{self, Mentions, doc};
use crate::emit::role::{self, Method, declared};
use crate::emit::types::Types;
use crate::model::{Function, FunctionId, Program, RoleId};

/// An old method that today's trait keeps, since none of today's can stand for it.
pub struct Kept {
    pub method: Method,
    /// Names the frozen file, and what does not convert.
    pub reason: String,
}

/// What an old method calls.
enum Target {
    Today(FunctionId),
    Kept { name: Ident, reason: String },
}

/// One frozen version of one role.
struct Adapter<'a> {
    older: &'a Older,
    role: RoleId,
    names: Names,
    methods: Vec<(FunctionId, Target)>,
}

fn taken<'a>(program: &'a Program, method: &Function) -> Members<'a> {
    parameters(program, method.parameters.iter().copied())
}

fn adapters<'a>(program: &Program, names: &Names, role: RoleId, older: &'a [Older]) -> Vec<Adapter<'a>> {
    let own: Vec<String> = declared(program, role).map(|(id, _)| names.method(id).unraw().to_string()).collect();
    let mut space = Namespace::without(&own.join(" "));
    let mut adapter = |older: &'a Older, old_role: RoleId| {
        let today = |old: &'a Function| -> Result<FunctionId, String> {
            let (id, new) =
                declared(program, role).find(|(_, new)| new.name == old.name).ok_or("the role has lost that method")?;
            Search::new(&older.program, program).arguments(&taken(&older.program, old), &taken(program, new))?;
            Search::new(program, &older.program).value("its result", &new.result, &old.result).map(|()| id)
        };
        let methods = declared(&older.program, old_role).map(|(id, old)| {
            let kept = |cause| Target::Kept {
                name: space.identifier(&format!("{}_v{}", old.name, older.number), Case::Snake),
                reason: format!("versions/{}.chor calls `{}`, and {cause}", older.number, old.name),
            };
            (id, today(old).map_or_else(kept, Target::Today))
        });
        Adapter { older, role: old_role, names: Names::new(&older.program, ""), methods: methods.collect() }
    };
    older.iter().filter_map(|older| Some(adapter(older, *older.roles.get(&role)?))).collect()
}

/// The old methods of a role's trait.
pub fn kept(program: &Program, names: &Names, role: RoleId, older: &[Older]) -> Vec<Kept> {
    let mut kept = Vec::new();
    for Adapter { older, names, methods, .. } in adapters(program, names, role, older) {
        let (types, module) = (Types::new(&older.program, &names), format_ident!("v{}", older.number));
        for (id, target) in methods {
            if let Target::Kept { name, reason } = target {
                let mut method = role::method(&older.program, &types, &quote!(versions::#module::), id, &name);
                method.source_name.clone_from(&method.name);
                kept.push(Kept { method, reason });
            }
        }
    }
    kept
}

/// The same, as they stand in the trait.
pub fn trait_methods(shared: &Shared, role: RoleId) -> Vec<TokenStream> {
    let declare = |Kept { method, reason }| {
        let signature: syn::Signature = syn::parse_str(&method.signature).expect("it was printed from tokens");
        let (text, name, inputs) = (doc(&format!("Kept because {reason}.")), signature.ident, signature.inputs);
        let syn::ReturnType::Type(_, result) = signature.output else { unreachable!("a method gives a `Result`") };
        quote!(#text fn #name(#inputs) -> impl Future<Output = #result> + Send;)
    };
    kept(shared.program, shared.names, role, shared.upgrades.older).into_iter().map(declare).collect()
}

/// The role's `versions.rs`, if it takes part in a frozen version.
pub fn module(shared: &Shared, role: RoleId) -> Option<(&'static str, String)> {
    let adapters = adapters(shared.program, shared.names, role, shared.upgrades.older);
    let items: Vec<_> = adapters.iter().flat_map(|adapter| adapter.items(shared, role)).collect();
    let mut imports = quote!(
        use std::sync::Arc;
    );
    imports.extend(Mentions::of(&items).import(quote!(chorgen_runtime), &["Context", "Result", "Service"]));
    let summary = format!("The frozen versions of `{}`, which call today's methods.", shared.program.roles[role].name);
    (!items.is_empty()).then(|| ("versions.rs", print::file(&summary, [imports].into_iter().chain(items))))
}

impl Adapter<'_> {
    fn items(&self, shared: &Shared, role: RoleId) -> Vec<TokenStream> {
        let (number, program) = (self.older.number, &self.older.program);
        let (module, adapter) = (format_ident!("v{number}"), format_ident!("V{number}"));
        let library = format_ident!("{}", self.older.dependency());
        let (old_trait, new_trait) = (self.names.role_trait(self.role), shared.names.role_trait(role));
        let types = Types::new(program, &self.names);
        let old = Side { program, names: &self.names, types: &types, home: quote!(#module::) };
        let new = Side { program: shared.program, names: shared.names, types: &shared.types, home: quote!(types::) };
        let mut forwards = Converter::new(&old, &new, format!("from_v{number}"));
        let mut backwards = Converter::new(&new, &old, format!("to_v{number}"));
        let methods = self.methods.iter().map(|(id, target)| {
            let method = &program.functions[*id];
            let (values, _) = role::parameters(program, &types, method);
            let (callee, arguments, answer) = match target {
                Target::Today(id) => {
                    let today = &shared.program.functions[*id];
                    let arguments = forwards.arguments(&taken(program, method), &taken(shared.program, today), &values);
                    (shared.names.method(*id), arguments, backwards.value(&today.result, &method.result, quote!(result)))
                }
                Target::Kept { name, .. } => (name, values.iter().map(|value| quote!(#value)).collect(), quote!(result)),
            };
            let spelled = method.parameters.iter().map(|&variable| types.spell(&program.variables[variable].ty, &old.home));
            let (name, result) = (self.names.method(*id), types.spell(&method.result, &old.home));
            quote! {
                async fn #name(&self, context: &Context, #(#values: #spelled),*) -> Result<#result> {
                    let result = crate::#new_trait::#callee(Arc::as_ref(&self.0), context, #(#arguments),*).await?;
                    Ok(#answer)
                }
            }
        });
        let text = doc(&format!("The types of versions/{number}.chor."));
        let items = [
            quote!(#text pub mod #module { pub use #library::types::*; }),
            quote!(pub(crate) fn #module(logic: &Arc<impl crate::#new_trait>) -> Service { #library::service(#adapter(Arc::clone(logic))) }),
            quote!(struct #adapter<T>(Arc<T>);),
            quote!(impl<T: crate::#new_trait> #library::#old_trait for #adapter<T> { #(#methods)* }),
        ];
        items.into_iter().chain(forwards.finish()).chain(backwards.finish()).collect()
    }
}
