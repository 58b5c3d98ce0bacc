//! `chorgen fmt`

use super::report::{self, Format, succeeded};
use super::{Failure, Outcome, output};
use crate::diagnostic::{Diagnostic, Kind};
use crate::format;
use crate::project::{FROZEN_MARK, Project};
use crate::syntax::ast::File;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    /// Projects' folders or .chor files [default: the nearest folder upwards with a chorgen.toml]
    #[arg(value_name = "DIR|FILE")]
    paths: Vec<PathBuf>,
    /// Change nothing: list the files that would change, and fail if there are any
    #[arg(long)]
    check: bool,
}

pub fn run(Arguments { mut paths, check }: Arguments) -> Outcome {
    if paths.is_empty() {
        paths.push(".".into());
    }
    let failures = paths.iter().filter(|path| !succeeded(format_path(path, check))).count();
    if failures == 0 { Ok(()) } else { Err(Failure::Reported) }
}

fn format_path(path: &Path, check: bool) -> Outcome {
    let project = Project::load_own(path)?;
    let only = project.file_at(path).filter(|_| !path.ends_with(crate::manifest::FILE_NAME));
    let is_wanted = |error: &&Diagnostic| only.is_none_or(|file| error.span.file == file && error.kind != Kind::Manifest);
    let errors: Vec<Diagnostic> = project.diagnostics.iter().filter(is_wanted).cloned().collect();
    let files = project.packages[0].files.iter().filter(|file| only.is_none_or(|only| file.id == only));
    let sound = files.filter(|file| errors.iter().all(|error| error.span.file != file.id));
    let failures = sound.filter(|file| !succeeded(format_file(&project, file, check))).count();
    report::show(&errors, &project.sources, Format::Human)?;
    if failures == 0 { Ok(()) } else { Err(Failure::Reported) }
}

fn format_file(project: &Project, file: &File, check: bool) -> Outcome {
    let source = project.sources.file(file.id);
    if source.text.starts_with(FROZEN_MARK) {
        return Ok(());
    }
    let formatted = format::source(file, &source.text).ok_or_else(|| {
        format!("`{}` is left as it is: the layout would change its meaning, as it can for a `///` in an odd place", source.name)
    })?;
    if formatted == source.text {
        return Ok(());
    } else if check {
        let same = source.text.split('\n').zip(formatted.split('\n')).take_while(|(old, new)| old == new).count();
        output::print_line(format_args!("{}:{}: not formatted", source.name, same + 1))?;
        return Err(Failure::Reported);
    }
    project.rewrite(file.id, &formatted).map_err(|error| format!("cannot write `{}`: {error}", source.name))?;
    output::status("Formatted", &source.name);
    Ok(())
}
