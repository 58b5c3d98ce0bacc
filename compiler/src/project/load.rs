//! From a path to packages: finds the manifest, then reads and parses the sources that it names.

use super::{LoadError, Origin, Overlay, Project, encoding, files, resolve, standard};
use crate::diagnostic::{Diagnostic, Kind};
use crate::manifest::{self, Manifest};
use crate::source::{FileId, Span};
use crate::syntax::{self, ast, limits};
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};

pub(super) struct Loader<'a> {
    pub overlay: &'a Overlay,
    pub project: Project,
    /// The package of each folder that has been read.
    pub packages: BTreeMap<PathBuf, usize>,
    /// The packages whose dependencies are being read, outermost first.
    pub open: Vec<usize>,
}

/// A project's folder.
pub(super) struct Folder {
    pub path: PathBuf,
    /// What messages show before the name of a file in it: nothing, or a path that ends in `/`.
    pub shown: String,
}

/// A source's path on disk, and its name in messages.
type SourcePath = (PathBuf, String);

pub fn load(target: &Path, overlay: &Overlay, with_dependencies: bool) -> Result<Project, LoadError> {
    let path = resolve(target);
    let unreadable = |path: &Path, source| LoadError::Unreadable { path: path.to_owned(), source };
    if !overlay.0.contains_key(&path) {
        target.metadata().map_err(|error| unreadable(target, error))?;
    }
    let is_source = !path.is_dir() && !path.ends_with(manifest::FILE_NAME);
    let root = path.ancestors().find(|folder| overlay.is_file(&folder.join(manifest::FILE_NAME)));
    let mut loader = Loader::new(overlay);
    let mut sources = Vec::new();
    let folder = Folder { path: root.or(path.parent()).unwrap_or(&path).to_owned(), shown: String::new() };
    if root.is_some() {
        let manifest = loader.manifest(&folder).map_err(|error| unreadable(&folder.path.join(manifest::FILE_NAME), error))?;
        let mut missing = Vec::new();
        sources = loader.sources(&folder, &manifest, &mut missing);
        loader.project.manifest = manifest;
        if !is_source || sources.iter().any(|(source, _)| *source == path) {
            missing.into_iter().for_each(|error| loader.lose(error));
        } else {
            loader.project.lone = true;
        }
    } else if is_source {
        loader.project.lone = true;
    } else {
        return Err(LoadError::NoManifest(path));
    }
    let mut manifest = loader.project.manifest.clone();
    manifest.dependencies.retain(|_, _| with_dependencies);
    let files = if loader.project.lone {
        loader.project.watched.push(path.clone());
        let name = target.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
        let source = if overlay.0.contains_key(&path) { &path } else { target };
        let file = loader.read(source, name, Kind::Syntax).map_err(|error| unreadable(target, error))?;
        file.map(|file| loader.parse(file)).into_iter().collect()
    } else {
        loader.parse_all(sources, &manifest)
    };
    loader.package(&folder, &manifest, files);
    loader.project.root = folder.path;
    Ok(loader.finish())
}

pub fn from_text(name: &str, text: &str) -> Project {
    let overlay = Overlay::default();
    let mut loader = Loader::new(&overlay);
    let file = loader.project.sources.add(name, encoding::clean(text));
    let files = vec![loader.parse(file)];
    loader.project.lone = true;
    loader.package(&Folder { path: PathBuf::new(), shown: String::new() }, &Manifest::default(), files);
    loader.finish()
}

impl<'a> Loader<'a> {
    fn new(overlay: &'a Overlay) -> Self {
        Loader { overlay, project: Project::default(), packages: BTreeMap::new(), open: Vec::new() }
    }

    fn finish(mut self) -> Project {
        standard::add_used_modules(&mut self);
        self.project
    }

    /// Reports an error that keeps some source from being read.
    pub fn lose(&mut self, error: Diagnostic) {
        self.project.incomplete = true;
        self.project.diagnostics.push(error);
    }

