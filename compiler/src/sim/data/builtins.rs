//! The built-in functions.

use std::rc::Rc;

use base64::Engine;

use super::operators::{arithmetic, check_items, overflow};
use super::text::Text;
use super::{Evaluator, Outcome, Value, failure, to_json};
use crate::model::{BinaryOp, Builtin, Expr, Type};
use crate::sim::EventKind;
use crate::source::Span;

/// What `now()` gives at the start of every run: 2025-01-01 in Unix milliseconds.
const EPOCH: i64 = 1_735_689_600_000;
/// Reading the clock this often takes a millisecond, so that a loop which waits for a time to come ends.
const READS_A_MILLISECOND: u64 = 1000;
/// Going through this many items of a list counts as a step.
const ITEMS_A_STEP: usize = 16;
/// The most items that `range` makes in a service.
const RANGE_ITEMS: i64 = 100_000_000;

impl Evaluator<'_> {
    pub(super) fn builtin(&mut self, builtin: Builtin, call: &Expr, operands: &[Expr], values: &[Value]) -> Outcome<Value> {
        let span = call.span;
        if let (Builtin::Contains | Builtin::Sum | Builtin::Sorted | Builtin::Keys, Some(all)) = (builtin, values.first()) {
            self.count_steps((length(all, &Type::Bytes) / ITEMS_A_STEP) as u64, span)?;
        }
        Ok(match (builtin, values) {
            (Builtin::Len, [all]) => Value::Int(length(all, &operands[0].ty) as i64),
            (Builtin::Str, [value]) => Value::string(&self.show(value, &operands[0].ty)),
            (Builtin::Int, [value]) => Value::Int(int(value, span)?),
            (Builtin::Float, [value]) => Value::Float(float(value, span)?),
            (Builtin::Abs, [Value::Float(number)]) => Value::Float(number.abs()),
            (Builtin::Abs, [number]) => Value::Int(number.int().checked_abs().ok_or_else(|| overflow("abs", span))?),
            (Builtin::Min, [first, second]) => if second < first { second } else { first }.clone(),
            (Builtin::Max, [first, second]) => if second > first { second } else { first }.clone(),
            (Builtin::Range, [from, to]) => self.range(from.int(), to.int(), span)?,
            (Builtin::Push, [items, item]) => {
                let mut items = items.list().clone();
                items.push_back(item.clone());
                check_items(items.len(), span)?;
                Value::List(Rc::new(items))
            }
            (Builtin::Slice, [all, from, to]) => slice(all, from.int(), to.int(), call)?,
            (Builtin::Contains, [Value::List(items), item]) => Value::Bool(items.iter().any(|each| each == item)),
            (Builtin::Contains, [Value::Map(entries), key]) => Value::Bool(entries.contains_key(key)),
            (Builtin::Contains, [text, part]) => Value::Bool(memchr::memmem::find(&text.bytes(), &part.bytes()).is_some()),
            (Builtin::Sum, [items]) => {
                let zero = if call.ty == Type::Float { Value::Float(0.0) } else { Value::Int(0) };
                let total = items.list().iter().try_fold(zero, |total, item| arithmetic(BinaryOp::Add, &total, item, &call.ty));
                total.ok_or_else(|| overflow("sum", span))?
            }
            (Builtin::Sorted, [items]) => {
                let mut items: Vec<_> = items.list().iter().cloned().collect();
                items.sort();
                Value::list_of(items)
            }
            (Builtin::Map, []) => Value::Map(Rc::default()),
            (Builtin::Insert, [map, key, value]) => Value::Map(Rc::new(map.map().update(key.clone(), value.clone()))),
            (Builtin::Get, [map, key]) => Value::option(map.map().get(key).cloned()),
            (Builtin::Keys, [map]) => Value::list_of(map.map().keys().cloned()),
            (Builtin::Bytes, [text]) => text.clone(),
            (Builtin::Text, [bytes]) => match std::str::from_utf8(&bytes.bytes()) {
                Ok(_) => bytes.clone(),
                Err(error) => return Err(failure(span, format!("the bytes are not UTF-8: {error}"))),
            },
            _ => self.with_effect(builtin, span, operands, values)?,
        })
    }

    fn with_effect(&mut self, builtin: Builtin, span: Span, operands: &[Expr], values: &[Value]) -> Outcome<Value> {
        match (builtin, values) {
            (Builtin::Now, []) => {
                self.clock_reads += 1;
                self.now = self.now.saturating_add(u64::from(self.clock_reads.is_multiple_of(READS_A_MILLISECOND)));
                return Ok(Value::Int(EPOCH.saturating_add_unsigned(self.now)));
            }
            (Builtin::Random, &[Value::Int(bound)]) if bound > 0 => return Ok(Value::Int(self.random.i64(0..bound))),
            (Builtin::Random, [bound]) => {
                return Err(failure(span, format!("`random` needs a bound above 0, not {}", bound.int())));
            }
            (Builtin::FreshId, []) => return Ok(Value::string(&format!("{:032x}", self.random.u128(..)))),
            (Builtin::Fail, [message]) => return Err(failure(span, message.text())),
            (Builtin::Sleep, [duration]) => self.now = self.now.saturating_add(duration.int().unsigned_abs()),
            (Builtin::Print, [value]) => self.effect(span, EventKind::Printed(self.show(value, &operands[0].ty))),
            _ => unreachable!("the checker has counted the arguments of {builtin:?}"),
        }
        Ok(Value::unit())
    }

    fn show(&self, value: &Value, ty: &Type) -> String {
        match ty {
            Type::String => value.text(),
            Type::Bytes => base64::prelude::BASE64_STANDARD.encode(&*value.bytes()),
            _ => to_json(self.program, value, ty),
        }
    }

    fn range(&mut self, from: i64, to: i64, span: Span) -> Outcome<Value> {
        let items = to.saturating_sub(from).max(0);
        if items > RANGE_ITEMS {
            return Err(failure(span, format!("the range from {from} to {to} has more than {RANGE_ITEMS} items")));
        }
        check_items(items as usize, span)?;
        self.count_steps(items as u64 / ITEMS_A_STEP as u64, span)?;
        Ok(Value::list_of((from..to).map(Value::Int)))
    }
}

