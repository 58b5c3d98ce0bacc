//! Compares the user's Rust with a role's trait, and adds the methods that it lacks.

use std::collections::BTreeSet;

use quote::ToTokens;
use syn::ext::IdentExt;
use syn::visit::{self, Visit};
use syn::{FnArg, GenericArgument, ImplItem, ItemImpl, PathArguments, ReturnType, Signature, Type};

use super::starter;
use crate::emit::Method;
use crate::emit::names::RoleNames;

/// What a role's crate must change to fit its trait, one message for each method.
pub(super) fn mismatches<'a>(
    files: impl Iterator<Item = (&'a str, &'a str)>,
    RoleNames { trait_name, folder, .. }: &RoleNames,
    methods: &[Method],
) -> Vec<String> {
    let (mut messages, mut implemented) = (Vec::new(), false);
    for (path, text) in files {
        let file = match syn::parse_file(text) {
            Ok(file) => file,
            Err(error) => {
                messages.push(format!("{path}:{}: cannot look for `{trait_name}`'s methods: {error}", error.span().start().line));
                implemented = true;
                continue;
            }
        };
        for block in Survey::of(&file, trait_name).blocks {
            implemented = true;
            let line = block.impl_token.span.start().line;
            messages.extend(
                missing(block, methods).map(|method| format!("{path}:{line}: add this method:\n    {}", method.signature)),
            );
            for written in signatures(block) {
                let place = format!("{path}:{}", written.ident.span().start().line);
                match methods.iter().find(|method| is_named(written, method)) {
                    None => messages.push(format!("{place}: remove `{}`, which `{trait_name}` does not have", written.ident)),
                    Some(method) if !fits(written, &starter::signature(method)) => {
                        messages.push(format!("{place}: change this method to:\n    {}", method.signature));
                    }
                    Some(_) => {}
                }
            }
        }
    }
    if !implemented && !methods.is_empty() {
        let signatures: String = methods.iter().map(|method| format!("\n    {}", method.signature)).collect();
        messages
            .push(format!("roles/{folder} has no `impl {trait_name}`. Write one, or rename the one it has, with:{signatures}"));
    }
    messages
}

/// `text` with a stub for each method that an `impl` of the trait lacks, or `None` if there is nothing to add.
pub(super) fn add_missing(path: &str, text: &str, trait_name: &str, methods: &[Method]) -> Option<String> {
    let file = syn::parse_file(text).ok()?;
    let survey = Survey::of(&file, trait_name);
    // syn counts bytes from after a byte-order mark and a shebang.
    let skipped = text.len() - text.trim_start_matches('\u{feff}').len() + file.shebang.as_ref().map_or(0, String::len);
    let mut fixed = text.to_owned();
    for block in survey.blocks.iter().rev() {
        let stubs: Vec<_> = missing(block, methods).map(|method| survey.qualify(starter::stub(method, path))).collect();
        if stubs.is_empty() {
            continue;
        }
        let close = skipped + block.brace_token.span.close().byte_range().start;
        let indent = " ".repeat(block.impl_token.span.start().column);
        let lines = stubs.join("\n");
        let lines = lines.lines().map(|line| if line.is_empty() { "\n".to_owned() } else { format!("{indent}{line}\n") });
        let gap = if block.items.is_empty() { "\n" } else { "\n\n" };
        let added = format!("{gap}{}{indent}", lines.collect::<String>());
        let added = if text.contains("\r\n") { added.replace('\n', "\r\n") } else { added };
        fixed.replace_range(text[..close].trim_end().len()..close, &added);
    }
    (fixed != text).then_some(fixed)
}

/// A file's implementations of one trait, and what it imports from the role's library.
struct Survey<'a> {
    trait_name: &'a str,
    blocks: Vec<&'a ItemImpl>,
    imported: BTreeSet<String>,
}

