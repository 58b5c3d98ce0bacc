//! Writes one role's constants, functions, routines and compensations, each as a Rust function.

use std::collections::HashMap;

use proc_macro2::{Ident, TokenStream};
use quote::quote;
use syn::ext::IdentExt;

use super::Shared;
use super::calls::Callable;
use super::code::{self, Parameter, Signatures, Source, Written, scalar};
use super::names::{Case, Namespace};
use super::print::{Mentions, doc, literal};
use super::tables::Ids;
use super::types::bundle;
use crate::model::{FunctionId, RoleId, Type};
use crate::projection::endpoint::Action;
use crate::projection::structure::structure;
use crate::source::Span;

pub struct Functions {
    pub signatures: Signatures,
    /// In the order of the source.
    pub items: Vec<Item>,
}

pub struct Item {
    pub callable: Callable,
    pub code: TokenStream,
    /// Its module of `positions.rs`, if it needs one.
    pub positions: TokenStream,
}

struct FunctionBuilder<'a> {
    shared: &'a Shared<'a>,
    /// The role's trait.
    role: TokenStream,
    signatures: Signatures,
    /// The name of each callable's module of `positions.rs`.
    modules: HashMap<Callable, Ident>,
}

pub fn functions(shared: &Shared, role: RoleId) -> Functions {
    let groups = &shared.calls.roles[&role];
    let mut builder = FunctionBuilder {
        shared,
        role: shared.names.role_trait(role),
        signatures: Signatures::default(),
        modules: HashMap::new(),
    };
    let mut all: Vec<Callable> = groups.iter().flatten().copied().collect();
    all.sort_by_cached_key(|&callable| rank(shared, callable));
    let mut modules = Namespace::without("positions service");
    let (mut local, mut routines) = (Namespace::without("VALUE"), Namespace::default());
    for &callable in &all {
        let case = if builder.is_scalar(callable) { Case::Shouty } else { Case::Snake };
        let name = if callable.is_local() { &mut local } else { &mut routines }.identifier(&builder.describe(callable).0, case);
        builder.modules.insert(callable, modules.identifier(&name.unraw().to_string(), Case::Snake));
        builder.signatures.names.insert(callable, name);
    }
    builder.signatures.ids = Ids::new(shared, role, &all, &builder.signatures.names);
    let mut items: Vec<_> = groups.iter().flat_map(|group| builder.group(group)).collect();
    items.sort_by_cached_key(|item| rank(shared, item.callable));
    Functions { signatures: builder.signatures, items }
}

/// The order of the source, and then that of the types. Ids come last, since an edit for another role can reorder them.
fn rank(shared: &Shared, callable: Callable) -> (Span, Vec<String>, Callable) {
    let Shared { program, projection, origins, types, .. } = shared;
    let (span, signature): (_, Vec<&Type>) = match callable {
        Callable::Const(id) => (program.consts[id].span, vec![]),
        Callable::Function(id) => (program.functions[id].span, program.functions[id].type_arguments.iter().collect()),
        Callable::Routine(id) | Callable::Undo(id, _) => {
            let whole = &projection.routines[origins[id.0]];
            (whole.span, whole.parameters.iter().map(|&variable| &program.variables[variable].ty).chain(&whole.results).collect())
        }
    };
    (span, signature.into_iter().map(|ty| types.rust(ty).to_string()).collect(), callable)
}

impl<'a> FunctionBuilder<'a> {
    fn is_scalar(&self, callable: Callable) -> bool {
        matches!(callable, Callable::Const(id) if scalar(&self.shared.program.consts[id].value).is_some())
    }

