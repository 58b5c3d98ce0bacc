//! The source of the runtime and of its crate of values, as text.
//!
//! Both are dependencies, so cargo fetches them wherever this crate comes from, and `build.rs` finds their files.

use include_dir::{Dir, DirEntry, include_dir};

static SOURCES: Dir<'_> = include_dir!("$RUNTIME_SOURCES");
static VALUES: Dir<'_> = include_dir!("$VALUES_SOURCES");

/// The runtime's `Cargo.toml`, which inherits from a workspace.
pub const MANIFEST: &str = include_str!(env!("RUNTIME_MANIFEST"));

/// The same for the crate of values.
pub const VALUES_MANIFEST: &str = include_str!(env!("VALUES_MANIFEST"));

/// A `Cargo.lock` with the versions that the runtime is tested against, among others.
pub const LOCK: &str = include_str!(env!("RUNTIME_LOCK"));

/// Each file below the runtime's `src/` with its path there, in order. Test modules are left out.
pub fn sources() -> Vec<(&'static str, &'static str)> {
    files(&SOURCES)
}

/// The same for the crate of values.
pub fn values_sources() -> Vec<(&'static str, &'static str)> {
    files(&VALUES)
}

fn files(folder: &'static Dir<'_>) -> Vec<(&'static str, &'static str)> {
    let mut files = Vec::new();
    let mut pending: Vec<&DirEntry<'_>> = folder.entries().iter().collect();
    while let Some(entry) = pending.pop() {
        if entry.path().file_stem().is_some_and(|stem| stem == "tests") {
            continue;
        }
        pending.extend(entry.children());
        files.extend(entry.as_file().and_then(|file| file.path().to_str().zip(file.contents_utf8())));
    }
    files.sort_unstable();
    files
}
