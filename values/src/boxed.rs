//! The field through which a type holds itself.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use super::recursion::{level, with_stack};

/// A field of a recursive type. It reads as a `T`, and is made by `Boxed::new` or `.into()`.
///
/// Clones share their value. However long a chain of them is, no operation on it overflows the stack.
#[derive(Clone)]
pub struct Boxed<T>(Option<Arc<T>>);

const PRESENT: &str = "the value is taken only when its box goes";

impl<T> Boxed<T> {
    /// Puts the value on the heap.
    pub fn new(value: T) -> Self {
        Boxed(Some(Arc::new(value)))
    }

    /// The value, by reference.
    pub fn value(&self) -> &T {
        self.0.as_ref().expect(PRESENT)
    }

    /// The value. Its first level is cloned if another box shares it.
    pub fn into_inner(mut self) -> T
    where
        T: Clone,
    {
        Arc::unwrap_or_clone(self.0.take().expect(PRESENT))
    }

    /// Boxes what `convert` makes of the value. That may go on to the boxes inside it, to any depth.
    #[doc(hidden)]
    pub fn convert<U>(this: Self, convert: impl FnOnce(T) -> U) -> Boxed<U>
    where
        T: Clone,
    {
        Boxed::new(with_stack(|| convert(this.into_inner())))
    }
}

impl<T> From<T> for Boxed<T> {
    fn from(value: T) -> Self {
        Boxed::new(value)
    }
}

impl<T> std::ops::Deref for Boxed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value()
    }
}

impl<T> Drop for Boxed<T> {
    fn drop(&mut self) {
        if let Some(value) = self.0.take() {
            with_stack(|| drop(value));
        }
    }
}

impl<T: std::fmt::Debug> std::fmt::Debug for Boxed<T> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        with_stack(|| self.value().fmt(formatter))
    }
}

impl<T: PartialEq> PartialEq for Boxed<T> {
    fn eq(&self, other: &Self) -> bool {
        with_stack(|| self.value() == other.value())
    }
}

impl<T: Eq> Eq for Boxed<T> {}

impl<T: PartialOrd> PartialOrd for Boxed<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        with_stack(|| self.value().partial_cmp(other.value()))
    }
}

impl<T: Ord> Ord for Boxed<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        with_stack(|| self.value().cmp(other.value()))
    }
}

impl<T: Hash> Hash for Boxed<T> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        with_stack(|| self.value().hash(hasher));
    }
}

impl<T: Serialize> Serialize for Boxed<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        level(ser::Error::custom, || self.value().serialize(serializer))
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Boxed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        level(de::Error::custom, || T::deserialize(deserializer).map(Boxed::new))
    }
}