fn length(all: &Value, ty: &Type) -> usize {
    match all {
        Value::List(items) => items.len(),
        Value::Map(entries) => entries.len(),
        text if *ty == Type::String => String::from_utf8_lossy(&text.bytes()).chars().count(),
        bytes => bytes.bytes().len(),
    }
}

fn slice(all: &Value, from: i64, to: i64, call: &Expr) -> Outcome<Value> {
    let length = length(all, &call.ty);
    if from < 0 || from > to || to > length as i64 {
        return Err(failure(call.span, format!("slice from {from} to {to} is out of range for length {length}")));
    }
    let (from, to) = (from as usize, to as usize);
    Ok(match all {
        Value::List(_) if from == to => Value::list_of([]),
        Value::List(items) => Value::List(Rc::new(items.take(to).skip(from))),
        text if call.ty == Type::String => Value::string(&text.text().chars().take(to).skip(from).collect::<String>()),
        bytes => Value::Text(Text::new(bytes.bytes()[from..to].to_vec())),
    })
}

fn int(value: &Value, span: Span) -> Outcome<i64> {
    const BOUND: f64 = -(i64::MIN as f64);
    match *value {
        Value::Bool(truth) => Ok(truth.into()),
        Value::Int(number) => Ok(number),
        Value::Float(number) if (-BOUND..BOUND).contains(&number) => Ok(number as i64),
        Value::Float(number) => Err(failure(span, format!("overflow: {number:?} is no Int"))),
        _ => value.text().parse().map_err(|_| failure(span, format!("{:?} is no Int", value.text()))),
    }
}

fn float(value: &Value, span: Span) -> Outcome<f64> {
    match *value {
        Value::Int(number) => Ok(number as f64),
        Value::Float(number) => Ok(number),
        _ => {
            let number = value.text().parse().ok().filter(|number: &f64| number.is_finite());
            number.ok_or_else(|| failure(span, format!("{:?} is no Float", value.text())))
        }
    }
}
