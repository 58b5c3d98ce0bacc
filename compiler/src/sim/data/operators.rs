//! The operators, with the failures of a service.

use std::cmp::Ordering;
use std::rc::Rc;

use chorgen_values::arithmetic::{self, Number};
use chorgen_values::builtins;

use super::{Outcome, Value, failure};
use crate::model::{BinaryOp, Expr, Type, UnaryOp};
use crate::sim::{Problem, ProblemKind};
use crate::source::Span;

/// The most items in a list, and the most bytes in a text. They keep a runaway program from using up the memory.
const ITEMS: usize = 20_000_000;
const BYTES: usize = 1 << 30;

/// An operation that has no value fails the instance there.
pub(super) fn at<T>(span: Span, outcome: chorgen_values::Outcome<T>) -> Outcome<T> {
    outcome.map_err(|detail| failure(span, detail))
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
        (_, Value::Float(number)) => at(span, arithmetic::negate(number)).map(Value::Float),
        (_, operand) => at(span, arithmetic::negate(operand.int())).map(Value::Int),
    }
}

/// Any operator that evaluates both sides. `expr` is the whole operation.
pub(super) fn binary(operator: BinaryOp, left: &Value, right: &Value, left_type: &Type, expr: &Expr) -> Outcome<Value> {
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
        (_, Value::Float(left), _) => at(expr.span, numbers(operator, *left, right.float())).map(Value::Float),
        _ if expr.ty != Type::Duration => at(expr.span, numbers(operator, left.int(), right.int())).map(Value::Int),
        _ => {
            let duration = match operator {
                BinaryOp::Add => arithmetic::add(left.duration(), right.duration()),
                BinaryOp::Subtract => arithmetic::subtract(left.duration(), right.duration()),
                BinaryOp::Divide => arithmetic::split(left.duration(), right.int()),
                _ if *left_type == Type::Duration => arithmetic::scale(left.duration(), right.int()),
                _ => arithmetic::times(left.int(), right.duration()),
            };
            at(expr.span, duration).map(|duration| Value::Int(duration.millis()))
        }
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

fn numbers<T: Number>(operator: BinaryOp, left: T, right: T) -> chorgen_values::Outcome<T> {
    match operator {
        BinaryOp::Add => arithmetic::add(left, right),
        BinaryOp::Subtract => arithmetic::subtract(left, right),
        BinaryOp::Multiply => arithmetic::multiply(left, right),
        BinaryOp::Divide => arithmetic::divide(left, right),
        _ => arithmetic::remainder(left, right),
    }
}

pub(super) fn index(items: &Value, position: i64, span: Span) -> Outcome<Value> {
    match items {
        Value::List(items) => at(span, builtins::place(position, items.len())).map(|place| items[place].clone()),
        bytes => at(span, builtins::byte(&bytes.bytes(), position)).map(Value::Int),
    }
}
