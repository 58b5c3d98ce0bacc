//! `chorgen new`

use super::{Failure, Outcome, generate, output, report};
use crate::manifest::check_project_name;
use crate::project::resolve;
use crate::workspace::{self, Changes};
use clap::builder::PossibleValuesParser;
use heck::ToKebabCase;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    /// The folder to make. Its last part names the project
    #[arg(value_name = "NAME")]
    folder: PathBuf,
    /// The sample to start from
    #[arg(long, default_value = chorgen_samples::DEFAULT, value_parser = PossibleValuesParser::new(chorgen_samples::names()))]
    template: String,
}

pub fn run(Arguments { folder, template }: Arguments) -> Outcome {
    let root = resolve(&folder);
    let name = project_name(&root)?;
    match root.read_dir().map(|mut entries| entries.next()) {
        Ok(Some(_)) => return Err(format!("`{}` is not empty. Choose another name", folder.display()).into()),
        Err(error) if error.kind() != ErrorKind::NotFound => {
            return Err(format!("cannot use `{}`: {error}", folder.display()).into());
        }
        _ => {}
    }
    let (plan, projects) = workspace::instantiate(&template, &name);
    Changes::find(&root, &plan)?.apply()?;
    for project in &projects {
        generate::write(&report::checked(Some(&root.join(project)))?)?;
    }
    output::status("Created", format_args!("{name} in `{}`", folder.display()));
    let next = if projects == ["."] { "run `chorgen run`. README.md says more" } else { "read README.md" };
    output::note(format_args!("\nGo to that folder and {next}."));
    Ok(())
}

/// A folder can be called `Café 2`. Its project is then `cafe-2`.
fn project_name(root: &Path) -> Outcome<String> {
    let last = root.file_name().unwrap_or_default().to_string_lossy();
    let name = if check_project_name(&last).is_ok() { last.to_string() } else { deunicode::deunicode(&last).to_kebab_case() };
    check_project_name(&name)
        .map_err(|wanted| Failure::Usage(format!("`{last}` cannot name a project, which needs {wanted}")))?;
    Ok(name)
}
