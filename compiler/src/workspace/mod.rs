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

use crate::compile::Compilation;
use crate::emit::names::{Names, RoleNames};
use crate::emit::{self, Method};
use crate::manifest::Manifest;
use crate::model::{Program, RoleId};
use crate::project::Project;
use crate::projection::endpoint::Projection;

/// Reads the user's Rust, and gives [`Workspace::with_missing_methods`]. A lone file or a project with errors has none.
pub fn missing_methods(project: &Project, compilation: &Compilation) -> Result<Vec<(String, String)>, Error> {
    let Some(projection) = compilation.projection.as_ref().filter(|_| !project.lone) else { return Ok(Vec::new()) };
    let workspace = Workspace::new(&project.manifest, &compilation.program, projection);
    Ok(workspace.with_missing_methods(&UserFiles::read(&project.root)?))
}

/// A project without errors, with what its roles are called and where they listen.
pub struct Workspace<'a> {
    manifest: &'a Manifest,
    program: &'a Program,
    projection: &'a Projection,
    names: Names,
    roles: Vec<Role>,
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
}

impl Role {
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
            Role { id, name, names: names.role(id).clone(), port, replicas, contacts, methods }
        };
        let roles = contacts.into_iter().zip(ports).map(role).collect();
        Workspace { manifest, program, projection, names, roles }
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
