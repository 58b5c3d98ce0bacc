//! `.chorgen/`, where `chorgen run` keeps a project's journals and tells other commands where its roles are.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Error;

const FOLDER: &str = ".chorgen";
const RUN: &str = "run.json";
const RUN_BYTES: u64 = 1 << 20;

/// The folder that has a folder for each role's journal.
pub(crate) fn journals(project: &Path) -> Result<PathBuf, Error> {
    Ok(make(project)?.join("data"))
}

/// It has its own `.gitignore`, so the project's needs no line for it.
fn make(project: &Path) -> Result<PathBuf, Error> {
    let (folder, mut builder) = (project.join(FOLDER), DirBuilder::new());
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    let ignore = |()| match File::create_new(folder.join(".gitignore")) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
        file => io::Write::write_all(&mut file?, b"*\n"),
    };
    builder.recursive(true).create(&folder).and_then(ignore).map_err(Error::io(format!("make {}", folder.display())))?;
    Ok(folder)
}

/// A `chorgen run` that is under way.
#[derive(Serialize, Deserialize)]
pub(super) struct Run {
    /// What its roles accept on the operator's routes.
    pub token: String,
    /// Each role's name and port. Without a host, no file can send a token beyond this machine.
    pub roles: Vec<(String, u16)>,
}

impl Run {
    /// Others find the run until the file that this returns is closed, as it is however this process ends.
    pub fn announce(&self, project: &Path) -> Result<File, Error> {
        let folder = make(project)?;
        let write = || {
            // Only its owner can read a temporary file.
            let mut file = tempfile::NamedTempFile::new_in(&folder)?;
            serde_json::to_writer(&mut file, self)?;
            let _ = file.as_file().try_lock_shared();
            Ok(file.persist(folder.join(RUN))?)
        };
        write().map_err(Error::io(format!("write {}", folder.join(RUN).display())))
    }

    /// The run of the project that holds `folder`. Where the file system has no locks, it may have ended.
    pub fn find(folder: &Path) -> Option<Run> {
        let folder = folder.canonicalize().ok()?;
        let project = folder.ancestors().find(|folder| folder.join(crate::manifest::FILE_NAME).is_file())?;
        let path = project.join(FOLDER).join(RUN);
        let file = fs::metadata(&path).ok().filter(fs::Metadata::is_file).and_then(|_| File::open(path).ok())?;
        file.try_lock().err()?;
        serde_json::from_reader(io::BufReader::new(file.take(RUN_BYTES))).ok()
    }
}

pub(super) fn new_token() -> Result<String, Error> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|error| Error::Io("make a token".into(), io::Error::other(error.to_string())))?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}
