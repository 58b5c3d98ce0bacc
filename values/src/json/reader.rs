//! Gives JSON to serde's types. It takes the forms that serde_json does, but a struct only from an object.

use std::borrow::Cow;

use serde::de::value::{CowStrDeserializer, StrDeserializer};
use serde::de::{
    Deserialize, DeserializeSeed, Deserializer, EnumAccess, Error as _, Expected, MapAccess, SeqAccess, Unexpected,
    VariantAccess, Visitor,
};

use super::invalid::{Error, Read};
use super::number::Number;
use super::raw::RAW;
use super::scanner::{Scanner, Text};

type Names = &'static [&'static str];

impl<'a> Scanner<'a> {
    /// The next value is not of the expected kind, or is no JSON.
    #[cold]
    fn mismatch(&mut self, expected: &dyn Expected) -> Error {
        let found = match self.skip() {
            Err(error) => return error,
            Ok(text) => match text.as_bytes()[0] {
                b'[' => "a list".into(),
                b'{' => "an object".into(),
                b'"' => format!("string {text}"),
                b'n' => text.into(),
                b't' | b'f' => format!("boolean `{text}`"),
                _ => format!("number `{text}`"),
            },
        };
        Error::invalid_type(Unexpected::Other(&found), expected)
    }

    #[inline]
    fn number_for(&mut self, expected: &dyn Expected) -> Read<Number<'a>> {
        if matches!(self.peek(), Some(b'-' | b'0'..=b'9')) { self.number() } else { Err(self.mismatch(expected)) }
    }

    #[inline]
    fn open(&mut self, bracket: u8, expected: &str) -> Read<()> {
        if self.sign(bracket) { Ok(()) } else { Err(self.mismatch(&expected)) }
    }

    #[inline]
    fn members<V: Visitor<'a>>(&mut self, of_struct: bool, visitor: V) -> Read<V::Value> {
        self.open(b'{', "an object")?;
        visitor.visit_map(Members { scanner: self, of_struct, taken: 0, name: Cow::Borrowed("") })
    }

    /// Ends a tuple, or the list that stands for a `Some`.
    fn close(&mut self, length: usize) -> Read<()> {
        if self.has_next(length, b']')? { Err(self.skip().err().unwrap_or_else(|| wrong_length(length))) } else { Ok(()) }
    }
}

#[cold]
fn wrong_length(length: usize) -> Error {
    Error::new(format!("invalid length, expected a list of {length} {}", if length == 1 { "item" } else { "items" }))
}

#[cold]
fn misfit(number: Number<'_>, expected: &dyn Expected) -> Error {
    Error::invalid_value(Unexpected::Other(&format!("number `{}`", number.text)), expected)
}

fn visit_whole<'a, V: Visitor<'a>>(number: Number<'_>, visitor: V) -> Read<V::Value> {
    match number.whole().map(|whole| (i64::try_from(whole), u64::try_from(whole))) {
        Some((Ok(signed), _)) => visitor.visit_i64(signed),
        Some((_, Ok(unsigned))) => visitor.visit_u64(unsigned),
        _ => Err(Error::invalid_type(Unexpected::Other(&format!("number `{}`", number.text)), &visitor)),
    }
}

#[inline]
fn visit_text<'a, V: Visitor<'a>>(text: Cow<'a, str>, visitor: V) -> Read<V::Value> {
    match text {
        Cow::Borrowed(text) => visitor.visit_borrowed_str(text),
        Cow::Owned(text) => visitor.visit_string(text),
    }
}

/// Methods of a deserializer that do what another does.
macro_rules! same_as {
    ($target:ident: $($method:ident$(($($type:ty),*))?)*) => {$(
        #[inline]
        fn $method<V: Visitor<'a>>(self, $($(_: $type,)*)? visitor: V) -> Read<V::Value> {
            self.$target(visitor)
        }
    )*};
}

