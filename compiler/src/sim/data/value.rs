//! A value of any type. Copying one takes constant time.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::rc::Rc;

use chorgen_values::{Bytes, Duration};

use super::text::Text;
use super::{Frame, deeper};
use crate::model::{Constructor, Literal};

/// The checker has made sure that every operation meets the kind of value that it needs.
#[derive(Clone, Debug)]
pub enum Value {
    Bool(bool),
    /// An `Int`, or a `Duration` in milliseconds.
    Int(i64),
    Float(f64),
    /// A `String`, `Bytes`, a `Channel`'s name, or a `Json` value in its shortest form with sorted keys.
    Text(Text),
    /// A tuple or a struct, whose variant is 0, or a variant by its position.
    Compound(u32, Rc<Fields>),
    List(Rc<imbl::Vector<Value>>),
    Map(Rc<imbl::OrdMap<Value, Value>>),
    /// A process's address. It also stands for the server that the process becomes.
    Peer(usize),
    Peers(Peers),
    Session(usize),
    Line(Line),
    Frame(Rc<Frame>),
    /// By the address of the member at the other end.
    Frames(Rc<BTreeMap<usize, Rc<Frame>>>),
    /// A list or `Peers`, and the position of its next item.
    Iterator(Box<Value>, usize),
    /// What remains of a range that a `for` goes through.
    Range(std::ops::Range<i64>),
}

/// Every recursive type passes through here, so this is where dropping makes room on the stack.
#[derive(Debug)]
pub struct Fields(Vec<Value>);

impl Drop for Fields {
    fn drop(&mut self) {
        deeper(|| self.0.clear());
    }
}

#[derive(Clone, Debug)]
pub struct Peers {
    all: Rc<Vec<usize>>,
    first: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Line {
    pub session: usize,
    pub own: usize,
    pub other: usize,
}

impl Peers {
    pub fn new(addresses: impl IntoIterator<Item = usize>) -> Self {
        Peers { all: Rc::new(addresses.into_iter().collect()), first: 0 }
    }

    pub(super) fn tail(&self) -> Self {
        Peers { all: self.all.clone(), first: self.all.len().min(self.first + 1) }
    }
}

/// In the order of declaration, as Rust has it for `Option` and `Result`.
pub(super) fn position(constructor: Constructor) -> u32 {
    match constructor {
        Constructor::None | Constructor::Ok => 0,
        Constructor::Some | Constructor::Err => 1,
        Constructor::Named(_, position) => position as u32,
    }
}

impl Value {
    pub fn unit() -> Self {
        Value::compound(0, Vec::new())
    }

    pub fn string(text: &str) -> Self {
        Value::Text(Text::new(text.into()))
    }

    pub(super) fn compound(variant: u32, fields: Vec<Value>) -> Self {
        Value::Compound(variant, Rc::new(Fields(fields)))
    }

    pub(super) fn option(value: Option<Value>) -> Self {
        Value::compound(u32::from(value.is_some()), Vec::from_iter(value))
    }

    pub(super) fn list_of(items: impl IntoIterator<Item = Value>) -> Self {
        Value::List(Rc::new(items.into_iter().collect()))
    }

    pub(super) fn literal(literal: &Literal) -> Self {
        match literal {
            Literal::Bool(value) => Value::Bool(*value),
            Literal::Int(value) | Literal::Duration(value) => Value::Int(*value),
            Literal::Float(value) => Value::Float(*value),
            Literal::String(text) => Value::string(text),
        }
    }

    /// Over a list or `Peers`, or between the two ends of a range.
    pub(in crate::sim) fn iterator(over: &[Value]) -> Self {
        match over {
            [from, to] => Value::Range(from.int()..to.int()),
            _ => Value::Iterator(Box::new(over[0].clone()), 0),
        }
    }

    /// Takes an iterator's next item.
    pub(super) fn advance(&mut self) -> Option<Value> {
        match self {
            Value::Range(range) => range.next().map(Value::Int),
            Value::Iterator(over, next) => {
                let position = std::mem::replace(next, *next + 1);
                match &**over {
                    Value::List(items) => items.get(position).cloned(),
                    peers => peers.addresses().get(position).copied().map(Value::Peer),
                }
            }
            _ => self.is_not("iterator"),
        }
    }

    pub fn bool(&self) -> bool {
        if let Value::Bool(value) = self { *value } else { self.is_not("Bool") }
    }

