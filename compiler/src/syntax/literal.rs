//! The values of numbers and strings.

use super::ast::Literal;
use crate::diagnostic::{Diagnostic, Kind};
use crate::source::Span;

/// The units of a duration in milliseconds, largest first.
pub const UNITS: [(&str, i64); 5] = [("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1)];

/// An integer, a float or a duration. The checker holds an integer to the range of `Int`, since it knows the sign.
pub fn number(written: &str, span: Span) -> Result<Literal, Box<Diagnostic>> {
    let invalid =
        |message: &str, help: &str| Box::new(Diagnostic::error(Kind::Syntax, "invalid-number", span, message).help(help));
    let text = written.replace('_', "");
    let (digits, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    if rest.is_empty() {
        let too_large = |_| invalid("this number is too large", "an `Int` has 64 bits; write a `Float` with a point");
        return digits.parse().map(Literal::Int).map_err(too_large);
    }
    if let Some((_, unit)) = UNITS.iter().find(|(name, _)| *name == rest) {
        let milliseconds = digits.parse::<i64>().ok().and_then(|count| count.checked_mul(*unit));
        return milliseconds
            .map(Literal::Duration)
            .ok_or_else(|| invalid("this duration is too long", "its milliseconds must fit in 64 bits"));
    }
    match text.parse::<f64>() {
        Ok(value) if !value.is_finite() => Err(invalid("this number is too large", "a `Float` ends near 1.8e308")),
        Ok(value) if rest.starts_with('.') => Ok(Literal::Float(value)),
        Ok(_) => Err(invalid("a `Float` needs a point before its exponent", "write it like `1.0e6`")),
        Err(_) => Err(invalid(
            "this is neither a number nor a duration",
            "numbers are decimal, and a duration is a whole number of `ms`, `s`, `m`, `h` or `d`, like `1500ms`",
        )),
    }
}

/// The text between the quotes of `written`, with Rust's escapes resolved.
pub fn string(written: &str, span: Span) -> Result<Literal, Box<Diagnostic>> {
    let inside = &written[1..written.len() - 1];
    let mut value = String::with_capacity(inside.len());
    let mut rest = inside;
    while let Some((plain, escape)) = rest.split_once('\\') {
        value.push_str(plain);
        let Some((resolved, after)) = unescape(escape) else {
            let start = span.start + (inside.len() - escape.len()) as u32;
            let end = start + 1 + escape.chars().next().map_or(0, char::len_utf8) as u32;
            let error =
                Diagnostic::error(Kind::Syntax, "invalid-escape", Span { start, end, ..span }, "this escape is not valid");
            return Err(Box::new(error.help(r#"the escapes are \n, \r, \t, \0, \\, \", \', \x7F and \u{1F600}"#)));
        };
        value.extend(resolved);
        rest = after;
    }
    Ok(Literal::String(value + rest))
}

/// The character that the text after a backslash begins with, and what follows it. A line break stands for nothing.
fn unescape(escape: &str) -> Option<(Option<char>, &str)> {
    let hex = |digits: &str| {
        let digits = digits.replace('_', "");
        let valid = digits.len() <= 6 && digits.chars().all(|c| c.is_ascii_hexdigit());
        char::from_u32(u32::from_str_radix(&digits, 16).ok().filter(|_| valid)?)
    };
    let first = escape.chars().next()?;
    let rest = &escape[first.len_utf8()..];
    let (resolved, rest) = match first {
        'n' => ('\n', rest),
        'r' => ('\r', rest),
        't' => ('\t', rest),
        '0' => ('\0', rest),
        '\\' | '"' | '\'' => (first, rest),
        'x' => (hex(rest.get(..2).filter(|digits| !digits.contains('_'))?).filter(char::is_ascii)?, &rest[2..]),
        'u' => {
            let (digits, rest) = rest.strip_prefix('{')?.split_once('}')?;
            (hex(digits)?, rest)
        }
        '\n' | '\r' => return Some((None, rest.trim_start_matches([' ', '\t', '\n', '\r']))),
        _ => return None,
    };
    Some((Some(resolved), rest))
}
