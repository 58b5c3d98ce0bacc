//! Publishes the diagnostics of every file of the projects that are open.

use std::collections::{BTreeMap, BTreeSet};

use lsp_types::{DiagnosticRelatedInformation, DiagnosticSeverity, Location, NumberOrString, PublishDiagnosticsParams, Url};

use super::analysis::Analysis;
use super::workspace::Workspace;
use crate::diagnostic::Diagnostic;
use crate::source::Span;

/// More would only slow the editor down.
const MOST_IN_A_PROJECT: usize = 1000;

/// The files for which the editor has been sent a list.
#[derive(Default)]
pub struct Published(BTreeSet<Url>);

impl Published {
    /// A list for each file that is open, has diagnostics, or had them.
    pub fn update(&mut self, workspace: &mut Workspace) -> Vec<PublishDiagnosticsParams> {
        let mut lists: BTreeMap<Url, Vec<_>> = BTreeMap::new();
        for analysis in workspace.open() {
            let uris = analysis.project.sources.files().filter_map(|(file, _)| analysis.uri(file));
            uris.filter(|uri| workspace.version(uri).is_some()).for_each(|uri| _ = lists.entry(uri.clone()).or_default());
            for (uri, diagnostic) in
                analysis.compilation.diagnostics.iter().take(MOST_IN_A_PROJECT).filter_map(|found| convert(&analysis, found))
            {
                // A project that others depend on is checked with each of them.
                let list = lists.entry(uri).or_default();
                if !list.contains(&diagnostic) {
                    list.push(diagnostic);
                }
            }
        }
        for uri in std::mem::replace(&mut self.0, lists.keys().cloned().collect()) {
            lists.entry(uri).or_default();
        }
        lists
            .into_iter()
            .map(|(uri, diagnostics)| PublishDiagnosticsParams { version: workspace.version(&uri), uri, diagnostics })
            .collect()
    }
}

/// One that stands in the standard library is shown at a label, or else at the top of the project's first file.
pub fn convert(analysis: &Analysis, diagnostic: &Diagnostic) -> Option<(Url, lsp_types::Diagnostic)> {
    let top = analysis.own_files().first().map(|file| Span { file: file.id, start: 0, end: 0 });
    let mut places = std::iter::once(diagnostic.span).chain(diagnostic.labels.iter().map(|label| label.span)).chain(top);
    let Location { uri, range } = places.find_map(|span| analysis.location(span))?;
    let related = diagnostic.labels.iter().filter_map(|label| {
        Some(DiagnosticRelatedInformation { location: analysis.location(label.span)?, message: label.text.clone() })
    });
    let help = diagnostic.help.as_ref().map_or(String::new(), |help| format!("\nhelp: {help}"));
    let converted = lsp_types::Diagnostic {
        range,
        severity: Some(if diagnostic.is_error() { DiagnosticSeverity::ERROR } else { DiagnosticSeverity::WARNING }),
        code: Some(NumberOrString::String(diagnostic.code.into())),
        source: Some("chorgen".into()),
        message: format!("{}{help}", diagnostic.message),
        related_information: Some(related.collect()),
        ..Default::default()
    };
    Some((uri, converted))
}
