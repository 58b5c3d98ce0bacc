//! Reads the values of a correlation set from a request, and makes the key that finds their claim.

use crate::description::{Field, FieldKind, Input, Location};
use crate::http::request::query;
use crate::json::{self, Invalid, Raw};
use crate::process::claim_key;
use http::request::Parts;
use serde_json::Value;

/// The request's key, and its body as a whole value of the input's type.
pub(crate) fn read(input: &Input, request: &Parts, body: &[u8]) -> Result<(String, Box<[u8]>), Invalid> {
    let document: Raw<'_> = json::parse(body)?;
    let values = input.fields.iter().map(|field| value(field, request, document)).collect::<Result<Vec<_>, _>>()?;
    let fields = || input.fields.iter().zip(&values);
    let mut text = document.get().to_owned();
    // The process must see the value by which it was found, not a member that only shares the field's name.
    for (field, value) in fields().filter(|(field, _)| !matches!(field.location, Location::Json(path) if path == field.name)) {
        if document.member(field.name).is_some_and(|member| from_json(field.kind, member).as_ref() != Some(value)) {
            text = json::parse::<Raw<'_>>(text.as_bytes())?.with_member(field.name, value).unwrap_or(text);
        }
    }
    // The type may declare a field that the request carries elsewhere.
    while let Err(invalid) = (input.check)(text.as_bytes()) {
        let so_far: Raw<'_> = json::parse(text.as_bytes())?;
        let lacking = fields().find(|(field, _)| field.name == invalid.field && so_far.member(field.name).is_none());
        text = lacking.and_then(|(field, value)| so_far.with_member(field.name, value)).ok_or(invalid)?;
    }
    Ok((claim_key(fields().map(|(field, value)| (field.name, value))), text.into_bytes().into()))
}

fn value(field: &Field, request: &Parts, document: Raw<'_>) -> Result<Value, Invalid> {
    let from_text = |text: &str| match field.kind {
        FieldKind::String => Some(text.into()),
        FieldKind::Int => text.parse::<i64>().ok().map(Value::from),
        FieldKind::Bool => text.parse::<bool>().ok().map(Value::from),
    };
    let (name, place, found) = match field.location {
        Location::Json(path) => (path, "the body", follow(document, path).map(|found| from_json(field.kind, found))),
        Location::Header(name) => (name, "the headers", texts(request, name).next().map(from_text)),
        Location::Cookie(name) => (name, "the cookies", cookie(request, name).map(from_text)),
        Location::Query(name) => (name, "the query", query(request, name).map(|text| from_text(&text))),
    };
    let found = found.ok_or_else(|| Invalid::new(name, format!("is missing from {place}")))?;
    found.ok_or_else(|| match field.kind {
        FieldKind::String => Invalid::new(name, "must be a string"),
        FieldKind::Int => Invalid::new(name, "must be a whole number of 64 bits"),
        FieldKind::Bool => Invalid::new(name, "must be true or false"),
    })
}

fn from_json(kind: FieldKind, found: Raw<'_>) -> Option<Value> {
    let text = found.get().as_bytes();
    match kind {
        FieldKind::String => json::parse::<String>(text).ok().map(Value::from),
        FieldKind::Int => json::parse::<i64>(text).ok().map(Value::from),
        FieldKind::Bool => json::parse::<bool>(text).ok().map(Value::from),
    }
}

fn follow<'a>(document: Raw<'a>, path: &str) -> Option<Raw<'a>> {
    path.split('.').try_fold(document, |value, step| value.member(step).or_else(|| value.item(step.parse().ok()?)))
}

fn texts<'a>(request: &'a Parts, header: &str) -> impl Iterator<Item = &'a str> {
    request.headers.get_all(header).into_iter().filter_map(|value| str::from_utf8(value.as_bytes()).ok())
}

fn cookie<'a>(request: &'a Parts, name: &str) -> Option<&'a str> {
    let mut pairs = texts(request, "cookie").flat_map(|line| line.split(';')).filter_map(|pair| pair.split_once('='));
    pairs.find(|(given, _)| given.trim() == name).map(|(_, value)| value.trim().trim_matches('"'))
}
