//! `chorgen compose`

use super::report::{self, Checked, Format};
use super::{Failure, Outcome, output};
use crate::compose::{Component, compose};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// The projects' folders, or .chor files
    #[arg(value_name = "DIR", required = true)]
    paths: Vec<PathBuf>,
    /// How to print the diagnostics
    #[arg(long, value_enum, default_value = "human")]
    format: Format,
}

pub fn run(Arguments { paths, format }: Arguments) -> Outcome {
    let mut projects = Vec::new();
    for path in &paths {
        let project = report::load(Some(path))?;
        let compilation = project.compile();
        report::show(&compilation.diagnostics, &project.sources, format)?;
        projects.push(Checked {
            project,
            program: compilation.program,
            projection: compilation.projection.ok_or(Failure::Reported)?,
            versions: Default::default(),
        });
    }
    let names: Vec<String> = paths.iter().map(|path| path.display().to_string()).collect();
    let components: Vec<Component> = names
        .iter()
        .zip(&projects)
        .map(|(name, checked)| Component { name, program: &checked.program, sources: &checked.project.sources })
        .collect();
    let diagnostics = compose(&components);
    let mut outcome = Ok(());
    for (position, component) in components.iter().enumerate() {
        let own: Vec<_> =
            diagnostics.iter().filter(|(about, _)| *about == position).map(|(_, diagnostic)| diagnostic.clone()).collect();
        if !own.is_empty() && matches!(format, Format::Human) {
            output::status("In", component.name);
        }
        outcome = outcome.and(report::show(&own, component.sources, format));
    }
    outcome.inspect(|()| output::status("Composed", names.join(", ")))
}
