//! Holds a manifest's text to `keys`, and keeps what fits.

use super::Places;
use super::keys::{Key, MANIFEST, Needs, Shape};
use crate::diagnostic::{Diagnostic, Kind, nearest};
use crate::source::{FileId, Span};
use crate::syntax::limits::ERRORS;
use std::ops::Range;
use toml::de::{DeTable, DeValue};
use toml::{Spanned, Table, Value};

pub struct Validated {
    /// Without the wrong values.
    pub table: Table,
    pub places: Places,
    pub diagnostics: Vec<Diagnostic>,
    pub names_its_sources: bool,
}

pub fn validate(file: FileId, text: &str) -> Validated {
    let places = Places { file, ..Places::default() };
    let mut validated = Validated { table: Table::new(), places, diagnostics: Vec::new(), names_its_sources: true };
    match DeTable::parse(text) {
        Ok(root) => {
            let root = Spanned::new(0..0, DeValue::Table(root.into_inner()));
            if let Some(Value::Table(table)) = validated.value(&mut Vec::new(), &root, &MANIFEST) {
                validated.table = table;
            }
        }
        Err(error) => {
            let message = format!("this is not TOML: {}", error.message());
            let error = Diagnostic::error(Kind::Manifest, "invalid-toml", validated.span(error.span().unwrap_or(0..0)), message);
            validated.report(&[], error.help("a manifest has lines such as `[project]` and `name = \"shop\"`"));
        }
    }
    validated.diagnostics.sort_by_key(|diagnostic| diagnostic.span);
    validated
}

fn quoted<'a>(words: impl IntoIterator<Item = &'a str>, between: &str) -> String {
    words.into_iter().map(|word| format!("`{word}`")).collect::<Vec<_>>().join(between)
}

fn title(path: &[String]) -> String {
    if path.is_empty() { "the manifest".to_owned() } else { format!("`{}`", path.join(".")) }
}

fn wanted(shape: &Shape) -> String {
    match shape {
        Shape::Text(rule) => rule.wanted().to_owned(),
        Shape::Word(words) => format!("one of {words:?}"),
        Shape::Integer(least, most) => format!("a whole number from {least} to {most}"),
        Shape::Flag => "`true` or `false`".to_owned(),
        Shape::List(element) => format!("a list in `[ ]`, each element being {}", wanted(element)),
        Shape::Table(keys, _) => format!("a table with keys among {}", quoted(keys.iter().map(|key| key.name), ", ")),
        Shape::Map(..) => "a table".to_owned(),
        Shape::TextOr(_, table) => format!("a string, or {}", wanted(table)),
    }
}

/// The table of the manifest that has a key of this name, for a key that stands in the wrong one.
fn home(name: &str) -> Option<String> {
    let Shape::Table(tables, _) = &MANIFEST else { return None };
    tables.iter().find_map(|table| match &table.shape {
        Shape::Table(keys, _) if keys.iter().any(|key| key.name == name) => Some(table.name.to_owned()),
        Shape::Map(_, Shape::Table(keys, _)) if keys.iter().any(|key| key.name == name) => Some(format!("{}.NAME", table.name)),
        _ => None,
    })
}

impl Validated {
    fn span(&self, range: Range<usize>) -> Span {
        Span { file: self.places.file, start: range.start as u32, end: range.end as u32 }
    }

    /// Reports that what was meant for `path` is lost.
    fn report(&mut self, path: &[String], diagnostic: Diagnostic) {
        let path: Vec<&str> = path.iter().map(String::as_str).collect();
        self.names_its_sources &= !matches!(path[..], [] | ["dependencies", ..] | ["project", "sources" | "selections"]);
        if self.diagnostics.len() < ERRORS {
            self.diagnostics.push(diagnostic);
        }
    }

    fn value(&mut self, path: &mut Vec<String>, value: &Spanned<DeValue>, shape: &Shape) -> Option<Value> {
        let fitting = match (shape, value.get_ref()) {
            (Shape::Text(rule) | Shape::TextOr(rule, _), DeValue::String(text)) => {
                rule.check(text).ok().map(|()| (**text).into())
            }
            (Shape::TextOr(_, table), DeValue::Table(_)) => return self.value(path, value, table),
            (Shape::Word(words), DeValue::String(text)) => words.contains(&&**text).then(|| (**text).into()),
            (Shape::Integer(least, most), DeValue::Integer(digits)) => {
                i64::from_str_radix(digits.as_str(), digits.radix()).ok().filter(|n| (least..=most).contains(&n)).map(Value::from)
            }
            (Shape::Flag, DeValue::Boolean(flag)) => Some((*flag).into()),
            (Shape::List(shape), DeValue::Array(elements)) => {
                Some(Value::Array(elements.iter().filter_map(|element| self.value(path, element, shape)).collect()))
            }
            (Shape::Table(..) | Shape::Map(..), DeValue::Table(table)) => return self.table(path, value.span(), table, shape),
            _ => None,
        };
        if fitting.is_none() {
            let message = format!("this is not a valid value for {}", title(path));
            let error = Diagnostic::error(Kind::Manifest, "invalid-value", self.span(value.span()), message);
            let help = format!("write {}", wanted(shape));
            let error = match (shape, value.get_ref()) {
                (Shape::Word(words), DeValue::String(text)) => error.suggest(text, words.iter().copied(), help),
                _ => error.help(help),
            };
            self.report(path, error);
        }
        fitting
    }

