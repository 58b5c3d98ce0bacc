//! Extraction: the endpoints of one name become an entry, after Carbone, Cruz-Filipe, Montesi and Murawska's "Multiparty
//! Classical Choreographies", which has no loops.
//!
//! The endpoints are run against each other without their data. Each state of that run is a node of the entry's graph.

mod attempts;
mod calls;
mod copies;
mod endpoint;
mod explore;
mod network;
mod schedule;
mod stuck;
mod timing;
mod unfold;

use super::catalog::{Catalog, all_items, block_of};
use super::direct;
use crate::diagnostic::{Diagnostic, Kind};
use crate::source::Span;
use crate::syntax::ast::*;
use crate::syntax::attributes::attributed;
use attempts::{Fused, Strategy, Task};
use indexmap::IndexMap;
use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

/// `None` if the fault is a syntax error, which has been reported.
type Fault = Option<Box<Diagnostic>>;

fn fault(diagnostic: Diagnostic) -> Fault {
    Some(Box::new(diagnostic))
}

/// One process's share of a choreography that is being fused.
struct Part<'a> {
    body: &'a Choreography,
    own: &'a Parameter,
    /// The names that the fused choreography has for its processes and sessions, where they differ.
    renamed: HashMap<String, String>,
}

struct Fuser<'a> {
    catalog: &'a Catalog<'a>,
    tells_copies_apart: bool,
    /// The combinations of procedures and arguments that have a fused procedure, with any send that is late in it.
    known: IndexMap<calls::Combination, Option<Span>>,
    tried: HashMap<calls::Combination, calls::Tried>,
    procedures: Vec<Item>,
    /// How many procedures are being fused inside each other.
    depth: usize,
}

/// Replaces the endpoints of each name by an entry, and the procedures that they call by fused ones. Statements keep
/// their spans. Endpoints that do not fit become an `Error` item.
pub fn fuse(packages: &[Package]) -> (Cow<'_, [Package]>, Vec<Diagnostic>) {
    fuse_all(packages, false)
}

/// The same with more selections, for a program that does not check once it is printed.
pub fn fuse_telling_copies_apart(packages: &[Package]) -> Cow<'_, [Package]> {
    fuse_all(packages, true).0
}

fn fuse_all(packages: &[Package], tells_copies_apart: bool) -> (Cow<'_, [Package]>, Vec<Diagnostic>) {
    let (mut fused, mut diagnostics) = (Cow::Borrowed(packages), Vec::new());
    for (position, package) in packages.iter().enumerate() {
        if all_items(package).any(|item| matches!(item.kind, ItemKind::Endpoint(_))) {
            let catalog = Catalog::new(packages, package);
            fused.to_mut()[position].files = fuse_package(package, &catalog, tells_copies_apart, &mut diagnostics);
        }
    }
    (fused, diagnostics)
}

fn fuse_package(package: &Package, catalog: &Catalog, tells_copies_apart: bool, diagnostics: &mut Vec<Diagnostic>) -> Vec<File> {
    let mut groups: IndexMap<&str, Vec<(&Item, &Choreography)>> = IndexMap::new();
    // The entry has each attribute that any of its endpoints has.
    let mut attributes: HashMap<&str, IndexMap<&str, &Item>> = HashMap::new();
    for (written, item) in package.files.iter().flat_map(|file| attributed(&file.items)) {
        if let ItemKind::Endpoint(endpoint) = &item.kind {
            groups.entry(&endpoint.name.text).or_default().push((item, endpoint));
            let named = written.iter().filter_map(|item| Some((item.attribute()?.name.text.as_str(), item)));
            attributes.entry(&endpoint.name.text).or_default().extend(named);
        }
    }
    let (known, tried, procedures) = Default::default();
    let mut fuser = Fuser { catalog, tells_copies_apart, known, tried, procedures, depth: 0 };
    let mut replacements = HashMap::new();
    for group in groups.values() {
        let (first, endpoint) = group[0];
        let known = fuser.known.len();
        let entry = fuser.entry(group, diagnostics).unwrap_or_else(|fault| {
            diagnostics.extend(fault.map(|error| *error).filter(|error| !diagnostics.contains(error)));
            fuser.known.truncate(known);
            fuser.procedures.clear();
            Item { kind: ItemKind::Error { name: Some(endpoint.name.clone()) }, doc: String::new(), span: first.span }
        });
        let attributes = attributes[endpoint.name.text.as_str()].values().copied().cloned();
        replacements.insert(first.span, fuser.procedures.drain(..).chain(attributes).chain([entry]).collect::<Vec<_>>());
    }
    let used_up = used_up(package, catalog, replacements.values().flatten());
    let mut replace = |(attributes, item): (&[Item], &Item)| match &item.kind {
        ItemKind::Endpoint(_) => replacements.remove(&item.span).unwrap_or_default(),
        ItemKind::Proc(body) if used_up.contains(body.name.text.as_str()) => Vec::new(),
        _ => attributes.iter().chain([item]).cloned().collect(),
    };
    let file = |file: &File| File {
        id: file.id,
        items: attributed(&file.items).flat_map(&mut replace).collect(),
        comments: file.comments.clone(),
    };
    package.files.iter().map(file).collect()
}

