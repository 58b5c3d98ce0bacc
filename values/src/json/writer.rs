//! Stands between a value and serde_json, which would write `null` for a `Float` that is not finite and for `Some(None)`.

use std::cell::Cell;

use serde::ser::{self, Error, Serialize, Serializer};

use crate::Outcome;

#[derive(Default)]
pub(super) struct Somes {
    /// Whether `Some(x)` is written `[x]`.
    pub listed: bool,
    /// Whether a `Some` has been written `null`.
    pub hidden: Cell<bool>,
}

pub(super) fn write(value: &(impl Serialize + ?Sized), somes: &Somes) -> Outcome<String> {
    serde_json::to_string(&Watched { inner: value, somes, in_some: false }).map_err(|error| error.to_string())
}

/// Wraps a value, a serializer and each of its parts in turn, so that it is still there at any depth.
struct Watched<'a, T> {
    inner: T,
    somes: &'a Somes,
    in_some: bool,
}

fn watched<T>(inner: T, somes: &Somes) -> Watched<'_, T> {
    Watched { inner, somes, in_some: false }
}

impl<T: Serialize + ?Sized> Serialize for Watched<'_, &T> {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.inner.serialize(Watched { inner: serializer, somes: self.somes, in_some: self.in_some })
    }
}

type Name = &'static str;

macro_rules! scalars {
    ($($method:ident($($name:ident: $type:ty),*))*) => {$(
        #[inline]
        fn $method(self, $($name: $type),*) -> Result<S::Ok, S::Error> {
            self.inner.$method($($name),*)
        }
    )*};
}

macro_rules! compounds {
    ($($method:ident($($name:ident: $type:ty),*) -> $part:ident)*) => {$(
        type $part = Watched<'a, S::$part>;

        #[inline]
        fn $method(self, $($name: $type),*) -> Result<Self::$part, S::Error> {
            Ok(watched(self.inner.$method($($name),*)?, self.somes))
        }
    )*};
}

impl<'a, S: Serializer> Serializer for Watched<'a, S> {
    type Ok = S::Ok;
    type Error = S::Error;

    scalars! {
        serialize_i8(value: i8) serialize_i16(value: i16) serialize_i32(value: i32) serialize_i64(value: i64)
        serialize_u8(value: u8) serialize_u16(value: u16) serialize_u32(value: u32) serialize_u64(value: u64)
        serialize_bool(value: bool) serialize_char(value: char) serialize_str(value: &str) serialize_bytes(value: &[u8])
        serialize_f32(value: f32) serialize_unit_variant(name: Name, index: u32, variant: Name)
    }

    compounds! {
        serialize_seq(length: Option<usize>) -> SerializeSeq
        serialize_map(length: Option<usize>) -> SerializeMap
        serialize_tuple(length: usize) -> SerializeTuple
        serialize_struct(name: Name, length: usize) -> SerializeStruct
        serialize_tuple_struct(name: Name, length: usize) -> SerializeTupleStruct
        serialize_tuple_variant(name: Name, index: u32, variant: Name, length: usize) -> SerializeTupleVariant
        serialize_struct_variant(name: Name, index: u32, variant: Name, length: usize) -> SerializeStructVariant
    }

    /// Only a role's Rust can make one that is not finite.
    fn serialize_f64(self, value: f64) -> Result<S::Ok, S::Error> {
        if value.is_finite() { self.inner.serialize_f64(value) } else { Err(Error::custom(format!("{value} is no Float"))) }
    }

    fn serialize_unit(self) -> Result<S::Ok, S::Error> {
        self.somes.hidden.set(self.somes.hidden.get() || self.in_some);
        self.inner.serialize_unit()
    }

    fn serialize_none(self) -> Result<S::Ok, S::Error> {
        self.serialize_unit()
    }

    fn serialize_unit_struct(self, _: Name) -> Result<S::Ok, S::Error> {
        self.serialize_unit()
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<S::Ok, S::Error> {
        let value = Watched { inner: value, somes: self.somes, in_some: true };
        if self.somes.listed { [value].serialize(self.inner) } else { value.serialize(self.inner) }
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: Name, value: &T) -> Result<S::Ok, S::Error> {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T>(self, name: Name, index: u32, variant: Name, value: &T) -> Result<S::Ok, S::Error>
    where
        T: Serialize + ?Sized,
    {
        self.inner.serialize_newtype_variant(name, index, variant, &watched(value, self.somes))
    }
}

macro_rules! parts {
    ($($part:ident { $($method:ident($($name:ident)?))* })*) => {$(
        impl<S: ser::$part> ser::$part for Watched<'_, S> {
            type Ok = S::Ok;
            type Error = S::Error;

            $(#[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $($name: Name,)? value: &T) -> Result<(), S::Error> {
                self.inner.$method($($name,)? &watched(value, self.somes))
            })*

            #[inline]
            fn end(self) -> Result<S::Ok, S::Error> {
                self.inner.end()
            }
        }
    )*};
}

parts! {
    SerializeSeq { serialize_element() }
    SerializeTuple { serialize_element() }
    SerializeTupleStruct { serialize_field() }
    SerializeTupleVariant { serialize_field() }
    SerializeMap { serialize_key() serialize_value() }
    SerializeStruct { serialize_field(name) }
    SerializeStructVariant { serialize_field(name) }
}
