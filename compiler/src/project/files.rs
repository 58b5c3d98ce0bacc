//! Finding, reading and replacing files.

use super::{Overlay, encoding};
use crate::manifest;
use crate::syntax::limits::FILE_BYTES;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use walkdir::{DirEntry, WalkDir};

/// The folder of a project's frozen files.
pub const VERSIONS: &str = "versions";
/// A frozen file of any format begins with this, and then has the format's number.
pub const FROZEN_MARK: &str = "//: frozen ";

/// The 3 of `3.chor`.
pub fn frozen_number(path: &Path) -> Option<u32> {
    let digits = path.file_name()?.to_str()?.strip_suffix(".chor")?;
    digits.parse().ok().filter(|number: &u32| number.to_string() == digits)
}

/// Reads at most a little more than the limit, so that an endless file is no trouble.
pub fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub fn read_text(path: &Path) -> io::Result<String> {
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is no file"));
    }
    encoding::decode(&read(path)?).map(|(text, _)| text).map_err(|fault| io::Error::other(format!("it {}", fault.cause)))
}

pub fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let permissions = fs::metadata(path)?.permissions();
    if permissions.readonly() {
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, "the file is read-only"));
    }
    let mut file = tempfile::NamedTempFile::new_in(path.parent().ok_or(io::ErrorKind::NotFound)?)?;
    file.write_all(bytes)?;
    file.as_file().set_permissions(permissions)?;
    file.as_file().sync_all()?;
    file.persist(path).map(drop).map_err(|failure| failure.error)
}

fn is_source(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("chor"))
}

pub fn is_visible_source(path: &Path) -> bool {
    is_source(path) && !is_hidden(path)
}

/// Editors and archivers leave hidden copies of sources. Build caches and other projects are not ours either.
fn is_foreign(entry: &DirEntry) -> bool {
    let holds = |name| entry.file_type().is_dir() && entry.path().join(name).exists();
    is_hidden(entry.path()) || holds(manifest::FILE_NAME) || holds("CACHEDIR.TAG")
}

fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

/// The `.chor` files below `folder`, in the order of their paths.
pub fn sources_below(folder: &Path, overlay: &Overlay) -> io::Result<Vec<PathBuf>> {
    let mut paths: Vec<PathBuf> =
        overlay.0.keys().filter(|path| path.starts_with(folder) && is_source(path) && !path.exists()).cloned().collect();
    for entry in
        WalkDir::new(folder).follow_links(true).into_iter().filter_entry(|entry| entry.depth() == 0 || !is_foreign(entry))
    {
        match entry {
            Ok(entry) if entry.file_type().is_file() && is_source(entry.path()) => paths.push(entry.into_path()),
            Err(error) if !is_harmless(&error) => return Err(error.into()),
            _ => {}
        }
    }
    paths.sort();
    Ok(paths)
}

/// A link that leads in a circle, or one that leads nowhere and is no source, hides no source.
fn is_harmless(error: &walkdir::Error) -> bool {
    let is_gone = error.io_error().is_some_and(|error| error.kind() == io::ErrorKind::NotFound);
    let is_no_source = error.depth() > 0 && error.path().is_some_and(|path| is_hidden(path) || (is_gone && !is_source(path)));
    error.loop_ancestor().is_some() || is_no_source
}
