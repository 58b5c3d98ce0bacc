//! Builds roles' binaries with cargo.

use std::collections::HashMap;
use std::env;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

use super::Error;
use super::group::Group;

/// Binaries that stay as they are while this value lives.
pub struct Built {
    binaries: HashMap<String, PathBuf>,
    /// Another project of the same name would build to the same paths, and cargo's own lock ends with cargo.
    _lock: File,
}

impl Built {
    pub fn binary(&self, name: &str) -> Result<&Path, Error> {
        self.binaries.get(name).map(PathBuf::as_path).ok_or_else(|| Error::NoBinary(name.into()))
    }
}

/// Cargo's progress and errors go to standard error. `waiting` is called if another chorgen has the target folder.
pub fn build(root: &Path, binaries: &[&str], release: bool, waiting: impl FnOnce()) -> Result<Built, Error> {
    let metadata = cargo(root, &["metadata", "--no-deps", "--format-version", "1"])?;
    let target = metadata.first().and_then(|metadata| metadata["target_directory"].as_str()).ok_or(Error::Build)?;
    let lock = lock(Path::new(target), waiting).map_err(Error::io(format!("lock {target}")))?;

    if binaries.is_empty() {
        return Ok(Built { binaries: HashMap::new(), _lock: lock });
    }
    // With `--workspace`, features resolve as for a plain `cargo build`, so that the two share their work.
    let mut arguments = vec!["build", "--workspace", "--message-format", "json-render-diagnostics"];
    arguments.extend(release.then_some("--release"));
    arguments.extend(binaries.iter().flat_map(|binary| ["--bin", binary]));
    let executable = |message: &Value| Some((message["target"]["name"].as_str()?.into(), message["executable"].as_str()?.into()));
    Ok(Built { binaries: cargo(root, &arguments)?.iter().filter_map(executable).collect(), _lock: lock })
}

fn lock(target: &Path, waiting: impl FnOnce()) -> std::io::Result<File> {
    fs::create_dir_all(target)?;
    let file = File::create(target.join(".chorgen-lock"))?;
    // Like cargo, do without where the file system has no locks.
    if let Err(TryLockError::WouldBlock) = file.try_lock() {
        waiting();
        file.lock()?;
    }
    Ok(file)
}

/// The JSON lines that cargo printed.
fn cargo(root: &Path, arguments: &[&str]) -> Result<Vec<Value>, Error> {
    let mut command = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    command.args(arguments).current_dir(root).stdin(Stdio::null()).stdout(Stdio::piped());
    // A relative path means from where the user is, not from the project.
    if let Some(target) = env::var_os("CARGO_TARGET_DIR").and_then(|target| std::path::absolute(target).ok()) {
        command.env("CARGO_TARGET_DIR", target);
    }
    if env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty()) {
        command.env("CARGO_TERM_COLOR", "never");
    }
    let group = Group::new().map_err(Error::io("start a shell"))?;
    let output = group.spawn(&mut command).and_then(|child| child.wait_with_output()).map_err(Error::NoCargo)?;
    group.release();
    if !output.status.success() {
        return Err(Error::Build);
    }
    Ok(output.stdout.split(|&byte| byte == b'\n').filter_map(|line| serde_json::from_slice(line).ok()).collect())
}
