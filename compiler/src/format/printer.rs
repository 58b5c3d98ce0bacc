//! Builds a document token by token, and lays it out within the width.

use super::comments::{Comment, Original};
use crate::source::Span;
use crate::syntax::ast::Name;
use pretty::{Arena, Doc, DocAllocator, DocBuilder};

const WIDTH: usize = 120;
const INDENT: isize = 4;

type Document<'a> = DocBuilder<'a, Arena<'a>>;

pub struct Printer<'a> {
    arena: &'a Arena<'a>,
    document: Document<'a>,
    original: Option<Original<'a>>,
    /// A `//` comment has been printed, so nothing more may stand on this line.
    line_is_closed: bool,
}

/// What parts the elements between two brackets if they fit on one line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    /// `(a, b)`
    Tight,
    /// `{ a, b }`
    Spaced,
    /// They never share a line.
    Lines,
}

pub fn print(original: Option<Original>, content: impl FnOnce(&mut Printer)) -> String {
    let arena = Arena::new();
    let mut printer = Printer { arena: &arena, document: arena.nil(), original, line_is_closed: false };
    content(&mut printer);
    printer.document.pretty(WIDTH).to_string()
}

impl<'a> Printer<'a> {
    fn append(&mut self, document: Document<'a>) {
        self.document = std::mem::replace(&mut self.document, self.arena.nil()).append(document);
    }

    fn wrap(&mut self, content: impl FnOnce(&mut Self), wrapper: impl FnOnce(Document<'a>) -> Document<'a>) {
        let outer = std::mem::replace(&mut self.document, self.arena.nil());
        content(self);
        let inner = std::mem::replace(&mut self.document, outer);
        self.append(wrapper(inner));
    }

    /// All of the gaps in `content` are line breaks, or none is.
    pub fn group(&mut self, content: impl FnOnce(&mut Self)) {
        self.wrap(content, Document::group);
    }

    pub fn indent(&mut self, content: impl FnOnce(&mut Self)) {
        self.wrap(content, |inner| inner.nest(INDENT));
    }

    fn text(&mut self, text: &str) {
        if !text.is_empty() {
            self.append(self.arena.text(text.to_owned()));
        }
    }

    /// Text that does not count towards the width: a comment must not push the code before it onto more lines.
    fn weightless(&mut self, text: String) {
        let text = self.arena.alloc(Doc::OwnedText(text.into()));
        self.append(DocBuilder(self.arena, Doc::RenderLen(0, text).into()));
    }

    pub fn gap(&mut self, layout: Layout) {
        let layout = if std::mem::take(&mut self.line_is_closed) { Layout::Lines } else { layout };
        self.append(match layout {
            Layout::Tight => self.arena.line_(),
            Layout::Spaced => self.arena.line(),
            Layout::Lines => self.arena.hardline(),
        });
    }

    /// Goes before a gap. A second gap would indent the empty line.
    fn blank_line(&mut self) {
        self.weightless("\n".to_owned());
        self.line_is_closed = true;
    }

    fn take_comment(&mut self, limit: usize, wanted: impl Fn(Comment) -> bool) -> Option<Comment<'a>> {
        self.original.as_mut()?.take(limit, wanted)
    }

    /// Prints the comments before position `start` in the middle of a line, and then the token `text`.
    fn token(&mut self, text: &str, start: Option<usize>, clings: bool) {
        let separates = matches!(text, "," | ";");
        while let Some(comment) = start.and_then(|start| self.take_comment(start, |comment| comment.is_inline() || !separates)) {
            self.text(if clings { " " } else { "" });
            self.text(comment.text);
            match comment.is_inline() {
                true => self.text(if clings { "" } else { " " }),
                false => self.gap(Layout::Lines),
            }
        }
        self.text(text);
        if let (Some(original), Some(start)) = (&mut self.original, start) {
            original.advance(start + text.len());
        }
    }

