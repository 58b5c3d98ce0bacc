//! Checks out revisions of git repositories into a cache. A checkout appears whole, and never changes afterwards.

use crate::source::stable_hash;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Mutex, PoisonError};
use std::{env, fs};

/// What each tag or branch has stood for in this process, so that an editor does not ask the network at each keystroke.
static COMMITS: Mutex<BTreeMap<PathBuf, String>> = Mutex::new(BTreeMap::new());

/// The folder that holds `rev` of the repository at `url`, which may be a path from `base`.
pub fn checkout(base: &Path, url: &str, rev: &str) -> Result<PathBuf, String> {
    let url = base.join(url).canonicalize().map_or_else(|_| url.to_owned(), |path| path.to_string_lossy().into_owned());
    let repository = cache()?.join("git").join(format!("{:016x}", stable_hash(&url)));
    let cannot_write = |error| format!("cannot write to `{}`: {error}", repository.display());
    let is_commit = rev.len() >= 7 && is_hex(rev);
    if !(is_commit && repository.join(rev).is_dir()) {
        fs::create_dir_all(&repository).map_err(cannot_write)?;
    }
    let commit = if is_commit { rev.to_owned() } else { commit_of(&repository, &url, rev)? };
    let folder = repository.join(&commit);
    if !folder.is_dir() {
        let temporary = tempfile::tempdir_in(&repository).map_err(cannot_write)?;
        git(temporary.path(), &["clone", "--quiet", "--no-checkout", "--", &url, "."])?;
        git(temporary.path(), &["checkout", "--quiet", "--detach", &commit, "--"]).map_err(|_| unknown(rev))?;
        fs::remove_dir_all(temporary.path().join(".git")).map_err(cannot_write)?;
        // Another process may have been quicker, and its checkout is as good.
        fs::rename(temporary.path(), &folder).or_else(|error| if folder.is_dir() { Ok(()) } else { Err(cannot_write(error)) })?;
    }
    Ok(folder)
}

fn is_hex(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_hexdigit())
}

fn unknown(rev: &str) -> String {
    format!("the repository has no commit, tag or branch `{rev}`")
}

/// A tag or a branch may move, so the repository is asked. If it is out of reach, its last answer stands.
fn commit_of(repository: &Path, url: &str, rev: &str) -> Result<String, String> {
    let record = repository.join(format!("ref-{:016x}", stable_hash(rev)));
    let mut commits = COMMITS.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(commit) = commits.get(&record) {
        return Ok(commit.clone());
    }
    let commit = match git(repository, &["ls-remote", "--", url]) {
        Ok(listing) => {
            let find = |name: String| listing.lines().find_map(|line| line.strip_suffix(&name)?.strip_suffix('\t'));
            let names =
                [format!("refs/tags/{rev}^{{}}"), format!("refs/tags/{rev}"), format!("refs/heads/{rev}"), rev.to_owned()];
            let commit =
                names.into_iter().find_map(find).or(Some(rev)).filter(|commit| is_hex(commit)).ok_or_else(|| unknown(rev))?;
            // The record only serves when offline, so a cache that cannot take it is no error.
            _ = fs::write(&record, commit);
            commit.to_owned()
        }
        Err(cause) => fs::read_to_string(&record).ok().filter(|commit| is_hex(commit)).ok_or(cause)?,
    };
    commits.insert(record, commit.clone());
    Ok(commit)
}

fn cache() -> Result<PathBuf, String> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let general =
        || variable("XDG_CACHE_HOME").or_else(|| variable("LOCALAPPDATA")).or_else(|| Some(env::home_dir()?.join(".cache")));
    let folder = variable("CHORGEN_CACHE").or_else(|| Some(general()?.join("chorgen")));
    folder.ok_or_else(|| "there is no home folder for the cache; set CHORGEN_CACHE".to_owned())
}

fn git(folder: &Path, arguments: &[&str]) -> Result<String, String> {
    let mut command = Command::new("git");
    // Inside a git hook, these point at the user's own repository.
    for variable in ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_COMMON_DIR"] {
        command.env_remove(variable);
    }
    for setting in ["protocol.ext.allow=never", "http.lowSpeedLimit=1", "http.lowSpeedTime=30"] {
        command.args(["-c", setting]);
    }
    let command = command.args(arguments).current_dir(folder).env("GIT_TERMINAL_PROMPT", "0").stdin(Stdio::null());
    let output = command.output().map_err(|error| format!("cannot run git: {error}"))?;
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        return Err(format!("git {} failed: {}", arguments[0], said.lines().next().unwrap_or("it gave no reason")));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
