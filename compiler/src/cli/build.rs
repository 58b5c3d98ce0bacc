//! `chorgen build`

use super::report::{self, Checked};
use super::{Failure, Outcome, generate, output};
use crate::launch::{self, Built};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// A project's folder [default: the nearest folder upwards with a chorgen.toml]
    #[arg(value_name = "DIR")]
    path: Option<PathBuf>,
    /// Build with optimisations
    #[arg(long)]
    release: bool,
    /// Build only this role. It can be given several times
    #[arg(long)]
    role: Vec<String>,
}

pub fn run(Arguments { path, release, role: wanted }: Arguments) -> Outcome {
    let checked = report::checked(path.as_deref())?;
    let workspace = generate::workspace(&checked);
    let roles = workspace.roles();
    let find = |name: &String| {
        let role = roles.iter().find(|role| role.name == *name).or_else(|| roles.iter().find(|role| role.names.folder == *name));
        let known = || roles.iter().map(|role| role.name.as_str()).collect::<Vec<_>>().join(", ");
        role.ok_or_else(|| Failure::Usage(format!("the project has no role `{name}`; its roles are {}", known())))
    };
    let chosen = if wanted.is_empty() { roles.iter().collect() } else { wanted.iter().map(find).collect::<Outcome<Vec<_>>>()? };
    let binaries: Vec<_> = chosen.iter().map(|role| role.names.binary.as_str()).collect();
    generate::write(&checked)?;
    let built = build(&checked, &binaries, release)?;
    binaries.iter().try_for_each(|binary| output::print_line(built.binary(binary)?.display()))
}

pub fn build(checked: &Checked, binaries: &[&str], release: bool) -> Outcome<Built> {
    let waiting = || output::status("Waiting", "for another chorgen that builds in the same target folder");
    Ok(launch::build(&checked.project.root, binaries, release, waiting)?)
}
