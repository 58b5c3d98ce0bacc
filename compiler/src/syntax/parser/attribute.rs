//! Attributes. All have one grammar, and `syntax::attributes` says which exist.

use super::{Parsed, Parser};
use crate::syntax::ast::{Attribute, Item, ItemKind, Setting};
use crate::syntax::token::TokenKind;
use crate::syntax::{attributes, limits};

impl Parser<'_> {
    /// A `#` without its `[` is a stray character.
    pub(super) fn is_attribute(&self, ahead: usize) -> bool {
        self.peek(ahead) == "#" && self.token(ahead).kind == TokenKind::Sign
    }

    /// The attributes that come next. One that does not parse is skipped, up to its `]` or else the end of its line.
    pub(super) fn attributes(&mut self) -> Vec<Item> {
        let mut found = Vec::new();
        while self.is_attribute(0) {
            let (start, end) = (self.span(), self.past_brackets(1).map(|ahead| self.at + ahead));
            match self.attribute() {
                Ok(attribute) => {
                    found.push(Item { doc: String::new(), span: self.since(start), kind: ItemKind::Attribute(attribute) });
                }
                Err(_) => {
                    while end.map_or(!self.token(0).starts_line && !self.at_item(), |end| self.at < end) {
                        self.bump();
                    }
                }
            }
        }
        found
    }

    fn attribute(&mut self) -> Parsed<Attribute> {
        self.bump();
        let name = self.name_after("[", "an attribute's name")?;
        let settings = if self.is("(") { self.filled_list(("(", ")"), "a setting", Self::setting)? } else { Vec::new() };
        self.expect("]").map(|_| Attribute { name, settings })
    }

    fn setting(&mut self) -> Parsed<Setting> {
        if self.is_name(0) && self.peek(1) == "=" {
            let name = self.name("a setting")?;
            self.bump();
            Ok(Setting::Named(name, self.expr()?))
        } else if self.is_name(0) && self.token(1).kind == TokenKind::String && matches!(self.peek(2), "," | ")") {
            Ok(Setting::Tagged(self.name("a setting")?, self.expr()?))
        } else {
            self.expr().map(Setting::Value)
        }
    }

    /// Those of `written` that can stand on `item`. The others are reported.
    pub(super) fn fitting(&mut self, written: Vec<Item>, item: Option<&ItemKind>) -> Vec<Item> {
        let mut kept = Vec::new();
        for next in written {
            match next.attribute().and_then(|attribute| attributes::fault(attribute, &kept, item)) {
                Some(error) => self.diagnostics.extend(Some(error).filter(|_| self.diagnostics.len() < limits::ERRORS)),
                None => kept.push(next),
            }
        }
        kept
    }

    /// Passes the attributes of something that no known attribute fits. Gives the `///` lines before, among and after them.
    pub(super) fn doc_without_attributes(&mut self) -> String {
        let (first, written) = (self.at, self.attributes());
        self.fitting(written, None);
        self.doc_since(first)
    }

    /// How far ahead the first token after a few attributes is.
    pub(super) fn past_attributes(&self) -> usize {
        let next = |&ahead: &usize| if self.is_attribute(ahead) { self.past_brackets(ahead + 1) } else { None };
        std::iter::successors(Some(0), next).take(64).last().unwrap_or(0)
    }
}
