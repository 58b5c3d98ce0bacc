//! `chorgen run`

use super::report::{self, Checked};
use super::{Outcome, build, generate, output};
use crate::launch::{self, Built, Role, Services, Settings, Snapshot};
use crate::model::Body;
use crate::projection::endpoint::RoutineId;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{process, thread};

const POLL: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub struct Arguments {
    /// A project's folder [default: the nearest folder upwards with a chorgen.toml]
    #[arg(value_name = "DIR")]
    path: Option<PathBuf>,
    /// Build with optimisations
    #[arg(long)]
    release: bool,
    /// Start the roles on free ports, call this entry, print its result and stop
    #[arg(long, value_name = "ENTRY")]
    call: Option<String>,
    /// The entry's arguments, as a JSON object [default: {}]
    #[arg(long, value_name = "JSON", requires = "call", value_parser = json)]
    input: Option<String>,
    /// Rebuild and restart on each change. The old services stay up while there are errors
    #[arg(long, conflicts_with = "call")]
    watch: bool,
}

fn json(text: &str) -> Result<String, serde_json::Error> {
    let text = text.trim_start_matches('\u{feff}');
    serde_json::from_str::<serde::de::IgnoredAny>(text).map(|_| text.to_owned())
}

pub fn run(Arguments { path, release, call, input, watch }: Arguments) -> Outcome {
    if let Some(entry) = call {
        return call_once(&report::checked(path.as_deref())?, &entry, input.unwrap_or_else(|| "{}".into()), release);
    }
    let running = Running::stopped_by_signals()?;
    if watch {
        return keep_running(path.as_deref(), release, &running);
    }
    running.restart(&generated(path.as_deref())?, release)?;
    loop {
        thread::sleep(POLL);
        running.check()?;
    }
}

fn generated(path: Option<&Path>) -> Outcome<Checked> {
    let checked = report::checked(path)?;
    generate::write(&checked)?;
    Ok(checked)
}

fn call_once(checked: &Checked, entry: &str, input: String, release: bool) -> Outcome {
    let Some((_, root)) = entries(checked).find(|(body, _)| body.name == entry) else {
        let known: Vec<_> = entries(checked).map(|(body, _)| body.name.as_str()).collect();
        return Err(format!("the project has no entry `{entry}`; its entries are {}", known.join(", ")).into());
    };
    generate::write(checked)?;
    let (mut roles, built) = build_roles(checked, release)?;
    roles.iter_mut().for_each(|role| role.port = 0);
    let journals = has_journals(checked).then(tempfile::tempdir).transpose();
    let journals = journals.map_err(|error| format!("cannot make a temporary folder: {error}"))?;
    let settings =
        Settings { log: "warn,print=info", journals: journals.as_ref().map(|folder| folder.path().into()), project: None };
    let services = Services::start_with(&roles, built, &settings)?;
    let result = launch::call(services.role(root), entry, input);
    drop(services);
    output::print_line(result?.trim_end())
}

fn keep_running(path: Option<&Path>, release: bool, running: &Running) -> Outcome {
    let mut project = report::load(path)?;
    loop {
        let folders = [project.watched.as_slice(), std::slice::from_ref(&project.root)].concat();
        // Each is taken just before its files are read: a change during the build counts, and what generating writes does not.
        let design = Snapshot::of_design(&folders);
        let checked = generated(Some(&project.root));
        let built = (design, Snapshot::of_rust(&folders));
        if !report::succeeded(checked.and_then(|checked| running.restart(&checked, release))) && running.lock().is_some() {
            output::status("Keeping", "the services of the last good build");
        }
        output::status("Watching", "for changes");
        // Wait for a change, then until the editor has finished.
        let mut last = None;
        loop {
            thread::sleep(POLL);
            report::succeeded(running.check());
            let now = (Snapshot::of_design(&folders), Snapshot::of_rust(&folders));
            if now != built && last.as_ref() == Some(&now) {
                break;
            }
            last = Some(now);
        }
        project = report::load(Some(&project.root)).unwrap_or(project);
    }
}

/// The services, which a signal handler can stop too.
struct Running(Arc<Mutex<Option<Services>>>);

impl Running {
    fn stopped_by_signals() -> Outcome<Running> {
        let running = Running(Arc::default());
        let shared = Running(running.0.clone());
        ctrlc::set_handler(move || {
            let mut services = shared.lock();
            let was_up = services.take().is_some();
            process::exit(if was_up { 0 } else { 1 });
        })?;
        Ok(running)
    }

    fn lock(&self) -> MutexGuard<'_, Option<Services>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The old services stop only once the new ones are built.
    fn restart(&self, checked: &Checked, release: bool) -> Outcome {
        let (roles, built) = build_roles(checked, release)?;
        *self.lock() = None;
        let project = checked.project.root.as_path();
        let journals = has_journals(checked).then(|| launch::journals(project)).transpose()?;
        let settings = Settings { log: "info", journals, project: Some(project) };
        let services = Services::start_with(&roles, built, &settings)?;
        for role in &roles {
            output::status("Running", format_args!("{} at {}", role.name, role.url()));
        }
        let curl = |(body, root): (&Body, &str)| {
            let input = launch::example_arguments(&checked.program, body).unwrap_or_else(|| "{}".into());
            launch::curl(services.role(root), &body.name, &input)
        };
        let lines: Vec<_> = entries(checked).map(curl).collect();
        *self.lock() = Some(services);
        lines.iter().try_for_each(output::print_line)
    }

    /// If one role has stopped, stops the others and fails.
    fn check(&self) -> Outcome {
        let mut services = self.lock();
        Ok(services.as_mut().map_or(Ok(()), Services::check).inspect_err(|_| *services = None)?)
    }
}

fn build_roles(checked: &Checked, release: bool) -> Outcome<(Vec<Role>, Built)> {
    let workspace = generate::workspace(checked);
    let roles = workspace.roles().iter().map(|role| Role {
        name: role.name.clone(),
        binary: role.names.binary.clone(),
        variable: role.names.variable.clone(),
        port: role.port,
    });
    let roles: Vec<_> = roles.collect();
    if roles.is_empty() {
        return Err("the project has no role to run".into());
    }
    let built = build::build(checked, &roles.iter().map(|role| role.binary.as_str()).collect::<Vec<_>>(), release)?;
    Ok((roles, built))
}

fn has_journals(checked: &Checked) -> bool {
    generate::workspace(checked).roles().iter().any(|role| role.has_journal())
}

/// Each entry, with the name of the role that serves it.
fn entries(Checked { program, projection, .. }: &Checked) -> impl Iterator<Item = (&Body, &str)> {
    let role = |root: RoutineId| program.roles[projection.routines[root].role].name.as_str();
    projection.entries.iter().map(move |&(body, root)| (&program.bodies[body], role(root)))
}
