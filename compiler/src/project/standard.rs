//! The library that ships inside the compiler. `std/lossy.chor` is the package `std::lossy`.

use super::load::Loader;
use crate::syntax::ast::{ItemKind, Package};

const MODULES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/std.rs"));

/// Loads each module that some file uses, and makes it a dependency of every other package.
pub(super) fn add_used_modules(loader: &mut Loader) {
    let first = loader.project.packages.len();
    let mut unused = MODULES.to_vec();
    while let Some(used) =
        unused.iter().position(|(module, _)| loader.project.packages.iter().any(|package| uses(package, module)))
    {
        let (module, text) = unused.remove(used);
        let file = loader.project.sources.add(format!("std/{module}.chor"), text);
        let files = vec![loader.parse(file)];
        loader.project.packages.push(Package { name: format!("std::{module}"), files, dependencies: Vec::new() });
    }
    let packages = &mut loader.project.packages;
    let modules: Vec<(String, usize)> =
        (first..packages.len()).map(|position| (packages[position].name.clone(), position)).collect();
    for (position, package) in packages.iter_mut().enumerate() {
        package.dependencies.extend(modules.iter().filter(|(_, module)| *module != position).cloned());
    }
}

fn uses(package: &Package, module: &str) -> bool {
    package.files.iter().flat_map(|file| &file.items).any(|item| match &item.kind {
        ItemKind::Use { path, names } => path.iter().chain(names).take(2).map(|name| name.text.as_str()).eq(["std", module]),
        _ => false,
    })
}
