//! The operators, with the failures of a service.

use std::cmp::Ordering;
use std::rc::Rc;

use super::{Outcome, Value, failure};
use crate::model::{BinaryOp, Expr, Type, UnaryOp};
use crate::sim::{Problem, ProblemKind};
use crate::source::Span;

/// The most items in a list, and the most bytes in a text. They keep a runaway program from using up the memory.
const ITEMS: usize = 20_000_000;
const BYTES: usize = 1 << 30;

pub(super) fn overflow(operation: &str, span: Span) -> Box<Problem> {
    failure(span, format!("overflow in `{operation}`"))
}

pub(super) fn check_items(items: usize, span: Span) -> Outcome<()> {
    check_size(items, ITEMS, "items", span)
}

fn check_size(size: usize, limit: usize, unit: &str, span: Span) -> Outcome<()> {
    if size <= limit {
        return Ok(());
    }
    Err(Problem::new(ProblemKind::Limit, span, format!("the simulator holds no value of more than {limit} {unit}")))
}

pub(super) fn unary(operator: UnaryOp, operand: Value, span: Span) -> Outcome<Value> {
    match (operator, operand) {
        (UnaryOp::Not, operand) => Ok(Value::Bool(!operand.bool())),
        (_, Value::Float(number)) => Ok(Value::Float(-number)),
        (_, operand) => operand.int().checked_neg().map(Value::Int).ok_or_else(|| overflow("-", span)),
    }
}

/// Any operator that evaluates both sides. `expr` is the whole operation.
pub(super) fn binary(operator: BinaryOp, left: &Value, right: &Value, expr: &Expr) -> Outcome<Value> {
    let holds = |test: fn(Ordering) -> bool| Ok(Value::Bool(test(left.cmp(right))));
    match (operator, left, right) {
        (BinaryOp::Equal, ..) => holds(Ordering::is_eq),
        (BinaryOp::NotEqual, ..) => holds(Ordering::is_ne),
        (BinaryOp::Less, ..) => holds(Ordering::is_lt),
        (BinaryOp::LessOrEqual, ..) => holds(Ordering::is_le),
        (BinaryOp::Greater, ..) => holds(Ordering::is_gt),
        (BinaryOp::GreaterOrEqual, ..) => holds(Ordering::is_ge),
        (_, Value::Text(front), Value::Text(back)) => {
            check_size(front.bytes().len() + back.bytes().len(), BYTES, "bytes", expr.span)?;
            Ok(Value::Text(front.join(back)))
        }
        (_, Value::List(front), Value::List(back)) => {
            check_items(front.len() + back.len(), expr.span)?;
            Ok(Value::List(Rc::new(join(front, back))))
        }
        (BinaryOp::Divide | BinaryOp::Remainder, _, Value::Int(0) | Value::Float(0.0)) => {
            Err(failure(expr.span, "division by zero"))
        }
        _ => arithmetic(operator, left, right, &expr.ty).ok_or_else(|| overflow(operator.sign(), expr.span)),
    }
}

/// Takes time in proportion to the shorter list.
fn join(front: &imbl::Vector<Value>, back: &imbl::Vector<Value>) -> imbl::Vector<Value> {
    let mut joined = if front.len() < back.len() { back.clone() } else { front.clone() };
    if front.len() < back.len() {
        front.iter().rev().for_each(|item| joined.push_front(item.clone()));
    } else {
        joined.extend(back.iter().cloned());
    }
    joined
}

/// `None` if `ty` has no such value.
pub(super) fn arithmetic(operator: BinaryOp, left: &Value, right: &Value, ty: &Type) -> Option<Value> {
    if let (Value::Float(left), Value::Float(right)) = (left, right) {
        let number = match operator {
            BinaryOp::Add => left + right,
            BinaryOp::Subtract => left - right,
            BinaryOp::Multiply => left * right,
            BinaryOp::Divide => left / right,
            _ => left % right,
        };
        return number.is_finite().then_some(Value::Float(number));
    }
    let (left, right) = (left.int(), right.int());
    let number = match operator {
        BinaryOp::Add => left.checked_add(right),
        BinaryOp::Subtract => left.checked_sub(right),
        BinaryOp::Multiply => left.checked_mul(right),
        BinaryOp::Divide => left.checked_div(right),
        _ => left.checked_rem(right),
    }?;
    (number >= 0 || !matches!(ty, Type::Duration)).then_some(Value::Int(number))
}

pub(super) fn index(items: &Value, position: i64, span: Span) -> Outcome<Value> {
    let place = usize::try_from(position).unwrap_or(usize::MAX);
    let (item, length) = match items {
        Value::List(items) => (items.get(place).cloned(), items.len()),
        bytes => (bytes.bytes().get(place).map(|&byte| Value::Int(byte.into())), bytes.bytes().len()),
    };
    item.ok_or_else(|| failure(span, format!("index {position} is out of range for length {length}")))
}
