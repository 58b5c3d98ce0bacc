//! The two tables that hold what an edit elsewhere can change: source positions, and ids. Code refers to both by names that
//! depend on the role's own code alone.

use std::collections::HashMap;

use indexmap::IndexMap;
use proc_macro2::{Ident, TokenStream};
use quote::quote;

use super::Shared;
use super::calls::Callable;
use super::names::{Case, Namespace};
use super::outline::Outliner;
use super::print::{hexadecimal, members};
use super::uses::{Reference, reference};
use crate::model::{ChannelId, Constructor, Pattern, Program, RoleId, Shape};
use crate::projection::endpoint::{Action, Projection, RoutineId, RoutineKind};
use crate::source::{Sources, Span, stable_hash};

/// The positions that one function can report.
#[derive(Default)]
pub struct Positions {
    space: Namespace,
    names: IndexMap<(String, Span), Ident>,
}

impl Positions {
    /// `purpose` says what the function does there, such as `receive_title`.
    pub fn at(&mut self, span: Span, purpose: &str) -> TokenStream {
        let name = self.names.entry((purpose.into(), span)).or_insert_with(|| self.space.identifier(purpose, Case::Shouty));
        quote!(at::#name)
    }

    /// The `use` that `code` needs, and its module of `positions.rs`. Both are empty if it names no position.
    pub fn finish(&self, module: &Ident, code: &TokenStream, sources: &Sources) -> (TokenStream, TokenStream) {
        let used = members([code], "at");
        if used.is_empty() {
            return Default::default();
        }
        let rows = self.names.iter().filter(|(_, name)| used.contains(*name)).map(|((_, span), name)| {
            let position = sources.position(*span);
            quote!(pub const #name: &str = #position;)
        });
        (quote!(use crate::positions::#module as at;), quote!(pub mod #module { #(#rows)* }))
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Id {
    /// Of an entry or an `accept`, by its position among the roots.
    Fingerprint(usize),
    /// Of a durable one.
    Version(usize),
    /// Of a launched routine, a resumable one or a compensation.
    Routine(Callable),
    Channel(ChannelId),
    /// An inferred label of a `match` or an `either`: what its arm is called, and its text on the wire.
    Label(String, String),
}

/// One role's `ids.rs`.
#[derive(Default)]
pub struct Ids {
    space: Namespace,
    /// Each name, with its type and its value.
    rows: IndexMap<Id, (Ident, TokenStream)>,
}

impl Ids {
    /// `callables` are the role's, in order, and `names` theirs in Rust.
    pub fn new(shared: &Shared, role: RoleId, callables: &[Callable], names: &HashMap<Callable, Ident>) -> Ids {
        let Shared { program, projection, wire, statics, journal, calls, .. } = shared;
        let mut ids = Ids::default();
        for (at, root) in wire.roots.iter().enumerate().filter(|(_, root)| root.roles.contains(&role)) {
            ids.number(Id::Fingerprint(at), &format!("{}_fingerprint", root.name), root.fingerprint);
            if let Some(version) = root.version {
                ids.number(Id::Version(at), &format!("{}_version", root.name), version);
            }
        }
        let mut outliner = Outliner::new(program, projection, &statics.roles);
        for &callable in callables {
            match callable {
                Callable::Routine(id) => {
                    ids.routine(shared, id);
                    if calls.resumable.contains(&id) {
                        ids.number(Id::Routine(callable), &names[&callable].to_string(), journal.resumable_id(id));
                    }
                }
                Callable::Undo(id, node) => {
                    let name = names[&callable].to_string();
                    let unstored = || stable_hash(&format!("{name} {}", outliner.outline(callable).hash));
                    ids.number(Id::Routine(callable), &name, journal.compensation_id(id, node).unwrap_or_else(unstored));
                }
                Callable::Const(_) | Callable::Function(_) => {}
            }
        }
        ids
    }

    fn routine(&mut self, shared: &Shared, id: RoutineId) {
        let routine = &shared.projection.routines[id];
        if routine.kind == RoutineKind::Launched {
            self.launched(shared, id);
        }
        for node in &routine.nodes {
            match reference(&node.action) {
                Some(Reference::Launch(routine)) => self.launched(shared, routine),
                Some(Reference::Channel(channel)) => {
                    let name = &shared.program.channels[channel].name;
                    self.number(Id::Channel(channel), &format!("{name}_channel"), stable_hash(name));
                }
                Some(Reference::Labels(labels)) => {
                    for (label, arm) in labels.iter().filter_map(|label| Some((label, shared.arms.name(node.span, label)?))) {
                        self.add(Id::Label(arm.clone(), label.clone()), &format!("{arm}_label"), quote!(&str = #label));
                    }
                }
                Some(Reference::Call(_) | Reference::Protocol(_)) | None => {}
            }
        }
    }

    fn launched(&mut self, shared: &Shared, id: RoutineId) {
        let routine = &shared.projection.routines[id];
        let name = format!("{}_{}", shared.program.bodies[routine.body].name, routine.process);
        self.number(Id::Routine(Callable::Routine(id)), &name, shared.wire.id(id));
    }

    fn number(&mut self, id: Id, name: &str, value: u64) {
        let value = hexadecimal(value);
        self.add(id, name, quote!(u64 = #value));
    }

    fn add(&mut self, id: Id, name: &str, definition: TokenStream) {
        self.rows.entry(id).or_insert_with(|| (self.space.identifier(name, Case::Shouty), definition));
    }

    pub fn path(&self, id: Id) -> TokenStream {
        let name = &self.rows[&id].0;
        quote!(ids::#name)
    }

    /// The constants that `code` names.
    pub fn finish<'a>(&self, code: impl IntoIterator<Item = &'a TokenStream>) -> TokenStream {
        let used = members(code, "ids");
        let rows = self.rows.values().filter(|(name, _)| used.contains(name));
        rows.map(|(name, definition)| quote!(pub const #name: #definition;)).collect()
    }
}

/// Names for the labels that projection gives to the arms of a `match` or an `either`, which are only numbered on the wire.
pub struct ArmNames<'a> {
    program: &'a Program,
    /// Each such label, with its arm's position.
    inferred: HashMap<&'a str, usize>,
    /// By the place of the `match`, which its selections share.
    patterns: HashMap<Span, &'a [Pattern]>,
}

impl<'a> ArmNames<'a> {
    pub fn new(program: &'a Program, projection: &'a Projection) -> ArmNames<'a> {
        let labels = projection.selections.iter().map(|selection| selection.label.as_str());
        let inferred = labels.filter_map(|label| {
            let number = label.strip_prefix("case_").or_else(|| label.strip_prefix("way_"))?;
            Some((label, number.parse::<usize>().ok()?.checked_sub(1)?))
        });
        let patterns = projection.routines.iter().flat_map(|routine| &routine.nodes).filter_map(|node| {
            if let Action::Match { patterns, .. } = &node.action { Some((node.span, &patterns[..])) } else { None }
        });
        ArmNames { program, inferred: inferred.collect(), patterns: patterns.collect() }
    }

    /// The arm's variant or else its position. A literal is no name, since it concerns only the process that tests it.
    pub fn name(&self, span: Span, label: &str) -> Option<String> {
        const ORDINALS: [&str; 9] = ["first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth"];
        let arm = *self.inferred.get(label)?;
        Some(match self.patterns.get(&span).and_then(|patterns| patterns.get(arm)) {
            Some(Pattern::Variant(Constructor::Named(ty, position), _)) => match &self.program.types[*ty].shape {
                Shape::Enum(variants) => variants[*position].name.clone(),
                Shape::Struct(_) => unreachable!("only an enum has variants"),
            },
            Some(Pattern::Variant(built_in, _)) => format!("{built_in:?}"),
            Some(Pattern::Any | Pattern::Bind(_)) => "otherwise".into(),
            Some(Pattern::Literal(_) | Pattern::Tuple(_)) | None => {
                ORDINALS.get(arm).map_or_else(|| format!("arm_{}", arm + 1), |ordinal| format!("{ordinal}_arm"))
            }
        })
    }
}
