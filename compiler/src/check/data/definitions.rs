//! Defines structs and enums, and answers what depends on everything inside one.

use std::collections::HashSet;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use super::DataChecker;
use super::types::find;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Field, Program, Shape, Type, TypeDefinition, Variant};
use crate::source::Span;
use crate::syntax::ast::{self, ItemKind};

impl<'a> DataChecker<'a> {
    pub(super) fn define_types(&mut self) {
        let types = self.items.types.clone();
        // A message about one definition may name any other.
        let blank = |(item, name): &(&ast::Item, &ast::Name)| TypeDefinition {
            name: name.text.clone(),
            doc: item.doc.clone(),
            span: name.span,
            shape: Shape::Struct(Vec::new()),
        };
        self.program.types = types.iter().map(blank).collect();
        for (position, (item, _)) in types.into_iter().enumerate() {
            self.program.types[position].shape = self.shape(item);
        }
        self.check_finite();
        self.keys = Some(key_types(&self.program));
        self.wake(Vec::new());
    }

    fn shape(&mut self, item: &'a ast::Item) -> Shape {
        let none = Vec::new();
        let (members, shape) = match &item.kind {
            ItemKind::Enum { variants, .. } => {
                let members = self.declare_distinct(variants.iter().map(|variant| &variant.name));
                let variant = |variant: &ast::Variant| Variant {
                    name: variant.name.text.clone(),
                    doc: variant.doc.clone(),
                    fields: variant.fields.iter().map(|ty| self.resolve_type(ty, &none)).collect(),
                };
                (members, Shape::Enum(variants.iter().map(variant).collect()))
            }
            ItemKind::Struct { fields, .. } => {
                let members = self.declare_distinct(fields.iter().map(|field| &field.name));
                let field = |field: &ast::Field| Field {
                    name: field.name.text.clone(),
                    doc: field.doc.clone(),
                    ty: self.resolve_type(&field.ty, &none),
                };
                (members, Shape::Struct(fields.iter().map(field).collect()))
            }
            _ => unreachable!("only structs and enums are collected as types"),
        };
        self.members.push(members);
        shape
    }

    /// Reports each group of types whose every value would contain another of the group.
    fn check_finite(&mut self) {
        let graph = containment(&self.program);
        let mut finite = vec![false; self.program.types.len()];
        for group in kosaraju_scc(&graph) {
            let members: HashSet<_> = group.iter().copied().collect();
            let mut waiting = group.clone();
            while let Some(node) = waiting.pop() {
                let all = |types: &[Type]| types.iter().all(|ty| is_finite(ty, &finite));
                let found = !finite[node.index()]
                    && match &self.program.types[node.index()].shape {
                        Shape::Struct(fields) => fields.iter().all(|field| is_finite(&field.ty, &finite)),
                        Shape::Enum(variants) => variants.is_empty() || variants.iter().any(|variant| all(&variant.fields)),
                    };
                if found {
                    finite[node.index()] = true;
                    waiting.extend(graph.neighbors_directed(node, petgraph::Incoming).filter(|user| members.contains(user)));
                }
            }
            if let Some(first) = group.iter().map(|node| node.index()).filter(|at| !finite[*at]).min() {
                let TypeDefinition { name, span, .. } = &self.program.types[first];
                let message = format!("`{name}` has no value, because each would have to contain another without end");
                let help = "let the recursion end: in an `Option`, a `List`, or a variant that does not recur";
                self.report(Diagnostic::error(Kind::Type, "endless-type", *span, message).help(help));
            }
            group.iter().for_each(|node| finite[node.index()] = true);
        }
    }

    /// Reports a type that cannot cross HTTP as JSON.
    pub fn check_json(&mut self, ty: &Type, span: Span) {
        let whole = self.known(ty);
        let (mut waiting, mut seen) = (vec![&whole], HashSet::new());
        while let Some(ty) = waiting.pop() {
            let found = find(ty, &mut |part| match part {
                Type::Named(id) if seen.insert(*id) => {
                    waiting.extend(contents(&self.program.types[*id]));
                    false
                }
                Type::Map(key, _) => !self.is_json_key(key) && !no_key(key, self.keys.as_deref().unwrap_or_default()),
                _ => false,
            });
            if let Some(map) = found {
                let message = format!("`{}` cannot be written as JSON, whose keys are text", self.show(map));
                let help =
                    "use keys of `String`, `Int`, `Bool`, `Bytes`, `Duration` or an enum without fields, or a list of pairs";
                let error = Diagnostic::error(Kind::Type, "not-json", span, message).label(span, "this crosses HTTP as JSON");
                return self.report(error.help(help));
            }
        }
    }

    fn is_json_key(&self, key: &Type) -> bool {
        match key {
            Type::Named(id) => {
                matches!(&self.program.types[*id].shape, Shape::Enum(variants) if variants.iter().all(|v| v.fields.is_empty()))
            }
            Type::Tuple(_) | Type::List(_) | Type::Option(_) | Type::Result(..) => false,
            _ => true,
        }
    }
}

/// For each struct and enum, whether its values have a total order, so that they can be keys.
pub fn key_types(program: &Program) -> Vec<bool> {
    let mut keys = vec![true; program.types.len()];
    for group in kosaraju_scc(&containment(program)) {
        let ordered = !group.iter().flat_map(|node| contents(&program.types[node.index()])).any(|ty| no_key(ty, &keys));
        group.iter().for_each(|node| keys[node.index()] = ordered);
    }
    keys
}

pub(super) fn no_key(ty: &Type, keys: &[bool]) -> bool {
    let mut unordered = |part: &Type| match part {
        Type::Named(id) => !keys[id.0],
        _ => matches!(part, Type::Float | Type::Json | Type::Map(..) | Type::Channel(_) | Type::Handle(_)),
    };
    find(ty, &mut unordered).is_some()
}

fn contents(definition: &TypeDefinition) -> Vec<&Type> {
    match &definition.shape {
        Shape::Struct(fields) => fields.iter().map(|field| &field.ty).collect(),
        Shape::Enum(variants) => variants.iter().flat_map(|variant| &variant.fields).collect(),
    }
}

/// An edge from each struct and enum to each that it names.
fn containment(program: &Program) -> DiGraph<(), ()> {
    let mut graph = DiGraph::new();
    program.types.iter().for_each(|_| _ = graph.add_node(()));
    for (position, definition) in program.types.iter().enumerate() {
        for ty in contents(definition) {
            find(ty, &mut |part| {
                if let Type::Named(id) = part {
                    graph.add_edge(NodeIndex::new(position), NodeIndex::new(id.0), ());
                }
                false
            });
        }
    }
    graph
}

fn is_finite(ty: &Type, finite: &[bool]) -> bool {
    match ty {
        Type::Named(id) => finite[id.0],
        Type::Tuple(elements) => elements.iter().all(|element| is_finite(element, finite)),
        Type::Result(value, error) => is_finite(value, finite) || is_finite(error, finite),
        _ => true,
    }
}