impl<'a> Deserializer<'a> for &mut Scanner<'a> {
    type Error = Error;

    same_as!(deserialize_i64: deserialize_i8 deserialize_i16 deserialize_i32);
    same_as!(deserialize_i64: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);
    same_as!(deserialize_f64: deserialize_f32);
    same_as!(deserialize_str: deserialize_string deserialize_char deserialize_identifier);
    same_as!(deserialize_any: deserialize_bytes deserialize_byte_buf);
    same_as!(deserialize_unit: deserialize_unit_struct(&'static str));

    /// With no type to say how a number may be rounded, it must fit as it is.
    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Read<V::Value> {
        match self.peek() {
            Some(b'"') => return self.deserialize_str(visitor),
            Some(b'[') => return self.deserialize_seq(visitor),
            Some(b'{') => return self.deserialize_map(visitor),
            Some(b'n') => return self.deserialize_unit(visitor),
            Some(b't' | b'f') => return self.deserialize_bool(visitor),
            _ => {}
        }
        if let Some(integer) = self.small_integer() {
            return visitor.visit_i64(integer);
        }
        let number = self.number_for(&visitor)?;
        if number.is_integer() {
            return visit_whole(number, visitor);
        }
        visitor.visit_f64(number.float().ok_or_else(|| misfit(number, &"one that 64 bits hold without losing a digit"))?)
    }

    #[inline]
    fn deserialize_i64<V: Visitor<'a>>(self, visitor: V) -> Read<V::Value> {
        match self.small_integer() {
            Some(integer) => visitor.visit_i64(integer),
            None => visit_whole(self.number_for(&visitor)?, visitor),
        }
    }

    #[inline]
    fn deserialize_f64<V: Visitor<'a>>(self, visitor: V) -> Read<V::Value> {
        let number = self.number_for(&visitor)?;
        visitor.visit_f64(number.nearest().ok_or_else(|| misfit(number, &"one within the range of a Float"))?)
    }

    #[inline]
    fn deserialize_bool<V: Visitor<'a>>(self, visitor: V) -> Read<V::Value> {
        let truth = self.take("true");
        if truth || self.take("false") { visitor.visit_bool(truth) } else { Err(self.mismatch(&visitor)) }
    }

    #[inline]
    fn deserialize_unit<V: Visitor<'a>>(self, visitor: V) -> Read<V::Value> {
        if self.take("null") { visitor.visit_unit() } else { Err(self.mismatch(&visitor)) }
    }

    #[inline]
    fn deserialize_str<V: Visitor<'a>>(self, visitor: V) -> Read<V::Value> {
        if self.peek() == Some(b'"') { visit_text(self.string()?.unicode()?, visitor) } else { Err(self.mismatch(&visitor)) }
    }

    #[inline]
    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Read<V::Value> {
        if self.take("null") {
            return visitor.visit_none();
        }
        let listed = self.lists_somes;
        if listed {
            self.open(b'[', "null or a list of 1 item")?;
        }
        let value = visitor.visit_some(&mut *self)?;
        if listed { self.close(1).map(|()| value) } else { Ok(value) }
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(self, name: &'static str, visitor: V) -> Read<V::Value> {
        if name == RAW { visitor.visit_borrowed_str(self.skip()?) } else { visitor.visit_newtype_struct(self) }
    }

    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Read<V::Value> {
        self.open(b'[', "a list")?;
        visitor.visit_seq(Items { scanner: self, taken: 0, length: None })
    }

    fn deserialize_tuple<V: Visitor<'a>>(self, length: usize, visitor: V) -> Read<V::Value> {
        self.open(b'[', "a list")?;
        let value = visitor.visit_seq(Items { scanner: self, taken: 0, length: Some(length) })?;
        self.close(length).map(|()| value)
    }

    fn deserialize_tuple_struct<V: Visitor<'a>>(self, _: &'static str, length: usize, visitor: V) -> Read<V::Value> {
        self.deserialize_tuple(length, visitor)
    }

    fn deserialize_map<V: Visitor<'a>>(self, visitor: V) -> Read<V::Value> {
        self.members(false, visitor)
    }

    fn deserialize_struct<V: Visitor<'a>>(self, _: &'static str, _: Names, visitor: V) -> Read<V::Value> {
        self.members(true, visitor)
    }

    fn deserialize_enum<V: Visitor<'a>>(self, _: &'static str, _: Names, visitor: V) -> Read<V::Value> {
        const ONE: &str = "a variant is its name, or an object with that one member";
        if self.peek() == Some(b'"') {
            return visitor.visit_enum(CowStrDeserializer::new(self.string()?.unicode()?));
        }
        self.open(b'{', "a variant's name, or an object")?;
        if !self.has_next(0, b'}')? {
            return Err(Error::new(ONE));
        }
        let name = self.name()?.unicode()?;
        let value = visitor.visit_enum(Variant { scanner: self, name: &name })?;
        if self.has_next(1, b'}')? { Err(self.name().err().unwrap_or_else(|| Error::new(ONE))) } else { Ok(value) }
    }

    fn deserialize_ignored_any<V: Visitor<'a>>(self, visitor: V) -> Read<V::Value> {
        self.skip()?;
        visitor.visit_unit()
    }
}

