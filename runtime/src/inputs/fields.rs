//! Reads the values of a correlation set from a request, and makes the key that finds their claim.

use crate::description::{Field, FieldKind, Input, Location};
use crate::json::{self, Invalid};
use crate::request::query;
use http::request::Parts;
use serde_json::Value;

/// The value of a correlation field.
#[derive(Clone, Debug)]
pub struct Correlation(pub(super) Value);

macro_rules! correlation_from {
    ($($source:ty),*) => {$(
        impl From<$source> for Correlation {
            fn from(value: $source) -> Correlation {
                Correlation(value.into())
            }
        }
    )*};
}

correlation_from!(String, &str, i64, bool);

/// Names the fields with their values, in an order that inputs which share the set agree on.
pub(super) fn key<'a>(values: impl Iterator<Item = (&'a str, &'a Value)>) -> String {
    let mut terms: Vec<_> = values.map(|(name, value)| format!("{name} = {value}")).collect();
    terms.sort();
    terms.join(", ")
}

/// The request's key, and its body as a whole value of the input's type.
pub(crate) fn read(input: &Input, request: &Parts, body: &[u8]) -> Result<(String, Box<[u8]>), Invalid> {
    let mut document: Value = json::parse(body)?;
    let values = input.fields.iter().map(|field| value(field, request, &document)).collect::<Result<Vec<_>, _>>()?;
    let named = || input.fields.iter().map(|field| field.name).zip(&values);
    let mut text: Box<[u8]> = body.into();
    // The process must see the value by which it was found, not a member that only shares the field's name.
    for (name, value) in named() {
        if let Some(member) = document.get_mut(name).filter(|member| *member != value) {
            member.clone_from(value);
            text = document.to_string().into_bytes().into();
        }
    }
    // The type may declare a field that the request carries elsewhere.
    while let Err(invalid) = (input.check)(&text) {
        let lacking = named().find(|(name, _)| *name == invalid.field && document.get(name).is_none());
        let (Some((name, value)), Some(members)) = (lacking, document.as_object_mut()) else { return Err(invalid) };
        members.insert(name.to_owned(), value.clone());
        text = document.to_string().into_bytes().into();
    }
    Ok((key(named()), text))
}

fn value(field: &Field, request: &Parts, document: &Value) -> Result<Value, Invalid> {
    let from_text = |text: &str| match field.kind {
        FieldKind::String => text.into(),
        FieldKind::Int => text.parse::<i64>().map_or(Value::Null, Value::from),
        FieldKind::Bool => text.parse::<bool>().map_or(Value::Null, Value::from),
    };
    let (name, place, found) = match field.location {
        Location::Json(path) => (path, "the body", follow(document, path).cloned()),
        Location::Header(name) => (name, "the headers", texts(request, name).next().map(from_text)),
        Location::Cookie(name) => (name, "the cookies", cookie(request, name).map(from_text)),
        Location::Query(name) => (name, "the query", query(request, name).map(|text| from_text(&text))),
    };
    let found = found.ok_or_else(|| Invalid::new(name, format!("is missing from {place}")))?;
    match field.kind {
        FieldKind::String if !found.is_string() => Err(Invalid::new(name, "must be a string")),
        FieldKind::Int if !found.is_i64() => Err(Invalid::new(name, "must be a whole number of 64 bits")),
        FieldKind::Bool if !found.is_boolean() => Err(Invalid::new(name, "must be true or false")),
        _ => Ok(found),
    }
}

fn follow<'a>(document: &'a Value, path: &str) -> Option<&'a Value> {
    path.split('.').try_fold(document, |value, step| match value {
        Value::Array(items) => items.get(step.parse::<usize>().ok()?),
        _ => value.get(step),
    })
}

fn texts<'a>(request: &'a Parts, header: &str) -> impl Iterator<Item = &'a str> {
    request.headers.get_all(header).into_iter().filter_map(|value| str::from_utf8(value.as_bytes()).ok())
}

fn cookie<'a>(request: &'a Parts, name: &str) -> Option<&'a str> {
    let mut pairs = texts(request, "cookie").flat_map(|line| line.split(';')).filter_map(|pair| pair.split_once('='));
    pairs.find(|(given, _)| given.trim() == name).map(|(_, value)| value.trim().trim_matches('"'))
}
