//! The built-in functions.

use std::rc::Rc;

use chorgen_values::{arithmetic, builtins};

use super::operators::{at, check_items};
use super::text::Text;
use super::{Evaluator, Outcome, Value, failure, to_json};
use crate::model::{Builtin, Expr, Type};
use crate::sim::EventKind;
use crate::source::Span;

/// What `now()` gives at the start of every run: 2025-01-01 in Unix milliseconds.
const EPOCH: i64 = 1_735_689_600_000;
/// Reading the clock this often takes a millisecond, so that a loop which waits for a time to come ends.
const READS_A_MILLISECOND: u64 = 1000;
/// Going through this many items of a list counts as a step.
const ITEMS_A_STEP: usize = 16;

impl Evaluator<'_> {
    pub(super) fn builtin(&mut self, builtin: Builtin, call: &Expr, operands: &[Expr], values: &[Value]) -> Outcome<Value> {
        let span = call.span;
        if let (Builtin::Contains | Builtin::Sum | Builtin::Sorted | Builtin::Keys, Some(all)) = (builtin, values.first()) {
            self.count_steps((length(all, &Type::Bytes) / ITEMS_A_STEP) as u64, span)?;
        }
        Ok(match (builtin, values) {
            (Builtin::Len, [all]) => Value::Int(length(all, &operands[0].ty) as i64),
            (Builtin::Str, [value]) => Value::string(&self.show(value, &operands[0].ty)),
            (Builtin::Int, [Value::Bool(truth)]) => Value::Int((*truth).into()),
            (Builtin::Int, [Value::Float(number)]) => Value::Int(at(span, builtins::truncate(*number))?),
            (Builtin::Int, [text @ Value::Text(_)]) => Value::Int(at(span, builtins::parse_int(&text.text()))?),
            (Builtin::Float, [Value::Int(number)]) => Value::Float(builtins::float(*number)),
            (Builtin::Float, [text @ Value::Text(_)]) => Value::Float(at(span, builtins::parse_float(&text.text()))?),
            (Builtin::Int | Builtin::Float | Builtin::Bytes, [same]) => same.clone(),
            (Builtin::Abs, [Value::Float(number)]) => Value::Float(at(span, arithmetic::abs(*number))?),
            (Builtin::Abs, [number]) => Value::Int(at(span, arithmetic::abs(number.int()))?),
            (Builtin::Min, [first, second]) => builtins::min(first, second).clone(),
            (Builtin::Max, [first, second]) => builtins::max(first, second).clone(),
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
            (Builtin::Contains, [text, part]) => Value::Bool(builtins::contains_bytes(&text.bytes(), &part.bytes())),
            (Builtin::Sum, [items]) if call.ty == Type::Float => {
                Value::Float(at(span, arithmetic::sum(items.list().iter().map(Value::float)))?)
            }
            (Builtin::Sum, [items]) => Value::Int(at(span, arithmetic::sum(items.list().iter().map(Value::int)))?),
            (Builtin::Sorted, [items]) => Value::list_of(builtins::sorted(items.list().iter().cloned().collect())),
            (Builtin::Map, []) => Value::Map(Rc::default()),
            (Builtin::Insert, [map, key, value]) => Value::Map(Rc::new(map.map().update(key.clone(), value.clone()))),
            (Builtin::Get, [map, key]) => Value::option(map.map().get(key).cloned()),
            (Builtin::Keys, [map]) => Value::list_of(map.map().keys().cloned()),
            (Builtin::Text, [bytes]) => Value::string(&at(span, builtins::text(bytes.to_bytes()))?),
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
            Type::Bytes => value.to_bytes().to_string(),
            _ => to_json(self.program, value, ty),
        }
    }

    fn range(&mut self, from: i64, to: i64, span: Span) -> Outcome<Value> {
        let range = at(span, builtins::range(from, to))?;
        let items = to.saturating_sub(from).max(0);
        check_items(items as usize, span)?;
        self.count_steps(items as u64 / ITEMS_A_STEP as u64, span)?;
        Ok(Value::list_of(range.map(Value::Int)))
    }
}

fn length(all: &Value, ty: &Type) -> usize {
    match all {
        Value::List(items) => items.len(),
        Value::Map(entries) => entries.len(),
        text if *ty == Type::String => builtins::len(&*String::from_utf8_lossy(&text.bytes())) as usize,
        bytes => bytes.bytes().len(),
    }
}

fn slice(all: &Value, from: i64, to: i64, call: &Expr) -> Outcome<Value> {
    if call.ty == Type::String {
        return Ok(Value::string(&at(call.span, builtins::slice_text(&all.text(), from, to))?));
    }
    let places = at(call.span, builtins::bounds(from, to, length(all, &call.ty) as i64))?;
    Ok(match all {
        Value::List(_) if places.is_empty() => Value::list_of([]),
        Value::List(items) => Value::List(Rc::new(items.take(places.end).skip(places.start))),
        bytes => Value::Text(Text::new(bytes.bytes()[places].to_vec())),
    })
}
