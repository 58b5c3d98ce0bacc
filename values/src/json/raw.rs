//! A value as it is written, for looking into a body without reading the rest of it.

use serde::de::{Deserialize, Deserializer, Visitor};

use super::scanner::{Scanner, Text};

/// Asks the reader for a value's text. No type in a program has this name.
pub(super) const RAW: &str = "as written";

/// The text of one valid JSON value.
#[derive(Clone, Copy, Debug)]
pub struct Raw<'a>(&'a str);

impl<'a> Raw<'a> {
    pub fn get(self) -> &'a str {
        self.0
    }

    /// An object's member. Of two with the name, the last counts.
    pub fn member(self, name: &str) -> Option<Raw<'a>> {
        self.last_part(b'{', b'}', |scanner, _| matches!(scanner.name(), Ok(Text::Unicode(given)) if given == name))
    }

    /// A list's item.
    pub fn item(self, position: usize) -> Option<Raw<'a>> {
        self.last_part(b'[', b']', |_, taken| taken == position)
    }

    fn last_part(self, open: u8, end: u8, is_wanted: impl Fn(&mut Scanner<'a>, usize) -> bool) -> Option<Raw<'a>> {
        let search = |scanner: &mut Scanner<'a>| {
            let (mut found, mut taken, opened) = (None, 0, scanner.sign(open));
            while opened && scanner.has_next(taken, end)? {
                let (wanted, part) = (is_wanted(scanner, taken), scanner.skip()?);
                (found, taken) = (wanted.then_some(Raw(part)).or(found), taken + 1);
            }
            Ok(found)
        };
        Scanner::read_all(self.0.as_bytes(), search).ok()?
    }

    /// The object, with `value` as its member `name`, and all else as it is written.
    pub fn with_member(self, name: &str, value: &serde_json::Value) -> Option<String> {
        let rest = self.0.strip_prefix('{')?;
        let Some(Raw(old)) = self.member(name) else {
            let comma = if rest.trim_ascii_start() == "}" { "" } else { "," };
            return Some(format!("{{{}:{value}{comma}{rest}", serde_json::Value::from(name)));
        };
        let start = old.as_ptr().addr() - self.0.as_ptr().addr();
        Some(format!("{}{value}{}", &self.0[..start], &self.0[start + old.len()..]))
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Raw<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_newtype_struct(RAW, Written)
    }
}

struct Written;

impl<'a> Visitor<'a> for Written {
    type Value = Raw<'a>;

    fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("any JSON value")
    }

    fn visit_borrowed_str<E>(self, text: &'a str) -> Result<Raw<'a>, E> {
        Ok(Raw(text))
    }
}