    /// A sign or a keyword, with the spaces around it.
    pub fn put(&mut self, spaced: &str) {
        let sign = spaced.trim();
        self.text(if spaced.starts_with(' ') { " " } else { "" });
        let clings = !spaced.starts_with(' ') && matches!(sign, "," | ";" | ":" | ")" | "]" | ">");
        self.token(sign, self.find(sign), clings);
        self.text(if spaced.ends_with(' ') { " " } else { "" });
    }

    pub fn space(&mut self) {
        self.text(" ");
    }

    fn find(&self, sign: &str) -> Option<usize> {
        self.original.as_ref()?.find(sign)
    }

    /// Whether the original goes on with `word`, and not with a `;`.
    pub fn comes_next(&self, word: &str) -> bool {
        self.find(word) == Some(self.next_token())
    }

    pub fn name(&mut self, name: &Name) {
        self.token(&name.text, Some(name.span.start as usize), false);
    }

    /// `before`, then `name`.
    pub fn named(&mut self, before: &str, name: &Name) {
        self.put(before);
        self.name(name);
    }

    /// The token at `span` as it was written, or else `canonical`.
    pub fn verbatim(&mut self, span: Span, canonical: impl FnOnce() -> String) {
        let Some(written) = self.original.as_ref().map(|original| original.text(span)) else { return self.text(&canonical()) };
        self.token(written, Some(span.start as usize), false);
        // A pattern's `- /* c */ 1` has come out whole.
        while self.take_comment(span.end as usize, |_| true).is_some() {}
    }

    /// In a tree from text, the `///` lines come out among the comments.
    pub fn doc(&mut self, doc: &str) {
        for line in if self.has_original() { "" } else { doc }.lines() {
            self.text(format!("/// {line}").trim_end());
            self.gap(Layout::Lines);
        }
    }

    pub fn has_original(&self) -> bool {
        self.original.is_some()
    }

    /// Notes that all up to the end of `span` has been printed, whatever the layout has dropped of it.
    pub fn pass(&mut self, span: Span) {
        self.original.iter_mut().for_each(|original| original.advance(span.end as usize));
    }

    fn next_token(&self) -> usize {
        self.original.as_ref().map_or(0, Original::next_token)
    }

    /// The comments that finish the present line.
    pub fn trailing_comments(&mut self) {
        let limit = self.next_token();
        while !self.line_is_closed
            && let Some(comment) = self.take_comment(limit, |comment| !comment.starts_line && comment.ends_line)
        {
            self.weightless(format!(" {}", comment.text));
            self.line_is_closed = true;
        }
    }

    /// Begins an element: a gap, after the comments that have lines of their own before `limit`.
    /// Blank lines are kept, one at most, but not at the very start.
    fn leading_comments(&mut self, limit: usize, layout: Layout, place: &mut Place) {
        while let Some(comment) = self.take_comment(limit, |comment| comment.ends_line || layout == Layout::Lines) {
            self.begin_line(comment.after_blank_line, Layout::Lines, place);
            self.text(comment.text);
            self.line_is_closed = true;
        }
    }

    fn begin_line(&mut self, after_blank_line: bool, layout: Layout, place: &mut Place) {
        if *place == Place::Apart || (*place == Place::Later && after_blank_line) {
            self.blank_line();
        }
        if *place != Place::FileStart {
            self.gap(layout);
        }
        *place = Place::Later;
    }

    fn begin_element(&mut self, layout: Layout, place: &mut Place) {
        let start = self.next_token();
        self.leading_comments(start, layout, place);
        let keeps_blank = layout == Layout::Lines || self.line_is_closed;
        let blank = keeps_blank && self.original.as_ref().is_some_and(|original| original.breaks_before(start) > 1);
        self.begin_line(blank, layout, place);
    }

    /// Goes on to the next line of one element, with the comments in between.
    pub fn next_line(&mut self) {
        self.trailing_comments();
        self.begin_element(Layout::Lines, &mut Place::First);
    }

