//! Why a workspace cannot be generated.

use std::io;
use std::path::{Path, PathBuf};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot {action} {}: {cause}", path.display())]
    Io { action: &'static str, path: PathBuf, cause: io::Error },
    #[error("{path} is in the way: chorgen did not write it, and would overwrite it. Move it elsewhere, or delete it")]
    Foreign { path: String },
    #[error("{path} is not a valid Cargo manifest: {cause}")]
    Manifest { path: String, cause: String },
    #[error(
        "{path} names its package `{found}`, but this role's is `{binary}`. Rename it, and write its dependency as\n    \
         service = {{ package = \"{service}\", path = \"../../generated/roles/{folder}\" }}"
    )]
    Renamed { path: String, found: String, binary: String, service: String, folder: String },
}

impl Error {
    /// For `map_err`.
    pub(super) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Error {
        move |cause| Error::Io { action, path: path.to_owned(), cause }
    }
}
