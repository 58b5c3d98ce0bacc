//! Reads the half-written statement at the cursor, and finds a version of the file that parses.

use crate::assist::Texts;
use crate::project::Project;
use crate::source::Span;
use crate::syntax::lexer::lex;
use crate::syntax::parse;
use crate::syntax::token::{Token, TokenKind};

pub struct Cursor<'a> {
    /// The statement's tokens before the word that is being typed.
    pub before: Vec<&'a str>,
    /// From the start of the statement to the cursor.
    pub typed: Span,
    /// The word that is being typed, up to the cursor. It may be empty.
    pub word: Span,
    /// Where the statement ends: after its `;`, or else before a brace or the end of the line.
    end: u32,
}

impl<'a> Cursor<'a> {
    /// There is none in a comment or a string.
    pub fn read(text: &'a str, at: Span) -> Option<Cursor<'a>> {
        let lexed = lex(at.file, text);
        let spelling = |token: &Token| &text[token.span.range()];
        let is_inside = |span: Span| span.start < at.start && at.start < span.end;
        let in_comment =
            lexed.comments.iter().any(|span| is_inside(*span) || span.end == at.start && text[span.range()].starts_with("//"));
        let (before, after) = lexed.tokens.split_at(lexed.tokens.partition_point(|token| token.span.start < at.start));
        let (before, word) = match before.split_last() {
            _ if in_comment => return None,
            Some((last, _)) if last.kind != TokenKind::Name && is_inside(last.span) => return None,
            Some((last, rest)) if last.kind == TokenKind::Name && at.start <= last.span.end => (rest, last.span.start),
            _ => (before, at.start),
        };
        let mut before = before.rsplit(|token| matches!(spelling(token), ";" | "{" | "}")).next()?;
        // Finished attributes are no part of what follows them.
        while before.first().is_some_and(|token| spelling(token) == "#")
            && let Some(end) = before.iter().position(|token| spelling(token) == "]")
        {
            before = &before[end + 1..];
        }
        let rest = after.iter().take_while(|token| !token.starts_line && !matches!(spelling(token), "{" | "}"));
        let last = rest.clone().find(|token| spelling(token) == ";").or(rest.last());
        let word_end = at.start + text[at.start as usize..].split(|c| !unicode_ident::is_xid_continue(c)).next()?.len() as u32;
        Some(Cursor {
            before: before.iter().map(spelling).collect(),
            typed: Span { start: before.first().map_or(word, |token| token.span.start), end: at.start, ..at },
            word: Span { start: word, end: at.start, ..at },
            end: last.map_or(word_end, |token| token.span.end),
        })
    }

    /// The project with the statement finished or blanked, if that parses better. What stands before it keeps its place.
    pub fn mend(&self, project: &Project) -> Option<Project> {
        let file = self.typed.file;
        let text = &project.sources.file(file).text;
        let (start, at, end) = (self.typed.start as usize, self.typed.end as usize, self.end as usize);
        let with = |filler| format!("{}{filler}{}", &text[..at], &text[at..]);
        let blanked = format!("{}{}{}", &text[..start], " ".repeat(end - start), &text[end..]);
        let versions = [text.clone(), with("x"), blanked];
        let best = versions.into_iter().min_by_key(|version| parse(file, version).1.len())?;
        (best != *text).then(|| project.edited(&Texts::from([(file, best)])))
    }
}
