//! What frozen versions add to a build. Each is emitted as any program is, into crates of its own, and each of today's roles
//! gets an adapter that implements its old trait.

mod adapter;
pub mod conversion;
mod needs;

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::TokenStream;
use quote::{format_ident, quote};

pub use adapter::{Kept, kept};
pub(super) use adapter::{module, trait_methods};
pub use needs::Needs;

use super::description::Statics;
use super::names::Names;
use super::{File, Shared, emit_with};
use crate::manifest::Manifest;
use crate::model::{BodyId, FunctionId, Program, RoleId};
use crate::projection::endpoint::{Action, Node, Projection, RoutineId, RoutineKind};
use crate::source::Sources;

/// It does not end in `.chor`, so that nothing takes it for a source.
const SOURCE_FILE: &str = "frozen.txt";

/// What a build holds besides its program.
#[derive(Clone, Copy, Default)]
pub struct Upgrades<'a> {
    /// The program's frozen text, if a root is durable.
    pub source: Option<&'a str>,
    /// The newest first.
    pub older: &'a [Older],
}

/// A frozen file, cut to the roots that a build holds.
pub struct Older {
    pub number: u32,
    text: String,
    sources: Sources,
    pub program: Program,
    pub projection: Projection,
    /// Each of today's roles that takes part, with its id in this program.
    pub roles: BTreeMap<RoleId, RoleId>,
}

/// The entries, then the `accept`s.
pub fn roots(projection: &Projection) -> impl Iterator<Item = (BodyId, RoutineId)> {
    projection.entries.iter().copied().chain(projection.accepts.iter().map(|accept| (accept.body, accept.routine)))
}

/// Each built role of `old` that `today` builds too, with its id there. Roles are matched by their names on the wire.
pub fn same_roles(old: (&Program, &Projection), today: (&Program, &Projection)) -> BTreeMap<RoleId, RoleId> {
    let (old, today) = (Statics::new(old.0, old.1), Statics::new(today.0, today.1));
    let same = |role: RoleId| today.built.iter().find(|other| today.roles[other.0] == old.roles[role.0]);
    old.built.iter().filter_map(|&role| Some((role, *same(role)?))).collect()
}

impl Older {
    /// `roles` are the [`same_roles`], and must have each role of the roots that are `held`.
    pub fn new(
        (number, text, sources): (u32, String, Sources),
        (mut program, mut projection): (Program, Projection),
        held: &BTreeSet<BodyId>,
        roles: &BTreeMap<RoleId, RoleId>,
    ) -> Older {
        projection.entries.retain(|(body, _)| held.contains(body));
        projection.accepts.retain(|accept| held.contains(&accept.body));
        program.durable.retain(|body| held.contains(body));
        let needs = Needs::of(&program, &projection, roots(&projection).map(|(_, routine)| routine));
        // The emitter leaves out a routine that nothing calls, and a method that is not concrete. So no id has to move.
        for (_, routine) in projection.routines.iter_mut().enumerate().filter(|(at, _)| !needs.routines.contains(&RoutineId(*at)))
        {
            routine.nodes = vec![Node { span: routine.span, action: Action::Return(Vec::new()), next: Vec::new() }];
            (routine.kind, routine.results) = (RoutineKind::Called, Vec::new());
        }
        for (at, function) in program.functions.iter_mut().enumerate() {
            function.concrete &= needs.functions.contains(&FunctionId(at));
        }
        let roles = needs.roles.iter().map(|role| (roles[role], *role)).collect();
        Older { number, text, sources, program, projection, roles }
    }

    /// Its crates' folder, below `generated/`.
    pub fn folder(&self) -> String {
        format!("versions/{}", self.number)
    }

    /// What today's library of a role calls this version's.
    pub fn dependency(&self) -> String {
        format!("version_{}", self.number)
    }

    /// The sources of its crate of types, and of the library of each role that takes part.
    pub fn files(&self, manifest: &Manifest) -> Vec<File> {
        let names = Names::new(&self.program, &manifest.project.name);
        let roles = self.roles.values().map(|&role| format!("roles/{}/", names.role(role).folder));
        let folders: Vec<String> = roles.chain(["types/".to_owned()]).collect();
        let upgrades = Upgrades { source: Some(&self.text), older: &[] };
        let files = emit_with(&self.program, &self.projection, &self.sources, manifest, upgrades).into_iter();
        let files = files.filter(|file| folders.iter().any(|folder| file.path.starts_with(folder)));
        files.map(|File { path, text }| File { path: format!("{}/{path}", self.folder()), text }).collect()
    }
}

/// The file that a role embeds if it is the root of something durable.
pub(super) fn source(shared: &Shared, role: RoleId) -> Option<(&'static str, String)> {
    let is_durable_root = shared.wire.roots.iter().any(|root| root.version.is_some() && root.roles[0] == role);
    shared.upgrades.source.filter(|_| is_durable_root).map(|text| (SOURCE_FILE, text.to_owned()))
}

/// What `service` calls on a role's `Service`.
pub(super) fn calls(shared: &Shared, role: RoleId) -> Vec<TokenStream> {
    let source = source(shared, role).map(|(name, _)| quote!(source(include_str!(#name))));
    let older = shared.upgrades.older.iter().filter(|older| older.roles.contains_key(&role));
    let older = older.map(|older| format_ident!("v{}", older.number)).map(|name| quote!(older(versions::#name(&logic))));
    source.into_iter().chain(older).collect()
}