    /// Adds a file to the sources. It gives `None`, with a diagnostic of `kind`, if the file is not text that we take.
    fn read(&mut self, path: &Path, name: String, kind: Kind) -> io::Result<Option<FileId>> {
        let bytes = match self.overlay.0.get(path) {
            Some(text) => text.clone().into_bytes(),
            None => files::read(path)?,
        };
        let too_large = bytes.len() > limits::FILE_BYTES;
        let (text, form, cause) = match encoding::decode(if too_large { &[] } else { &bytes }) {
            Ok((text, form)) => (text, form, None),
            Err(fault) => (fault.before, encoding::Form::default(), Some(fault.cause)),
        };
        let end = text.len() as u32;
        let file = self.project.sources.add(name, text);
        self.project.origins.insert(file, Origin { path: resolve(path), form });
        let span = Span { file, start: end, end };
        match cause {
            _ if too_large => self.lose(limits::file_too_large(span)),
            Some(cause) => self
                .lose(Diagnostic::error(kind, "unknown-encoding", span, format!("this file {cause}")).help("save it as UTF-8")),
            None => return Ok(Some(file)),
        }
        Ok(None)
    }

    pub fn parse(&mut self, file: FileId) -> ast::File {
        let (tree, diagnostics) = syntax::parse(file, &self.project.sources.file(file).text);
        self.project.diagnostics.extend(diagnostics);
        tree
    }

    pub fn manifest(&mut self, folder: &Folder) -> io::Result<Manifest> {
        let path = folder.path.join(manifest::FILE_NAME);
        self.project.watched.push(path.clone());
        let Some(file) = self.read(&path, folder.shown.clone() + manifest::FILE_NAME, Kind::Manifest)? else {
            return Ok(Manifest::default());
        };
        let parsed = Manifest::parse(file, &self.project.sources.file(file).text);
        self.project.incomplete |= !parsed.names_its_sources;
        self.project.diagnostics.extend(parsed.diagnostics);
        Ok(parsed.manifest)
    }

    /// Each source once, however many folders and links lead to it.
    pub fn sources(&mut self, folder: &Folder, manifest: &Manifest, missing: &mut Vec<Diagnostic>) -> Vec<SourcePath> {
        let (mut sources, mut seen) = (Vec::new(), BTreeSet::new());
        let versions = resolve(&folder.path.join(files::VERSIONS));
        let error =
            |message| Diagnostic::error(Kind::Manifest, "missing-sources", manifest.place(&["project", "sources"]), message);
        for written in &manifest.project.sources {
            let base = resolve(&folder.path.join(written));
            // A manifest that names `versions` itself has sources there, but not the numbered files.
            let is_frozen = |path: &Path| {
                path.starts_with(&versions)
                    && (!base.starts_with(&versions)
                        || (path.parent() == Some(&versions) && files::frozen_number(path).is_some()))
            };
            let mut is_new = |path: PathBuf| !is_frozen(&path) && seen.insert(path);
            match files::sources_below(&base, self.overlay) {
                Ok(paths) => sources.extend(paths.iter().filter(|path| is_new(resolve(path))).map(|path| {
                    let below = Path::new(written).join(path.strip_prefix(&base).unwrap_or(path));
                    let parts = below.iter().filter(|part| *part != ".").map(|part| part.to_string_lossy());
                    (resolve(path), folder.shown.clone() + &parts.collect::<Vec<_>>().join("/").replacen("//", "/", 1))
                })),
                Err(_) if !base.exists() => missing.push(error(format!("the source folder `{written}` does not exist"))),
                Err(cause) => missing.push(error(format!("cannot read the sources in `{written}`: {cause}"))),
            }
            self.project.watched.push(base);
        }
        if sources.is_empty() && missing.is_empty() {
            missing.push(error("the project has no .chor file".to_owned()));
        }
        // The folders of a broken manifest are only a guess.
        missing.retain(|_| !self.project.incomplete);
        for error in missing {
            error.help = Some("put the .chor files below `src`, or name their folders in `project.sources`".to_owned());
        }
        sources
    }

    pub fn parse_all(&mut self, sources: Vec<SourcePath>, manifest: &Manifest) -> Vec<ast::File> {
        let mut files = Vec::new();
        for (path, name) in sources {
            match self.read(&path, name.clone(), Kind::Syntax) {
                Ok(file) => files.extend(file.map(|file| self.parse(file))),
                Err(cause) => {
                    let (span, message) = (manifest.place(&["project", "sources"]), format!("cannot read `{name}`: {cause}"));
                    self.lose(
                        Diagnostic::error(Kind::Manifest, "missing-sources", span, message)
                            .help("make it readable, or remove it"),
                    );
                }
            }
        }
        files
    }
}
