//! `chorgen check`

use super::report::{self, Format};
use super::{Outcome, output};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// A project's folder or a .chor file [default: the nearest folder upwards with a chorgen.toml]
    #[arg(value_name = "DIR|FILE")]
    path: Option<PathBuf>,
    /// How to print the diagnostics
    #[arg(long, value_enum, default_value = "human")]
    format: Format,
}

pub fn run(Arguments { path, format }: Arguments) -> Outcome {
    let project = report::with_versions(report::load(path.as_deref())?, format)?.project;
    if let Format::Human = format {
        match path.filter(|_| project.lone) {
            Some(path) => output::status("Checked", path.display()),
            None => output::status("Checked", &project.manifest.project.name),
        }
    }
    Ok(())
}
