//! A project's `versions/` on disk.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::{Frozen, Report, Root};
use crate::project::{self, Project, VERSIONS};

pub struct Folder {
    path: PathBuf,
    /// The sound files, by their numbers.
    pub(super) files: BTreeMap<u32, Frozen>,
    /// One for each of the others.
    pub reports: Vec<Report>,
    last: u32,
}

fn failed(action: &str, name: &str) -> impl FnOnce(io::Error) -> io::Error {
    move |cause| io::Error::new(cause.kind(), format!("cannot {action} `{name}`: {cause}"))
}

impl Folder {
    /// Compiles each file. A lone file has none.
    pub fn read(project: &Project) -> io::Result<Folder> {
        let mut folder = Folder { path: project.root.join(VERSIONS), files: BTreeMap::new(), reports: Vec::new(), last: 0 };
        if project.lone || !folder.path.is_dir() {
            return Ok(folder);
        }
        let paths = fs::read_dir(&folder.path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<PathBuf> = paths.map_err(failed("read", VERSIONS))?;
        paths.sort();
        for path in &paths {
            let name = format!("{VERSIONS}/{}", path.file_name().unwrap_or_default().display());
            let text = || project::read_text(path).map_err(failed("read", &name));
            match project::frozen_number(path) {
                Some(number) => {
                    folder.last = folder.last.max(number);
                    match Frozen::read(&name, text()?, project.sources.clone()) {
                        Ok(frozen) => _ = folder.files.insert(number, frozen),
                        Err(report) => folder.reports.push(report),
                    }
                }
                // To pass over it would retire its versions in silence.
                None if project::is_visible_source(path) && text().is_ok_and(|text| text.starts_with(project::FROZEN_MARK)) => {
                    return Err(io::Error::other(format!("`{name}` is frozen, so its name must be a number, as in `1.chor`")));
                }
                None => {}
            }
        }
        Ok(folder)
    }

    pub fn holds(&self, root: &Root) -> bool {
        self.files.values().any(|frozen| root.is_among(&frozen.roots))
    }

    /// Writes the next file, at once or not at all, and gives its name.
    pub fn add(&mut self, frozen: Frozen) -> io::Result<String> {
        let number = self.last.checked_add(1).ok_or_else(|| io::Error::other("the frozen files have used up their numbers"))?;
        let name = format!("{VERSIONS}/{number}.chor");
        create(&self.path, &format!("{number}.chor"), &frozen.text).map_err(failed("write", &name))?;
        self.files.insert(number, frozen);
        self.last = number;
        Ok(name)
    }
}

fn create(folder: &Path, name: &str, text: &str) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    // `File::create_new` gives the usual permissions, where a temporary file would be private.
    let mut file = tempfile::Builder::new().prefix(".chorgen-").make_in(folder, |path| fs::File::create_new(path))?;
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist_noclobber(folder.join(name)).map(drop).map_err(|failure| failure.error)
}
