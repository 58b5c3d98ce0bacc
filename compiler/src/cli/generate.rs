//! `chorgen generate`

use super::report::{self, Checked};
use super::{Outcome, output};
use crate::versions::freeze;
use crate::workspace::{Changes, UserFiles, WantedFiles, Workspace};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// A project's folder [default: the nearest folder upwards with a chorgen.toml]
    #[arg(value_name = "DIR")]
    path: Option<PathBuf>,
    /// Write nothing: list the files that are out of date, and fail if there are any
    #[arg(long)]
    check: bool,
}

pub fn run(Arguments { path, check }: Arguments) -> Outcome {
    let checked = report::checked(path.as_deref())?;
    if !check {
        return write(&checked);
    }
    let changes = changes(&checked)?;
    changes.needed().try_for_each(output::print_line)?;
    if changes.needed().next().is_some() {
        return Err("the generated files are out of date; run `chorgen generate`".into());
    }
    output::status("Up to date", &checked.project.manifest.project.name);
    Ok(())
}

pub fn workspace(checked: &Checked) -> Workspace<'_> {
    Workspace::new(&checked.project.manifest, &checked.program, &checked.projection).with_versions(&checked.versions)
}

pub fn write(checked: &Checked) -> Outcome {
    let changes = changes(checked)?;
    changes.apply()?;
    let count = match changes.needed().count() {
        0 => "no file".to_owned(),
        1 => "1 file".to_owned(),
        count => format!("{count} files"),
    };
    output::status("Generated", format_args!("{} ({count} changed)", checked.project.manifest.project.name));
    Ok(())
}

fn changes(checked: &Checked) -> Outcome<Changes> {
    let Checked { project, program, projection, .. } = checked;
    report::needs_project(project)?;
    let frozen = (!program.durable.is_empty()).then(|| freeze(project, program, projection)).transpose()?;
    let workspace = workspace(checked).with_source(frozen.as_ref().map(|frozen| frozen.text.as_str()));
    let plan = WantedFiles::new(&workspace, &project.sources, &UserFiles::read(&project.root)?)?;
    plan.notes.iter().for_each(|note| output::status("Keeping", note));
    plan.warnings.iter().for_each(output::warning);
    Ok(Changes::find(&project.root, &plan)?)
}
