//! The built-in functions and their types.

use super::calls::argument_count;
use super::expr::{ERROR, Typed};
use super::needs::{Class, Need};
use super::{DataChecker, Scope};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Builtin, ExprKind, Handle, HandleOperation, Operation, Type};
use crate::source::Span;
use crate::syntax::ast::{self, Name};

/// Each built-in function's name, and its signature as help shows it.
pub const BUILTINS: &[(&str, Builtin, &str)] = &[
    ("len", Builtin::Len, "len(xs) -> Int"),
    ("str", Builtin::Str, "str(x) -> String"),
    ("int", Builtin::Int, "int(x) -> Int"),
    ("float", Builtin::Float, "float(x) -> Float"),
    ("abs", Builtin::Abs, "abs(x: T) -> T"),
    ("min", Builtin::Min, "min(a: T, b: T) -> T"),
    ("max", Builtin::Max, "max(a: T, b: T) -> T"),
    ("range", Builtin::Range, "range(from: Int, to: Int) -> List<Int>"),
    ("push", Builtin::Push, "push(xs: List<T>, x: T) -> List<T>"),
    ("slice", Builtin::Slice, "slice(xs: T, from: Int, to: Int) -> T"),
    ("contains", Builtin::Contains, "contains(xs, x) -> Bool"),
    ("sum", Builtin::Sum, "sum(xs: List<T>) -> T"),
    ("sorted", Builtin::Sorted, "sorted(xs: List<T>) -> List<T>"),
    ("map", Builtin::Map, "map() -> Map<K, V>"),
    ("insert", Builtin::Insert, "insert(m: Map<K, V>, k: K, v: V) -> Map<K, V>"),
    ("get", Builtin::Get, "get(m: Map<K, V>, k: K) -> Option<V>"),
    ("keys", Builtin::Keys, "keys(m: Map<K, V>) -> List<K>"),
    ("bytes", Builtin::Bytes, "bytes(s: String) -> Bytes"),
    ("text", Builtin::Text, "text(b: Bytes) -> String"),
    ("now", Builtin::Now, "now() -> Int"),
    ("sleep", Builtin::Sleep, "sleep(d: Duration)"),
    ("random", Builtin::Random, "random(n: Int) -> Int"),
    ("fresh_id", Builtin::FreshId, "fresh_id() -> String"),
    ("print", Builtin::Print, "print(x)"),
    ("fail", Builtin::Fail, "fail(message: String)"),
];

/// The parameters, the result, and the class that `t` must be in. `t` and `u` are the generic parameters.
fn signature(builtin: Builtin, t: &Type, u: &Type) -> (Vec<Type>, Type, Option<Class>) {
    let (t, u) = (|| t.clone(), || u.clone());
    let list = || Type::List(Box::new(t()));
    let map = || Type::Map(Box::new(t()), Box::new(u()));
    match builtin {
        Builtin::Len => (vec![t()], Type::Int, Some(Class::Sized)),
        Builtin::Str => (vec![t()], Type::String, None),
        Builtin::Int => (vec![t()], Type::Int, Some(Class::ToInt)),
        Builtin::Float => (vec![t()], Type::Float, Some(Class::ToFloat)),
        Builtin::Abs => (vec![t()], t(), Some(Class::Number)),
        Builtin::Min | Builtin::Max => (vec![t(), t()], t(), Some(Class::Ordered)),
        Builtin::Range => (vec![Type::Int, Type::Int], Type::List(Box::new(Type::Int)), None),
        Builtin::Push => (vec![list(), t()], list(), None),
        Builtin::Slice => (vec![t(), Type::Int, Type::Int], t(), Some(Class::Sequence)),
        Builtin::Contains => (vec![t(), u()], Type::Bool, None),
        Builtin::Sum => (vec![list()], t(), Some(Class::Quantity)),
        Builtin::Sorted => (vec![list()], list(), Some(Class::Ordered)),
        Builtin::Map => (vec![], map(), Some(Class::Key)),
        Builtin::Insert => (vec![map(), t(), u()], map(), None),
        Builtin::Get => (vec![map(), t()], Type::Option(Box::new(u())), None),
        Builtin::Keys => (vec![map()], list(), None),
        Builtin::Bytes => (vec![Type::String], Type::Bytes, None),
        Builtin::Text => (vec![Type::Bytes], Type::String, None),
        Builtin::Now => (vec![], Type::Int, None),
        Builtin::Sleep => (vec![Type::Duration], Type::UNIT, None),
        Builtin::Random => (vec![Type::Int], Type::Int, None),
        Builtin::FreshId => (vec![], Type::String, None),
        Builtin::Print => (vec![t()], Type::UNIT, None),
        Builtin::Fail => (vec![Type::String], t(), None),
    }
}

