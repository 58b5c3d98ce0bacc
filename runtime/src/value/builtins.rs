//! The built-in functions that need no process. One that gives a changed list or map takes it by value, and copies nothing.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::sync::OnceLock;

use serde::Serialize;

use super::arithmetic::finite;
use super::{Bytes, Map};
use crate::internal::{At, Fault, Process, Run};
use crate::json::excerpt;

/// Says what type a value has, where Rust could not tell.
pub use std::convert::identity as typed;

/// The most items that `range` makes. A `for` over a range makes none, and has no limit.
const RANGE_ITEMS: i64 = 100_000_000;

pub trait Length {
    fn length(&self) -> usize;
}

macro_rules! lengths {
    ($([$($generic:ident),*] $type:ty: $own:ident => $length:expr;)*) => {
        $(impl<$($generic),*> Length for $type {
            #[inline]
            fn length(&$own) -> usize {
                $length
            }
        })*
    };
}

lengths! {
    [] str: self => self.chars().count();
    [] String: self => self.chars().count();
    [] Bytes: self => self.len();
    [T] [T]: self => self.len();
    [T] Vec<T>: self => self.len();
    [K, V] Map<K, V>: self => self.len();
}

#[inline]
pub fn len(value: &(impl Length + ?Sized)) -> i64 {
    value.length() as i64
}

#[inline]
pub fn index<T>(items: &[T], position: i64, at: At) -> Run<&T> {
    #[cold]
    fn outside(position: i64, length: usize, at: At) -> Fault {
        Fault::new(at, format!("index {position} is out of range for length {length}"))
    }
    usize::try_from(position).ok().and_then(|position| items.get(position)).ok_or_else(|| outside(position, items.len(), at))
}

pub fn byte(bytes: &Bytes, position: i64, at: At) -> Run<i64> {
    index(bytes, position, at).map(|&byte| byte.into())
}

fn bounds(from: i64, to: i64, length: i64, at: At) -> Run<std::ops::Range<usize>> {
    if 0 <= from && from <= to && to <= length {
        return Ok(from as usize..to as usize);
    }
    Err(Fault::new(at, format!("slice from {from} to {to} is out of range for length {length}")))
}

pub fn slice<T: Clone>(items: &[T], from: i64, to: i64, at: At) -> Run<Vec<T>> {
    Ok(items[bounds(from, to, len(items), at)?].to_vec())
}

pub fn slice_text(text: &str, from: i64, to: i64, at: At) -> Run<String> {
    let range = bounds(from, to, len(text), at)?;
    Ok(text.chars().skip(range.start).take(range.len()).collect())
}

pub fn slice_bytes(bytes: &Bytes, from: i64, to: i64, at: At) -> Run<Bytes> {
    Ok(bytes.0.slice(bounds(from, to, len(bytes), at)?).into())
}

pub fn range(from: i64, to: i64, at: At) -> Run<Vec<i64>> {
    if to.saturating_sub(from) > RANGE_ITEMS {
        return Err(Fault::new(at, format!("the range from {from} to {to} has more than {RANGE_ITEMS} items")));
    }
    Ok((from..to).collect())
}

pub fn push<T>(mut items: Vec<T>, item: T) -> Vec<T> {
    items.push(item);
    items
}

pub fn join<T>(mut items: Vec<T>, more: Vec<T>) -> Vec<T> {
    items.extend(more);
    items
}

pub fn insert<K: Ord, V>(mut map: Map<K, V>, key: K, value: V) -> Map<K, V> {
    map.insert(key, value);
    map
}

pub fn keys<K: Clone, V>(map: &Map<K, V>) -> Vec<K> {
    map.keys().cloned().collect()
}

pub fn contains<T: Borrow<Q>, Q: PartialEq + ?Sized>(items: &[T], wanted: &Q) -> bool {
    items.iter().any(|item| item.borrow() == wanted)
}

pub fn contains_bytes(bytes: &Bytes, part: &Bytes) -> bool {
    memchr::memmem::find(bytes, part).is_some()
}

pub fn sorted<T: PartialOrd>(mut items: Vec<T>) -> Vec<T> {
    items.sort_by(|first, second| first.partial_cmp(second).unwrap_or(Ordering::Equal));
    items
}

pub fn min<T: PartialOrd>(first: T, second: T) -> T {
    if second < first { second } else { first }
}

pub fn max<T: PartialOrd>(first: T, second: T) -> T {
    if second > first { second } else { first }
}

/// `str` of anything but a `String`, `Bytes` or an `Int`.
pub fn show(value: &(impl Serialize + ?Sized), at: At) -> Run<String> {
    serde_json::to_string(value).map_err(|error| Fault::new(at, error.to_string()))
}

pub fn print(process: &Process, text: String, at: At) {
    tracing::info!(target: "print", instance = %process.instance(), source = at, "{text}");
}

pub fn truncate(number: f64, at: At) -> Run<i64> {
    const BOUND: f64 = -(i64::MIN as f64);
    if (-BOUND..BOUND).contains(&number) {
        Ok(number as i64)
    } else {
        Err(Fault::new(at, format!("overflow: {number:?} is no Int")))
    }
}

pub fn parse_int(text: &str, at: At) -> Run<i64> {
    text.parse().map_err(|_| Fault::new(at, format!("{:?} is no Int", excerpt(text))))
}

pub fn float(number: i64) -> f64 {
    number as f64
}

pub fn parse_float(text: &str, at: At) -> Run<f64> {
    text.parse().ok().and_then(finite).ok_or_else(|| Fault::new(at, format!("{:?} is no Float", excerpt(text))))
}

pub fn text(bytes: Bytes, at: At) -> Run<String> {
    String::from_utf8(bytes.into()).map_err(|error| Fault::new(at, format!("the bytes are not UTF-8: {error}")))
}

/// Works out a constant when it is first needed. One that fails does so each time.
pub fn constant<T>(cell: &'static OnceLock<T>, make: impl FnOnce() -> Run<T>) -> Run<&'static T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}
