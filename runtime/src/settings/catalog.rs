//! The names of a role's settings, its command line and its `--help`.

use super::limits::KEYS;
use crate::description::Project;
use std::collections::HashMap;
use std::fmt::Write;

const FIXED: &[(&str, &str)] = &[
    ("LISTEN", "host:port to listen on; beyond loopback it needs a token"),
    ("ADVERTISE", "the URL at which others reach this replica"),
    ("PUBLIC_URL", "the URL at which outsiders reach the sessions of durable instances"),
    ("TOKEN", "the deployment's secret, which links and operators must present"),
    ("API_TOKEN", "a bearer token that callers of entries, inputs and channels must present"),
    ("TLS_CERT", "a PEM file with this role's certificate chain (feature `tls`)"),
    ("TLS_KEY", "a PEM file with its private key"),
    ("TLS_CA", "a PEM file with the authority that signs the roles' certificates"),
    ("STORE", "a PostgreSQL URL for what replicas share (feature `store`)"),
    ("DATA", "the folder of the journal of durable instances, if there is no store"),
    ("OTLP", "the URL of an OpenTelemetry collector's HTTP port (feature `otlp`)"),
    ("LOG", "what to log, such as `info` or `warn,shop=debug`"),
    ("LOG_FORMAT", "`text` or `json`"),
    ("THREADS", "the number of worker threads"),
];

/// Set by `chorgen run`, and left out of `--help`.
pub(super) const EXIT_WITH_STDIN: &str = "EXIT_WITH_STDIN";
/// The same. It opens the operator's routes, and nothing else.
pub(super) const OPERATOR_TOKEN: &str = "OPERATOR_TOKEN";
/// The compiler's own variable, which `chorgen run` passes on.
const COMPILER_CACHE: &str = "CACHE";

/// Settings as text, by the variable's name.
pub(crate) type Values = HashMap<String, String>;

/// What the command line asks for.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Command {
    Serve,
    Probe,
    Help,
    Version,
}

/// Each setting's name without the prefix, and what it means.
fn catalog(project: &Project) -> Vec<(String, String)> {
    let mut all: Vec<_> = FIXED.iter().map(|(name, help)| (name.to_string(), help.to_string())).collect();
    for role in project.roles {
        all.push((format!("PEER_{}", role.variable), format!("the URLs of {}, separated by commas", role.name)));
    }
    for channel in project.channels {
        all.push((format!("CHANNEL_{}", channel.variable), format!("the URLs that serve `{}`", channel.name)));
        all.push((format!("BEARER_{}", channel.variable), "the token to present there".into()));
    }
    all.extend(KEYS.iter().map(|key| (format!("LIMIT_{key}"), format!("overrides `limits.{}`", key.to_lowercase()))));
    all
}

fn flag(name: &str) -> String {
    format!("--{}", name.to_lowercase().replace('_', "-"))
}

pub(crate) fn help(project: &Project, role: usize) -> String {
    let role = &project.roles[role];
    let mut text =
        format!("The role {} of {} {}, by default on port {}.\n\n", role.name, project.name, project.version, role.port);
    text.push_str(
        "Each setting is a flag or a variable, and the flag wins. Other users can see flags: keep secrets in variables.\n\n",
    );
    for (name, help) in catalog(project) {
        let _ = writeln!(text, "  {} VALUE, CHORGEN_{name}\n      {help}", flag(&name));
    }
    text + "  --probe\n      exit with 0 if the role that runs with these settings is ready\n  --help, --version\n"
}

/// The variables of this process that are settings.
pub(crate) fn environment(project: &Project) -> Result<Values, String> {
    let names = catalog(project).into_iter().map(|(name, _)| name).chain([EXIT_WITH_STDIN, OPERATOR_TOKEN].map(str::to_owned));
    let set = names.map(|name| format!("CHORGEN_{name}")).filter_map(|name| Some((std::env::var_os(&name)?, name)));
    set.map(|(value, name)| value.into_string().map_err(|_| format!("{name} is not UTF-8")).map(|value| (name, value))).collect()
}

/// The names that look like settings and are none, such as a misspelt token's. Another project's may be among them.
pub(crate) fn unknown_variables(project: &Project, names: impl Iterator<Item = String>) -> Vec<String> {
    let known: Vec<_> = catalog(project).into_iter().map(|(name, _)| name).collect();
    let is_stray = |name: &str| {
        !known.iter().any(|known| known == name) && ![EXIT_WITH_STDIN, OPERATOR_TOKEN, COMPILER_CACHE].contains(&name)
    };
    names.filter(|name| name.strip_prefix("CHORGEN_").is_some_and(is_stray)).collect()
}

/// Lays the flags over `values`. An error never repeats a value, which may be a secret.
pub(crate) fn read_flags(
    project: &Project,
    mut arguments: impl Iterator<Item = String>,
    values: &mut Values,
) -> Result<Command, String> {
    let (catalog, mut command) = (catalog(project), Command::Serve);
    while let Some(argument) = arguments.next() {
        let (given, inline) = argument.split_once('=').map_or((argument.as_str(), None), |(flag, value)| (flag, Some(value)));
        match given {
            "--help" | "-h" => return Ok(Command::Help),
            "--version" | "-V" => return Ok(Command::Version),
            "--probe" => command = Command::Probe,
            _ if !given.starts_with('-') => return Err("a value has no flag before it".into()),
            _ => {
                let (name, _) =
                    catalog.iter().find(|(name, _)| flag(name) == given).ok_or(format!("there is no flag {given}"))?;
                let value = inline.map(str::to_owned).or_else(|| arguments.next()).ok_or(format!("{given} needs a value"))?;
                values.insert(format!("CHORGEN_{name}"), value);
            }
        }
    }
    Ok(command)
}
