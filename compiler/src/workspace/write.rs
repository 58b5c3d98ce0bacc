//! The one writer: compares a plan with the disk, and applies the difference.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};
use std::{fmt, fs};

use tempfile::TempPath;

use super::Error;
use super::plan::{Treatment, WantedFiles};
use super::user_files::read_if_present;

/// The folders that chorgen rewrites.
const REWRITTEN: [&str; 2] = ["generated", "deploy"];
/// Each has this list of what chorgen put there. Whatever is not listed is the user's.
const INDEX: &str = ".chorgen-files";
const INDEX_HEADER: &str = "# What chorgen wrote in this folder. It changes and removes no other file.\n";
/// The time of a pinned file: any before all builds would do.
const PINNED: Duration = Duration::from_secs(1_500_000_000);

/// What it takes to bring a folder up to a plan.
pub struct Changes {
    root: PathBuf,
    /// Indexes that also list the files about to be added, so that an interrupted run can be finished.
    interim: Vec<Change>,
    steps: Vec<Change>,
}

pub struct Change {
    path: String,
    /// `None` to remove the file.
    text: Option<String>,
    existed: bool,
    treatment: Treatment,
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = match (&self.text, self.existed) {
            (None, _) => "is left over",
            (_, true) => "differs",
            (_, false) => "is missing",
        };
        write!(f, "{} {state}", self.path)
    }
}

impl Changes {
    /// Reads, and writes nothing.
    pub fn find(root: &Path, plan: &WantedFiles) -> Result<Self, Error> {
        let mut changes = Changes { root: root.to_owned(), interim: Vec::new(), steps: Vec::new() };
        let (mut listed, mut indexes) = (BTreeSet::new(), Vec::new());
        for folder in REWRITTEN {
            let (path, prefix) = (format!("{folder}/{INDEX}"), format!("{folder}/"));
            let present = read_if_present(&root.join(&path))?;
            let text = String::from_utf8_lossy(present.as_deref().unwrap_or_default());
            let before: BTreeSet<&str> = text.lines().filter(|line| !line.starts_with('#') && stays_inside(line)).collect();
            let after: BTreeSet<&str> = plan.files.keys().filter_map(|path| path.strip_prefix(&prefix)).collect();
            let change = |text| Change { path: path.clone(), text, existed: present.is_some(), treatment: Treatment::Plain };
            if !after.is_subset(&before) {
                changes.interim.push(change(index(&(&before | &after))));
            }
            if index(&after).as_ref().map(String::as_bytes) != present.as_deref() {
                indexes.push(change(index(&after)));
            }
            listed.extend(before.iter().map(|path| format!("{prefix}{path}")));
        }
        for (path, file) in &plan.files {
            let present = read_if_present(&root.join(path))?;
            if present.as_deref() == Some(file.text.as_bytes()) {
                continue;
            }
            if present.is_some() && file.treatment != Treatment::Edited && !listed.contains(path) {
                return Err(Error::Foreign { path: path.clone() });
            }
            let text = Some(file.text.clone());
            changes.steps.push(Change { path: path.clone(), text, existed: present.is_some(), treatment: file.treatment });
        }
        // A crate's manifest comes after its sources: once it is there, the crate is the user's and nothing more is added.
        changes.steps.sort_by_key(|change| change.path.ends_with("Cargo.toml"));
        let stale = listed.into_iter().filter(|path| !plan.files.contains_key(path) && root.join(path).is_file());
        changes.steps.extend(stale.map(|path| Change { path, text: None, existed: true, treatment: Treatment::Plain }));
        changes.steps.extend(indexes);
        Ok(changes)
    }

    /// The changes without which the workspace is out of date.
    pub fn needed(&self) -> impl Iterator<Item = &Change> {
        self.steps.iter().filter(|change| change.treatment != Treatment::Optional)
    }

    /// Writes every new text beside its place before it renames any, so that a full disk or a read-only folder changes no file.
    pub fn apply(&self) -> Result<(), Error> {
        let stage = |change: &Change| {
            // A link is written through, not replaced.
            let place = self.root.join(&change.path);
            let place = if change.text.is_some() { place.canonicalize().unwrap_or(place) } else { place };
            let staged = change.text.as_ref().map(|text| stage(&place, text, change)).transpose();
            let staged = staged.map_err(Error::io("write", &place))?;
            Ok((place, staged))
        };
        let staged = self.interim.iter().chain(&self.steps).map(stage).collect::<Result<Vec<_>, Error>>()?;
        for (place, staged) in staged {
            match staged {
                Some(staged) => staged.persist(&place).map_err(|error| Error::io("write", &place)(error.error))?,
                None => self.remove(&place).map_err(Error::io("remove", &place))?,
            }
        }
        Ok(())
    }

    /// Removes a file, and the folders that this leaves empty.
    fn remove(&self, place: &Path) -> io::Result<()> {
        match fs::remove_file(place) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
        let mut folders = place.ancestors().skip(1).take_while(|folder| *folder != self.root);
        folders.all(|folder| fs::remove_dir(folder).is_ok());
        Ok(())
    }
}

fn index(paths: &BTreeSet<&str>) -> Option<String> {
    (!paths.is_empty()).then(|| paths.iter().fold(INDEX_HEADER.to_owned(), |text, path| text + path + "\n"))
}

fn stays_inside(path: &str) -> bool {
    !path.is_empty() && Path::new(path).components().all(|part| matches!(part, Component::Normal(_)))
}

fn stage(place: &Path, text: &str, change: &Change) -> io::Result<TempPath> {
    let folder = place.parent().expect("a file is in a folder");
    fs::create_dir_all(folder)?;
    // `File::create_new` gives the usual permissions, where a temporary file would be private.
    let mut file = tempfile::Builder::new().prefix(".chorgen-").make_in(folder, |path| fs::File::create_new(path))?;
    let formatted = (change.treatment == Treatment::Formatted).then(|| rustfmt(folder, text)).flatten();
    file.write_all(formatted.as_deref().unwrap_or(text.as_bytes()))?;
    if let Ok(before) = fs::metadata(place) {
        file.as_file().set_permissions(before.permissions())?;
    } else if change.treatment == Treatment::Pinned {
        file.as_file().set_modified(SystemTime::UNIX_EPOCH + PINNED)?;
    }
    Ok(file.into_temp_path())
}

/// `text` as `cargo fmt` would leave it in `folder`. Without rustfmt there is no `cargo fmt --check` to satisfy.
fn rustfmt(folder: &Path, text: &str) -> Option<Vec<u8>> {
    let mut command = Command::new("rustfmt");
    command.args(["--edition", "2024"]).current_dir(folder).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut child = command.spawn().ok()?;
    // rustfmt reads all its input before it writes, so neither pipe can block the other.
    let sent = child.stdin.take()?.write_all(text.as_bytes());
    let output = child.wait_with_output().ok()?;
    (sent.is_ok() && output.status.success() && !output.stdout.is_empty()).then_some(output.stdout)
}
