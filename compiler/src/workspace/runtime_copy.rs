//! The runtime's copy in `generated/`, and a first `Cargo.lock` for it.

use std::collections::BTreeSet;

use chorgen_templates::runtime;
use toml_edit::{DocumentMut, InlineTable, Table, value};

use crate::source::stable_hash;

const VALUES: &str = "chorgen-values";

fn parse(embedded: &str) -> DocumentMut {
    embedded.parse().expect("cargo has read this file")
}

/// Each file of the copy, with its path there. The crate of values lies inside, so that the user's workspace excludes both.
///
/// Their version ends in a hash of their content. Projects that share a target folder therefore share one build of equal runtimes,
/// and never of different ones.
pub(super) fn files() -> Vec<(String, String)> {
    let below = |folder: &'static str, sources: Vec<(&'static str, &'static str)>| {
        sources.into_iter().map(move |(path, text)| (format!("{folder}/{path}"), text.to_owned()))
    };
    let mut files: Vec<_> = below("src", runtime::sources()).chain(below("values/src", runtime::values_sources())).collect();
    let texts = files.iter().flat_map(|(path, text)| [path.as_str(), text]).chain([runtime::MANIFEST, runtime::VALUES_MANIFEST]);
    let hash = stable_hash(&texts.collect::<String>());

    let mut outer = parse(runtime::MANIFEST);
    outer["dependencies"][VALUES] = value(InlineTable::from_iter([("path", "values")]));
    files.push(("Cargo.toml".into(), standalone("chorgen-runtime", outer, hash)));
    files.push(("values/Cargo.toml".into(), standalone(VALUES, parse(runtime::VALUES_MANIFEST), hash)));
    files
}

/// The manifest, inheriting from no workspace.
fn standalone(name: &str, mut manifest: DocumentMut, hash: u64) -> String {
    manifest.retain(|key, _| ["dependencies", "features", "target"].contains(&key));
    let mut package = Table::new();
    package["name"] = value(name);
    package["version"] = value(format!("{}+{hash:016x}", env!("CARGO_PKG_VERSION")));
    package["edition"] = value("2024");
    package["rust-version"] = value(env!("CARGO_PKG_RUST_VERSION"));
    package["license"] = value(env!("CARGO_PKG_LICENSE"));
    package["publish"] = value(false);
    format!("[package]\n{package}{manifest}")
}

/// The versions that the runtime is tested against. Cargo keeps those that it needs, and adds the project's own crates.
///
/// The lock holds `idna_adapter` at 1.1, whose Unicode tables build faster than those of 1.2. A test keeps it there.
pub(super) fn lock() -> String {
    let mut lock = parse(runtime::LOCK);
    let packages = lock["package"].as_array_of_tables_mut().expect("a lock file lists packages");
    let name = |package: &Table| package["name"].as_str().unwrap_or_default().to_owned();
    let mut needed = BTreeSet::new();
    let mut pending = vec!["chorgen-runtime".to_owned()];
    while let Some(next) = pending.pop() {
        let users = packages.iter().filter(|package| name(package) == next);
        let dependencies = users.filter_map(|package| package.get("dependencies")?.as_array()).flatten();
        let names = dependencies.filter_map(|dependency| dependency.as_str()?.split(' ').next());
        pending.extend(names.filter(|name| needed.insert(name.to_string())).map(str::to_owned));
    }
    // The lock of a packaged runtime takes this crate from a registry, but the copy has its own.
    needed.remove(VALUES);
    packages.retain(|package| package.contains_key("source") && needed.contains(&name(package)));
    lock.to_string()
}

#[test]
fn the_first_lock_spares_projects_the_slow_unicode_tables() {
    assert!(!lock().contains("icu_"), "run `cargo update -p idna_adapter --precise 1.1.0`");
}
