//! The operations that need a source position: those that can fail the instance, and `print`.

use std::sync::OnceLock;

use chorgen_values::{arithmetic, builtins};
use serde::Serialize;

use super::{Amount, Bytes, Duration, Number};
use crate::failure::{At, Fault, Run};
use crate::process::Process;

/// Each function is the one of its name in the module, and takes the position too.
macro_rules! located {
    ($module:ident: $($name:ident$([$($generics:tt)*])?($($operand:ident: $type:ty),*) -> $result:ty;)*) => {$(
        #[inline]
        pub fn $name$(<$($generics)*>)?($($operand: $type,)* at: At) -> Run<$result> {
            $module::$name($($operand),*).map_err(|detail| Fault::new(at, detail))
        }
    )*};
}

located! { arithmetic:
    add[T: Amount](left: T, right: T) -> T;
    subtract[T: Amount](left: T, right: T) -> T;
    multiply[T: Number](left: T, right: T) -> T;
    divide[T: Number](left: T, right: T) -> T;
    remainder[T: Number](left: T, right: T) -> T;
    negate[T: Number](number: T) -> T;
    abs[T: Number](number: T) -> T;
    scale(duration: Duration, factor: i64) -> Duration;
    times(factor: i64, duration: Duration) -> Duration;
    split(duration: Duration, parts: i64) -> Duration;
}

located! { builtins:
    index[T](items: &[T], position: i64) -> &T;
    byte(bytes: &Bytes, position: i64) -> i64;
    slice[T: Clone](items: &[T], from: i64, to: i64) -> Vec<T>;
    slice_text(text: &str, from: i64, to: i64) -> String;
    slice_bytes(bytes: &Bytes, from: i64, to: i64) -> Bytes;
    show(value: &(impl Serialize + ?Sized)) -> String;
    truncate(number: f64) -> i64;
    parse_int(text: &str) -> i64;
    parse_float(text: &str) -> f64;
    text(bytes: Bytes) -> String;
}

pub fn sum<T: Amount>(items: &[T], at: At) -> Run<T> {
    arithmetic::sum(items.iter().copied()).map_err(|detail| Fault::new(at, detail))
}

pub fn range(from: i64, to: i64, at: At) -> Run<Vec<i64>> {
    builtins::range(from, to).map(Vec::from_iter).map_err(|detail| Fault::new(at, detail))
}

/// Runs the body of a recursive function.
#[cfg(feature = "recursion")]
pub fn nested<T>(at: At, body: impl FnOnce() -> Run<T>) -> Run<T> {
    chorgen_values::recursion::nested(body).map_err(|detail| Fault::new(at, detail))?
}

pub fn print(process: &Process, text: String, at: At) {
    if process.prints(at) {
        tracing::info!(target: "print", instance = %process.instance(), source = at, "{text}");
    }
}

/// Works out a constant when it is first needed. One that fails does so each time.
pub fn constant<T>(cell: &'static OnceLock<T>, make: impl FnOnce() -> Run<T>) -> Run<&'static T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}
