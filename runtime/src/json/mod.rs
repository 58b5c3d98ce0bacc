//! Reads JSON from outside: bounded in depth, and with errors that name the field.

mod strict;

use serde::Deserialize;
use serde_json::error::Category;
use strict::Strict;

/// The byte-order mark of UTF-8.
pub(crate) const MARK: &[u8] = b"\xEF\xBB\xBF";

/// Why JSON text is not a value of the wanted type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invalid {
    /// The path of the field at fault, such as `items[2].price`. It is empty for the whole value.
    pub field: String,
    pub reason: String,
}

impl Invalid {
    pub(crate) fn new(field: impl Into<String>, reason: impl Into<String>) -> Invalid {
        Invalid { field: field.into(), reason: reason.into() }
    }

    /// The same fault, seen from the object that holds the value as `field`.
    pub(crate) fn inside(self, field: &str) -> Invalid {
        let dot = if self.field.is_empty() || self.field.starts_with('[') { "" } else { "." };
        Invalid { field: format!("{field}{dot}{}", self.field), ..self }
    }
}

impl std::fmt::Display for Invalid {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.field.as_str() {
            "" => formatter.write_str(&self.reason),
            field => write!(formatter, "`{field}`: {}", self.reason),
        }
    }
}

/// Parses text whose depth is known to be within the limit.
pub(crate) fn parse<'a, T: Deserialize<'a>>(text: &'a [u8]) -> Result<T, Invalid> {
    let mut reader = reader(text);
    // Tracking the path allocates for each field, so it is done only once the text is known to be wrong.
    T::deserialize(Strict(&mut reader)).and_then(|value| reader.end().map(|()| value)).map_err(|error| locate::<T>(text, &error))
}

fn reader(text: &[u8]) -> serde_json::Deserializer<serde_json::de::SliceRead<'_>> {
    let mut reader = serde_json::Deserializer::from_slice(text);
    reader.disable_recursion_limit();
    reader
}

#[cold]
fn locate<'a, T: Deserialize<'a>>(text: &'a [u8], error: &serde_json::Error) -> Invalid {
    let path = serde_path_to_error::deserialize::<_, T>(Strict(&mut reader(text))).err().map(|error| error.path().to_string());
    describe(path.filter(|path| path != "." && path != "?").unwrap_or_default(), error)
}

fn describe(path: String, error: &serde_json::Error) -> Invalid {
    let mut reason = error.to_string();
    if error.classify() != Category::Data {
        return Invalid::new(excerpt(&path), format!("not valid JSON: {reason}"));
    }
    if let Some(position) = reason.rfind(" at line ") {
        reason.truncate(position);
    }
    let missing = reason.strip_prefix("missing field `").and_then(|rest| rest.strip_suffix('`'));
    let field = match missing {
        Some(name) if path.is_empty() => name.to_owned(),
        Some(name) => format!("{path}.{name}"),
        None => path,
    };
    Invalid::new(excerpt(&field), excerpt(&in_json_terms(reason)))
}

fn in_json_terms(reason: String) -> String {
    if reason.starts_with("invalid type: unit variant") {
        return r#"this variant has values, so it is written as an object: {"Name": …}"#.into();
    }
    let terms = [("i64", "a 64-bit integer"), ("f64", "a number"), ("unit", "null")];
    let reworded = |(rust, json)| Some(format!("{}, expected {json}", reason.strip_suffix(rust)?.strip_suffix(", expected ")?));
    terms.into_iter().find_map(reworded).unwrap_or(reason)
}

/// JSON has one kind of number, so `5.0` and `1e3` are integers, although serde reads them as floats. If `read` refuses
/// the text, it gets a second try with such numbers spelt as integers.
pub(crate) fn respelling<T>(text: &[u8], read: impl Fn(&[u8]) -> Result<T, Invalid>) -> Result<T, Invalid> {
    read(text).or_else(|invalid| match respell(text) {
        respelt if respelt == text => Err(invalid),
        respelt => read(&respelt),
    })
}

#[cold]
fn respell(mut text: &[u8]) -> Vec<u8> {
    let mut respelt = Vec::with_capacity(text.len());
    while let Some(&first) = text.first() {
        let length = match first {
            b'"' | b'-' | b'0'..=b'9' => {
                let mut values = serde_json::Deserializer::from_slice(text).into_iter::<serde::de::IgnoredAny>();
                if matches!(values.next(), Some(Ok(_))) { values.byte_offset() } else { text.len() }
            }
            _ => 1,
        };
        let (token, rest) = text.split_at(length);
        match str::from_utf8(token).ok().and_then(whole) {
            Some(number) => respelt.extend(number.to_string().bytes()),
            None => respelt.extend(token),
        }
        text = rest;
    }
    respelt
}

