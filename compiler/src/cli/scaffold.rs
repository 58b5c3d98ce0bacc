//! `chorgen scaffold`

use super::report::{self, Checked};
use super::{Outcome, output};
use crate::assist;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// The name of a protocol of the project, or of a dependency
    protocol: String,
    /// A project's folder or a .chor file [default: the nearest folder upwards with a chorgen.toml]
    #[arg(value_name = "DIR|FILE")]
    path: Option<PathBuf>,
}

pub fn run(Arguments { protocol, path }: Arguments) -> Outcome {
    let Checked { project, program, .. } = report::without_versions(path.as_deref())?;
    output::print(assist::scaffold(&project, &program, &protocol)?)
}