    /// The items of a file. `apart` says whether a blank line must come between two of them.
    pub fn top_level<T>(&mut self, items: &[T], apart: impl Fn(&Self, &T, &T) -> bool, each: impl Fn(&mut Self, &T)) {
        let mut place = Place::FileStart;
        for (position, item) in items.iter().enumerate() {
            if position > 0 && apart(self, &items[position - 1], item) {
                place = Place::Apart;
            }
            self.begin_element(Layout::Lines, &mut place);
            each(self, item);
            self.trailing_comments();
        }
        self.leading_comments(self.original.as_ref().map_or(0, Original::len), Layout::Lines, &mut place);
        if place != Place::FileStart {
            self.gap(Layout::Lines);
        }
    }

    /// `count` elements between brackets, without a group of their own. `each` prints any separator too.
    pub fn bracketed(
        &mut self,
        (open, close): (&str, &str),
        layout: Layout,
        count: usize,
        mut each: impl FnMut(&mut Self, usize),
    ) {
        self.put(open);
        let has_comment = |printer: &Self| {
            printer
                .find(close)
                .is_some_and(|end| printer.original.as_ref().is_some_and(|original| original.has_comment_before(end)))
        };
        if count > 0 || has_comment(self) {
            self.indent(|printer| {
                let mut place = Place::First;
                printer.trailing_comments();
                for position in 0..count {
                    printer
                        .begin_element(if position > 0 && layout == Layout::Tight { Layout::Spaced } else { layout }, &mut place);
                    each(printer, position);
                    printer.trailing_comments();
                }
                printer.leading_comments(printer.find(close).unwrap_or(0), Layout::Lines, &mut place);
            });
            self.gap(layout);
        }
        self.put(close);
    }

    /// Elements with commas. The last has one only if they stand on lines of their own, or if it is a tuple's only one.
    pub fn commas<T>(&mut self, brackets: (&str, &str), layout: Layout, elements: &[T], each: impl Fn(&mut Self, &T)) {
        self.list(brackets, layout, false, elements, each);
    }

    pub fn tuple<T>(&mut self, elements: &[T], each: impl Fn(&mut Self, &T)) {
        self.list(("(", ")"), Layout::Tight, elements.len() == 1, elements, each);
    }

    fn list<T>(
        &mut self,
        brackets: (&str, &str),
        layout: Layout,
        last_comma: bool,
        elements: &[T],
        each: impl Fn(&mut Self, &T),
    ) {
        self.group(|printer| {
            printer.bracketed(brackets, layout, elements.len(), |printer, position| {
                each(printer, &elements[position]);
                if position + 1 < elements.len() || last_comma {
                    return printer.put(",");
                }
                let end = printer.find(",").or_else(|| printer.find(brackets.1));
                while let Some(comment) =
                    end.and_then(|end| printer.take_comment(end, |it| it.is_inline() && !it.starts_line && !it.ends_line))
                {
                    printer.text(&format!(" {}", comment.text));
                }
                printer.append(printer.arena.text(",").flat_alt(printer.arena.nil()));
                printer.drop_comma();
            });
        });
    }

    pub fn drop_comma(&mut self) {
        let comma = self.find(",");
        self.original.iter_mut().zip(comma).for_each(|(original, comma)| original.advance(comma + 1));
    }

    /// Elements with commas and no brackets.
    pub fn joined<T>(&mut self, elements: &[T], each: impl Fn(&mut Self, &T)) {
        let Some((first, rest)) = elements.split_first() else { return };
        each(self, first);
        self.indent(|printer| {
            for element in rest {
                printer.put(",");
                printer.trailing_comments();
                printer.group(|printer| {
                    printer.gap(Layout::Spaced);
                    each(printer, element);
                });
            }
        });
    }

    pub fn names(&mut self, brackets: (&str, &str), names: &[Name]) {
        self.commas(brackets, Layout::Tight, names, Self::name);
    }
}

/// Where the next line of a sequence stands.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    FileStart,
    First,
    Later,
    /// It needs a blank line before it.
    Apart,
}
