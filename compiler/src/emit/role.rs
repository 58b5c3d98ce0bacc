//! One role's library: its trait, the function that makes its service, and the modules with its code.

use std::collections::BTreeSet;

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::calls::Callable;
use super::code::Signatures;
use super::functions::{Functions, Item, functions};
use super::names::{Case, Names, Namespace};
use super::print::{self, Mentions, doc, number};
use super::tables::{Id, Positions};
use super::types::{Types, packet};
use super::{Shared, description, openapi, versions};
use crate::model::{Function, FunctionId, InputId, Program, RoleId, VarId};
use crate::projection::endpoint::{RoutineId, RoutineKind};

/// A method that the user implements.
#[derive(Clone, Debug)]
pub struct Method {
    /// As in Rust, perhaps `r#type`.
    pub name: String,
    pub source_name: String,
    pub doc: String,
    /// Their names in Rust, `context` first.
    pub parameters: Vec<String>,
    /// `async fn price(&self, context: &Context, title: String) -> Result<i64>`
    pub signature: String,
}

pub(super) fn declared(program: &Program, role: RoleId) -> impl Iterator<Item = (FunctionId, &Function)> {
    let all = (0..).map(FunctionId).zip(&program.functions);
    all.filter(move |(_, function)| function.role == Some(role) && function.body.is_none() && function.concrete)
}

pub(super) fn variable_names(program: &Program, variables: &[VarId]) -> Vec<Ident> {
    let mut space = Namespace::without("at context logic process");
    variables.iter().map(|&variable| space.identifier(&program.variables[variable].name, Case::Binding)).collect()
}

/// The names and the types of a method's parameters.
pub(super) fn parameters(program: &Program, types: &Types, method: &Function) -> (Vec<Ident>, Vec<TokenStream>) {
    let spelled = method.parameters.iter().map(|&variable| types.rust(&program.variables[variable].ty));
    (variable_names(program, &method.parameters), spelled.collect())
}

/// The methods of a role's trait.
pub fn methods(program: &Program, names: &Names, role: RoleId) -> Vec<Method> {
    let types = Types::new(program, names);
    declared(program, role).map(|(id, _)| method(program, &types, &quote!(types::), id, names.method(id))).collect()
}

/// `home` is the path of the program's types.
pub(super) fn method(program: &Program, types: &Types, home: &TokenStream, id: FunctionId, name: &Ident) -> Method {
    let text = |ty| types.spell(ty, home).to_string().replace(' ', "").replace(',', ", ").replace(", )", ",)");
    let (function, variables) = (&program.functions[id], variable_names(program, &program.functions[id].parameters));
    let typed = variables.iter().zip(&function.parameters);
    let rest: String = typed.map(|(name, &variable)| format!(", {name}: {}", text(&program.variables[variable].ty))).collect();
    let signature = format!("async fn {name}(&self, context: &Context{rest}) -> Result<{}>", text(&function.result));
    let parameters = ["context".to_string()].into_iter().chain(variables.iter().map(Ident::to_string)).collect();
    Method { name: name.to_string(), source_name: function.name.clone(), doc: function.doc.clone(), parameters, signature }
}

