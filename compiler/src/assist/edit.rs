//! Changes to source text.

use std::collections::BTreeMap;

use crate::source::{FileId, Sources, Span};

/// The new text of each changed file.
pub type Texts = BTreeMap<FileId, String>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edit {
    pub span: Span,
    pub text: String,
}

impl Edit {
    pub fn insert(file: FileId, at: u32, text: impl Into<String>) -> Edit {
        Edit { span: Span { file, start: at, end: at }, text: text.into() }
    }

    /// The one replacement that turns `old` into `new`, without what they begin and end with alike.
    pub fn between(file: FileId, old: &str, new: &str) -> Edit {
        let alike = |(a, b): (char, char)| (a == b).then_some(a.len_utf8());
        let start: usize = old.chars().zip(new.chars()).map_while(alike).sum();
        let end: usize = old[start..].chars().rev().zip(new[start..].chars().rev()).map_while(alike).sum();
        Edit { span: Span { file, start: start as u32, end: (old.len() - end) as u32 }, text: new[start..new.len() - end].into() }
    }
}

/// Makes edits that do not overlap. Insertions at one place keep their order.
pub fn apply(sources: &Sources, edits: &[Edit]) -> Texts {
    let mut edits: Vec<_> = edits.iter().collect();
    edits.sort_by_key(|edit| edit.span);
    let rewrite = |edits: &[&Edit]| {
        let file = edits[0].span.file;
        let (old, mut new, mut done) = (&sources.file(file).text, String::new(), 0);
        for edit in edits {
            new += &old[done..edit.span.start as usize];
            new += &edit.text;
            done = edit.span.end as usize;
        }
        (file, new + &old[done..])
    };
    edits.chunk_by(|a, b| a.span.file == b.span.file).map(rewrite).collect()
}
