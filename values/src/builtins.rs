//! The built-in functions that need no process. One that gives a changed list or map takes it by value, and copies nothing.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ops::Range;

use serde::Serialize;

use crate::arithmetic::finite;
use crate::{Bytes, Map, Outcome, excerpt, json};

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

/// The place of `position` among `length` items.
#[inline]
pub fn place(position: i64, length: usize) -> Outcome<usize> {
    #[cold]
    fn outside(position: i64, length: usize) -> String {
        format!("index {position} is out of range for length {length}")
    }
    usize::try_from(position).ok().filter(|&place| place < length).ok_or_else(|| outside(position, length))
}

#[inline]
pub fn index<T>(items: &[T], position: i64) -> Outcome<&T> {
    place(position, items.len()).map(|place| &items[place])
}

pub fn byte(bytes: &[u8], position: i64) -> Outcome<i64> {
    index(bytes, position).map(|&byte| byte.into())
}

/// The places that a slice takes.
pub fn bounds(from: i64, to: i64, length: i64) -> Outcome<Range<usize>> {
    if 0 <= from && from <= to && to <= length {
        return Ok(from as usize..to as usize);
    }
    Err(format!("slice from {from} to {to} is out of range for length {length}"))
}

pub fn slice<T: Clone>(items: &[T], from: i64, to: i64) -> Outcome<Vec<T>> {
    Ok(items[bounds(from, to, len(items))?].to_vec())
}

pub fn slice_text(text: &str, from: i64, to: i64) -> Outcome<String> {
    let range = bounds(from, to, len(text))?;
    Ok(text.chars().skip(range.start).take(range.len()).collect())
}

pub fn slice_bytes(bytes: &Bytes, from: i64, to: i64) -> Outcome<Bytes> {
    Ok(bytes.0.slice(bounds(from, to, len(bytes))?).into())
}

pub fn range(from: i64, to: i64) -> Outcome<Range<i64>> {
    if to.saturating_sub(from) > RANGE_ITEMS {
        return Err(format!("the range from {from} to {to} has more than {RANGE_ITEMS} items"));
    }
    Ok(from..to)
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

pub fn contains_bytes(bytes: &[u8], part: &[u8]) -> bool {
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
pub fn show(value: &(impl Serialize + ?Sized)) -> Outcome<String> {
    json::write(value)
}

pub fn truncate(number: f64) -> Outcome<i64> {
    const BOUND: f64 = -(i64::MIN as f64);
    if (-BOUND..BOUND).contains(&number) { Ok(number as i64) } else { Err(format!("overflow: {number:?} is no Int")) }
}

pub fn parse_int(text: &str) -> Outcome<i64> {
    text.parse().map_err(|_| format!("{:?} is no Int", excerpt(text)))
}

pub fn float(number: i64) -> f64 {
    number as f64
}

pub fn parse_float(text: &str) -> Outcome<f64> {
    text.parse().ok().and_then(finite).ok_or_else(|| format!("{:?} is no Float", excerpt(text)))
}

pub fn text(bytes: Bytes) -> Outcome<String> {
    String::from_utf8(bytes.into()).map_err(|error| format!("the bytes are not UTF-8: {error}"))
}
