//! Finds the files that `src/runtime.rs` embeds, in a checkout or in unpacked packages.

use std::env;
use std::path::{Path, PathBuf};

fn main() {
    let runtime = locate("RUNTIME");
    locate("VALUES");
    // A package has its own lock, and a checkout has the workspace's.
    let mut locks = runtime.ancestors().take(2).map(|folder| folder.join("Cargo.lock"));
    provide("RUNTIME_LOCK", &locks.find(|lock| lock.is_file()).expect("the runtime comes with a Cargo.lock"));
}

/// Provides a crate's sources and manifest, and gives the folder that its build script has named.
fn locate(name: &str) -> PathBuf {
    let folder = PathBuf::from(env::var_os(format!("DEP_CHORGEN_{name}_FOLDER")).expect("the crate's build script sets it"));
    // Packaging rewrites the manifest, and keeps the original beside it.
    let manifest = if folder.join("Cargo.toml.orig").is_file() { "Cargo.toml.orig" } else { "Cargo.toml" };
    provide(&format!("{name}_MANIFEST"), &folder.join(manifest));
    provide(&format!("{name}_SOURCES"), &folder.join("src"));
    folder
}

/// The path is watched, because `include_dir!` cannot see a folder gain or lose a file.
fn provide(variable: &str, path: &Path) {
    println!("cargo::rustc-env={variable}={}", path.display());
    println!("cargo::rerun-if-changed={}", path.display());
}
