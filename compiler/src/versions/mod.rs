//! Frozen programs: the files of `versions/`, and which of their roots a build holds. `docs/guide/upgrades.md` has the rules.

mod file;
mod folder;
mod freeze;
mod needs;
mod prune;

use std::collections::BTreeSet;
use std::io;

pub use file::Frozen;
pub use folder::Folder;
pub use freeze::freeze;

use crate::diagnostic::Diagnostic;
use crate::emit::fingerprint::Fingerprints;
use crate::emit::versions::{Older, roots, same_roles};
use crate::model::Program;
use crate::project::Project;
use crate::projection::endpoint::Projection;
use crate::source::Sources;

/// An entry or an `accept`, by what tells its code from that of another build.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Root {
    pub name: String,
    pub fingerprint: u64,
    /// If it is durable.
    pub version: Option<u64>,
}

impl Root {
    /// The entries, then the `accept`s.
    pub fn all(program: &Program, projection: &Projection) -> Vec<Root> {
        Root::of(&Fingerprints::new(program, projection))
    }

    fn of(fingerprints: &Fingerprints) -> Vec<Root> {
        let roots = fingerprints.roots.iter();
        roots.map(|root| Root { name: root.name.to_owned(), fingerprint: root.fingerprint, version: root.version }).collect()
    }

    /// Whether one of `others` can run this root's instances.
    pub fn is_among(&self, others: &[Root]) -> bool {
        let is_same = |other: &Root| {
            if self.version.is_some() { other.version == self.version } else { other.fingerprint == self.fingerprint }
        };
        others.iter().any(|other| other.name == self.name && is_same(other))
    }
}

/// Diagnostics, with the sources that they point into.
pub struct Report {
    pub sources: Sources,
    pub diagnostics: Vec<Diagnostic>,
}

/// What a project's build holds of its frozen files.
#[derive(Default)]
pub struct Versions {
    /// The newest first.
    pub(crate) older: Vec<Older>,
    /// For each file that has a fault, or a root that today's program cannot run.
    pub reports: Vec<Report>,
}

impl Versions {
    /// Reads and compiles each frozen file of a project without errors.
    pub fn load(project: &Project, program: &Program, projection: &Projection) -> io::Result<Versions> {
        let Folder { files, reports, .. } = Folder::read(project)?;
        let mut versions = Versions { older: Vec::new(), reports };
        let mut newer = if files.is_empty() { Vec::new() } else { Root::all(program, projection) };
        for (number, frozen) in files.into_iter().rev() {
            let roles = same_roles((&frozen.program, &frozen.projection), (program, projection));
            let comparison = needs::Comparison { number, frozen: &frozen, program, projection, roles: &roles };
            let (mut held, mut diagnostics) = (BTreeSet::new(), Vec::new());
            for (root, (body, routine)) in frozen.roots.iter().zip(roots(&frozen.projection)) {
                if root.is_among(&newer) {
                    continue;
                }
                let unmet = comparison.unmet(root, body, routine);
                if unmet.is_empty() {
                    held.insert(body);
                    newer.push(root.clone());
                }
                diagnostics.extend(unmet);
            }
            let Frozen { text, sources, program, projection, .. } = frozen;
            if !diagnostics.is_empty() {
                versions.reports.push(Report { sources: sources.clone(), diagnostics });
            }
            if !held.is_empty() {
                versions.older.push(Older::new((number, text, sources), (program, projection), &held, &roles));
            }
        }
        Ok(versions)
    }
}
