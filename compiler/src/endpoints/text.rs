//! A package as the text of one file.

use crate::format;
use crate::source::Sources;
use crate::syntax::ast::{Item, ItemKind, Package};
use std::collections::HashSet;

/// The items of all of a package's files, as those of one file.
pub fn items(package: &Package) -> Vec<Item> {
    let mut imported = HashSet::new();
    let mut items: Vec<Item> = package.files.iter().flat_map(|file| &file.items).cloned().collect();
    items.retain_mut(|item| {
        let ItemKind::Use { path, names } = &mut item.kind else { return true };
        names.retain(|name| imported.insert(path.iter().chain([name]).map(|part| part.text.clone()).collect::<Vec<_>>()));
        !names.is_empty()
    });
    items
}

/// `items` as the text of a program, below the comment that opens the package's first file.
pub fn program(package: &Package, sources: &Sources, items: &[Item]) -> String {
    let text = package.files.first().map_or("", |file| &sources.file(file.id).text);
    let header = text.lines().take_while(|line| line.starts_with("//") && !line.starts_with("///"));
    header.flat_map(|line| [line, "\n"]).collect::<String>() + &format::items(items)
}