struct Items<'s, 'a> {
    scanner: &'s mut Scanner<'a>,
    taken: usize,
    /// A tuple's.
    length: Option<usize>,
}

impl<'a> SeqAccess<'a> for Items<'_, 'a> {
    type Error = Error;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        if !self.scanner.has_next(self.taken, b']')? {
            return self.length.map_or(Ok(None), |length| Err(wrong_length(length)));
        }
        self.taken += 1;
        seed.deserialize(&mut *self.scanner).map(Some).map_err(|error| error.in_item(self.taken - 1))
    }
}

struct Members<'s, 'a> {
    scanner: &'s mut Scanner<'a>,
    of_struct: bool,
    taken: usize,
    name: Cow<'a, str>,
}

impl<'a> MapAccess<'a> for Members<'_, 'a> {
    type Error = Error;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        if !self.scanner.has_next(self.taken, b'}')? {
            return Ok(None);
        }
        self.taken += 1;
        self.name = match self.scanner.name()? {
            // No field has such a name, so the member is ignored.
            Text::Broken(written) if self.of_struct => written.into(),
            name => name.unicode()?,
        };
        seed.deserialize(Key(&self.name)).map(Some)
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Read<S::Value> {
        seed.deserialize(&mut *self.scanner).map_err(|error| error.inside(&self.name))
    }
}

/// A member's name. As a number it has one spelling, so that two names are never one key.
struct Key<'s>(&'s str);

impl<'a> Deserializer<'a> for Key<'_> {
    type Error = Error;

    same_as!(deserialize_i64: deserialize_i8 deserialize_i16 deserialize_i32);
    same_as!(deserialize_i64: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);

    serde::forward_to_deserialize_any! {
        <V: Visitor<'a>>
        f32 f64 char str string bytes byte_buf option unit unit_struct newtype_struct seq tuple tuple_struct map struct
        identifier ignored_any
    }

    #[inline]
    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Read<V::Value> {
        visitor.visit_str(self.0)
    }

    fn deserialize_i64<V: Visitor<'a>>(self, visitor: V) -> Read<V::Value> {
        match (self.0.as_bytes(), self.0.parse()) {
            ([b'0'] | [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..], Ok(integer)) => visitor.visit_i64(integer),
            _ => Err(self.misfit(&visitor)),
        }
    }

    fn deserialize_bool<V: Visitor<'a>>(self, visitor: V) -> Read<V::Value> {
        match self.0.parse() {
            Ok(truth) => visitor.visit_bool(truth),
            Err(_) => Err(self.misfit(&visitor)),
        }
    }

    fn deserialize_enum<V: Visitor<'a>>(self, _: &'static str, _: Names, visitor: V) -> Read<V::Value> {
        visitor.visit_enum(StrDeserializer::new(self.0))
    }
}

impl Key<'_> {
    #[cold]
    fn misfit(&self, expected: &dyn Expected) -> Error {
        Error::invalid_value(Unexpected::Other(&format!("key {:?}", self.0)), expected)
    }
}

struct Variant<'s, 'a> {
    scanner: &'s mut Scanner<'a>,
    name: &'s str,
}

impl<'a> EnumAccess<'a> for Variant<'_, 'a> {
    type Error = Error;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Read<(S::Value, Self)> {
        Ok((seed.deserialize(Key(self.name))?, self))
    }
}

impl<'a> VariantAccess<'a> for Variant<'_, 'a> {
    type Error = Error;

    fn unit_variant(self) -> Read<()> {
        <()>::deserialize(self.scanner).map_err(|error| error.inside(self.name))
    }

    fn newtype_variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Read<S::Value> {
        seed.deserialize(self.scanner).map_err(|error| error.inside(self.name))
    }

    fn tuple_variant<V: Visitor<'a>>(self, length: usize, visitor: V) -> Read<V::Value> {
        self.scanner.deserialize_tuple(length, visitor).map_err(|error| error.inside(self.name))
    }

    fn struct_variant<V: Visitor<'a>>(self, _: Names, visitor: V) -> Read<V::Value> {
        self.scanner.members(true, visitor).map_err(|error| error.inside(self.name))
    }
}
