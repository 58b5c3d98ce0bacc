//! The port of each role.

use super::Manifest;
use crate::diagnostic::{Diagnostic, Kind};
use crate::source::stable_hash;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// Below the ports that systems hand to outgoing connections, and clear of common servers.
const DEFAULT_PORTS: Range<u16> = 20_000..26_000;

impl Manifest {
    /// The port of each of `roles`, in their order.
    ///
    /// A default depends on the project's name and the role's, so it stays put when other roles come, go or move,
    /// unless two defaults collide: then the later name takes the next free port.
    pub fn ports<'a>(&self, roles: impl IntoIterator<Item = &'a str>) -> Vec<u16> {
        let roles: Vec<&str> = roles.into_iter().collect();
        let mut taken: BTreeSet<u16> = self.roles.values().filter_map(|role| role.port).collect();
        let mut by_name: Vec<usize> = (0..roles.len()).collect();
        by_name.sort_by_key(|&position| roles[position]);
        let mut ports = vec![0; roles.len()];
        for position in by_name {
            let stated = self.roles.get(roles[position]).and_then(|role| role.port);
            ports[position] = stated.unwrap_or_else(|| {
                let offset = stable_hash(&format!("{}/{}", self.project.name, roles[position])) % DEFAULT_PORTS.len() as u64;
                let first = DEFAULT_PORTS.start + offset as u16;
                (first..=u16::MAX).find(|port| taken.insert(*port)).unwrap_or(first)
            });
        }
        ports
    }

    pub(super) fn port_clashes(&self) -> Vec<Diagnostic> {
        let stated = self.roles.iter().filter_map(|(name, role)| Some((self.place(&["roles", name, "port"]), name, role.port?)));
        let mut owners = BTreeMap::new();
        let mut clashes = Vec::new();
        for (span, name, port) in stated.collect::<BTreeSet<_>>() {
            let (first_span, first) = *owners.entry(port).or_insert((span, name));
            if first != name {
                let message = format!("`{name}` and `{first}` both listen on port {port}");
                let error = Diagnostic::error(Kind::Manifest, "port-clash", span, message).label(first_span, "first given here");
                clashes.push(error.help("give each role its own port, or leave `port` out for a distinct default"));
            }
        }
        clashes
    }
}
