//! `chorgen freeze`

use super::report::{self, Checked, Format};
use super::{Failure, Outcome, output};
use crate::launch::{Operator, printable};
use crate::project::Project;
use crate::source::Sources;
use crate::versions::{Folder, Frozen, Root, freeze};
use reqwest::Url;
use serde::Deserialize;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    /// A project's folder [default: the nearest folder upwards with a chorgen.toml]
    #[arg(value_name = "DIR")]
    path: Option<PathBuf>,
    /// Write nothing: list the durable entries whose versions are not frozen, and fail if there are any
    #[arg(long)]
    check: bool,
    /// Recover the versions that still have instances from a replica of their root. Its token is read from CHORGEN_TOKEN
    #[arg(long, value_name = "URL", conflicts_with = "check", value_parser = Operator::parse_url)]
    from: Option<Url>,
}

/// The answer to `GET /-/versions`.
#[derive(Deserialize)]
struct Answer {
    versions: Vec<Version>,
}

#[derive(Deserialize)]
struct Version {
    entry: String,
    version: String,
    instances: u64,
    source: Option<String>,
}

pub fn run(Arguments { path, check, from }: Arguments) -> Outcome {
    if let Some(url) = from {
        return recover(&Project::load_own(path.as_deref().unwrap_or(Path::new(".")))?, &url);
    }
    let Checked { project, program, projection, .. } = report::with_versions(report::load(path.as_deref())?, Format::Human)?;
    let mut folder = folder(&project)?;
    let mut roots = Root::all(&program, &projection);
    roots.retain(|root| !folder.holds(root) && (root.version.is_some() || !check));
    if roots.is_empty() {
        output::status("Up to date", "there is nothing to freeze");
    } else if check {
        roots.iter().try_for_each(|root| output::print_line(format_args!("{} is not frozen", root.name)))?;
        return Err("a version is not frozen; run `chorgen freeze`, and commit the file that it writes".into());
    } else {
        let names: Vec<_> = roots.iter().map(|root| root.name.as_str()).collect();
        output::status(
            "Froze",
            format_args!("{} in {}", names.join(", "), folder.add(freeze(&project, &program, &projection)?)?),
        );
    }
    Ok(())
}

fn folder(project: &Project) -> Outcome<Folder> {
    report::needs_project(project)?;
    Ok(Folder::read(project)?)
}

/// Today's program need not compile. One version that cannot be recovered does not keep the others back.
fn recover(project: &Project, url: &Url) -> Outcome {
    let mut folder = folder(project)?;
    let replica = Operator::at(url, &project.root)?;
    let Answer { versions } = replica.get(&["versions"], &[])?;
    let (mut has_written, mut outcome) = (false, Ok(()));
    for Version { entry, version, source, .. } in versions.into_iter().filter(|version| version.instances > 0) {
        let title = printable(&format!("version {version} of `{entry}`"));
        let root = u64::from_str_radix(&version, 16).map(|version| Root { name: entry, fingerprint: 0, version: Some(version) });
        if root.as_ref().is_ok_and(|root| folder.holds(root)) {
            continue;
        }
        match root.map_err(|_| "that is no version".to_owned()).and_then(|root| verified(&root, source)) {
            Ok(frozen) => {
                output::status("Recovered", format_args!("{title} in {}", folder.add(frozen)?));
                has_written = true;
            }
            Err(cause) => {
                output::error(format_args!("cannot recover {title} from {}: {}", replica.name, printable(&cause)));
                outcome = Err(Failure::Reported);
            }
        }
    }
    if !has_written && outcome.is_ok() {
        output::status("Up to date", format_args!("no instance at {} needs a version that is not frozen", replica.name));
    }
    outcome
}

fn verified(root: &Root, source: Option<String>) -> Result<Frozen, String> {
    let source = source.filter(|source| !source.is_empty()).ok_or("its journal has no source for it")?;
    // `freeze` writes these only as escapes, and a file that has them could hide code from whoever reviews it.
    if source.split('\n').any(|line| printable(line) != line) {
        return Err("its source has a control character".into());
    }
    let frozen =
        Frozen::read("its source", source, Sources::default()).map_err(|report| report.diagnostics[0].message.clone())?;
    if root.is_among(&frozen.roots) { Ok(frozen) } else { Err("its source compiles to another version".into()) }
}
