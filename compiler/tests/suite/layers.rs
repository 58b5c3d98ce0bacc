//! The architecture page's layers are the folders, and each imports only from those before it.

use std::path::Path;

use walkdir::WalkDir;

/// The names in the first column of the table under a heading of the page.
fn layers(root: &Path, heading: &str) -> Vec<String> {
    let page = std::fs::read_to_string(root.join("docs/internals/architecture.md")).unwrap();
    let rows = page.lines().skip_while(|line| *line != heading).skip_while(|line| !line.starts_with('|'));
    let cells = rows.take_while(|line| line.starts_with('|')).map(|row| row.split('|').nth(1).unwrap());
    cells.flat_map(|cell| cell.split('`').skip(1).step_by(2).map(String::from)).collect()
}

/// The first name of each path that leaves the file's top-level module, which lies `depth` modules up.
fn imports(source: &str, depth: usize) -> Vec<&str> {
    fn first_name(text: &str) -> &str {
        text.trim_start().split(|letter: char| !letter.is_alphanumeric() && letter != '_').next().unwrap()
    }
    let mut names = Vec::new();
    for prefix in ["crate::".to_owned(), "super::".repeat(depth)] {
        for (position, _) in source.match_indices(&prefix) {
            let rest = &source[position + prefix.len()..];
            let Some(group) = rest.strip_prefix('{') else {
                names.push(first_name(rest));
                continue;
            };
            names.push(first_name(group));
            let mut open = 1;
            for (position, letter) in group.char_indices() {
                open += i32::from(letter == '{') - i32::from(letter == '}');
                match (open, letter) {
                    (0, _) => break,
                    (1, ',') => names.push(first_name(&group[position + 1..])),
                    _ => {}
                }
            }
        }
    }
    names
}

/// Each source file of a crate but its tests: its path below `src`, and its text without comments and test modules.
fn sources(root: &Path, name: &str) -> Vec<(String, String)> {
    let src = root.join(name).join("src");
    let files = WalkDir::new(&src).into_iter().filter_entry(|entry| entry.path().file_stem().unwrap() != "tests");
    let source = |path: &Path| {
        let text = std::fs::read_to_string(path).unwrap();
        let code =
            text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines().filter(|line| !line.trim_start().starts_with("//"));
        (path.strip_prefix(&src).unwrap().to_str().unwrap().replace('\\', "/"), code.collect::<Vec<_>>().join("\n"))
    };
    files.map(Result::unwrap).filter(|entry| entry.file_type().is_file()).map(|entry| source(entry.path())).collect()
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn assert_layered(name: &str, heading: &str, may_import_from_root: bool) {
    let (layers, mut folders, mut faults) = (layers(root(), heading), Vec::new(), Vec::new());
    for (path, source) in sources(root(), name).iter().filter(|(path, _)| path != "lib.rs" && path != "main.rs") {
        let folder = path.split(['/', '.']).next().unwrap();
        let own = layers.iter().position(|layer| layer == folder).unwrap_or_else(|| panic!("the page lacks `{folder}`"));
        for import in imports(source, path.trim_end_matches("/mod.rs").split('/').count()) {
            let is_from_root = !import.is_empty() && !layers.iter().any(|layer| layer == import);
            if layers[own + 1..].iter().any(|later| later == import) || is_from_root && !may_import_from_root {
                faults.push(format!("{path} imports `{import}`"));
            }
        }
        folders.push(folder.to_owned());
    }
    faults.extend(layers.iter().filter(|layer| !folders.contains(layer)).map(|layer| format!("there is no `{layer}`")));
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn the_compiler_imports_only_from_earlier_layers() {
    // Its emitter writes paths of the generated crates.
    assert_layered("compiler", "## The compiler", true);
}

#[test]
fn the_runtime_imports_only_from_earlier_layers() {
    assert_layered("runtime", "## The runtime", false);
}

#[test]
fn the_engine_has_no_socket_clock_lock_or_tokio() {
    let engine: Vec<_> = sources(root(), "runtime").into_iter().filter(|(path, _)| path.starts_with("engine/")).collect();
    assert!(!engine.is_empty());
    for word in ["tokio", "std::net", "std::io", "std::thread", "Instant", "SystemTime", "Mutex", "Atomic", "random", ".wake()"] {
        assert_eq!(engine.iter().find(|(_, source)| source.contains(word)).map(|(path, _)| path), None, "`{word}`");
    }
}

#[test]
fn every_way_to_write_an_import_is_seen() {
    let source = "use crate::{host::{A, B}, http}; use super::super::storage::C; use super::D; crate::wire::mix(1, 2);";
    assert_eq!(imports(source, 2), ["host", "http", "wire", "storage"]);
}
