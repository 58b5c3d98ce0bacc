//! `chorgen.toml`. `keys` describes it once, for both the validation and the JSON Schema.

mod durability;
mod keys;
mod ports;
mod references;
mod rule;
mod schema;
mod validate;

pub use durability::Durability;
pub use rule::check_project_name;
pub use schema::json_schema;

use crate::diagnostic::{Diagnostic, Kind};
use crate::source::{FileId, Span};
use serde::Deserialize;
use std::collections::BTreeMap;

pub const FILE_NAME: &str = "chorgen.toml";

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Manifest {
    pub project: Project,
    pub dependencies: BTreeMap<String, Dependency>,
    pub roles: BTreeMap<String, Role>,
    pub channels: BTreeMap<String, Channel>,
    /// For an input and a field of its correlation set, where a request carries that field.
    pub inputs: BTreeMap<String, BTreeMap<String, Location>>,
    /// The limits that are stated, by the names of the runtime's `Limits`, which has the defaults.
    pub limits: BTreeMap<String, Limit>,
    pub security: Security,
    pub deploy: Deploy,
    /// `project.durable` and `project.durable_headers`.
    #[serde(skip)]
    pub durability: Durability,
    #[serde(skip)]
    places: Places,
}

/// Where each key stands, by its path.
#[derive(Clone, Debug, Default)]
struct Places {
    file: FileId,
    keys: BTreeMap<Vec<String>, Span>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub struct Project {
    pub name: String,
    pub version: String,
    pub sources: Vec<String>,
    pub selections: Selections,
    /// A Cargo dependency: a version, or a table.
    pub runtime: Option<toml::Value>,
    /// The runtime's Cargo features.
    pub features: Vec<String>,
}

impl Default for Project {
    fn default() -> Self {
        let (name, version, sources) = ("project".to_owned(), "0.1.0".to_owned(), vec!["src".to_owned()]);
        Project { name, version, sources, selections: Selections::Infer, runtime: None, features: Vec::new() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Selections {
    Infer,
    Explicit,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged)]
pub enum Dependency {
    /// `path` is the project's folder inside the repository.
    Git {
        git: String,
        rev: String,
        path: Option<String>,
    },
    Path {
        path: String,
    },
}

#[derive(Clone, Debug, Default, Deserialize)]
pub struct Role {
    pub port: Option<u16>,
    pub replicas: Option<u32>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Channel {
    pub urls: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Location {
    Json(String),
    Header(String),
    Cookie(String),
    Query(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(untagged)]
pub enum Limit {
    Count(u64),
    #[serde(deserialize_with = "milliseconds")]
    Milliseconds(u64),
}

fn milliseconds<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    rule::milliseconds(&String::deserialize(deserializer)?).ok_or_else(|| serde::de::Error::custom("not a duration"))
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Security {
    pub origins: Vec<String>,
    pub hosts: Vec<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub struct Deploy {
    pub targets: Vec<Target>,
}

impl Default for Deploy {
    fn default() -> Self {
        Deploy { targets: vec![Target::Compose] }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Target {
    Compose,
    Kubernetes,
    Systemd,
}

/// What [`Manifest::parse`] makes of a text.
pub struct Parsed {
    /// With the default in place of each wrong value.
    pub manifest: Manifest,
    pub diagnostics: Vec<Diagnostic>,
    /// Whether the sources and dependencies are as the user meant them, in spite of any error.
    pub names_its_sources: bool,
}

impl Manifest {
    /// A manifest that states only its name.
    pub fn named(name: &str) -> Manifest {
        Manifest { project: Project { name: name.to_owned(), ..Project::default() }, ..Manifest::default() }
    }

    pub fn parse(file: FileId, text: &str) -> Parsed {
        let validate::Validated { table, places, mut diagnostics, names_its_sources } = validate::validate(file, text);
        let durability = table.get("project").and_then(|project| project.clone().try_into().ok()).unwrap_or_default();
        let mut manifest = table.try_into::<Manifest>().unwrap_or_else(|error| {
            diagnostics.push(Diagnostic::error(Kind::Manifest, "invalid-toml", Span { file, start: 0, end: 0 }, error.message()));
            Manifest::default()
        });
        (manifest.places, manifest.durability) = (places, durability);
        diagnostics.extend(manifest.port_clashes());
        Parsed { manifest, diagnostics, names_its_sources }
    }

    /// Where the key at `path` stands, or else the nearest table around it.
    pub fn place(&self, path: &[&str]) -> Span {
        let path: Vec<String> = path.iter().map(|key| (*key).to_owned()).collect();
        let found = (1..=path.len()).rev().find_map(|length| self.places.keys.get(&path[..length]));
        found.copied().unwrap_or(Span { file: self.places.file, start: 0, end: 0 })
    }

    pub fn replicas(&self, role: &str) -> u32 {
        self.roles.get(role).and_then(|role| role.replicas).unwrap_or(1)
    }

    /// Where a request to `input` carries `field`: by default, in its body's field of that name.
    pub fn location(&self, input: &str, field: &str) -> Location {
        self.inputs.get(input).and_then(|fields| fields.get(field)).cloned().unwrap_or_else(|| Location::Json(field.to_owned()))
    }
}
