//! Plans `deploy/`.

use chorgen_templates::deploy as templates;

use super::{Role, WantedFiles, Workspace};
use crate::manifest::{Limit, Target};
use crate::model::ChannelId;
use crate::source::stable_hash;

/// A DNS label has 63 bytes, and `--links` takes 7.
const LABEL_BYTES: usize = 56;
/// Kubernetes adds 11 bytes to a StatefulSet's name, and makes a label of that.
const SET_BYTES: usize = 52;
/// The runtime's default for `limits.grace`.
const GRACE_SECONDS: u64 = 25;

pub(super) fn add(workspace: &Workspace, plan: &mut WantedFiles) {
    if workspace.roles.is_empty() {
        return;
    }
    let system = &system(workspace);
    for target in &workspace.manifest.deploy.targets {
        match target {
            Target::Compose => plan.add("deploy/compose.yaml", templates::Compose { system }),
            Target::Kubernetes => {
                plan.add("deploy/kubernetes/kustomization.yaml", templates::Kustomization { system });
                for role in &system.roles {
                    plan.add(format!("deploy/kubernetes/{}.yaml", role.label), templates::Kubernetes { system, role });
                }
            }
            Target::Systemd => {
                plan.add(format!("deploy/systemd/{}.target", system.project), templates::Target { system });
                for role in &system.roles {
                    plan.add(format!("deploy/systemd/{}.service", role.binary), templates::Unit { system, role });
                }
            }
        }
        if *target != Target::Systemd {
            plan.add("deploy/Dockerfile", templates::Dockerfile { system });
        }
    }
}

fn system(workspace: &Workspace) -> templates::System {
    let Workspace { manifest, program, names, roles, .. } = workspace;
    let role = |role: &Role| {
        let channels = (0..program.channels.len()).filter(|_| role.contacts.has_outsiders);
        templates::Role {
            folder: role.names.folder.clone(),
            binary: role.names.binary.clone(),
            label: label(&role.names.binary, LABEL_BYTES),
            set: label(&role.names.binary, SET_BYTES),
            variable: role.names.variable.clone(),
            port: role.port,
            replicas: role.replicas,
            public: role.contacts.public,
            durable: role.has_journal(),
            needs_store: role.needs_store(),
            peers: (0..roles.len()).filter(|&peer| role.contacts.peers.contains(&roles[peer].id)).collect(),
            channels: channels.map(|channel| names.channel_variable(ChannelId(channel)).to_owned()).collect(),
        }
    };
    let grace = match manifest.limits.get("grace") {
        Some(Limit::Milliseconds(grace)) => grace.div_ceil(1000),
        _ => GRACE_SECONDS,
    };
    templates::System {
        project: manifest.project.name.clone(),
        label: label(&manifest.project.name, LABEL_BYTES),
        tag: manifest.project.version.replace('+', "_"),
        stop_seconds: grace + 5,
        roles: roles.iter().map(role).collect(),
    }
}

/// `name` is ASCII words with `-` or `_` between them.
fn label(name: &str, bytes: usize) -> String {
    let label = name.to_ascii_lowercase().replace('_', "-");
    if label.len() <= bytes {
        return label;
    }
    format!("{}-{:08x}", label[..bytes - 9].trim_end_matches('-'), stable_hash(name) as u32)
}
