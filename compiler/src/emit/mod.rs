//! The Rust generator: from projected routines to the sources of `generated/`. It rejects nothing.

mod calls;
mod code;
mod description;
#[doc(hidden)]
pub mod fingerprint;
mod flow;
mod functions;
mod journal;
mod library;
pub mod names;
mod openapi;
mod outline;
mod print;
mod role;
pub(crate) mod shape;
mod tables;
mod tidy;
mod types;
mod uses;
pub(crate) mod versions;
mod wire;

pub use role::{Method, methods};

use crate::manifest::Manifest;
use crate::model::Program;
use crate::projection::endpoint::{Projection, RoutineId};
use crate::projection::split::Split;
use crate::source::Sources;

pub struct File {
    /// Below `generated/`, with `/` between its parts.
    pub path: String,
    pub text: String,
}

/// The program, and all that is worked out once for every role.
struct Shared<'a> {
    program: &'a Program,
    projection: &'a Projection,
    origins: &'a [RoutineId],
    sources: &'a Sources,
    manifest: &'a Manifest,
    names: &'a names::Names,
    types: types::Types<'a>,
    calls: calls::CallGraph,
    wire: wire::Wire<'a>,
    journal: journal::Journal,
    statics: description::Statics,
    arms: tables::ArmNames<'a>,
    upgrades: versions::Upgrades<'a>,
}

/// The sources of the crate of types, and of each built role's library.
pub fn emit(program: &Program, projection: &Projection, sources: &Sources, manifest: &Manifest) -> Vec<File> {
    emit_with(program, projection, sources, manifest, versions::Upgrades::default())
}

pub(crate) fn emit_with(
    program: &Program,
    projection: &Projection,
    sources: &Sources,
    manifest: &Manifest,
    upgrades: versions::Upgrades,
) -> Vec<File> {
    let names = &names::Names::new(program, &manifest.project.name);
    // A fingerprint must not depend on where routines are cut.
    let (fingerprints, journaled) = fingerprint::Fingerprints::with_journaled(program, projection);
    let (wire, statics) = (wire::Wire::new(projection, fingerprints), description::Statics::new(program, projection));
    let (journal, split) = journal::Journal::new(program, projection, journaled);
    let Split { projection, origins } = &split;
    let (types, calls) = (types::Types::new(program, names), calls::CallGraph::new(program, projection, &journal));
    let arms = tables::ArmNames::new(program, projection);
    let shared =
        Shared { program, projection, origins, sources, manifest, names, types, calls, wire, journal, statics, arms, upgrades };
    let roles =
        shared.statics.built.iter().map(|&role| (format!("roles/{}", names.role(role).folder), role::files(&shared, role)));
    let crates = [("types".to_string(), library::files(&shared))].into_iter().chain(roles);
    let files = crates.flat_map(|(folder, files)| {
        files.into_iter().map(move |(name, text)| File { path: format!("{folder}/src/{name}"), text })
    });
    files.collect()
}

/// The runtime's Cargo features that the generated code needs.
pub fn runtime_features(program: &Program, projection: &Projection) -> Vec<&'static str> {
    let boxes = types::Types::new(program, &names::Names::new(program, "")).any_boxed();
    let recursion = boxes || calls::CallGraph::new(program, projection, &Default::default()).recurses_plainly();
    [(!program.durable.is_empty()).then_some("durable"), recursion.then_some("recursion")].into_iter().flatten().collect()
}
