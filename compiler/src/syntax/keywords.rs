//! The keywords. Each is reserved only where it can begin the construct that it names.

pub const ITEMS: [&str; 12] =
    ["use", "struct", "enum", "const", "fn", "role", "protocol", "channel", "proc", "entry", "accept", "endpoint"];

pub const STATEMENTS: [&str; 19] = [
    "hole",
    "if",
    "match",
    "either",
    "while",
    "loop",
    "for",
    "break",
    "continue",
    "return",
    "start",
    "branch",
    "frame",
    "try",
    "serve",
    "clone",
    "kill",
    "correlate",
    "undo",
];

/// Those that stand inside an item or a statement.
pub const INNER: [&str; 18] = [
    "as",
    "by",
    "choice",
    "delegates",
    "direct",
    "else",
    "extern",
    "in",
    "input",
    "introduces",
    "links",
    "new",
    "or",
    "spawns",
    "to",
    "via",
    "with",
    "within",
];

pub fn all() -> impl Iterator<Item = &'static str> {
    ITEMS.into_iter().chain(STATEMENTS).chain(INNER)
}
