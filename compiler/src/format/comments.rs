//! Follows the original text as its tree is printed, so that each comment comes out between the same two tokens.

use crate::source::Span;

pub struct Original<'a> {
    text: &'a str,
    /// Those not yet printed.
    comments: &'a [Span],
    /// The end of the last token that has been printed.
    at: usize,
}

#[derive(Clone, Copy)]
pub struct Comment<'a> {
    pub text: &'a str,
    pub starts_line: bool,
    pub ends_line: bool,
    pub after_blank_line: bool,
}

impl Comment<'_> {
    /// Whether code can follow it on its line.
    pub fn is_inline(self) -> bool {
        self.text.starts_with("/*")
    }
}

impl<'a> Original<'a> {
    pub fn new(text: &'a str, comments: &'a [Span]) -> Self {
        Original { text, comments, at: 0 }
    }

    pub fn text(&self, span: Span) -> &'a str {
        &self.text[span.range()]
    }

    pub fn len(&self) -> usize {
        self.text.len()
    }

    pub fn advance(&mut self, to: usize) {
        self.at = self.at.max(to);
    }

    /// Where `sign` stands, if it comes next apart from the punctuation that the layout may drop.
    pub fn find(&self, sign: &str) -> Option<usize> {
        let mut at = self.at;
        let mut comments = self.comments.iter().peekable();
        loop {
            at = self.text.len() - self.text[at..].trim_start().len();
            if let Some(comment) = comments.next_if(|comment| comment.start as usize <= at) {
                at = at.max(comment.end as usize);
            } else if self.text[at..].starts_with(sign) {
                return Some(at);
            } else if self.text[at..].starts_with(['(', ')', ',', ';']) && sign != "," {
                at += 1;
            } else {
                return None;
            }
        }
    }

    /// Where the next token begins.
    pub fn next_token(&self) -> usize {
        self.find("").unwrap_or(self.at)
    }

    /// Takes the next comment if it stands before `limit` and is `wanted`.
    pub fn take(&mut self, limit: usize, wanted: impl Fn(Comment) -> bool) -> Option<Comment<'a>> {
        let (span, rest) = self.comments.split_first().filter(|(span, _)| (span.start as usize) < limit)?;
        let (start, end) = (span.start as usize, span.end as usize);
        let after = self.text[end..].trim_start_matches([' ', '\t']);
        let comment = Comment {
            text: self.text[start..end].trim_end(),
            starts_line: self.breaks_before(start) > 0 || self.text[..start].trim_end().is_empty(),
            ends_line: after.is_empty() || after.starts_with(['\n', '\r']) || after.starts_with("//"),
            after_blank_line: self.breaks_before(start) > 1,
        };
        wanted(comment).then(|| {
            self.comments = rest;
            self.advance(end);
            comment
        })
    }

    pub fn has_comment_before(&self, limit: usize) -> bool {
        self.comments.first().is_some_and(|comment| (comment.start as usize) < limit)
    }

    /// The line breaks in the space just before `at`.
    pub fn breaks_before(&self, at: usize) -> usize {
        self.text[..at].chars().rev().take_while(|c| c.is_whitespace()).filter(|c| *c == '\n').count()
    }
}