    pub fn int(&self) -> i64 {
        if let Value::Int(value) = self { *value } else { self.is_not("Int") }
    }

    pub(super) fn float(&self) -> f64 {
        if let Value::Float(value) = self { *value } else { self.is_not("Float") }
    }

    pub(super) fn duration(&self) -> Duration {
        Duration::from_millis(self.int())
    }

    /// As a service holds `Bytes`.
    pub(super) fn to_bytes(&self) -> Bytes {
        self.bytes().to_vec().into()
    }

    pub(in crate::sim) fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes()).into_owned()
    }

    pub(super) fn bytes(&self) -> std::cell::Ref<'_, [u8]> {
        if let Value::Text(text) = self { text.bytes() } else { self.is_not("text") }
    }

    pub(super) fn fields(&self) -> &[Value] {
        if let Value::Compound(_, fields) = self { &fields.0 } else { self.is_not("compound") }
    }

    pub fn list(&self) -> &imbl::Vector<Value> {
        if let Value::List(items) = self { items } else { self.is_not("list") }
    }

    pub(super) fn map(&self) -> &imbl::OrdMap<Value, Value> {
        if let Value::Map(entries) = self { entries } else { self.is_not("map") }
    }

    pub fn peer(&self) -> usize {
        if let Value::Peer(address) = self { *address } else { self.is_not("peer") }
    }

    /// Of a `Peer` or of `Peers`.
    pub fn addresses(&self) -> &[usize] {
        match self {
            Value::Peer(address) => std::slice::from_ref(address),
            Value::Peers(peers) => &peers.all[peers.first..],
            _ => self.is_not("peer"),
        }
    }

    pub(in crate::sim) fn session(&self) -> usize {
        if let Value::Session(session) = self { *session } else { self.is_not("session") }
    }

    pub fn frame(&self) -> &Rc<Frame> {
        if let Value::Frame(frame) = self { frame } else { self.is_not("frame") }
    }

    /// Whether it is what projection sends to connect processes, which is never nested in data.
    pub(in crate::sim) fn holds_addresses(&self) -> bool {
        let is_address = |value: &Value| matches!(value, Value::Peer(_) | Value::Peers(_) | Value::Session(_));
        is_address(self) || matches!(self, Value::Compound(_, fields) if fields.0.iter().any(is_address))
    }

    pub(super) fn is_not(&self, kind: &str) -> ! {
        unreachable!("checked code takes {self:?} for a {kind}")
    }

    /// As Rust's derived `PartialOrd`.
    pub(super) fn compare(&self, other: &Value) -> Option<Ordering> {
        match (self, other) {
            (Value::Bool(one), Value::Bool(other)) => one.partial_cmp(other),
            (Value::Int(one), Value::Int(other)) => one.partial_cmp(other),
            (Value::Float(one), Value::Float(other)) => one.partial_cmp(other),
            (Value::Text(one), Value::Text(other)) => Some(one.compare(other)),
            (Value::Compound(one, _), Value::Compound(other, _)) if one != other => one.partial_cmp(other),
            (Value::Compound(..), _) => deeper(|| compare_in_turn(self.fields(), other.fields())),
            (Value::List(items), _) => compare_in_turn(&**items, other.list()),
            (Value::Map(entries), _) => {
                let both = |(key, value)| [key, value];
                compare_in_turn(entries.iter().flat_map(both), other.map().iter().flat_map(both))
            }
            _ => self.addresses().partial_cmp(other.addresses()),
        }
    }
}

fn compare_in_turn<'a>(one: impl IntoIterator<Item = &'a Value>, other: impl IntoIterator<Item = &'a Value>) -> Option<Ordering> {
    let (mut one, mut other) = (one.into_iter(), other.into_iter());
    loop {
        match (one.next(), other.next()) {
            (Some(left), Some(right)) => match left.compare(right) {
                Some(Ordering::Equal) => {}
                decided => return decided,
            },
            (left, right) => return left.is_some().partial_cmp(&right.is_some()),
        }
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Value) -> bool {
        self.compare(other) == Some(Ordering::Equal)
    }
}

impl Eq for Value {}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Value) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Value {
    fn cmp(&self, other: &Value) -> Ordering {
        self.compare(other).unwrap_or(Ordering::Equal)
    }
}
