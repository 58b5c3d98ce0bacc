//! Finding one's way among the items of a file.

use super::ast::{Attribute, Block, File, Item, ItemKind, Name};
use crate::source::Span;

impl File {
    /// The top-level item that holds the byte offset `at`, or ends at it.
    pub fn item_at(&self, at: u32) -> Option<&Item> {
        self.items[..self.items.partition_point(|item| item.span.start <= at)].last().filter(|item| at <= item.span.end)
    }

    /// The span of one of its top-level items, from the first of that item's attributes.
    pub(crate) fn span_with_attributes(&self, item: &Item) -> Span {
        let before = &self.items[..self.items.partition_point(|other| other.span.start < item.span.start)];
        let first = before.iter().rev().take_while(|other| other.attribute().is_some()).last();
        first.unwrap_or(item).span.to(item.span)
    }
}

impl Item {
    /// The name that the item declares.
    pub fn name(&self) -> Option<&Name> {
        use ItemKind::*;
        match &self.kind {
            Struct { name, .. } | Enum { name, .. } | Const { name, .. } => Some(name),
            Role { name, .. } | Input { name, .. } | Channel { name, .. } => Some(name),
            Function(function) => Some(&function.name),
            Protocol(protocol) => Some(&protocol.name),
            Proc(choreography) | Entry(choreography) | Endpoint(choreography) => Some(&choreography.name),
            Error { name } => name.as_ref(),
            Use { .. } | Accept(_) | Attribute(_) => None,
        }
    }

    pub(crate) fn attribute(&self) -> Option<&Attribute> {
        if let ItemKind::Attribute(attribute) = &self.kind { Some(attribute) } else { None }
    }

    /// The statements of a choreography.
    pub fn block(&self) -> Option<&Block> {
        match &self.kind {
            ItemKind::Proc(choreography) | ItemKind::Entry(choreography) | ItemKind::Endpoint(choreography) => {
                Some(&choreography.block)
            }
            ItemKind::Accept(accept) => Some(&accept.block),
            _ => None,
        }
    }
}
