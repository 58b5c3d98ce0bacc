//! Collects the items of all packages into name spaces, and follows `use`.

use std::collections::{BTreeMap, HashMap};

use super::duplicate;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{ChannelId, ConstId, Index, ProtocolId, RoleId, TypeId};
use crate::source::{FileId, Span};
use crate::syntax::ast::{self, ItemKind};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Definition {
    Type(TypeId),
    Const(ConstId),
    /// A position among the program's functions.
    Function(usize),
    Role(RoleId),
    Protocol(ProtocolId),
    Channel(ChannelId),
    /// A position in [`Items::procs`].
    Proc(usize),
    Entry,
    /// An item that does not parse, or an import that has been reported.
    Error,
}

/// Two items can have one name if no place in a program could mean either.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Space {
    /// Structs, enums and roles.
    Types,
    Protocols,
    /// Constants and channels.
    Values,
    /// Functions and procedures.
    Functions,
    Entries,
}

impl Space {
    /// The spaces that `use` takes from.
    pub(super) const SHARED: [Space; 4] = [Space::Types, Space::Protocols, Space::Values, Space::Functions];
}

#[derive(Clone, Copy)]
pub(super) struct Binding {
    pub definition: Definition,
    /// The name in its declaration.
    pub span: Span,
    imported: bool,
}

type Names<'a> = HashMap<&'a str, Binding>;

