//! Arithmetic that fails the instance where it would overflow or divide by zero.

use crate::{Duration, Outcome};

/// Each operation gives `None` if the type has no such value.
pub trait Amount: Copy + Default + PartialEq {
    fn plus(self, other: Self) -> Option<Self>;
    fn minus(self, other: Self) -> Option<Self>;
}

pub trait Number: Amount + PartialOrd {
    fn times(self, other: Self) -> Option<Self>;
    fn over(self, other: Self) -> Option<Self>;
    fn modulo(self, other: Self) -> Option<Self>;
    fn negated(self) -> Option<Self>;
    fn magnitude(self) -> Option<Self>;
}

/// Implements a trait's methods, each as one expression.
macro_rules! operations {
    ($trait:ident for $type:ty { $($name:ident($own:ident $(, $other:ident)?) => $value:expr;)* }) => {
        impl $trait for $type {
            $(#[inline] fn $name($own $(, $other: Self)?) -> Option<Self> { $value })*
        }
    };
}

operations!(Amount for i64 {
    plus(self, other) => self.checked_add(other);
    minus(self, other) => self.checked_sub(other);
});
operations!(Number for i64 {
    times(self, other) => self.checked_mul(other);
    over(self, other) => self.checked_div(other);
    modulo(self, other) => self.checked_rem(other);
    negated(self) => self.checked_neg();
    magnitude(self) => self.checked_abs();
});
operations!(Amount for f64 {
    plus(self, other) => finite(self + other);
    minus(self, other) => finite(self - other);
});
operations!(Number for f64 {
    times(self, other) => finite(self * other);
    over(self, other) => finite(self / other);
    modulo(self, other) => finite(self % other);
    negated(self) => Some(-self);
    magnitude(self) => Some(self.abs());
});
operations!(Amount for Duration {
    plus(self, other) => self.millis().checked_add(other.millis()).and_then(Duration::checked);
    minus(self, other) => Duration::checked(self.millis() - other.millis());
});

#[inline]
pub(super) fn finite(number: f64) -> Option<f64> {
    number.is_finite().then_some(number)
}

#[inline]
fn checked<T>(result: Option<T>, operation: &'static str) -> Outcome<T> {
    #[cold]
    fn overflow(operation: &str) -> String {
        format!("overflow in `{operation}`")
    }
    result.ok_or_else(|| overflow(operation))
}

#[inline]
fn divisor<T: Amount>(number: T) -> Outcome<T> {
    if number == T::default() { Err("division by zero".into()) } else { Ok(number) }
}

#[inline]
pub fn add<T: Amount>(left: T, right: T) -> Outcome<T> {
    checked(left.plus(right), "+")
}

#[inline]
pub fn subtract<T: Amount>(left: T, right: T) -> Outcome<T> {
    checked(left.minus(right), "-")
}

#[inline]
pub fn multiply<T: Number>(left: T, right: T) -> Outcome<T> {
    checked(left.times(right), "*")
}

#[inline]
pub fn divide<T: Number>(left: T, right: T) -> Outcome<T> {
    checked(left.over(divisor(right)?), "/")
}

#[inline]
pub fn remainder<T: Number>(left: T, right: T) -> Outcome<T> {
    checked(left.modulo(divisor(right)?), "%")
}

#[inline]
pub fn negate<T: Number>(number: T) -> Outcome<T> {
    checked(number.negated(), "-")
}

#[inline]
pub fn abs<T: Number>(number: T) -> Outcome<T> {
    checked(number.magnitude(), "abs")
}

pub fn sum<T: Amount>(items: impl IntoIterator<Item = T>) -> Outcome<T> {
    checked(items.into_iter().try_fold(T::default(), T::plus), "sum")
}

/// `Duration * Int`
pub fn scale(duration: Duration, factor: i64) -> Outcome<Duration> {
    checked(duration.millis().checked_mul(factor).and_then(Duration::checked), "*")
}

/// `Int * Duration`
pub fn times(factor: i64, duration: Duration) -> Outcome<Duration> {
    scale(duration, factor)
}

/// `Duration / Int`
pub fn split(duration: Duration, parts: i64) -> Outcome<Duration> {
    checked(Duration::checked(divide(duration.millis(), parts)?), "/")
}
