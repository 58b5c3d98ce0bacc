//! Why JSON is refused, in JSON's terms.

use std::fmt::{self, Display};

use serde::de::{self, Expected, Unexpected};

use crate::excerpt;

/// Why JSON text is not a value of the wanted type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invalid {
    /// The path of the field at fault, such as `items[2].price`. It is empty for the whole value.
    pub field: String,
    pub reason: String,
}

impl Invalid {
    pub fn new(field: impl Into<String>, reason: impl Into<String>) -> Invalid {
        Invalid { field: field.into(), reason: reason.into() }
    }

    /// The same fault, seen from the object that holds the value as `field`.
    pub fn inside(self, field: &str) -> Invalid {
        let dot = if self.field.is_empty() || self.field.starts_with('[') { "" } else { "." };
        Invalid { field: format!("{field}{dot}{}", self.field), ..self }
    }
}

impl Display for Invalid {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.field.as_str() {
            "" => formatter.write_str(&self.reason),
            field => write!(formatter, "`{field}`: {}", self.reason),
        }
    }
}

/// The reason to refuse `name` for an enum with these variants.
pub fn unknown_variant(name: &str, variants: &[&str]) -> String {
    format!("unknown variant `{name}`, expected one of `{}`", variants.join("`, `"))
}

/// An [`Invalid`] that gathers its path on the way out. It is one word, so that results stay small.
#[derive(Debug)]
pub(super) struct Error(Box<Invalid>);

pub(super) type Read<T> = Result<T, Error>;

impl Error {
    #[cold]
    pub fn new(reason: impl Into<String>) -> Error {
        Error(Box::new(Invalid::new("", reason)))
    }

    #[cold]
    pub fn inside(self, field: &str) -> Error {
        Error(Box::new(self.0.inside(&excerpt(field))))
    }

    #[cold]
    pub fn in_item(self, position: usize) -> Error {
        self.inside(&format!("[{position}]"))
    }

    #[cold]
    pub fn finish(self) -> Invalid {
        Invalid::new(excerpt(&self.0.field), excerpt(&self.0.reason))
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl std::error::Error for Error {}

fn in_json_terms(expected: &dyn Expected) -> String {
    let expected = expected.to_string();
    let terms = [("i64", "a 64-bit integer"), ("f64", "a number"), ("unit", "null")];
    terms.into_iter().find(|(rust, _)| *rust == expected).map_or(expected, |(_, json)| json.into())
}

impl de::Error for Error {
    /// A missing field is known by its words, because `missing_field` takes only the names that Rust has compiled in.
    #[cold]
    fn custom<T: Display>(reason: T) -> Error {
        let reason = reason.to_string();
        let missing = reason.strip_prefix("missing field `").and_then(|rest| rest.strip_suffix('`'));
        Error(Box::new(Invalid::new(missing.unwrap_or_default().to_owned(), reason)))
    }

    #[cold]
    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Error {
        Error::new(match found {
            Unexpected::UnitVariant => r#"this variant has values, so it is written as an object: {"Name": …}"#.into(),
            _ => format!("invalid type: {found}, expected {}", in_json_terms(expected)),
        })
    }

    #[cold]
    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Error {
        Error::new(format!("invalid value: {found}, expected {}", in_json_terms(expected)))
    }

    #[cold]
    fn unknown_variant(name: &str, variants: &'static [&'static str]) -> Error {
        Error::new(unknown_variant(name, variants))
    }
}