    /// Its name, its doc comment and its place.
    fn describe(&self, callable: Callable) -> (String, String, Span) {
        let Shared { program, projection, sources, .. } = self.shared;
        let (name, title, span, text) = match callable {
            Callable::Const(id) => {
                let constant = &program.consts[id];
                (constant.name.clone(), format!("`{}`", constant.name), constant.span, constant.doc.as_str())
            }
            Callable::Function(id) => {
                let function = &program.functions[id];
                (function.name.clone(), format!("`{}`", function.name), function.span, function.doc.as_str())
            }
            Callable::Routine(id) | Callable::Undo(id, _) => {
                let routine = &projection.routines[id];
                let (body, process) = (&program.bodies[routine.body], &routine.process);
                let (name, title) = (format!("{}_{process}", body.name), format!("`{}` as seen by `{process}`", body.name));
                match callable {
                    Callable::Undo(_, node) => {
                        (format!("undo_{name}"), format!("A compensation of {title}"), routine.nodes[node].span, "")
                    }
                    _ => (name, title, routine.span, body.doc.as_str()),
                }
            }
        };
        (name, format!("{title} ({}).\n\n{text}", sources.file(span.file).name), span)
    }

    /// A method of the trait has none.
    fn source(&self, callable: Callable) -> Option<Source<'a>> {
        let Shared { program, projection, .. } = self.shared;
        match callable {
            Callable::Const(id) => Some(Source::Value(&program.consts[id].value)),
            Callable::Function(id) => program.functions[id].body.as_ref().map(Source::Value),
            Callable::Routine(id) => Some(Source::Steps(structure(&projection.routines[id], Some(id)))),
            Callable::Undo(id, node) => {
                let Action::Undo { value } = &projection.routines[id].nodes[node].action else {
                    unreachable!("a compensation is an `Undo`")
                };
                Some(Source::Effect(value))
            }
        }
    }

    /// Writes callables that call each other. Each parameter is lent until some body turns out to keep it.
    fn group(&mut self, group: &[Callable]) -> Vec<Item> {
        let shared = self.shared;
        let sources: Vec<_> = group.iter().map(|&callable| self.source(callable)).collect();
        for (&callable, source) in group.iter().zip(&sources) {
            self.signatures.parameters.insert(callable, vec![]);
            let variables = match (callable, source) {
                (Callable::Function(id), _) => shared.program.functions[id].parameters.clone(),
                (Callable::Routine(id), _) => shared.projection.routines[id].parameters.clone(),
                (Callable::Undo(id, _), Some(source)) => {
                    let mut free = code::survey(shared, &self.signatures, callable, source).facts.free;
                    shared.journal.sort(id, &mut free);
                    free
                }
                _ => vec![],
            };
            // A future that outlives its caller's statement cannot borrow from it.
            let may_lend = source.is_some() && !shared.calls.form(callable).is_stacked();
            let parameter = |variable| Parameter {
                variable,
                lent: may_lend && !shared.types.is_copy(&shared.program.variables[variable].ty),
            };
            self.signatures.parameters.insert(callable, variables.into_iter().map(parameter).collect());
        }
        // A piece that took more than it reads would make the checkpoints before it depend on the cut. Later pieces come first.
        for (&callable, source) in group.iter().zip(&sources).rev() {
            if let (Callable::Routine(id), Some(source)) = (callable, source)
                && shared.journal.is_later_piece(id)
            {
                let mut parameters = self.signatures.parameters.insert(callable, vec![]).unwrap_or_default();
                let free = code::survey(shared, &self.signatures, callable, source).facts.free;
                parameters.retain(|parameter| free.contains(&parameter.variable));
                self.signatures.parameters.insert(callable, parameters);
            }
        }
        let facts = loop {
            let (mut facts, mut changed) = (vec![], false);
            for (&callable, source) in group.iter().zip(&sources) {
                let survey = source.as_ref().map(|source| code::survey(shared, &self.signatures, callable, source));
                for parameter in self.signatures.parameters.get_mut(&callable).into_iter().flatten() {
                    changed |= survey.as_ref().is_some_and(|survey| survey.kept.contains(&parameter.variable))
                        && std::mem::take(&mut parameter.lent);
                }
                facts.push(survey.map(|survey| survey.facts));
            }
            // Only a call within the group makes the record depend on the group's own parameters.
            if !changed || !shared.calls.form(group[0]).deep {
                break facts;
            }
        };
        let written = group.iter().zip(sources.iter().zip(facts)).map(|(&callable, (source, facts))| {
            let (item, positions) = match (callable, source, facts) {
                (_, Some(source), Some(facts)) => {
                    self.item(callable, code::write(shared, &self.signatures, callable, source, &facts))
                }
                (Callable::Function(id), ..) => (self.method(id), quote!()),
                _ => unreachable!("only a method has no source"),
            };
            let text = doc(&self.describe(callable).1);
            Item { callable, code: quote!(#text #item), positions }
        });
        written.collect()
    }

    /// The function, and its positions.
    fn item(&self, callable: Callable, Written { parameters, body, mut positions }: Written) -> (TokenStream, TokenStream) {
        let Shared { program, projection, types, calls, sources, .. } = self.shared;
        let (name, role, form) = (&self.signatures.names[&callable], &self.role, calls.form(callable));
        let result = match callable {
            Callable::Const(id) => types.rust(&program.consts[id].value.ty),
            Callable::Function(id) => types.rust(&program.functions[id].result),
            Callable::Routine(id) => bundle(&projection.routines[id].results.iter().map(|ty| types.rust(ty)).collect::<Vec<_>>()),
            Callable::Undo(..) => types.rust(&Type::UNIT),
        };
        let uses_process = Mentions::of([&body]).others.contains("process");
        let process = if uses_process { quote!(process) } else { quote!(_process) };
        let (logic, process) =
            (form.logic.then(|| quote!(logic: &Arc<impl #role>,)), form.waits.then(|| quote!(#process: &Process,)));
        let signature = quote!(fn #name(#logic #process #(#parameters),*));

        // A future that outlives the call has its own handles, and lends them to the body.
        let (logic, process) = (
            form.logic.then(|| quote!(let logic = Arc::clone(logic);)),
            uses_process.then(|| quote!(let own = process.clone();)),
        );
        let handles = quote!(#logic #process);
        let (logic, process) =
            (form.logic.then(|| quote!(let logic = &logic;)), uses_process.then(|| quote!(let process = &own;)));
        let future = quote!(async move { #logic #process #body });

        let at = positions.at(self.describe(callable).2, "start");
        let body = match form.deep {
            true if form.waits => quote!(#handles Box::pin(#future)),
            true => quote!(value::nested(#at, move || { #body })),
            false => body,
        };
        let (import, positions) = positions.finish(&self.modules[&callable], &body, sources);
        let item = match callable {
            Callable::Const(id) => match scalar(&program.consts[id].value).as_ref().map(literal) {
                Some(value) => quote!(pub const #name: #result = #value;),
                None => quote! {
                    pub fn #name() -> Run<&'static #result> {
                        #import
                        static VALUE: OnceLock<#result> = OnceLock::new();
                        value::constant(&VALUE, || { #body })
                    }
                },
            },
            _ if form.is_stacked() => quote!(pub #signature -> Call<#result> { #import #body }),
            _ if form.waits => quote!(pub async #signature -> Run<#result> { #import #body }),
            _ => quote!(pub #signature -> Run<#result> { #import #body }),
        };
        (item, positions)
    }

    /// The function through which a process calls a method of the user's.
    fn method(&self, id: FunctionId) -> TokenStream {
        let (function, role) = (&self.shared.program.functions[id], &self.role);
        let (name, method, source_name) =
            (&self.signatures.names[&Callable::Function(id)], self.shared.names.method(id), &function.name);
        let (names, types) = super::role::parameters(self.shared.program, &self.shared.types, function);
        let result = self.shared.types.rust(&function.result);
        quote! {
            pub async fn #name(logic: &Arc<impl #role>, process: &Process, #(#names: #types,)* at: At) -> Run<#result> {
                let (logic, context) = (Arc::clone(logic), process.context());
                process.invoke(#source_name, async move { #role::#method(Arc::as_ref(&logic), &context, #(#names),*).await }, at).await
            }
        }
    }
}
