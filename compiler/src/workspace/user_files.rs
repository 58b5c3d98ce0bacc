//! Reads the user's side of a workspace, on which the plan depends.

use std::collections::BTreeMap;
use std::path::Path;
use std::{fs, io};

use toml_edit::DocumentMut;
use walkdir::WalkDir;

use super::Error;

/// The Cargo manifests, the roles' Rust and the few other files that chorgen writes once, by their paths in the project.
#[derive(Debug, Default)]
pub struct UserFiles(pub(super) BTreeMap<String, String>);

impl UserFiles {
    pub fn read(root: &Path) -> Result<Self, Error> {
        let single = ["Cargo.toml", "Cargo.lock", ".dockerignore", "tests/Cargo.toml", "tests/src/lib.rs"];
        let mut paths = Vec::from(single.map(String::from));
        // What cannot be listed, such as a broken link, holds nothing that cargo could build either.
        let roles = WalkDir::new(root.join("roles")).follow_links(true).into_iter();
        for entry in roles.filter_entry(|entry| entry.depth() != 2 || entry.file_name() != "target").flatten() {
            let Some(path) = entry.path().strip_prefix(root).ok().and_then(Path::to_str) else { continue };
            if entry.file_type().is_file() && (path.ends_with(".rs") || entry.file_name() == "Cargo.toml") {
                paths.push(path.replace(std::path::MAIN_SEPARATOR, "/"));
            }
        }
        let mut files = BTreeMap::new();
        for path in paths {
            let place = root.join(&path);
            let Some(bytes) = read_if_present(&place)? else { continue };
            let text = String::from_utf8(bytes).map_err(|_| io::Error::other("it is not UTF-8"));
            files.insert(path, text.map_err(Error::io("read", &place))?);
        }
        Ok(UserFiles(files))
    }

    pub(super) fn has(&self, path: &str) -> bool {
        self.0.contains_key(path)
    }

    pub(super) fn manifest(&self, path: &str) -> Result<Option<DocumentMut>, Error> {
        let invalid = |cause: toml_edit::TomlError| Error::Manifest { path: path.into(), cause: cause.to_string() };
        self.0.get(path).map(|text| text.parse().map_err(invalid)).transpose()
    }

    /// Each Rust file of the role in `folder`, with its path.
    pub(super) fn rust<'a>(&'a self, folder: &str) -> impl Iterator<Item = (&'a str, &'a str)> {
        let prefix = format!("roles/{folder}/");
        let files = self.0.iter().map(|(path, text)| (path.as_str(), text.as_str()));
        files.filter(move |(path, _)| path.starts_with(&prefix) && path.ends_with(".rs"))
    }

    /// The folders below `roles/` whose crates depend on a role's generated library. Other crates there are no roles.
    pub(super) fn role_folders(&self) -> impl Iterator<Item = &str> {
        let roles = self.0.iter().filter(|(_, text)| text.contains("generated/roles/"));
        roles.filter_map(|(path, _)| path.strip_prefix("roles/")?.strip_suffix("/Cargo.toml"))
    }
}

pub(super) fn read_if_present(path: &Path) -> Result<Option<Vec<u8>>, Error> {
    match fs::read(path) {
        Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => Ok(None),
        read => read.map(Some).map_err(Error::io("read", path)),
    }
}