fn whole(token: &str) -> Option<i64> {
    match token.split_once('.') {
        Some((digits, zeros)) if zeros.bytes().all(|byte| byte == b'0') => digits.parse().ok(),
        _ if token.contains(['e', 'E']) => {
            token.parse().ok().filter(|x: &f64| x.fract() == 0.0 && x.abs() < i64::MAX as f64).map(|x| x as i64)
        }
        _ => None,
    }
}

/// Shortens text from outside, so that an error never repeats a whole body.
pub(crate) fn excerpt(text: &str) -> String {
    const KEPT: usize = 150;
    match (text.char_indices().nth(KEPT), text.char_indices().nth_back(KEPT)) {
        (Some((head, _)), Some((tail, _))) if head < tail => format!("{}…{}", &text[..head], &text[tail..]),
        _ => text.to_owned(),
    }
}

/// The text after any byte-order mark.
pub(crate) fn without_mark(text: &[u8]) -> &[u8] {
    text.strip_prefix(MARK).unwrap_or(text)
}

/// Whether lists and objects nest no deeper than `limit`.
pub(crate) fn within_depth(text: &[u8], limit: usize) -> bool {
    if text.len() <= limit {
        return true;
    }
    let (mut depth, mut quoted, mut escaped) = (0usize, false, false);
    for &byte in text {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if quoted => escaped = true,
            b'"' => quoted = !quoted,
            b'[' | b'{' if !quoted => {
                depth += 1;
                if depth > limit {
                    return false;
                }
            }
            b']' | b'}' if !quoted => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, Deserialize, PartialEq)]
    struct Order {
        items: Vec<Item>,
    }

    #[derive(Debug, Deserialize, PartialEq)]
    struct Item {
        price: i64,
    }

    #[test]
    fn an_error_names_the_field() {
        let field = |text: &str| parse::<Order>(text.as_bytes()).unwrap_err().field;
        assert_eq!(field(r#"{"items": [{"price": 1}, {"price": "2"}]}"#), "items[1].price");
        assert_eq!(field(r#"{"items": [{}]}"#), "items[0].price");
        assert_eq!(field("{}"), "items");
        assert_eq!(field(r#"{"items": []} x"#), "");
    }

    #[test]
    fn an_error_speaks_of_json_and_not_of_rust() {
        assert!(parse::<i64>(b"true").unwrap_err().reason.ends_with("expected a 64-bit integer"));
        assert!(parse::<crate::value::Duration>(br#""5s""#).unwrap_err().reason.ends_with("milliseconds"));
        assert!(parse::<Result<i64, ()>>(br#""Ok""#).unwrap_err().reason.contains("written as an object"));
    }

    #[test]
    fn a_list_is_no_struct_at_any_depth() {
        assert_eq!(parse::<Order>(br#"{"items": [[1]]}"#).unwrap_err().field, "items[0]");
        type Nested = (Option<Result<Item, ()>>,);
        assert_eq!(parse::<Nested>(br#"[{"Ok": {"price": 1}}]"#), Ok((Some(Ok(Item { price: 1 })),)));
        assert_eq!(parse::<Nested>(br#"[{"Ok": [1]}]"#).unwrap_err().field, "[0].Ok");
    }

    #[test]
    fn an_error_does_not_repeat_a_long_value() {
        let text = format!(r#"{{"items": "{}"}}"#, "é".repeat(10_000));
        assert!(parse::<Order>(text.as_bytes()).unwrap_err().reason.len() < 1000);
    }

    #[test]
    fn a_whole_number_is_an_integer_however_it_is_spelt() {
        let read = |text: &str| respelling(text.as_bytes(), |text| parse::<(Vec<i64>, String, f64)>(text)).ok();
        let found = read(r#"[[5.0, -0.00, 1.5e3, 9007199254740993.0], "\" 1.0", 2.5]"#);
        assert_eq!(found, Some((vec![5, 0, 1500, 9007199254740993], "\" 1.0".into(), 2.5)));
        for wrong in ["5.5", "1e-1", "1e19", "5.", "05.0"] {
            assert_eq!(read(&format!(r#"[[{wrong}], "", 0]"#)), None, "{wrong}");
        }
    }

    #[test]
    fn brackets_in_strings_do_not_count_as_depth() {
        assert!(within_depth(br#"[["[[[\"[[[", []], []]"#, 3));
        assert!(!within_depth(br#"["\\", [[[]]]]"#, 3));
    }
}
