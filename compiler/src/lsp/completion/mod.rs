//! Offers what can stand at the cursor. The editor narrows the list by the word that is being typed.

mod cursor;
mod messages;

use std::collections::{BTreeMap, BTreeSet};

use lsp_types::{CompletionItem, CompletionItemKind as Kind, SymbolKind};

use super::Asked;
use super::symbols::{self, Symbol};
use crate::check::data::{BUILTIN_TYPES, BUILTINS, show_type};
use crate::compile::Compilation;
use crate::model::{Field, Shape, Type};
use crate::project::Project;
use crate::source::Span;
use crate::syntax::ast::{Item, ItemKind};
use crate::syntax::{attributes, keywords};
use cursor::Cursor;

struct Completer<'a> {
    asked: &'a Asked<'a>,
    cursor: Cursor<'a>,
    /// With the statement at the cursor mended.
    project: &'a Project,
    compilation: &'a Compilation,
    /// The item around the cursor, and within a role the function.
    item: Option<&'a Item>,
    member: Option<&'a Item>,
}

pub fn complete(asked @ Asked { analysis, span, .. }: &Asked) -> Option<Vec<CompletionItem>> {
    let cursor = Cursor::read(analysis.source(span.file), *span)?;
    let mended = cursor.mend(&analysis.project).map(|project| (project.compile(), project));
    let (compilation, project) =
        mended.as_ref().map_or((&analysis.compilation, &analysis.project), |(compilation, project)| (compilation, project));
    let at = cursor.typed.start;
    let is_around = |item: &&Item| item.span.start < at && at < item.span.end;
    let item = project.packages[0].files.iter().find(|file| file.id == span.file)?.item_at(at).filter(is_around);
    let member =
        item.and_then(|item| if let ItemKind::Role { members, .. } = &item.kind { members.iter().find(is_around) } else { None });
    let completer = Completer { asked, cursor, project, compilation, item, member };
    Some([completer.messages(), completer.names()].concat())
}

fn offer(label: &str, kind: Kind, detail: Option<String>) -> CompletionItem {
    CompletionItem { label: label.into(), kind: Some(kind), detail, ..Default::default() }
}

fn words<'w>(words: impl IntoIterator<Item = &'w str>, kind: Kind) -> Vec<CompletionItem> {
    words.into_iter().map(|word| offer(word, kind, None)).collect()
}

