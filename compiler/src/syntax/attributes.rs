//! The known attributes, and where each may stand.

use super::ast::{Attribute, Item, ItemKind};
use crate::diagnostic::{Diagnostic, Kind};

pub struct Known {
    pub name: &'static str,
    pub meaning: &'static str,
    /// The items that take it, in words.
    places: &'static str,
    fits: fn(&ItemKind) -> bool,
}

pub const DURABLE: &str = "durable";

pub const KNOWN: [Known; 1] = [Known {
    name: DURABLE,
    meaning: "Each role keeps a journal of its part, so an instance survives crashes and deploys.",
    places: "an `entry`, an `accept` or an `endpoint`",
    fits: |kind| matches!(kind, ItemKind::Entry(_) | ItemKind::Accept(_) | ItemKind::Endpoint(_)),
}];

/// Each item that is no attribute, with the attributes before it.
pub fn attributed(items: &[Item]) -> impl Iterator<Item = (&[Item], &Item)> {
    let groups = items.split_inclusive(|item| item.attribute().is_none());
    groups.filter_map(|group| group.split_last()).map(|(item, attributes)| (attributes, item))
}

/// What is wrong with `attribute`, which follows `earlier` and stands on `item`, or on something that is no item.
pub(super) fn fault(attribute: &Attribute, earlier: &[Item], item: Option<&ItemKind>) -> Option<Diagnostic> {
    let (name, span) = (attribute.name.text.as_str(), attribute.name.span);
    let error = |code, message: String| Diagnostic::error(Kind::Syntax, code, span, message);
    let Some(known) = KNOWN.iter().find(|known| known.name == name) else {
        let nearest = KNOWN.iter().map(|known| known.name).min_by_key(|known| strsim::osa_distance(name, known))?;
        let help = format!("the nearest known attribute is `{nearest}`");
        return Some(error("unknown-attribute", format!("there is no attribute `{name}`")).suggest(name, [nearest], help));
    };
    if !item.is_some_and(|item| (known.fits)(item) || matches!(item, ItemKind::Error { .. })) {
        let error = error("misplaced-attribute", format!("`{name}` cannot stand here"));
        return Some(error.help(format!("`#[{name}]` stands before {}", known.places)));
    }
    if let Some(first) = earlier.iter().filter_map(Item::attribute).find(|first| first.name.text == name) {
        let error = error("repeated-attribute", format!("`{name}` is given twice"));
        return Some(error.label(first.name.span, "first given here").help("remove one"));
    }
    let error = || error("attribute-settings", format!("`{name}` takes no settings")).help(format!("write `#[{name}]`"));
    (!attribute.settings.is_empty()).then(error)
}
