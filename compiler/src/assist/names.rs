//! Chooses names for new code, and imports what it mentions.

use std::collections::{BTreeSet, HashSet};

use crate::model::{Program, Type};
use crate::source::Span;
use crate::syntax::ast::{ItemKind, Package};
use crate::syntax::keywords;

/// Names that are in use.
#[derive(Clone)]
pub(super) struct Taken(HashSet<String>);

impl Taken {
    pub fn keywords() -> Taken {
        Taken(keywords::all().chain(["_", "head", "tail"]).map(|word| word.to_string()).collect())
    }

    /// Whatever a new item of the project must not be called, built-in types and functions included.
    pub fn items(project: &Package) -> Taken {
        let mut taken = Taken::keywords();
        let functions = crate::check::data::BUILTINS.iter().map(|(name, ..)| name);
        taken.0.extend(functions.chain(crate::check::data::BUILTIN_TYPES).map(|name| name.to_string()));
        for item in project.files.iter().flat_map(|file| &file.items) {
            taken.0.extend(item.name().map(|name| name.text.clone()));
            match &item.kind {
                ItemKind::Use { names, .. } => taken.0.extend(names.iter().map(|name| name.text.clone())),
                ItemKind::Role { members, .. } => {
                    taken.0.extend(members.iter().filter_map(|member| Some(member.name()?.text.clone())))
                }
                _ => {}
            }
        }
        taken
    }

    /// Takes `wanted`, or else `wanted` with a suffix, and then with a number too.
    pub fn claim(&mut self, wanted: &str, suffix: &str) -> String {
        let is_name = wanted.starts_with(unicode_ident::is_xid_start);
        let wanted = if is_name { wanted.to_string() } else { format!("x{wanted}") };
        let numbered = (2..).map(|number| format!("{wanted}{suffix}{number}"));
        let mut candidates = [wanted.clone(), format!("{wanted}{suffix}")].into_iter().chain(numbered);
        candidates.find(|name| self.0.insert(name.clone())).unwrap_or_default()
    }
}

/// The `use` lines that new code needs.
pub(super) struct Imports<'a> {
    packages: &'a [Package],
    lines: BTreeSet<String>,
}

impl<'a> Imports<'a> {
    pub fn new(packages: &'a [Package]) -> Self {
        Imports { packages, lines: BTreeSet::new() }
    }

    /// Imports the item `name` that is declared at `span`, unless the project can already name it.
    pub fn item(&mut self, name: &str, span: Span) {
        let project = &self.packages[0];
        let mut items = project.files.iter().flat_map(|file| &file.items);
        if items.any(|item| matches!(&item.kind, ItemKind::Use { names, .. } if names.iter().any(|used| used.text == name))) {
            return;
        }
        let declares = |(_, package): &&(String, usize)| self.packages[*package].files.iter().any(|file| file.id == span.file);
        let dependency = project.dependencies.iter().find(declares);
        self.lines.extend(dependency.map(|(dependency, _)| format!("use {}::{name};\n", dependency.replace('-', "_"))));
    }

    pub fn ty(&mut self, program: &Program, ty: &Type) {
        match ty {
            Type::Named(id) => self.item(&program.types[*id].name, program.types[*id].span),
            Type::Channel(id) => self.item(&program.protocols[*id].name, program.protocols[*id].span),
            _ => crate::check::data::parts(ty).into_iter().for_each(|part| self.ty(program, part)),
        }
    }

    /// The lines, with an empty one after them if there are any.
    pub fn text(self) -> String {
        let gap = if self.lines.is_empty() { "" } else { "\n" };
        self.lines.into_iter().collect::<String>() + gap
    }
}
