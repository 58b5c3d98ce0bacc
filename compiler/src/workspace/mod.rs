//! Makes a project's folder a Cargo workspace: reads the user's files, plans all others without I/O, and writes the difference.

mod deploy;
mod error;
mod members;
mod methods;
mod plan;
mod runtime_copy;
mod starter;
mod template;
mod topology;
mod user_files;
mod write;

pub use error::Error;
pub use plan::WantedFiles;
#[doc(hidden)]
pub use plan::WantedFiles as Plan;
pub use template::instantiate;
pub use user_files::UserFiles;
pub use write::Changes;

use std::collections::BTreeMap;

use crate::compile::Compilation;
use crate::emit::names::{Names, RoleNames};
use crate::emit::versions::{Kept, Upgrades};
use crate::emit::{self, Method};
use crate::manifest::Manifest;
use crate::model::{Program, RoleId};
use crate::project::Project;
use crate::projection::endpoint::Projection;
use crate::versions::Versions;

/// Reads the user's Rust, and gives [`Workspace::with_missing_methods`]. A lone file or a project with errors has none.
pub fn missing_methods(project: &Project, compilation: &Compilation) -> Result<Vec<(String, String)>, Error> {
    let Some(projection) = compilation.projection.as_ref().filter(|_| !project.lone) else { return Ok(Vec::new()) };
    let versions = Versions::load(project, &compilation.program, projection).map_err(Error::io("read", &project.root))?;
    let workspace = Workspace::new(&project.manifest, &compilation.program, projection).with_versions(&versions);
    Ok(workspace.with_missing_methods(&UserFiles::read(&project.root)?))
}

/// A project without errors, with what its roles are called and where they listen.
pub struct Workspace<'a> {
    manifest: &'a Manifest,
    program: &'a Program,
    projection: &'a Projection,
    names: Names,
    roles: Vec<Role>,
    upgrades: Upgrades<'a>,
}

/// A role that the project builds.
pub struct Role {
    pub id: RoleId,
    pub name: String,
    pub names: RoleNames,
    pub port: u16,
    replicas: u32,
    contacts: topology::Contacts,
    methods: Vec<Method>,
    /// The names of those methods that only frozen versions call, each with the reason.
    kept: Vec<(String, String)>,
}

impl Role {
    /// Adds those of a frozen version, whose `roles` stand by today's ids. The routes of inputs are today's alone.
    fn add_contacts(&mut self, old: topology::Contacts, roles: &BTreeMap<RoleId, RoleId>) {
        let contacts = &mut self.contacts;
        contacts.peers.extend(roles.iter().filter(|(_, role)| old.peers.contains(role)).map(|(today, _)| today));
        contacts.public |= old.public;
        contacts.has_outsiders |= old.has_outsiders;
        contacts.is_durable |= old.is_durable;
        contacts.is_durable_root |= old.is_durable_root;
    }

    /// A request for an input may reach any replica, which must then find the one with the claim. So may a durable call's repeat.
    fn needs_store(&self) -> bool {
        (self.contacts.has_inputs || self.contacts.is_durable_root) && self.replicas > 1
    }

    pub(crate) fn has_journal(&self) -> bool {
        self.contacts.is_durable
    }
}

impl<'a> Workspace<'a> {
    pub fn new(manifest: &'a Manifest, program: &'a Program, projection: &'a Projection) -> Self {
        let names = Names::new(program, &manifest.project.name);
        let contacts = topology::contacts(program, projection);
        let ports = manifest.ports(contacts.keys().map(|&id| program.roles[id].name.as_str()));
        let role = |((id, contacts), port): ((RoleId, _), _)| {
            let name = program.roles[id].name.clone();
            let (replicas, methods) = (manifest.replicas(&name), emit::methods(program, &names, id));
            Role { id, name, names: names.role(id).clone(), port, replicas, contacts, methods, kept: Vec::new() }
        };
        let roles = contacts.into_iter().zip(ports).map(role).collect();
        Workspace { manifest, program, projection, names, roles, upgrades: Upgrades::default() }
    }

    /// The roles also run the frozen versions, with the peers and the methods that those need.
    pub(crate) fn with_versions(mut self, versions: &'a Versions) -> Self {
        self.upgrades.older = &versions.older;
        for older in &versions.older {
            let mut contacts = topology::contacts(&older.program, &older.projection);
            for role in &mut self.roles {
                if let Some(old) = older.roles.get(&role.id).and_then(|old| contacts.remove(old)) {
                    role.add_contacts(old, &older.roles);
                }
            }
        }
        for role in &mut self.roles {
            for Kept { method, reason } in emit::versions::kept(self.program, &self.names, role.id, &versions.older) {
                role.kept.push((method.name.clone(), reason));
                role.methods.push(method);
            }
        }
        self
    }

    /// The roots of what is durable embed this frozen text of the program.
    pub(crate) fn with_source(mut self, source: Option<&'a str>) -> Self {
        self.upgrades.source = source;
        self
    }

    pub fn roles(&self) -> &[Role] {
        &self.roles
    }

    /// The path and the new text of each of the user's files that lacks a method of its role's trait.
    pub fn with_missing_methods(&self, user: &UserFiles) -> Vec<(String, String)> {
        let files = self.roles.iter().flat_map(|role| user.rust(&role.names.folder).map(move |file| (role, file)));
        let fixed = |(role, (path, text)): (&Role, (&str, &str))| {
            Some((path.to_owned(), methods::add_missing(path, text, &role.names.trait_name, &role.methods)?))
        };
        files.filter_map(fixed).collect()
    }
}
