//! `chorgen project`

use super::{Outcome, output, report};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// A project's folder or a .chor file [default: the nearest folder upwards with a chorgen.toml]
    #[arg(value_name = "DIR|FILE")]
    path: Option<PathBuf>,
}

pub fn run(Arguments { path }: Arguments) -> Outcome {
    let report::Checked { project, .. } = report::without_versions(path.as_deref())?;
    let (text, unsplit) = project.endpoints();
    for name in unsplit {
        let place = project.sources.position(name.span);
        output::status(
            "Kept",
            format_args!("`{}` ({place}) whole: its endpoints would not check, so they are a comment", name.text),
        );
    }
    output::print(text)
}
