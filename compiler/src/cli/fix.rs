//! `chorgen fix`

use super::report::{self, Format};
use super::{Failure, Outcome, output};
use crate::assist::{self, Scope};
use crate::{project, workspace};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// A project's folder or a .chor file [default: the nearest folder upwards with a chorgen.toml]
    #[arg(value_name = "DIR|FILE")]
    path: Option<PathBuf>,
}

pub fn run(Arguments { path }: Arguments) -> Outcome {
    let project = assist::lenient(&report::load(path.as_deref())?);
    let compilation = project.compile();
    report::show(&compilation.diagnostics, &project.sources, Format::Human)?;
    let rust = workspace::missing_methods(&project, &compilation)?;
    let fixed = assist::fix(&project, Scope::Everything);
    for (file, text) in &fixed.texts {
        let name = &project.sources.file(*file).name;
        project.rewrite(*file, text).map_err(|error| format!("cannot write `{name}`: {error}"))?;
        output::status("Fixed", name);
    }
    for (path, text) in &rust {
        project::replace_file(&project.root.join(path), text.as_bytes())
            .map_err(|error| format!("cannot write `{path}`: {error}"))?;
        output::status("Fixed", path);
    }
    for (place, reason) in &fixed.left {
        output::error(format_args!("{place}: {reason}"));
    }
    if fixed.texts.is_empty() && rust.is_empty() && fixed.left.is_empty() {
        output::status("Checked", "there is nothing to write");
    }
    if fixed.left.is_empty() { Ok(()) } else { Err(Failure::Reported) }
}
