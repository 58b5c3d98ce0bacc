//! `chorgen generate`

use super::report::{self, Checked};
use super::{Failure, Outcome, output};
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
    Workspace::new(&checked.project.manifest, &checked.program, &checked.projection)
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
    let project = &checked.project;
    if project.lone {
        return Err(Failure::Usage("this command needs a project, not a lone file; `chorgen new NAME` makes one".into()));
    }
    let plan = WantedFiles::new(&workspace(checked), &project.sources, &UserFiles::read(&project.root)?)?;
    plan.warnings.iter().for_each(output::warning);
    Ok(Changes::find(&project.root, &plan)?)
}
