//! Notices changes to a project.
//!
//! It compares listings instead of asking the system for events, which mounted and network folders do not deliver.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::SystemTime;

use walkdir::{DirEntry, WalkDir};

/// The time and size of some of a project's files.
#[derive(PartialEq, Eq)]
pub struct Snapshot(BTreeMap<PathBuf, (SystemTime, u64)>);

impl Snapshot {
    /// What chorgen reads.
    pub fn of_design(folders: &[PathBuf]) -> Snapshot {
        Snapshot::take(folders, |name| name.ends_with(".chor") || name == crate::manifest::FILE_NAME)
    }

    /// What cargo reads, apart from the generated crates.
    pub fn of_rust(folders: &[PathBuf]) -> Snapshot {
        Snapshot::take(folders, |name| name.ends_with(".rs") || name == "Cargo.toml")
    }

    fn take(folders: &[PathBuf], wanted: fn(&str) -> bool) -> Snapshot {
        let walk = |folder| WalkDir::new(folder).follow_links(true).into_iter().filter_entry(is_watched);
        let files = folders.iter().flat_map(walk).flatten().filter(|entry| wanted(&entry.file_name().to_string_lossy()));
        let state = |entry: DirEntry| {
            let metadata = entry.metadata().ok()?;
            Some((entry.into_path(), (metadata.modified().ok()?, metadata.len())))
        };
        Snapshot(files.filter_map(state).collect())
    }
}

fn is_watched(entry: &DirEntry) -> bool {
    let name = entry.file_name().to_string_lossy();
    let is_output = || {
        let markers = [".chorgen-files", ".chorgen-lock", "CACHEDIR.TAG"];
        name == "node_modules" || markers.iter().any(|marker| entry.path().join(marker).exists())
    };
    entry.depth() == 0 || !(name.starts_with('.') || (entry.file_type().is_dir() && is_output()))
}
