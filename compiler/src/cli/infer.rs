//! `chorgen infer`

use super::report::{self, Format};
use super::{Outcome, output};
use crate::assist;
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
    let text = assist::inferred(&project, &compilation);
    if text.is_empty() {
        output::status("Inferred", "nothing: there is no `_` protocol, no procedure and no frame");
    }
    output::print(text)
}
