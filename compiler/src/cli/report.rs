//! What most commands begin with: load a project, compile it, and report what is wrong.

use super::{Failure, Outcome, output};
use crate::compile::Compilation;
use crate::diagnostic::{Diagnostic, render};
use crate::model::Program;
use crate::project::{Overlay, Project};
use crate::projection::endpoint::Projection;
use crate::source::Sources;
use crate::versions::Versions;
use std::path::Path;

/// More than this would only scroll the first ones away. JSON has them all.
const SHOWN: usize = 100;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    /// With excerpts of source, on standard error
    Human,
    /// One object a line, on standard output
    Json,
}

/// A project without errors.
pub struct Checked {
    pub project: Project,
    pub program: Program,
    pub projection: Projection,
    /// It is empty unless the command has asked for them.
    pub versions: Versions,
}

/// The project at `path`, or else the one around the current folder.
pub fn load(path: Option<&Path>) -> Outcome<Project> {
    Ok(Project::load(path.unwrap_or(Path::new(".")), &Overlay::default())?)
}

/// Loads and compiles, shows the diagnostics, and fails if one is an error.
pub fn checked(path: Option<&Path>) -> Outcome<Checked> {
    with_versions(load(path)?, Format::Human)
}

/// The same, for a command that frozen files do not concern.
pub fn without_versions(path: Option<&Path>) -> Outcome<Checked> {
    compiled(load(path)?, Format::Human)
}

pub fn with_versions(project: Project, format: Format) -> Outcome<Checked> {
    let mut checked = compiled(project, format)?;
    checked.versions = Versions::load(&checked.project, &checked.program, &checked.projection)?;
    let shown = checked.versions.reports.iter().map(|report| show(&report.diagnostics, &report.sources, format));
    shown.fold(Ok(()), Result::and).map(|()| checked)
}

pub fn needs_project(project: &Project) -> Outcome {
    match project.lone {
        true => Err(Failure::Usage("this command needs a project, not a lone file; `chorgen new NAME` makes one".into())),
        false => Ok(()),
    }
}

fn compiled(project: Project, format: Format) -> Outcome<Checked> {
    let Compilation { program, projection, diagnostics, .. } = project.compile();
    show(&diagnostics, &project.sources, format)?;
    let fault =
        || Failure::Message("this program cannot be compiled, and chorgen has failed to say why: please report it".into());
    Ok(Checked { project, program, projection: projection.ok_or_else(fault)?, versions: Versions::default() })
}

/// Fails if one of `diagnostics` is an error.
pub fn show(diagnostics: &[Diagnostic], sources: &Sources, format: Format) -> Outcome {
    let mut errors = diagnostics.iter().filter(|diagnostic| diagnostic.is_error());
    match format {
        Format::Json => diagnostics.iter().try_for_each(|diagnostic| output::print_line(render::json(diagnostic, sources)))?,
        Format::Human => {
            let crowded = diagnostics.len() > SHOWN;
            for diagnostic in diagnostics.iter().filter(|diagnostic| diagnostic.is_error() || !crowded).take(SHOWN) {
                output::note(render::human(diagnostic, sources, true) + "\n");
            }
            if let Some(first) = errors.clone().next() {
                let count = match errors.clone().count() {
                    1 => "1 error".to_owned(),
                    count if count > SHOWN => format!("{count} errors, of which the first {SHOWN} are shown"),
                    count => format!("{count} errors"),
                };
                output::error(format_args!("found {count}; `chorgen explain {}` says more", first.code));
            }
        }
    }
    errors.next().map_or(Ok(()), |_| Err(Failure::Reported))
}

/// Reports a failure at once, so that other work can go on.
pub fn succeeded(outcome: Outcome) -> bool {
    if let Err(Failure::Message(message) | Failure::Usage(message)) = &outcome {
        output::error(message);
    }
    outcome.is_ok()
}
