//! Finds where new statements go, so that they follow the file's layout and every comment stays with its code.

use super::Edit;
use crate::source::{FileId, Span};
use crate::syntax::lexer::lex;

pub(super) struct Layout<'a> {
    file: FileId,
    text: &'a str,
    /// Every token and comment in order, with whether it is a comment.
    pieces: Vec<(Span, bool)>,
    /// One level of indentation.
    unit: &'a str,
}

impl<'a> Layout<'a> {
    pub fn new(file: FileId, text: &'a str) -> Self {
        let lexed = lex(file, text);
        let tokens = lexed.tokens.iter().map(|token| (token.span, false));
        let mut pieces: Vec<_> = tokens.chain(lexed.comments.iter().map(|comment| (*comment, true))).collect();
        pieces.sort();
        let mut layout = Layout { file, text, pieces, unit: "    " };
        let indents = lexed.tokens.iter().filter(|token| token.starts_line).map(|token| layout.indent(token.span.start));
        if let Some(first) = { indents }.find(|indent| !indent.is_empty()) {
            layout.unit = first;
        }
        layout
    }

    fn line_start(&self, at: u32) -> usize {
        self.text[..at as usize].rfind('\n').map_or(0, |line_break| line_break + 1)
    }

    fn indent(&self, at: u32) -> &'a str {
        let line = &self.text[self.line_start(at)..];
        &line[..line.len() - line.trim_start_matches([' ', '\t']).len()]
    }

    fn starts_line(&self, at: u32) -> bool {
        self.text[self.line_start(at)..at as usize].trim().is_empty()
    }

    fn first_from(&self, at: u32) -> usize {
        self.pieces.partition_point(|(span, _)| span.start < at)
    }

    /// The end of the comments that follow `at` on its line, unless a token follows there too.
    fn line_end(&self, mut at: u32) -> Option<u32> {
        for (span, is_comment) in &self.pieces[self.first_from(at)..] {
            if self.text[at as usize..span.start as usize].contains('\n') {
                break;
            }
            at = is_comment.then_some(span.end)?;
        }
        Some(at)
    }

    /// Each statement on a line of its own, `depth` levels further in than the line of `like`.
    fn lines(&self, statements: &[String], like: u32, depth: usize) -> String {
        statements.iter().map(|statement| format!("\n{}{}{statement}", self.indent(like), self.unit.repeat(depth))).collect()
    }

    /// Statements at the start of a block. Here and below, `depth` counts the blocks that other edits put around the place.
    pub fn open(&self, block: Span, statements: &[String], depth: usize) -> Edit {
        let inside = block.start + 1;
        match self.line_end(inside) {
            Some(end) => Edit::insert(self.file, end, self.lines(statements, block.end - 1, depth + 1)),
            None => {
                let gap = if self.text[inside as usize..].starts_with(' ') { "" } else { " " };
                Edit::insert(self.file, inside, format!(" {}{gap}", statements.join(" ")))
            }
        }
    }

    pub fn after(&self, statement: Span, statements: &[String], depth: usize) -> Edit {
        match self.line_end(statement.end) {
            Some(end) => Edit::insert(self.file, end, self.lines(statements, statement.start, depth)),
            None => Edit::insert(self.file, statement.end, format!(" {}", statements.join(" "))),
        }
    }

    /// An `else` for an `if` that has none.
    pub fn add_else(&self, then: Span, statements: &[String], depth: usize) -> Edit {
        let brace = then.end - 1;
        let block = match self.starts_line(brace) {
            true => self.lines(statements, brace, depth + 1) + &self.lines(&["}".into()], brace, depth),
            false => format!(" {} }}", statements.join(" ")),
        };
        Edit::insert(self.file, then.end, format!(" else {{{block}"))
    }

    /// Puts the `if` after an `else` into a block that begins with `statements`. The last edit closes the block.
    pub fn wrap(&self, inner: Span, statements: &[String], depth: usize) -> (Vec<Edit>, Edit) {
        let opening = self.lines(&[statements, &[String::new()]].concat(), inner.start, depth + 1);
        let pieces = self.pieces[self.first_from(inner.start + 1)..self.first_from(inner.end)].iter();
        let indented = pieces
            .filter(|(span, _)| self.starts_line(span.start))
            .map(|(span, _)| Edit::insert(self.file, span.start, self.unit));
        let edits = std::iter::once(Edit::insert(self.file, inner.start, format!("{{{opening}"))).chain(indented).collect();
        (edits, Edit::insert(self.file, inner.end, self.lines(&["}".into()], inner.start, depth)))
    }

    /// Items before `item` and the comments that belong to it.
    pub fn before_item(&self, item: Span, items: &str) -> Edit {
        let mut at = item.start;
        for (span, is_comment) in self.pieces[..self.first_from(at)].iter().rev() {
            let adjoins = self.text[span.end as usize..at as usize].matches('\n').count() <= 1;
            let belongs = self.text[span.range()].starts_with("///") || adjoins && self.starts_line(span.start);
            if !(*is_comment && belongs) {
                break;
            }
            at = span.start;
        }
        Edit::insert(self.file, at, format!("{items}\n"))
    }
}
