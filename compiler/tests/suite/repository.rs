//! The repository builds from any checkout, and the runtime whatever its features.

use std::path::Path;
use walkdir::WalkDir;

/// A checkout on Windows would turn one into a file that holds a path.
#[test]
fn no_file_is_a_symbolic_link() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let is_ours = |entry: &walkdir::DirEntry| {
        let is_installed = ["target", "node_modules", ".git"].iter().any(|name| entry.file_name() == *name);
        !is_installed && !["CACHEDIR.TAG", "pyvenv.cfg"].iter().any(|mark| entry.path().join(mark).exists())
    };
    let entries = WalkDir::new(root).min_depth(1).into_iter().filter_entry(is_ours).map(Result::unwrap);
    let links: Vec<_> = entries.filter(|entry| entry.path_is_symlink()).map(walkdir::DirEntry::into_path).collect();
    assert!(links.is_empty(), "{links:#?}");
}

#[test]
fn turning_default_features_off_takes_nothing_from_the_runtime() {
    let manifest: toml::Table = chorgen_templates::runtime::MANIFEST.parse().unwrap();
    assert_eq!(manifest["features"].get("default"), None);
}