/// Each file's name and text.
pub(super) fn files(shared: &Shared, role: RoleId) -> Vec<(&'static str, String)> {
    let Functions { signatures, items } = functions(shared, role);
    let (service, service_positions) = service(shared, role, &signatures, &items);
    let ids = signatures.ids.finish(items.iter().map(|item| &item.code).chain([&service]));
    let positions = items.iter().map(|item| item.positions.clone()).chain([service_positions]);
    let positions: Vec<_> = positions.filter(|module| !module.is_empty()).collect();
    let (local, routines): (Vec<_>, Vec<_>) = items.into_iter().partition(|item| item.callable.is_local());
    let name = &shared.program.roles[role].name;
    let mut files = vec![("openapi.json", openapi::document(shared, role))];
    let mut modules = TokenStream::new();
    for (file, module, summary, items) in [
        ("local.rs", quote!(local), format!("The constants and functions that `{name}` uses."), local),
        ("routines.rs", quote!(routines), format!("What the processes of `{name}` do."), routines),
    ] {
        if !items.is_empty() {
            let items: Vec<_> = items.into_iter().map(|item| item.code).collect();
            let mentions = Mentions::of(&items.iter().map(print::tidied).collect::<Vec<_>>());
            let (shared_imports, own) =
                (imports(&mentions), mentions.import(quote!(crate), &["ids", "local", &shared.names.role(role).trait_name]));
            files.push((file, print::file(&summary, [shared_imports, own].into_iter().chain(items))));
            modules.extend(quote!(mod #module;));
        }
    }
    for (file, module, summary, rows) in [
        ("ids.rs", quote!(ids), format!("The fingerprints, ids and inferred labels that `{name}` uses."), vec![ids]),
        (
            "positions.rs",
            quote!(positions),
            format!("Where the code of `{name}` stands in the source, for each function."),
            positions,
        ),
    ] {
        if rows.iter().any(|row| !row.is_empty()) {
            files.push((file, print::file(&summary, rows)));
            modules.extend(quote!(mod #module;));
        }
    }
    let adapters = versions::module(shared, role);
    modules.extend(adapters.is_some().then(|| {
        quote!(
            pub mod versions;
        )
    }));
    files.extend(adapters.into_iter().chain(versions::source(shared, role)));
    let items = [role_trait(shared, role), service];
    let exports = quote! {
        pub use chorgen_runtime::{self as runtime, Context, Result};
        pub use types;
    };
    let parts = [print::crate_attributes(), modules, imports(&Mentions::of(&items)), exports].into_iter().chain(items);
    files.push((
        "lib.rs",
        print::file(&format!("The role `{name}`: the trait to implement, and the service that runs it."), parts),
    ));
    files
}

fn imports(mentions: &Mentions) -> TokenStream {
    let mut imports = mentions.import(quote!(std::sync), &["Arc", "OnceLock"]);
    imports.extend(
        mentions.import(quote!(chorgen_runtime::internal), &["At", "Call", "Fault", "Process", "Run", "Step", "Traffic"]),
    );
    imports.extend(mentions.import(quote!(chorgen_runtime), &["Service", "internal", "value"]));
    imports
}

fn role_trait(shared: &Shared, role: RoleId) -> TokenStream {
    let Shared { program, names, types, sources, .. } = shared;
    let methods = declared(program, role).map(|(id, function)| {
        let (name, result, (variables, spelled)) = (names.method(id), types.rust(&function.result), parameters(program, types, function));
        let text = doc(&format!("{}\n\nDeclared in {}.", function.doc, sources.file(function.span.file).name));
        quote!(#text fn #name(&self, context: &Context, #(#variables: #spelled),*) -> impl Future<Output = Result<#result>> + Send;)
    });
    let (name, declaration) = (names.role_trait(role), &program.roles[role]);
    let text =
        doc(&format!("What `{}` leaves to Rust. Write each method as an `async fn`.\n\n{}", declaration.name, declaration.doc));
    let kept = versions::trait_methods(shared, role);
    quote!(#text pub trait #name: Send + Sync + 'static { #(#methods)* #(#kept)* })
}

fn is_resumed(shared: &Shared, callable: Callable) -> bool {
    matches!(callable, Callable::Routine(id) if shared.calls.resumable.contains(&id))
}

/// The closure that runs a routine for the runtime. `pattern` makes its second parameter from the routine's names and types.
fn starter(
    shared: &Shared,
    signatures: &Signatures,
    positions: &mut Positions,
    callable: Callable,
    pattern: impl FnOnce(&[TokenStream], &[TokenStream]) -> TokenStream,
) -> TokenStream {
    let (Callable::Routine(id) | Callable::Undo(id, _)) = callable else { unreachable!("the runtime starts no local code") };
    let variables: Vec<_> = signatures.parameters[&callable].iter().map(|parameter| parameter.variable).collect();
    let names: Vec<_> = variable_names(shared.program, &variables).iter().map(|name| quote!(#name)).collect();
    let types: Vec<_> = variables.iter().map(|&variable| shared.types.rust(&shared.program.variables[variable].ty)).collect();
    let passed = names.iter().zip(&signatures.parameters[&callable]);
    let passed: Vec<_> = passed.map(|(name, parameter)| if parameter.lent { quote!(&#name) } else { name.clone() }).collect();
    let (form, name, pattern) = (shared.calls.form(callable), &signatures.names[&callable], pattern(&names, &types));
    let task = if is_resumed(shared, callable) {
        let logic = form.logic.then(|| quote!(&logic,));
        quote!(routines::#name(#logic &process, #(#passed),*))
    } else {
        let at = positions.at(shared.projection.routines[id].span, &name.to_string());
        form.task(&quote!(routines::#name), &passed, &at, quote!(&logic))
    };
    let closure = quote!(move |process: Process, #pattern| #task);
    if form.logic { quote!({ let logic = Arc::clone(&logic); #closure }) } else { closure }
}

/// The calls that tell a service which of its roots are durable, and what a journal needs for them.
fn durability(shared: &Shared, role: RoleId, signatures: &Signatures) -> Vec<TokenStream> {
    let roots = shared.wire.roots.iter().enumerate().filter(|(_, root)| root.version.is_some() && root.roles.contains(&role));
    let roots = roots.map(|(at, _)| (number(at), signatures.ids.path(Id::Version(at))));
    let mut calls: Vec<_> = roots.map(|(position, version)| quote!(durable(#position, #version))).collect();
    if !calls.is_empty() {
        let headers: BTreeSet<_> = shared.manifest.durability.headers.iter().map(|name| name.to_ascii_lowercase()).collect();
        calls.extend((!headers.is_empty()).then(|| quote!(durable_headers(&[#(#headers),*]))));
        let protocols = description::spoken(shared.program, shared.projection).into_iter();
        let protocols: Vec<_> = protocols.map(|protocol| shared.statics.protocol(protocol)).collect();
        calls.extend((!protocols.is_empty()).then(|| quote!(protocols(&[#(#protocols),*]))));
    }
    calls
}

/// The function, and its positions.
fn service(shared: &Shared, role: RoleId, signatures: &Signatures, items: &[Item]) -> (TokenStream, TokenStream) {
    let Shared { program, projection, statics, wire, calls, .. } = shared;
    let here = |id: RoutineId| projection.routines[id].role == role;
    let starts_by_id = |id: RoutineId| {
        projection.routines[id].kind == RoutineKind::Launched && (!calls.beside.contains(&id) || shared.journal.covers(id))
    };
    let mut positions = Positions::default();
    let routines = items.iter().filter_map(|&Item { callable, .. }| {
        let (id, launchers) = match callable {
            Callable::Routine(id) if starts_by_id(id) => (id, wire.launchers.get(&wire.id(id))),
            Callable::Routine(id) if is_resumed(shared, callable) => (id, None),
            Callable::Undo(id, _) if calls.recorded.contains(&callable) => (id, None),
            _ => return None,
        };
        let closure = starter(shared, signatures, &mut positions, callable, |names, types| {
            let (names, types) = (packet(names), packet(types));
            quote!(#names: #types)
        });
        let launchers = launchers.into_iter().flatten().map(|role| &statics.roles[role.0]);
        let (number, name) = (signatures.ids.path(Id::Routine(callable)), &projection.routines[id].process);
        Some(match is_resumed(shared, callable) {
            true => quote!(let role = role.resumable(#number, #closure);),
            false => quote!(let role = role.routine(#number, #name, &[#(#launchers),*], #closure);),
        })
    });
    let routines: TokenStream = routines.collect();
    let entries = projection.entries.iter().enumerate().filter(|(_, entry)| here(entry.1)).map(|(at, &(body, id))| {
        let (position, arguments) = (number(at), &statics.arguments[at]);
        let fields = super::library::argument_names(program, &program.bodies[body]);
        let closure = starter(shared, signatures, &mut positions, Callable::Routine(id), |names, _| {
            let fields = fields
                .iter()
                .zip(names)
                .map(|(field, name)| if *field == name.to_string() { quote!(#name) } else { quote!(#field: #name) });
            quote!(types::arguments::#arguments { #(#fields),* })
        });
        quote!(entry(#position, #closure))
    });
    let mut routes: Vec<_> = entries.collect();
    let accepts = projection.accepts.iter().enumerate().filter(|(_, accept)| here(accept.routine)).map(|(at, accept)| {
        let (description, count) = (statics.accept(at), number(accept.lines.len()));
        let closure = starter(
            shared,
            signatures,
            &mut positions,
            Callable::Routine(accept.routine),
            |names, _| quote!([#(#names),*]: [internal::Line; #count]),
        );
        quote!(accept(#description, #closure))
    });
    let inputs = (0..program.inputs.len()).map(InputId).filter(|&id| program.inputs[id].role == role).map(|id| statics.input(id));
    let is_bare = declared(program, role).next().is_none() && versions::trait_methods(shared, role).is_empty();
    let bare = is_bare.then(|| quote!(without_methods()));

    // One statement each: rustc would recurse along a chain of thousands of calls.
    routes.extend(accepts.chain(inputs.map(|input| quote!(input(#input)))).chain(bare));
    routes.extend(durability(shared, role, signatures).into_iter().chain(versions::calls(shared, role)));
    let (position, name, project) = (statics.role(role), &statics.roles[role.0], &shared.manifest.project.name);
    let new = quote!(Service::new(&types::description::PROJECT, #position, include_str!("openapi.json"), role));
    let rest = match routes.pop() {
        Some(last) => quote!(let service = #new; #(let service = service.#routes;)* service.#last),
        None => new,
    };
    let roots = (0..wire.roots.len()).filter(|&at| wire.roots[at].roles.contains(&role));
    let fingerprints = roots.map(|at| signatures.ids.path(Id::Fingerprint(at)));
    let body = quote!(let role = internal::Role::new(#project, #name, &[#(#fingerprints),*]); #routines #rest);
    let uses_logic = Mentions::of([&body]).others.contains("logic");
    let (logic, share) =
        if uses_logic { (quote!(logic), quote!(let logic = Arc::new(logic);)) } else { (quote!(_logic), quote!()) };
    let role_trait = shared.names.role_trait(role);
    let (import, positions) = positions.finish(&format_ident!("service"), &body, shared.sources);
    let function = quote! {
        /// The role's service, with these methods. `run` on it listens and serves.
        pub fn service(#logic: impl #role_trait) -> Service { #import #share #body }
    };
    (function, positions)
}