impl<'a> Survey<'a> {
    fn of(file: &'a syn::File, trait_name: &'a str) -> Self {
        let mut survey = Survey { trait_name, blocks: Vec::new(), imported: BTreeSet::new() };
        survey.visit_file(file);
        survey
    }

    /// Writes in full the names that the file does not import.
    fn qualify(&self, mut stub: String) -> String {
        for (name, before, after) in [("Context", "&", ""), ("Result", "-> ", "<"), ("types", "", "::"), ("versions", "", "::")] {
            if !self.imported.contains("*") && !self.imported.contains(name) {
                stub = stub.replace(&format!("{before}{name}{after}"), &format!("{before}service::{name}{after}"));
            }
        }
        stub
    }
}

impl<'a> Visit<'a> for Survey<'a> {
    fn visit_item_impl(&mut self, block: &'a ItemImpl) {
        match block.trait_.as_ref().and_then(|(path, _)| path.segments.last()) {
            Some(name) if name.ident == self.trait_name => self.blocks.push(block),
            _ => visit::visit_item_impl(self, block),
        }
    }

    fn visit_use_path(&mut self, path: &'a syn::UsePath) {
        if path.ident == "service" {
            let names = path.tree.to_token_stream().to_string();
            self.imported.extend(names.split(['{', '}', ',']).map(|name| name.trim().to_owned()));
        }
    }
}

fn signatures(block: &ItemImpl) -> impl Iterator<Item = &Signature> {
    block.items.iter().filter_map(|item| if let ImplItem::Fn(function) = item { Some(&function.sig) } else { None })
}

fn is_named(written: &Signature, method: &Method) -> bool {
    written.ident.unraw() == method.name.trim_start_matches("r#")
}

/// A macro in the block may stand for any method.
fn missing<'a>(block: &ItemImpl, methods: &'a [Method]) -> impl Iterator<Item = &'a Method> {
    let has_macro = block.items.iter().any(|item| matches!(item, ImplItem::Macro(_)));
    methods.iter().filter(move |method| !has_macro && !signatures(block).any(|written| is_named(written, method)))
}

/// A method that is not `async` returns a future, whose type is left to rustc.
fn fits(written: &Signature, wanted: &Signature) -> bool {
    let parameters = |signature: &Signature| -> Vec<String> {
        let inputs = signature.inputs.iter();
        inputs.filter_map(|input| if let FnArg::Typed(typed) = input { Some(outline(&typed.ty)) } else { None }).collect()
    };
    // Only the value counts, because `Result<T>` can be spelt with its error too.
    let value = |signature: &Signature| match &signature.output {
        ReturnType::Type(_, result) => arguments(result).next().map(outline),
        ReturnType::Default => None,
    };
    parameters(written) == parameters(wanted) && (written.asyncness.is_none() || value(written) == value(wanted))
}

/// A type without its module paths and lifetimes, which depend on what the file imports.
fn outline(ty: &Type) -> String {
    let list = |types: &mut dyn Iterator<Item = &Type>| types.map(outline).collect::<Vec<_>>().join(",");
    match ty {
        Type::Path(path) => {
            let name = path.path.segments.last().map(|last| last.ident.to_string()).unwrap_or_default();
            format!("{name}<{}>", list(&mut arguments(ty)))
        }
        Type::Reference(reference) => format!("&{}", outline(&reference.elem)),
        Type::Tuple(tuple) => format!("({})", list(&mut tuple.elems.iter())),
        Type::Paren(inner) => outline(&inner.elem),
        other => other.to_token_stream().to_string(),
    }
}

fn arguments(ty: &Type) -> impl Iterator<Item = &Type> {
    let last = if let Type::Path(path) = ty { path.path.segments.last() } else { None };
    let list =
        last.and_then(|last| if let PathArguments::AngleBracketed(list) = &last.arguments { Some(&list.args) } else { None });
    list.into_iter().flatten().filter_map(|argument| if let GenericArgument::Type(ty) = argument { Some(ty) } else { None })
}
