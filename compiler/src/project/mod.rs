//! Reads a project from disk: its manifest, its sources and its dependencies. No later stage does I/O.

mod dependencies;
mod edited;
mod encoding;
mod endpoints;
mod files;
mod git;
mod load;
mod standard;

pub(crate) use files::{FROZEN_MARK, VERSIONS, frozen_number, is_visible_source, read_text, replace as replace_file};

use crate::compile::{Compilation, Options, compile};
use crate::diagnostic::Diagnostic;
use crate::manifest::{self, Manifest, Selections};
use crate::source::{FileId, Sources};
use crate::syntax::ast::Package;
use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

/// Text that stands in for files, such as an editor's unsaved ones. The files need not exist.
#[derive(Clone, Debug, Default)]
pub struct Overlay(BTreeMap<PathBuf, String>);

impl Overlay {
    pub fn set(&mut self, path: &Path, text: String) {
        self.0.insert(resolve(path), text);
    }

    pub fn remove(&mut self, path: &Path) {
        self.0.remove(&resolve(path));
    }

    fn is_file(&self, resolved: &Path) -> bool {
        self.0.contains_key(resolved) || resolved.is_file()
    }
}

#[derive(Debug, Default)]
pub struct Project {
    /// The folder of the manifest, or of a lone file. It is absolute.
    pub root: PathBuf,
    pub manifest: Manifest,
    /// Whether this is one file that is not among any project's sources.
    pub lone: bool,
    pub sources: Sources,
    /// The project first, then its dependencies.
    pub packages: Vec<Package>,
    /// The errors of reading and parsing.
    pub diagnostics: Vec<Diagnostic>,
    /// The manifests and the source folders that were read, those of dependencies too.
    pub watched: Vec<PathBuf>,
    origins: BTreeMap<FileId, Origin>,
    /// Some sources could not be read, so checking the rest would report errors that only follow from that.
    incomplete: bool,
}

#[derive(Debug)]
struct Origin {
    path: PathBuf,
    form: encoding::Form,
}

/// Why there is no project to speak of. Any other fault is a diagnostic.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("there is no {} in `{}` or in any folder above it; `chorgen new NAME` makes a project", manifest::FILE_NAME, .0.display())]
    NoManifest(PathBuf),
    #[error("cannot read `{}`: {source}", path.display())]
    Unreadable { path: PathBuf, source: io::Error },
}

/// The absolute form of `path` without links, also if its last parts do not exist.
pub fn resolve(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let resolved = path.ancestors().find_map(|base| Some((base.canonicalize().ok()?, path.strip_prefix(base).ok()?)));
    resolved.map_or_else(|| path.clone(), |(base, rest)| base.components().chain(rest.components()).collect())
}

impl Project {
    /// Loads the project that holds the folder or file `target`.
    ///
    /// A file that is not among the sources of a project above it is loaded alone, with that project's dependencies.
    pub fn load(target: &Path, overlay: &Overlay) -> Result<Project, LoadError> {
        load::load(target, overlay, true)
    }

    /// Like [`Project::load`], but fetches and reads no dependency. That is enough for work on the text alone.
    pub fn load_own(target: &Path) -> Result<Project, LoadError> {
        load::load(target, &Overlay::default(), false)
    }

    /// A lone file that exists only as `text`.
    pub fn from_text(name: &str, text: &str) -> Project {
        load::from_text(name, text)
    }

    /// Runs the passes. The diagnostics include those of loading, and there is a projection only if none is an error.
    pub fn compile(&self) -> Compilation {
        let nothing = [Package::default()];
        let mut compilation = compile(if self.incomplete { &nothing } else { &self.packages }, self.options());
        self.manifest.durability.apply(&mut compilation.program);
        let all_parsed = self.diagnostics.iter().all(|diagnostic| diagnostic.kind == crate::diagnostic::Kind::Manifest);
        if !self.incomplete && !self.lone && all_parsed {
            compilation.diagnostics.extend(self.manifest.check_references(&compilation.program));
        }
        compilation.diagnostics.splice(0..0, self.diagnostics.iter().cloned());
        compilation.diagnostics.sort_by_key(|diagnostic| (diagnostic.span.file, diagnostic.span.start));
        if compilation.diagnostics.iter().any(Diagnostic::is_error) {
            compilation.projection = None;
            // What looks unused or unreachable may well be so only because of an error.
            compilation.diagnostics.retain(Diagnostic::is_error);
        }
        compilation
    }

    pub fn options(&self) -> Options {
        Options { explicit_selections: self.manifest.project.selections == Selections::Explicit }
    }

    /// Where a file was read from. The standard library is nowhere.
    pub fn path(&self, file: FileId) -> Option<&Path> {
        self.origins.get(&file).map(|origin| origin.path.as_path())
    }

    /// Whether `file` is a source of the project itself, not of a dependency.
    pub fn owns(&self, file: FileId) -> bool {
        self.packages[0].files.iter().any(|own| own.id == file)
    }

    pub fn file_at(&self, path: &Path) -> Option<FileId> {
        let path = resolve(path);
        self.origins.iter().find(|(_, origin)| origin.path == path).map(|(file, _)| *file)
    }

    /// Replaces a file's text at once or not at all, keeping its encoding, line breaks and permissions.
    pub fn rewrite(&self, file: FileId, text: &str) -> io::Result<()> {
        let origin = self.origins.get(&file).ok_or(io::ErrorKind::NotFound)?;
        files::replace(&origin.path, &origin.form.encode(text))
    }
}