    fn table(&mut self, path: &mut Vec<String>, range: Range<usize>, table: &DeTable, shape: &Shape) -> Option<Value> {
        let mut kept = Table::new();
        let mut meant = Vec::new();
        for (name, value) in table {
            let (span, name) = (self.span(name.span()), &**name.get_ref());
            let found = match shape {
                Shape::Table(keys, _) => self.key(path, name, span, keys, &mut meant),
                Shape::Map(rule, shape) => {
                    rule.check(name).map(|()| *shape).map_err(|wanted| self.bad_name(path, span, wanted)).ok()
                }
                _ => None,
            };
            path.push(name.to_owned());
            self.places.keys.insert(path.clone(), span);
            kept.extend(found.and_then(|shape| self.value(path, value, shape)).map(|value| (name.to_owned(), value)));
            path.pop();
        }
        let Shape::Table(keys, needs) = shape else { return Some(kept.into()) };
        // A key that is unknown or misspelt has been reported, and probably is the one that is missing.
        let all_known = table.keys().all(|name| keys.iter().any(|key| key.name == name.get_ref()));
        if let Some(wanted) = unmet(needs, keys, &meant).filter(|_| all_known) {
            let message = format!("{} needs {wanted}", title(path));
            let error = Diagnostic::error(Kind::Manifest, "missing-key", self.span(range), message);
            self.report(path, error.help("`chorgen schema` prints every key with its meaning"));
        }
        let kept_keys: Vec<&str> = kept.keys().map(String::as_str).collect();
        (matches!(needs, Needs::Key(_)) || unmet(needs, keys, &kept_keys).is_none()).then(|| kept.into())
    }

    fn bad_name(&mut self, path: &[String], span: Span, wanted: &str) {
        let error =
            Diagnostic::error(Kind::Manifest, "invalid-value", span, format!("this is not a valid name in {}", title(path)));
        self.report(path, error.help(format!("write {wanted}")));
    }

    fn key(
        &mut self,
        path: &[String],
        name: &str,
        span: Span,
        keys: &'static [Key],
        meant: &mut Vec<&str>,
    ) -> Option<&'static Shape> {
        if let Some(key) = keys.iter().find(|key| key.name == name) {
            meant.push(key.name);
            return Some(&key.shape);
        }
        let names = || keys.iter().map(|key| key.name);
        let closest = nearest(name, names()).or_else(|| names().min_by_key(|known| strsim::osa_distance(name, known)))?;
        let help = match (nearest(name, names()), home(name)) {
            (Some(_), _) => format!("did you mean `{closest}`?"),
            (None, Some(home)) if path.first().is_none_or(|table| !home.starts_with(table)) => {
                format!("it belongs under `[{home}]`")
            }
            (None, _) => format!("the nearest known key is `{closest}`; the keys here are {}", quoted(names(), ", ")),
        };
        let error = Diagnostic::error(Kind::Manifest, "unknown-key", span, format!("{} has no key `{name}`", title(path)));
        self.report(&[path, &[closest.to_owned()]].concat(), error.help(help));
        None
    }
}

/// What a table with the keys `present` still needs.
fn unmet(needs: &Needs, keys: &[Key], present: &[&str]) -> Option<String> {
    let has = |name: &&str| present.contains(name);
    match needs {
        Needs::Nothing => None,
        Needs::Key(name) => (!has(name)).then(|| format!("`{name}`")),
        Needs::ExactlyOne => {
            (present.len() != 1).then(|| format!("exactly one of {}", quoted(keys.iter().map(|key| key.name), ", ")))
        }
        Needs::AnyOf(names) => (!names.iter().any(has)).then(|| quoted(names.iter().copied(), " or ")),
        Needs::OneSet(sets) => (!sets.iter().any(|set| set.len() == present.len() && set.iter().all(has)))
            .then(|| sets.iter().map(|set| quoted(set.iter().copied(), " and ")).collect::<Vec<_>>().join(", or ")),
    }
}
