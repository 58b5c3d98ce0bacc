//! Cuts dependencies down to what the project may use. It goes by names alone, so it may keep more.

use std::collections::{HashMap, HashSet};

use crate::format;
use crate::syntax::ast::{Item, ItemKind, Package};
use crate::syntax::attributes::attributed;
use crate::syntax::lexer;
use crate::syntax::token::TokenKind;

fn words(items: &[Item]) -> Vec<String> {
    let text = format::items(items);
    let tokens = lexer::lex(Default::default(), &text).tokens.into_iter();
    tokens.filter(|token| token.kind == TokenKind::Name).map(|token| text[token.span.range()].to_owned()).collect()
}

/// The name by which another item can refer to this one.
fn shared_name(item: &Item) -> Option<&str> {
    item.name().filter(|_| !matches!(item.kind, ItemKind::Entry(_) | ItemKind::Endpoint(_))).map(|name| name.text.as_str())
}

pub(super) fn dependencies(packages: &mut [Package]) {
    let Some((project, dependencies)) = packages.split_first_mut() else { return };
    let mut unused: HashMap<String, Vec<Item>> = HashMap::new();
    for (attributes, item) in dependencies.iter().flat_map(|package| &package.files).flat_map(|file| attributed(&file.items)) {
        if let Some(name) = shared_name(item) {
            unused.entry(name.to_owned()).or_default().extend(attributes.iter().chain([item]).cloned());
        }
    }
    let (mut used, mut waiting) = (HashSet::new(), project.files.iter().flat_map(|file| words(&file.items)).collect::<Vec<_>>());
    while let Some(word) = waiting.pop() {
        waiting.extend(unused.remove(&word).iter().flat_map(|items| words(items)));
        used.insert(word);
    }
    for file in dependencies.iter_mut().flat_map(|package| &mut package.files) {
        let mut kept = Vec::new();
        for (attributes, item) in attributed(&file.items) {
            let mut item = item.clone();
            let is_used = if let ItemKind::Use { names, .. } = &mut item.kind {
                names.retain(|name| used.contains(&name.text));
                !names.is_empty()
            } else {
                shared_name(&item).is_some_and(|name| used.contains(name))
            };
            kept.extend(attributes.iter().cloned().chain([item]).filter(|_| is_used));
        }
        file.items = kept;
    }
}