#[derive(Default)]
pub struct Items<'a> {
    /// By [`ProtocolId`].
    pub protocols: Vec<&'a ast::Protocol>,
    /// Of all packages.
    pub procs: Vec<(&'a ast::Item, &'a ast::Choreography)>,
    /// Of the project alone, as are the accepts.
    pub entries: Vec<(&'a ast::Item, &'a ast::Choreography)>,
    pub accepts: Vec<(&'a ast::Item, &'a ast::Accept)>,
    pub(super) protocol_docs: Vec<&'a str>,
    pub(super) types: Vec<(&'a ast::Item, &'a ast::Name)>,
    pub(super) consts: Vec<(&'a ast::Item, &'a ast::Name, &'a ast::Type, &'a ast::Expr)>,
    pub(super) functions: Vec<(&'a ast::Item, &'a ast::Function, Option<RoleId>)>,
    pub(super) roles: Vec<(&'a ast::Item, &'a ast::Name, &'a [ast::Item])>,
    /// Each channel's name, and its protocol's.
    pub(super) channels: Vec<(&'a ast::Item, &'a ast::Name, &'a ast::Name)>,
    /// By [`RoleId`].
    pub(super) role_functions: Vec<Names<'a>>,
    /// The generic parameters of each function and procedure, by the span of its name.
    generics: BTreeMap<Span, &'a [ast::Name]>,
    packages: &'a [ast::Package],
    package_of: HashMap<FileId, usize>,
    spaces: Vec<[Names<'a>; 5]>,
}

impl<'a> Items<'a> {
    pub(super) fn collect(packages: &'a [ast::Package], index: &mut Index, diagnostics: &mut Vec<Diagnostic>) -> Self {
        let mut items = Items { packages, spaces: vec![Default::default(); packages.len().max(1)], ..Default::default() };
        let files = || packages.iter().enumerate().flat_map(|(at, package)| package.files.iter().map(move |file| (at, file)));
        let all = || files().flat_map(|(package, file)| file.items.iter().map(move |item| (package, item)));
        items.package_of = files().map(|(package, file)| (file.id, package)).collect();
        let mut report = Report { index, diagnostics };
        for (package, item) in all() {
            if let Some((space, name, definition)) = items.number(package, item, &mut report) {
                report.define(&mut items.spaces[package][space as usize], name, definition);
            }
        }
        for (package, item) in all() {
            if let ItemKind::Error { name: Some(name) } = &item.kind {
                items.excuse(package, name, false);
            }
        }
        for (package, item) in all() {
            if let ItemKind::Use { path, names } = &item.kind {
                items.import(package, path, names, &mut report);
            }
        }
        let functions = items.functions.iter().map(|(_, function, _)| (function.name.span, function.generics.as_slice()));
        items.generics =
            functions.chain(items.procs.iter().map(|(_, proc)| (proc.name.span, proc.generics.as_slice()))).collect();
        index.references.extend(items.generics.values().copied().flatten().map(|generic| (generic.span, generic.span)));
        items
    }

    /// A type, a role, a protocol, a constant or a channel, as seen from the package in which `name` stands.
    pub fn find(&self, name: &ast::Name) -> Option<Definition> {
        [Space::Types, Space::Protocols, Space::Values].iter().find_map(|&space| Some(self.get(space, name)?.definition))
    }

    pub fn find_proc(&self, name: &ast::Name) -> Option<usize> {
        match self.get(Space::Functions, name)?.definition {
            Definition::Proc(position) => Some(position),
            _ => None,
        }
    }

    /// Whether `span` is in the project, not in a dependency.
    pub fn is_own(&self, span: Span) -> bool {
        self.package(span) == 0
    }

    /// The declaration of the generic parameter `name`, in the function or the procedure in which `name` stands.
    pub(super) fn generic(&self, name: &ast::Name) -> Option<Span> {
        let (_, generics) = self.generics.range(..name.span).next_back()?;
        generics.iter().find(|generic| generic.text == name.text).map(|generic| generic.span)
    }

    fn package(&self, span: Span) -> usize {
        self.package_of.get(&span.file).copied().unwrap_or(0)
    }

    pub(super) fn get(&self, space: Space, name: &ast::Name) -> Option<Binding> {
        self.spaces[self.package(name.span)][space as usize].get(name.text.as_str()).copied()
    }

    /// Looks up `name`, or `dependency::name`.
    pub(super) fn get_path(&self, space: Space, path: &[ast::Name]) -> Option<Binding> {
        match path.split_last()? {
            (name, []) => self.get(space, name),
            (name, prefix) => self.exported(self.dependency(self.package(name.span), prefix)?, space, name),
        }
    }

    /// Everything in `space` that can be named at `span`.
    pub(super) fn visible(&self, space: Space, span: Span) -> impl Iterator<Item = (&'a str, Definition)> {
        self.spaces[self.package(span)][space as usize].iter().map(|(name, binding)| (*name, binding.definition))
    }

    /// The dependency from which `name` could be imported.
    pub(super) fn exporter(&self, space: Space, name: &ast::Name) -> Option<String> {
        let dependencies = &self.packages.get(self.package(name.span))?.dependencies;
        let (found, _) = dependencies.iter().find(|(_, package)| self.exported(*package, space, name).is_some())?;
        Some(found.replace('-', "_"))
    }

    fn exported(&self, package: usize, space: Space, name: &ast::Name) -> Option<Binding> {
        self.spaces[package][space as usize].get(name.text.as_str()).copied().filter(|binding| !binding.imported)
    }

    fn dependency(&self, package: usize, path: &[ast::Name]) -> Option<usize> {
        let written = join(path);
        let dependencies = &self.packages.get(package)?.dependencies;
        dependencies.iter().find(|(name, _)| name.replace('-', "_") == written).map(|(_, position)| *position)
    }

    /// Gives an item its id.
    fn number(&mut self, package: usize, item: &'a ast::Item, report: &mut Report) -> Option<(Space, &'a ast::Name, Definition)> {
        Some(match &item.kind {
            ItemKind::Struct { name, .. } | ItemKind::Enum { name, .. } => {
                (Space::Types, name, Definition::Type(TypeId(push(&mut self.types, (item, name)))))
            }
            ItemKind::Const { name, ty, value } => {
                (Space::Values, name, Definition::Const(ConstId(push(&mut self.consts, (item, name, ty, value)))))
            }
            ItemKind::Function(function) => {
                (Space::Functions, &function.name, Definition::Function(push(&mut self.functions, (item, function, None))))
            }
            ItemKind::Role { name, members } => {
                let role = RoleId(push(&mut self.roles, (item, name, members)));
                self.collect_role(role, members, report);
                (Space::Types, name, Definition::Role(role))
            }
            ItemKind::Protocol(protocol) => {
                self.protocol_docs.push(&item.doc);
                (Space::Protocols, &protocol.name, Definition::Protocol(ProtocolId(push(&mut self.protocols, protocol))))
            }
            ItemKind::Channel { name, protocol } => {
                (Space::Values, name, Definition::Channel(ChannelId(push(&mut self.channels, (item, name, protocol)))))
            }
            ItemKind::Proc(proc) => (Space::Functions, &proc.name, Definition::Proc(push(&mut self.procs, (item, proc)))),
            ItemKind::Entry(entry) if package == 0 => {
                self.entries.push((item, entry));
                (Space::Entries, &entry.name, Definition::Entry)
            }
            ItemKind::Accept(accept) if package == 0 => {
                self.accepts.push((item, accept));
                return None;
            }
            _ => return None,
        })
    }

    fn collect_role(&mut self, role: RoleId, members: &'a [ast::Item], report: &mut Report) {
        let mut names = Names::new();
        for member in members {
            if let ItemKind::Function(function) = &member.kind {
                let position = push(&mut self.functions, (member, function, Some(role)));
                report.define(&mut names, &function.name, Definition::Function(position));
            }
        }
        for member in members {
            if let ItemKind::Error { name: Some(name) } = &member.kind {
                names.entry(&name.text).or_insert(Binding { definition: Definition::Error, span: name.span, imported: false });
            }
        }
        self.role_functions.push(names);
    }

    /// Lets `name` stand for anything, so that its uses raise no further error.
    fn excuse(&mut self, package: usize, name: &'a ast::Name, imported: bool) {
        for names in &mut self.spaces[package] {
            names.entry(&name.text).or_insert(Binding { definition: Definition::Error, span: name.span, imported });
        }
    }

    fn import(&mut self, package: usize, path: &[ast::Name], names: &'a [ast::Name], report: &mut Report) {
        let Some(from) = self.dependency(package, path) else {
            let whole = if path.is_empty() { names } else { path };
            let (Some(first), Some(last)) = (whole.first(), whole.last()) else { return };
            let (written, span) = (join(whole), first.span.to(last.span));
            let known = self.packages[package].dependencies.iter().map(|(name, _)| name.as_str());
            let error = match path.is_empty() {
                true => Diagnostic::error(Kind::Name, "unknown-dependency", span, "this `use` names no dependency's item")
                    .help(format!("name the dependency and then the item: `use {written}::Item;`")),
                false => Diagnostic::error(Kind::Name, "unknown-dependency", span, format!("there is no dependency `{written}`"))
                    .suggest(&written, known, "add it to `[dependencies]` in chorgen.toml; a project's own files need no `use`"),
            };
            report.diagnostics.push(error);
            return names.iter().for_each(|name| self.excuse(package, name, true));
        };
        for name in names {
            let found: Vec<_> =
                Space::SHARED.iter().filter_map(|&space| Some((space, self.exported(from, space, name)?))).collect();
            if found.is_empty() {
                let known = Space::SHARED.iter().flat_map(|&space| &self.spaces[from][space as usize]);
                let known = known.filter(|(_, binding)| !binding.imported).map(|(name, _)| *name);
                let message = format!("`{}` has no item `{}`", join(path), name.text);
                let help = "`use` takes what a dependency itself declares, except its entries";
                report
                    .diagnostics
                    .push(Diagnostic::error(Kind::Name, "unknown-import", name.span, message).suggest(&name.text, known, help));
                self.excuse(package, name, true);
            }
            for (space, binding) in found {
                report.index.references.push((name.span, binding.span));
                let held =
                    self.spaces[package][space as usize].entry(&name.text).or_insert(Binding { imported: true, ..binding });
                if held.definition != binding.definition && ![held.definition, binding.definition].contains(&Definition::Error) {
                    report.diagnostics.push(duplicate(name, held.span));
                }
            }
        }
    }
}

struct Report<'r> {
    index: &'r mut Index,
    diagnostics: &'r mut Vec<Diagnostic>,
}

impl Report<'_> {
    fn define<'a>(&mut self, names: &mut Names<'a>, name: &'a ast::Name, definition: Definition) {
        self.index.references.push((name.span, name.span));
        match names.get(name.text.as_str()) {
            Some(first) => self.diagnostics.push(duplicate(name, first.span)),
            None => _ = names.insert(&name.text, Binding { definition, span: name.span, imported: false }),
        }
    }
}

/// Appends an entry, and returns its position.
fn push<T>(list: &mut Vec<T>, entry: T) -> usize {
    list.push(entry);
    list.len() - 1
}

/// `a::b::c`
pub(super) fn join(path: &[ast::Name]) -> String {
    path.iter().map(|name| name.text.as_str()).collect::<Vec<_>>().join("::")
}