impl Completer<'_> {
    fn names(&self) -> Vec<CompletionItem> {
        let is_choreography = self.item.is_some_and(|item| item.block().is_some());
        let declared = || words(self.declared(), Kind::REFERENCE);
        match (self.cursor.before.as_slice(), self.item.map(|item| &item.kind)) {
            ([.., "#", "["], _) => {
                attributes::KNOWN.iter().map(|known| offer(known.name, Kind::KEYWORD, Some(known.meaning.into()))).collect()
            }
            ([.., owner, "::"], _) => {
                let owners = self.symbols().filter(|symbol| symbol.name.text == *owner && symbol.kind == SymbolKind::ENUM);
                owners.flat_map(|symbol| symbol.children).map(|variant| self.offer_symbol(&variant)).collect()
            }
            ([.., "."], _) => self.after_dot().unwrap_or_default(),
            ([_, "->", .., "["], _) => Vec::new(),
            ([], None) => words(keywords::ITEMS, Kind::KEYWORD),
            ([], Some(ItemKind::Role { .. })) if self.member.is_none() => words(["fn", "input"], Kind::KEYWORD),
            ([], Some(ItemKind::Protocol(_))) => {
                [declared(), words(["choice"], Kind::KEYWORD), self.items(&[SymbolKind::INTERFACE])].concat()
            }
            ([.., "->"] | ["choice"], Some(ItemKind::Protocol(_))) => declared(),
            ([], _) if is_choreography => {
                [declared(), words(keywords::STATEMENTS, Kind::KEYWORD), self.items(&[SymbolKind::METHOD, SymbolKind::EVENT])]
                    .concat()
            }
            ([.., "->"], _) if is_choreography => declared(),
            _ if is_choreography => {
                let code = self.process().map_or_else(|| self.types(), |(_, process)| self.code(Some(process)));
                [code, declared(), words(keywords::INNER, Kind::KEYWORD), self.items(&[SymbolKind::METHOD])].concat()
            }
            (_, Some(ItemKind::Function(_) | ItemKind::Role { .. })) | (["const", .., "="], _) => {
                [self.code(None), words(["if", "else", "match", "while", "for", "in"], Kind::KEYWORD)].concat()
            }
            _ => self.types(),
        }
    }

    /// A process's variables and functions, or a struct's fields.
    fn after_dot(&self) -> Option<Vec<CompletionItem>> {
        let before = &self.cursor.before;
        let mut chain: Vec<_> = before.rchunks_exact(2).take_while(|pair| pair[1] == ".").map(|pair| pair[0]).collect();
        chain.reverse();
        let first = before.len() - 2 * chain.len();
        let (process, chain) = match self.process() {
            Some((at, process)) if at < first && self.variables(Some(process)).contains_key(chain.first()?) => {
                (Some(process), &chain[..])
            }
            Some(_) => (Some(*chain.first()?), &chain[1..]),
            None => (None, &chain[..]),
        };
        let Some((variable, path)) = chain.split_first() else { return Some(self.code(process)) };
        let mut ty = *self.variables(process).get(variable)?;
        for name in path {
            ty = &self.fields(ty)?.iter().find(|field| field.name == *name)?.ty;
        }
        Some(self.fields(ty)?.iter().map(|field| offer(&field.name, Kind::FIELD, Some(self.show(&field.ty)))).collect())
    }

    fn fields(&self, ty: &Type) -> Option<&[Field]> {
        let Type::Named(id) = ty else { return None };
        if let Shape::Struct(fields) = &self.compilation.program.types[*id].shape { Some(fields) } else { None }
    }

    fn show(&self, ty: &Type) -> String {
        show_type(&self.compilation.program, ty)
    }

    /// The process at which the expression at the cursor is evaluated, with its position in the statement.
    fn process(&self) -> Option<(usize, &str)> {
        self.item?.block()?;
        let before = &self.cursor.before;
        let from = before.iter().rposition(|token| *token == "->").unwrap_or(0);
        (from..before.len()).find(|at| before.get(at + 1) == Some(&".")).map(|at| (at, before[at]))
    }

    /// Whether `span` stands before the cursor in the same function, protocol or choreography.
    fn is_near(&self, span: Span) -> bool {
        self.member.or(self.item).is_some_and(|item| item.span.contains(span)) && span.end <= self.cursor.word.start
    }

    /// The processes, sessions, frames or parties that have been declared so far.
    fn declared(&self) -> BTreeSet<&str> {
        let index = &self.compilation.index;
        let variables: BTreeSet<_> =
            index.variables.iter().map(|(name, ..)| *name).chain(self.item.and_then(|item| Some(item.name()?.span))).collect();
        let declarations = index
            .references
            .iter()
            .filter(|(name, declaration)| name == declaration && self.is_near(*name) && !variables.contains(name));
        declarations.map(|(name, _)| self.project.sources.text(*name)).collect()
    }

    fn variables(&self, process: Option<&str>) -> BTreeMap<&str, &Type> {
        let Compilation { program, index, .. } = self.compilation;
        // Of two entries for one name the later wins, and a procedure as written stands before its instances.
        let mentions = index.variables.iter().rev().filter(|(name, _, at)| self.is_near(*name) && at.as_deref() == process);
        mentions.map(|(name, variable, _)| (self.project.sources.text(*name), &program.variables[*variable].ty)).collect()
    }

    /// What an expression can name, at a process or in a function.
    fn code(&self, process: Option<&str>) -> Vec<CompletionItem> {
        let program = &self.compilation.program;
        let mut processes = program.bodies.iter().flat_map(|body| &body.processes);
        let played =
            processes.find(|known| Some(known.name.as_str()) == process && self.is_near(known.span)).and_then(|known| known.role);
        let role = played.map(|role| program.roles[role].span).or(self.item.and_then(|item| Some(item.name()?.span)));
        let all = self.project.packages.iter().flat_map(|package| &package.files).flat_map(symbols::of_file);
        let members = all.filter(|symbol| Some(symbol.name.span) == role).flat_map(|symbol| symbol.children);
        let mut offers: Vec<_> =
            self.variables(process).into_iter().map(|(name, ty)| offer(name, Kind::VARIABLE, Some(self.show(ty)))).collect();
        offers.extend(members.filter(|member| member.kind == SymbolKind::FUNCTION).map(|function| self.offer_symbol(&function)));
        offers.extend(self.items(&[
            SymbolKind::FUNCTION,
            SymbolKind::CONSTANT,
            SymbolKind::KEY,
            SymbolKind::STRUCT,
            SymbolKind::ENUM,
        ]));
        offers.extend(BUILTINS.iter().map(|(name, _, signature)| offer(name, Kind::FUNCTION, Some(format!("fn {signature}")))));
        offers.extend(words(["true", "false", "Some", "None", "Ok", "Err"], Kind::ENUM_MEMBER));
        if self.cursor.before.contains(&":") {
            offers.extend(words(BUILTIN_TYPES.iter().copied(), Kind::STRUCT));
        }
        offers
    }

    /// What a declaration can name.
    fn types(&self) -> Vec<CompletionItem> {
        let items =
            self.items(&[SymbolKind::STRUCT, SymbolKind::ENUM, SymbolKind::CLASS, SymbolKind::INTERFACE, SymbolKind::KEY]);
        [items, words(BUILTIN_TYPES.iter().copied(), Kind::STRUCT)].concat()
    }

    /// The items of these kinds, inputs among them. No one can call an entry.
    fn items(&self, kinds: &[SymbolKind]) -> Vec<CompletionItem> {
        let with_inputs = self.symbols().flat_map(|mut symbol| {
            let inputs = std::mem::take(&mut symbol.children).into_iter().filter(|child| child.kind == SymbolKind::EVENT);
            inputs.chain([symbol])
        });
        let is_callable =
            |symbol: &Symbol| symbol.kind != SymbolKind::METHOD || self.project.sources.text(symbol.head).starts_with("proc");
        with_inputs
            .filter(|symbol| kinds.contains(&symbol.kind) && is_callable(symbol))
            .map(|symbol| self.offer_symbol(&symbol))
            .collect()
    }

    /// The project's items, and those that it imports.
    fn symbols(&self) -> impl Iterator<Item = Symbol<'_>> {
        let is_own = |span: Span| self.project.owns(span.file);
        let references = self.compilation.index.references.iter();
        let imported: BTreeSet<_> =
            references.filter(|(name, declaration)| is_own(*name) && !is_own(*declaration)).map(|(_, it)| *it).collect();
        let all = self.project.packages.iter().flat_map(|package| &package.files).flat_map(symbols::of_file);
        all.filter(move |symbol| is_own(symbol.span) || imported.contains(&symbol.name.span))
    }

    fn offer_symbol(&self, symbol: &Symbol) -> CompletionItem {
        let kind = match symbol.kind {
            SymbolKind::STRUCT => Kind::STRUCT,
            SymbolKind::ENUM => Kind::ENUM,
            SymbolKind::ENUM_MEMBER => Kind::ENUM_MEMBER,
            SymbolKind::CLASS => Kind::CLASS,
            SymbolKind::INTERFACE => Kind::INTERFACE,
            SymbolKind::FUNCTION | SymbolKind::METHOD => Kind::FUNCTION,
            _ => Kind::CONSTANT,
        };
        let documentation = (!symbol.doc.is_empty()).then(|| lsp_types::Documentation::String(symbol.doc.into()));
        CompletionItem { documentation, ..offer(&symbol.name.text, kind, symbol.detail(&self.project.sources)) }
    }
}
