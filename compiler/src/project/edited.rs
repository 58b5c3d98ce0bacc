//! A project as it would be after an edit, so that the edit can be checked before it is made.

use super::{Origin, Project};
use crate::source::{FileId, Sources};
use crate::syntax;
use std::collections::BTreeMap;

impl Project {
    /// A copy in which some `.chor` files have other texts. Every file keeps its id, and nothing is read.
    pub fn edited(&self, texts: &BTreeMap<FileId, String>) -> Project {
        let mut sources = Sources::default();
        for (id, file) in self.sources.files() {
            sources.add(&file.name, texts.get(&id).unwrap_or(&file.text));
        }
        let mut diagnostics = self.diagnostics.clone();
        diagnostics.retain(|diagnostic| !texts.contains_key(&diagnostic.span.file));
        let mut packages = self.packages.clone();
        for file in packages.iter_mut().flat_map(|package| &mut package.files) {
            if let Some(text) = texts.get(&file.id) {
                let (tree, errors) = syntax::parse(file.id, text);
                *file = tree;
                diagnostics.extend(errors);
            }
        }
        let origins = self.origins.iter().map(|(id, origin)| (*id, Origin { path: origin.path.clone(), form: origin.form }));
        Project {
            root: self.root.clone(),
            manifest: self.manifest.clone(),
            lone: self.lone,
            sources,
            packages,
            diagnostics,
            watched: self.watched.clone(),
            origins: origins.collect(),
            incomplete: self.incomplete,
        }
    }
}
