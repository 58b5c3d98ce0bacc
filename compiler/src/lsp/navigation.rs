//! From a name to its declaration, and to its other mentions.

use lsp_types::{DocumentHighlight, Location};

use super::Asked;

pub fn definition(Asked { analysis, span, .. }: &Asked) -> Option<Vec<Location>> {
    let (_, declarations) = analysis.name_at(*span)?;
    Some(declarations.into_iter().filter_map(|declaration| analysis.location(declaration)).collect())
}

pub fn references(Asked { analysis, span, parameters, .. }: &Asked) -> Option<Vec<Location>> {
    let (_, declarations) = analysis.name_at(*span)?;
    let mentions = analysis.mentions(&declarations).into_iter();
    let wanted = mentions.filter(|name| parameters.includes_declaration() || !declarations.contains(name));
    Some(wanted.filter_map(|name| analysis.location(name)).collect())
}

pub fn highlights(Asked { analysis, span, .. }: &Asked) -> Option<Vec<DocumentHighlight>> {
    let (_, declarations) = analysis.name_at(*span)?;
    let here = analysis.mentions(&declarations).into_iter().filter(|name| name.file == span.file);
    Some(here.map(|name| DocumentHighlight { range: analysis.range(name), kind: None }).collect())
}
