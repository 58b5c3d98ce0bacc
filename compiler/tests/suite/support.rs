//! What the tests share: text in, text out, and projects on disk.

use chorgen::compile::Compilation;
use chorgen::diagnostic::{Diagnostic, render};
use chorgen::project::{Overlay, Project};
use chorgen::source::Sources;
use chorgen::syntax::limits::with_large_stack;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Runs `work` on the stack that the binary gives the passes.
pub fn deep<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    with_large_stack(work).unwrap()
}

/// Compiles `source` as the lone file `main.chor`.
pub fn compile(source: &str) -> (Project, Compilation) {
    deep(|| {
        let project = Project::from_text("main.chor", source);
        let compilation = project.compile();
        (project, compilation)
    })
}

/// The diagnostics as a user reads them.
pub fn rendered(diagnostics: &[Diagnostic], sources: &Sources) -> String {
    diagnostics.iter().map(|diagnostic| render::human(diagnostic, sources, false) + "\n").collect()
}

/// What `chorgen check` shows for `source`: nothing if it is valid.
pub fn report(source: &str) -> String {
    let (project, compilation) = compile(source);
    rendered(&compilation.diagnostics, &project.sources)
}

/// Each diagnostic as `code@line`, with spaces between them.
pub fn summary(diagnostics: &[Diagnostic], sources: &Sources) -> String {
    let brief = |diagnostic: &Diagnostic| format!("{}@{}", diagnostic.code, sources.line_and_column(diagnostic.span).0);
    diagnostics.iter().map(brief).collect::<Vec<_>>().join(" ")
}

/// The [`summary`] of checking `source`.
pub fn codes(source: &str) -> String {
    let (project, compilation) = compile(source);
    summary(&compilation.diagnostics, &project.sources)
}

/// The files below `folder` of this crate that end in `.extension`, in order, with their texts.
pub fn files_below(folder: &str, extension: &str) -> Vec<(PathBuf, String)> {
    let walk = walkdir::WalkDir::new(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).sort_by_file_name();
    let paths = walk.into_iter().map(|entry| entry.unwrap().into_path());
    let paths = paths.filter(|path| path.extension().is_some_and(|found| found == extension));
    let files: Vec<_> = paths.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect();
    assert!(!files.is_empty(), "no .{extension} file below {folder}");
    files
}

/// The target folder of every generated project, so that their dependencies are built once.
pub fn shared_target() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("generated")
}

/// A temporary folder, with a space and an accent in its name.
pub struct Folder(tempfile::TempDir);

/// How a run of the binary ended.
#[derive(Debug)]
pub struct Run {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Folder {
        let folder = Folder(tempfile::Builder::new().prefix("chorgen café ").tempdir().unwrap());
        files.iter().for_each(|(path, text)| folder.write(path, text));
        folder
    }

    pub fn path(&self, path: &str) -> PathBuf {
        self.0.path().join(path)
    }

    pub fn write(&self, path: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        fs::write(self.path(path), bytes).unwrap();
    }

    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap()
    }

    /// Replaces the first `old` in a file, which must have one.
    pub fn replace(&self, path: &str, old: &str, new: &str) {
        let text = self.read(path);
        assert!(text.contains(old), "{path} has no `{old}`:\n{text}");
        self.write(path, text.replacen(old, new, 1));
    }

    /// Runs cargo in the folder `path`, and gives its standard output. It must succeed.
    pub fn cargo(&self, path: &str, arguments: &[&str]) -> String {
        let mut command = Command::new(env!("CARGO"));
        let output =
            command.args(arguments).current_dir(self.path(path)).env("CARGO_TARGET_DIR", shared_target()).output().unwrap();
        let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
        assert!(output.status.success(), "cargo {arguments:?} in {path}:\n{stdout}\n{stderr}");
        stdout.into_owned()
    }

    /// Runs the binary, which must succeed.
    pub fn succeed(&self, arguments: &[&str]) -> Run {
        let run = self.chorgen(arguments);
        assert_eq!(run.status, Some(0), "chorgen {arguments:?}:\n{}\n{}", run.stdout, run.stderr);
        run
    }

    /// Loads and compiles the project or the file at `path`.
    pub fn compile(&self, path: &str) -> (Project, Compilation) {
        deep(|| {
            let project = Project::load(&self.path(path), &Overlay::default()).unwrap();
            let compilation = project.compile();
            (project, compilation)
        })
    }

    /// The binary, to be run in this folder, with its cache in it too.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_chorgen"));
        command.args(arguments).current_dir(self.0.path()).env("CHORGEN_CACHE", self.path(".cache")).env_remove("CLICOLOR_FORCE");
        command.env("CARGO_TARGET_DIR", shared_target());
        command
    }

    pub fn chorgen(&self, arguments: &[&str]) -> Run {
        let output = self.command(arguments).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Run { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}
