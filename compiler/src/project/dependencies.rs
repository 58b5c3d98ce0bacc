//! Loads the projects that a manifest depends on, and theirs, each once.

use super::load::{Folder, Loader};
use super::{git, resolve};
use crate::diagnostic::{Diagnostic, Kind};
use crate::manifest::{self, Dependency, Manifest};
use crate::source::Span;
use crate::syntax::ast::{File, Package};

impl Loader<'_> {
    /// Adds a package and all that it depends on, and gives its position.
    pub fn package(&mut self, folder: &Folder, manifest: &Manifest, files: Vec<File>) -> usize {
        let position = self.project.packages.len();
        self.project.packages.push(Package { name: manifest.project.name.clone(), files, dependencies: Vec::new() });
        self.packages.insert(folder.path.clone(), position);
        self.open.push(position);
        for (name, dependency) in &manifest.dependencies {
            match self.dependency(folder, name, dependency, manifest.place(&["dependencies", name])) {
                Ok(found) => self.project.packages[position].dependencies.push((name.replace('-', "_"), found)),
                Err(error) => self.lose(*error),
            }
        }
        self.open.pop();
        position
    }

    fn dependency(&mut self, from: &Folder, name: &str, dependency: &Dependency, span: Span) -> Result<usize, Box<Diagnostic>> {
        let missing = |cause: String| {
            let error = Diagnostic::error(Kind::Manifest, "missing-dependency", span, format!("cannot load `{name}`: {cause}"));
            Box::new(error.help("a dependency is a folder with a chorgen.toml, at a `path` from this manifest or at a `rev` of a `git` repository"))
        };
        let folder = locate(from, name, dependency).map_err(missing)?;
        if let Some(&known) = self.packages.get(&folder.path) {
            return self.open.iter().position(|open| *open == known).map_or(Ok(known), |first| Err(self.cycle(first, span)));
        }
        let manifest =
            self.manifest(&folder).map_err(|cause| missing(format!("`{}{}`: {cause}", folder.shown, manifest::FILE_NAME)))?;
        let mut errors = Vec::new();
        let sources = self.sources(&folder, &manifest, &mut errors);
        errors.into_iter().for_each(|error| self.lose(error));
        let files = self.parse_all(sources, &manifest);
        Ok(self.package(&folder, &manifest, files))
    }

    fn cycle(&self, first: usize, span: Span) -> Box<Diagnostic> {
        let ring = self.open[first..].iter().chain([&self.open[first]]);
        let names: Vec<&str> = ring.map(|package| self.project.packages[*package].name.as_str()).collect();
        let message = format!("these projects depend on each other: {}", names.join(" -> "));
        let error = Diagnostic::error(Kind::Manifest, "dependency-cycle", span, message);
        Box::new(error.help("move what they share into a project that depends on none of them"))
    }
}

fn locate(from: &Folder, name: &str, dependency: &Dependency) -> Result<Folder, String> {
    let inside = |base: &Folder, path: &str| {
        let shown = if std::path::Path::new(path).is_absolute() { "" } else { &base.shown };
        Folder { path: resolve(&base.path.join(path)), shown: format!("{shown}{}/", path.trim_end_matches('/')) }
    };
    match dependency {
        Dependency::Path { path } => Ok(inside(from, path)),
        Dependency::Git { git, rev, path } => {
            let checkout = Folder { path: resolve(&git::checkout(&from.path, git, rev)?), shown: format!("{name}@{rev}/") };
            Ok(path.as_ref().map(|path| inside(&checkout, path)).unwrap_or(checkout))
        }
    }
}
