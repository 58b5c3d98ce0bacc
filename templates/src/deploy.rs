//! The files of `deploy/`. Every name that reaches them is ASCII without quotes, spaces or `$`.

use askama::Template;

/// A project, as its operator sees it.
pub struct System {
    pub project: String,
    /// The project's name as a DNS label.
    pub label: String,
    /// The project's version as an image's tag.
    pub tag: String,
    /// How long a role may take to drain before it is killed.
    pub stop_seconds: u64,
    pub roles: Vec<Role>,
}

pub struct Role {
    /// Its Compose service.
    pub folder: String,
    pub binary: String,
    /// Its image and its Kubernetes objects. It is a DNS label with room for a suffix, and never has `--`.
    pub label: String,
    /// Its StatefulSet, whose name must be shorter.
    pub set: String,
    /// The `<ROLE>` of `CHORGEN_PEER_<ROLE>`.
    pub variable: String,
    pub port: u16,
    pub replicas: u32,
    /// Whether it has routes for callers from outside.
    pub public: bool,
    /// Whether it keeps a journal.
    pub durable: bool,
    /// Whether its replicas must share a database.
    pub needs_store: bool,
    /// The positions in [`System::roles`] of those that it has links with, itself included.
    pub peers: Vec<usize>,
    /// The `<NAME>` of each `CHORGEN_CHANNEL_<NAME>` that it may use.
    pub channels: Vec<String>,
}

impl System {
    fn peers<'a>(&'a self, role: &'a Role) -> impl Iterator<Item = &'a Role> {
        role.peers.iter().map(|&peer| &self.roles[peer])
    }

    fn has_journals(&self) -> bool {
        self.roles.iter().any(|role| role.durable)
    }

    fn has_volumes(&self) -> bool {
        self.roles.iter().any(Role::has_volumes)
    }
}

impl Role {
    /// Whether each replica needs a disk of its own.
    fn has_volumes(&self) -> bool {
        self.durable && !self.needs_store
    }

    /// What each of its Compose services adds to the role's name. The replicas of one service would share its volume.
    /// The first adds nothing, so that it keeps its volume when the role grows.
    fn suffixes(&self) -> Vec<String> {
        let services = if self.has_volumes() { self.replicas } else { 1 };
        (1..=services).map(|number| if number == 1 { String::new() } else { format!("--{number}") }).collect()
    }

    /// Its `CHORGEN_PEER_<ROLE>` under Compose.
    fn compose_urls(&self) -> String {
        let urls: Vec<_> = self.suffixes().iter().map(|suffix| format!("http://{}{suffix}:{}", self.folder, self.port)).collect();
        urls.join(",")
    }
}

#[derive(Template)]
#[template(path = "deploy/Dockerfile", escape = "none")]
pub struct Dockerfile<'a> {
    pub system: &'a System,
}

#[derive(Template)]
#[template(path = "deploy/compose.yaml", escape = "none")]
pub struct Compose<'a> {
    pub system: &'a System,
}

/// One role's Deployment or StatefulSet, Services, disruption budget and network policy.
#[derive(Template)]
#[template(path = "deploy/kubernetes.yaml", escape = "none")]
pub struct Kubernetes<'a> {
    pub system: &'a System,
    pub role: &'a Role,
}

#[derive(Template)]
#[template(path = "deploy/kustomization.yaml", escape = "none")]
pub struct Kustomization<'a> {
    pub system: &'a System,
}

/// One role's systemd service.
#[derive(Template)]
#[template(path = "deploy/role.service", escape = "none")]
pub struct Unit<'a> {
    pub system: &'a System,
    pub role: &'a Role,
}

/// The systemd target that starts and stops all roles.
#[derive(Template)]
#[template(path = "deploy/project.target", escape = "none")]
pub struct Target<'a> {
    pub system: &'a System,
}
