//! The outline of a file, and the search for items in all files.

use std::rc::Rc;

use lsp_types::{DocumentSymbol, DocumentSymbolResponse, SymbolInformation, SymbolKind};

use super::Asked;
use super::analysis::Analysis;
use crate::source::{Sources, Span};
use crate::syntax::ast::{File, Item, ItemKind, Name};

/// Something that an item declares: the item itself, or a field, a variant or a member of it.
pub struct Symbol<'a> {
    pub name: &'a Name,
    pub kind: SymbolKind,
    pub doc: &'a str,
    pub span: Span,
    /// The declaration without the body of a function or a choreography.
    pub head: Span,
    pub children: Vec<Symbol<'a>>,
}

impl Symbol<'_> {
    /// The first line of the declaration.
    pub fn detail(&self, sources: &Sources) -> Option<String> {
        sources.text(self.head).lines().next().map(|line| line.trim_end_matches([' ', '{']).into())
    }
}

pub fn of_file(file: &File) -> impl Iterator<Item = Symbol<'_>> {
    file.items.iter().filter_map(symbol)
}

pub fn symbol(item: &Item) -> Option<Symbol<'_>> {
    let leaf = |name, kind, doc, span| Symbol { name, kind, doc, span, head: span, children: Vec::new() };
    let mut body = item.block().map(|block| block.span.start);
    let (kind, children) = match &item.kind {
        ItemKind::Struct { fields, .. } => (
            SymbolKind::STRUCT,
            fields.iter().map(|it| leaf(&it.name, SymbolKind::FIELD, &it.doc, it.name.span.to(it.ty.span))).collect(),
        ),
        ItemKind::Enum { variants, .. } => {
            (SymbolKind::ENUM, variants.iter().map(|it| leaf(&it.name, SymbolKind::ENUM_MEMBER, &it.doc, it.span)).collect())
        }
        ItemKind::Role { name, members } => {
            body = Some(name.span.end);
            (SymbolKind::CLASS, members.iter().filter_map(symbol).collect())
        }
        ItemKind::Function(function) => {
            body = function.body.as_ref().map(|body| body.span.start);
            (SymbolKind::FUNCTION, Vec::new())
        }
        ItemKind::Const { .. } => (SymbolKind::CONSTANT, Vec::new()),
        ItemKind::Channel { .. } => (SymbolKind::KEY, Vec::new()),
        ItemKind::Input { .. } => (SymbolKind::EVENT, Vec::new()),
        ItemKind::Protocol(_) => (SymbolKind::INTERFACE, Vec::new()),
        ItemKind::Proc(_) | ItemKind::Entry(_) | ItemKind::Endpoint(_) | ItemKind::Accept(_) => (SymbolKind::METHOD, Vec::new()),
        ItemKind::Use { .. } | ItemKind::Attribute(_) | ItemKind::Error { .. } => return None,
    };
    let name = if let ItemKind::Accept(accept) = &item.kind { &accept.session } else { item.name()? };
    let head = Span { end: body.unwrap_or(item.span.end).max(item.span.start), ..item.span };
    Some(Symbol { name, kind, doc: &item.doc, span: item.span, head, children })
}

pub fn outline(Asked { client, analysis, span, .. }: &Asked) -> Option<DocumentSymbolResponse> {
    let symbols = of_file(analysis.tree(span.file)?);
    Some(match client.nested_symbols {
        true => DocumentSymbolResponse::Nested(symbols.map(|symbol| nested(analysis, &symbol)).collect()),
        false => DocumentSymbolResponse::Flat(symbols.flat_map(|symbol| flat(analysis, &symbol, None)).collect()),
    })
}

/// The symbols whose names have the letters of `query` in order.
pub fn search(analyses: &[Rc<Analysis>], query: &str) -> Vec<SymbolInformation> {
    let all = analyses
        .iter()
        .flat_map(|analysis| analysis.own_files().iter().flat_map(of_file).flat_map(|symbol| flat(analysis, &symbol, None)));
    let matches = |symbol: &SymbolInformation| {
        let mut letters = symbol.name.chars().flat_map(char::to_lowercase);
        query.chars().flat_map(char::to_lowercase).all(|wanted| letters.any(|letter| letter == wanted))
    };
    all.filter(matches).collect()
}

#[expect(deprecated, reason = "the struct cannot be built without its field `deprecated`")]
fn nested(analysis: &Analysis, symbol: &Symbol) -> DocumentSymbol {
    DocumentSymbol {
        name: symbol.name.text.clone(),
        detail: symbol.detail(&analysis.project.sources),
        kind: symbol.kind,
        tags: None,
        deprecated: None,
        range: analysis.range(symbol.span),
        selection_range: analysis.range(symbol.name.span),
        children: Some(symbol.children.iter().map(|child| nested(analysis, child)).collect()),
    }
}

#[expect(deprecated, reason = "the struct cannot be built without its field `deprecated`")]
fn flat(analysis: &Analysis, symbol: &Symbol, container: Option<&str>) -> Vec<SymbolInformation> {
    let (name, container_name) = (symbol.name.text.clone(), container.map(String::from));
    let own = analysis.location(symbol.name.span);
    let own =
        own.map(|location| SymbolInformation { name, kind: symbol.kind, tags: None, deprecated: None, location, container_name });
    own.into_iter().chain(symbol.children.iter().flat_map(|child| flat(analysis, child, Some(&symbol.name.text)))).collect()
}