pub(super) fn has_effect(builtin: Builtin) -> bool {
    matches!(builtin, Builtin::Now | Builtin::Sleep | Builtin::Random | Builtin::FreshId | Builtin::Print | Builtin::Fail)
}

impl DataChecker<'_> {
    /// Types a call of `name`, if that is built in.
    pub(super) fn builtin(&mut self, scope: &mut dyn Scope, name: &Name, arguments: &[ast::Expr], span: Span) -> Option<Typed> {
        if matches!(name.text.as_str(), "sent" | "received") {
            return Some(self.frame_test(scope, name.text == "sent", arguments, span));
        }
        let &(name, builtin, shown) = BUILTINS.iter().find(|(known, ..)| *known == name.text)?;
        let (t, u) = (self.fresh(span), self.fresh(span));
        let (parameters, result, class) = signature(builtin, &t, &u);
        if parameters.len() != arguments.len() {
            self.report(argument_count(name, parameters.len(), arguments.len(), shown, span));
            return Some(self.discard(scope, arguments));
        }
        let operands = self.arguments(scope, arguments, &parameters);
        let subject = operands.first().map_or(span, |first| first.span);
        let fits = class.is_none_or(|class| self.require(class, &t, name, subject));
        match builtin {
            Builtin::Contains => _ = self.need(&t, Need::Contains { item: u, item_span: operands[1].span }, subject),
            Builtin::Fail => scope.assigned().diverge(),
            _ => {}
        }
        let fits = fits && operands.iter().all(|operand| operand.ty != Type::Error);
        Some((if fits { result } else { Type::Error }, ExprKind::Apply(Operation::Builtin(builtin), operands)))
    }

    /// `sent(f)`, `received(f)` or `received(f, label)`.
    fn frame_test(&mut self, scope: &mut dyn Scope, sent: bool, arguments: &[ast::Expr], span: Span) -> Typed {
        let test = if sent { "sent" } else { "received" };
        let wrong = |message: String, help: &str| Diagnostic::error(Kind::Type, "wrong-frame-test", span, message).help(help);
        let names: Option<Vec<_>> = arguments.iter().map(bare_name).collect();
        let (name, label) = match names.as_deref() {
            Some([name]) => (*name, None),
            Some([name, label]) if !sent => (*name, Some(label.text.clone())),
            _ => {
                let help = "the tests are `sent(f)`, `received(f)` and `received(f, label)`";
                self.report(wrong(format!("`{test}` takes the name of a frame"), help));
                return ERROR;
            }
        };
        let Some(frame) = scope.frame(name, &self.program) else {
            if !scope.lenient() {
                let holder = scope.process().map_or("a function".into(), |process| format!("`{process}`"));
                let message = format!("{holder} holds no end of a frame `{}`", name.text);
                let error = Diagnostic::error(Kind::Name, "frame-not-held", name.span, message);
                self.report(error.help("a frame is tested by its sender or its receiver, after `frame f: p -> q (T);`"));
            }
            return ERROR;
        };
        self.refer(name.span, frame.span);
        let text = &name.text;
        let error = match self.known(&frame.ty) {
            Type::Handle(Handle::Frame(end)) if end.sends != sent => {
                let (verb, other) = if end.sends { ("sends", "sent") } else { ("receives", "received") };
                wrong(
                    format!("`{test}` tests the other end of `{text}`"),
                    &format!("this process {verb} on it: write `{other}({text})`"),
                )
            }
            Type::Handle(Handle::Frame(end)) if label.is_some() && end.payload.is_some() => {
                wrong(format!("`{text}` carries a value, not a label"), &format!("write `received({text})`"))
            }
            Type::Handle(Handle::Frames(_)) => {
                wrong(format!("there is a frame `{text}` for each member of a list"), "test it inside a `for` over the list")
            }
            _ => {
                let operation = if sent { HandleOperation::Sent } else { HandleOperation::Received(label) };
                return (Type::Bool, ExprKind::Apply(Operation::Handle(operation), vec![frame]));
            }
        };
        self.report(error);
        ERROR
    }
}

fn bare_name(expr: &ast::Expr) -> Option<&Name> {
    match &expr.kind {
        ast::ExprKind::Path(path) if path.len() == 1 => path.first(),
        _ => None,
    }
}
