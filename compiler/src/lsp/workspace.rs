//! The documents that the editor has open, and the projects to which they belong.

use std::collections::BTreeMap;
use std::rc::Rc;

use lsp_types::Url;

use super::analysis::{Analysis, View, path};
use crate::manifest;
use crate::project::{Overlay, Project};
use crate::source::FileId;

struct Document {
    text: String,
    version: i32,
}

pub struct Workspace {
    root: Option<Url>,
    documents: BTreeMap<Url, Document>,
    overlay: Overlay,
    /// Those made since the last change.
    analyses: Vec<Rc<Analysis>>,
}

impl Workspace {
    pub fn new(root: Option<Url>) -> Self {
        Workspace { root, documents: BTreeMap::new(), overlay: Overlay::default(), analyses: Vec::new() }
    }

    pub fn set(&mut self, uri: Url, text: String, version: i32) {
        if let Some(path) = path(&uri) {
            self.overlay.set(&path, text.clone());
        }
        self.documents.insert(uri, Document { text, version });
        self.forget();
    }

    pub fn close(&mut self, uri: &Url) {
        if let Some(path) = path(uri) {
            self.overlay.remove(&path);
        }
        self.documents.remove(uri);
        self.forget();
    }

    pub fn forget(&mut self) {
        self.analyses.clear();
    }

    pub fn version(&self, uri: &Url) -> Option<i32> {
        self.documents.get(uri).map(|document| document.version)
    }

    /// The analysis of each open document's project.
    pub fn open(&mut self) -> Vec<Rc<Analysis>> {
        let mut found: Vec<Rc<Analysis>> = Vec::new();
        for uri in self.documents.keys().cloned().collect::<Vec<_>>() {
            let analysis = self.analysis(&uri).filter(|new| !found.iter().any(|old| Rc::ptr_eq(old, new)));
            found.extend(analysis);
        }
        found
    }

    /// The projects of the open documents, or else the one in the editor's folder.
    pub fn all(&mut self) -> Vec<Rc<Analysis>> {
        let open = self.open();
        if open.is_empty() { self.root.clone().and_then(|root| self.analysis(&root)).into_iter().collect() } else { open }
    }

    /// A `.chor` file, in the project to which it belongs.
    pub fn source(&mut self, uri: &Url) -> Option<(Rc<Analysis>, FileId)> {
        let analysis = self.analysis(uri)?;
        let file = analysis.own_file(uri)?;
        Some((analysis, file))
    }

    fn analysis(&mut self, uri: &Url) -> Option<Rc<Analysis>> {
        let target = path(uri);
        let resolved = target.as_deref().map(crate::project::resolve);
        let is_about = |Analysis { project, .. }: &Analysis| {
            !project.lone
                && resolved.as_ref().is_some_and(|path| *path == project.root || *path == project.root.join(manifest::FILE_NAME))
        };
        if let Some(known) = self.analyses.iter().find(|analysis| analysis.own_file(uri).is_some() || is_about(analysis)) {
            return Some(known.clone());
        }
        let project = match &target {
            // An editor may send every TOML file, for the manifest's sake.
            Some(path) if path.extension().is_some_and(|found| found == "toml") && !path.ends_with(manifest::FILE_NAME) => {
                return None;
            }
            Some(path) => Project::load(path, &self.overlay).ok()?,
            None => Project::from_text(uri.as_str(), &self.documents.get(uri)?.text),
        };
        let on_disk = project
            .sources
            .files()
            .filter_map(|(file, _)| Some((file, View::new(Url::from_file_path(project.path(file)?).ok()?, ""))));
        let mut views: BTreeMap<_, _> = on_disk.collect();
        // The editor may spell a path in its own way, through a link for one.
        for (open, document) in &self.documents {
            let file = match path(open) {
                Some(path) => project.file_at(&path),
                None => project.packages[0].files.first().filter(|_| open == uri).map(|file| file.id),
            };
            views.extend(file.map(|file| (file, View::new(open.clone(), &document.text))));
        }
        self.analyses.push(Rc::new(Analysis::new(project, views)));
        self.analyses.last().cloned()
    }
}
