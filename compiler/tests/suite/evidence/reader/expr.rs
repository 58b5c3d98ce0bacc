//! Local code, as far as the free programs use it: integers, conditions, functions and effects.

use chorgen::syntax::ast::*;

use super::{Address, Outcome, Reader, Scope, Stop, demand};

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Unit,
    Bool(bool),
    /// An `Int`, or a `Duration` in milliseconds.
    Int(i64),
    List(Vec<Value>),
    /// A request to an input, of which only the last field is read.
    Request(i64),
}

impl Value {
    pub(super) fn int(self) -> Outcome<i64> {
        if let Value::Int(value) = self { Ok(value) } else { Err(Stop::Breaks("not a number")) }
    }

    pub(super) fn bool(self) -> Outcome<bool> {
        if let Value::Bool(value) = self { Ok(value) } else { Err(Stop::Breaks("not a condition")) }
    }
}

impl std::fmt::Display for Value {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Value::Int(value) => value.fmt(formatter),
            Value::Bool(value) => value.fmt(formatter),
            other => unimplemented!("showing {other:?}"),
        }
    }
}

impl<'a> Reader<'a> {
    pub(super) fn located(&mut self, located: &'a Located, scope: &Scope<'a>) -> Outcome<Value> {
        self.evaluate(&located.value, self.process(&located.at, scope)?, scope)
    }

    pub(super) fn evaluate(&mut self, expr: &'a Expr, at: Address, scope: &Scope<'a>) -> Outcome<Value> {
        Ok(match &expr.kind {
            ExprKind::Literal(Literal::Int(value)) => Value::Int(*value as i64),
            ExprKind::Literal(Literal::Duration(value)) => Value::Int(*value),
            ExprKind::Path(path) => self.read(&path[0].text, at, scope)?,
            ExprKind::Apply(path, arguments) => self.apply(&path[0].text, arguments, at, scope)?,
            ExprKind::List(items) => {
                Value::List(items.iter().map(|item| self.evaluate(item, at, scope)).collect::<Outcome<_>>()?)
            }
            ExprKind::Record(_, fields) => {
                let last = demand(fields.last().and_then(|(_, value)| value.as_ref()), "a field has no value")?;
                Value::Request(self.evaluate(last, at, scope)?.int()?)
            }
            ExprKind::Parenthesized(inner) => self.evaluate(inner, at, scope)?,
            ExprKind::Field(request, _) => match self.evaluate(request, at, scope)? {
                Value::Request(number) => Value::Int(number),
                _ => return Err(Stop::Breaks("not a struct")),
            },
            ExprKind::Unary(UnaryOp::Not, operand) => Value::Bool(!self.evaluate(operand, at, scope)?.bool()?),
            ExprKind::Binary(operator, left, right) => {
                binary(*operator, self.evaluate(left, at, scope)?.int()?, self.evaluate(right, at, scope)?.int()?)?
            }
            ExprKind::If { condition, then, otherwise } => match (self.evaluate(condition, at, scope)?.bool()?, otherwise) {
                (true, _) => self.local(then, at, scope)?,
                (false, Some(otherwise)) => self.evaluate(otherwise, at, scope)?,
                (false, None) => Value::Unit,
            },
            ExprKind::Block(body) => self.local(body, at, scope)?,
            other => unimplemented!("{other:?}"),
        })
    }

    fn read(&self, name: &str, at: Address, scope: &Scope<'a>) -> Outcome<Value> {
        let own = self.variables.get(&(scope.call, at)).and_then(|variables| variables.get(name)).cloned();
        let index = scope.indexes.get(name).map(|index| Value::Int(*index));
        demand(index.or(own).or(name.parse().ok().map(Value::Bool)), "a variable has no value")
    }

    fn local(&mut self, body: &'a Body, at: Address, scope: &Scope<'a>) -> Outcome<Value> {
        for local in &body.locals {
            let LocalKind::Set { name, value, .. } = &local.kind else { unimplemented!("{local:?}") };
            let value = self.evaluate(value, at, scope)?;
            self.assign(scope.call, at, name, value);
        }
        body.value.as_ref().map_or(Ok(Value::Unit), |value| self.evaluate(value, at, scope))
    }

    fn apply(&mut self, name: &str, arguments: &'a [Expr], at: Address, scope: &Scope<'a>) -> Outcome<Value> {
        let word = |position: usize| match &arguments.get(position)?.kind {
            ExprKind::Path(path) => Some(path[0].text.as_str()),
            _ => None,
        };
        match name {
            "fail" => return Err(Stop::Fails),
            "sent" | "received" => return self.test(name == "sent", demand(word(0), "an unknown frame")?, word(1), at, scope),
            _ => {}
        }
        let mut values = arguments.iter().map(|argument| self.evaluate(argument, at, scope)).collect::<Outcome<Vec<_>>>()?;
        match name {
            "print" => self.printed.push(values[0].to_string()),
            "sleep" => self.elapsed += values.remove(0).int()?,
            _ => {
                let found =
                    self.find(|item| if let ItemKind::Function(it) = item { (it.name.text == name).then_some(it) } else { None });
                let function = demand(found, "an unknown function")?;
                self.calls += 1;
                let inner = Scope { call: self.calls, ..Scope::default() };
                function.parameters.iter().zip(values).for_each(|(field, value)| self.assign(inner.call, at, &field.name, value));
                return self.local(demand(function.body.as_ref(), "a function in Rust")?, at, &inner);
            }
        }
        Ok(Value::Unit)
    }
}

fn binary(operator: BinaryOp, left: i64, right: i64) -> Outcome<Value> {
    let number = match operator {
        BinaryOp::Equal => return Ok(Value::Bool(left == right)),
        BinaryOp::Less => return Ok(Value::Bool(left < right)),
        BinaryOp::Greater => return Ok(Value::Bool(left > right)),
        BinaryOp::Add => left.checked_add(right),
        BinaryOp::Subtract => left.checked_sub(right),
        BinaryOp::Multiply => left.checked_mul(right),
        BinaryOp::Remainder => left.checked_rem(right),
        other => unimplemented!("{other:?}"),
    };
    number.map(Value::Int).ok_or(Stop::Fails)
}
