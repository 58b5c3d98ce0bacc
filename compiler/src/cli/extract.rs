//! `chorgen extract`

use super::{Outcome, output, report};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// A project's folder or a .chor file [default: the nearest folder upwards with a chorgen.toml]
    #[arg(value_name = "DIR|FILE")]
    path: Option<PathBuf>,
}

pub fn run(Arguments { path }: Arguments) -> Outcome {
    output::print(report::without_versions(path.as_deref())?.project.extracted())
}