/// The procedures with an `extern` that only endpoints call. By themselves they are half a conversation.
fn used_up<'a, 'b>(package: &'b Package, catalog: &Catalog<'a>, made: impl Iterator<Item = &'b Item>) -> HashSet<&'a str>
where
    'a: 'b,
{
    let endpoints = all_items(package).filter(|item| matches!(item.kind, ItemKind::Endpoint(_)));
    let others = all_items(package).filter(|item| matches!(item.kind, ItemKind::Entry(_) | ItemKind::Accept(_)));
    let still_called = catalog.reached(others.chain(made).filter_map(block_of));
    let has_extern =
        |name: &str| catalog.procs[name].1.parameters.iter().any(|parameter| matches!(parameter.kind, ParameterKind::Extern));
    let mut used_up = catalog.reached(endpoints.filter_map(block_of));
    used_up.retain(|name| has_extern(name) && !still_called.contains(name));
    used_up
}

fn mismatch(span: Span, message: String) -> Diagnostic {
    Diagnostic::error(Kind::Composition, "endpoint-list", span, message)
}

impl<'a> Fuser<'a> {
    fn entry(&mut self, group: &[(&'a Item, &'a Choreography)], diagnostics: &mut Vec<Diagnostic>) -> Result<Item, Fault> {
        let parts = self.parts(group)?;
        let root = group.iter().find(|(_, body)| std::ptr::eq(*body, parts[0].body)).ok_or(None)?.0;
        let mut entry = self.signature(parts[0].body.name.clone(), &parts);
        let minds_time = self.catalog.minds_time(&parts.iter().map(|part| &part.body.block).collect::<Vec<_>>());
        let role = |part: &Part| match &part.own.kind {
            ParameterKind::Typed(LocatedType { ty: Type { kind: TypeKind::Named(role, _), .. }, .. }) => Some(role.clone()),
            _ => None,
        };
        let roles = parts.iter().map(role).collect::<Option<_>>().filter(|_| minds_time);
        let Fused { text, late } = self.body(&parts, &entry.parameters, roles, &mut Strategy::default())?;
        entry.block = text;
        diagnostics.extend(late.filter(|_| minds_time).map(|send| {
            let message = "fused with the other endpoints, this sends only after what follows it has taken its time";
            Diagnostic::warning(Kind::Composition, "late-send", send, message)
                .help("the receiver sends first too: let one of the two receive before it does anything slow")
        }));
        Ok(Item { doc: root.doc.clone(), span: root.span, kind: ItemKind::Entry(entry) })
    }

    /// One endpoint for each listed process, in the order of the list.
    fn parts(&self, group: &[(&'a Item, &'a Choreography)]) -> Result<Vec<Part<'a>>, Fault> {
        let first = group[0].1;
        if self.catalog.broken.contains(first.name.text.as_str()) {
            return Err(None);
        }
        let listed = |body: &'a Choreography| body.parameters.iter().filter(|parameter| self.catalog.is_process(parameter));
        let names = |body| listed(body).map(|parameter| parameter.name.text.as_str()).collect::<Vec<_>>();
        let mut parts: HashMap<&str, Part> = HashMap::new();
        for (_, body) in group {
            let Some(own) = self.own_process(body) else {
                let error = mismatch(body.name.span, "an endpoint has exactly one process of its own".to_owned());
                return Err(fault(error.help("give one process a role that the project declares, and mark the others `extern`")));
            };
            if names(body) != names(first) {
                let message = format!("this endpoint lists `{}`", names(body).join(", "));
                let error = mismatch(body.name.span, message)
                    .label(first.name.span, format!("this one lists `{}`", names(first).join(", ")));
                return Err(fault(error.help("the endpoints of one name list the same processes in the same order, root first")));
            }
            if let Some(earlier) = parts.insert(&own.name.text, Part { body, own, renamed: HashMap::new() }) {
                let error = mismatch(own.span, format!("`{}` has two endpoints named `{}`", own.name.text, body.name.text));
                return Err(fault(
                    error.label(earlier.own.span, "the first is here").help("remove one, or give it another name"),
                ));
            }
        }
        let part = |process: &Parameter| {
            parts.remove(process.name.text.as_str()).ok_or_else(|| {
                let (name, process_name) = (&first.name.text, &process.name.text);
                let error = mismatch(process.span, format!("`{name}` has no endpoint for `{process_name}`"));
                fault(error.help(format!(
                    "write another `endpoint {name}`, in which `{process_name}` has a role and the others are `extern`"
                )))
            })
        };
        listed(first).map(part).collect()
    }

    fn own_process(&self, body: &'a Choreography) -> Option<&'a Parameter> {
        let mut own = body.parameters.iter().filter(|parameter| self.catalog.is_own_process(parameter));
        own.next().filter(|parameter| own.next().is_none() && !matches!(parameter.kind, ParameterKind::List(_)))
    }

    /// The head of the fused choreography: the processes, the outsiders and sessions, and then each part's values.
    fn signature(&self, name: Name, parts: &[Part]) -> Choreography {
        let mut parameters: Vec<Parameter> =
            parts.iter().map(|part| Parameter { name: part.rename(&part.own.name), ..part.own.clone() }).collect();
        let (mut generics, mut results, mut values) = (Vec::<Name>::new(), Vec::new(), Vec::new());
        for (position, part) in parts.iter().enumerate() {
            let locate = |typed: &LocatedType| {
                let at = typed.at.as_ref().unwrap_or(&part.own.name);
                let is_default = position == 0 && at.text == part.own.name.text;
                LocatedType { ty: typed.ty.clone(), at: (!is_default).then(|| part.rename(at)) }
            };
            for parameter in part.body.parameters.iter().filter(|parameter| !self.catalog.is_own_process(parameter)) {
                let kind = match &parameter.kind {
                    ParameterKind::Typed(typed) => {
                        values.push(Parameter { kind: ParameterKind::Typed(locate(typed)), ..parameter.clone() });
                        continue;
                    }
                    ParameterKind::Session { protocol, members } => ParameterKind::Session {
                        protocol: protocol.clone(),
                        members: members.iter().map(|member| part.rename(member)).collect(),
                    },
                    other => other.clone(),
                };
                let name = part.rename(&parameter.name);
                if parameters.iter().all(|known| known.name.text != name.text) {
                    parameters.push(Parameter { name, kind, ..parameter.clone() });
                }
            }
            let is_new = |generic: &&Name| generics.iter().all(|known| known.text != generic.text);
            generics.append(&mut part.body.generics.iter().filter(is_new).cloned().collect());
            results.extend(part.body.results.iter().map(locate));
        }
        parameters.append(&mut values);
        Choreography { name, generics, parameters, results, block: super::parts::empty_block(parts[0].body.block.span) }
    }

    fn body(
        &mut self,
        parts: &[Part],
        parameters: &[Parameter],
        roles: Option<Vec<Name>>,
        strategy: &mut Strategy,
    ) -> Result<Fused<Block>, Fault> {
        let names: Vec<Name> = parts.iter().map(|part| part.rename(&part.own.name)).collect();
        let block = |part: &Part| {
            let mut block = part.body.block.clone();
            direct::mark(&mut block, &part.body.parameters, self.catalog);
            part.prepare(&mut block, self.catalog);
            (block, part.body.results.len())
        };
        let (blocks, span) = (parts.iter().map(block).collect(), parts[0].body.block.span);
        let mut fused = self.interleave(&Task { names: &names, blocks, span, is_filling: false, roles }, strategy)?;
        direct::unmark(&mut fused.text, parameters, self.catalog);
        Ok(fused)
    }
}
