//! The value of type `Json`.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use serde_json::Value;

use super::{parse, within_depth};

/// How deeply a value may nest to cross a link.
const DEPTH: usize = 512;

/// Any JSON value. It reads as a [`serde_json::Value`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Json(pub Value);

impl std::ops::Deref for Json {
    type Target = Value;

    fn deref(&self) -> &Value {
        &self.0
    }
}

impl From<Value> for Json {
    fn from(value: Value) -> Json {
        Json(value)
    }
}

impl From<Json> for Value {
    fn from(json: Json) -> Value {
        json.0
    }
}

fn shallow(text: String) -> Result<String, String> {
    if within_depth(text.as_bytes(), DEPTH) { Ok(text) } else { Err(format!("a Json value is nested more than {DEPTH} deep")) }
}

/// The links' format does not describe itself, so there the value goes as text.
impl Serialize for Json {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            return self.0.serialize(serializer);
        }
        serializer.serialize_str(&shallow(self.0.to_string()).map_err(ser::Error::custom)?)
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Json, D::Error> {
        if deserializer.is_human_readable() {
            return deserializer.deserialize_any(Tree).map(Json);
        }
        let text = shallow(String::deserialize(deserializer)?).map_err(de::Error::custom)?;
        parse(text.as_bytes()).map_err(de::Error::custom)
    }
}

macro_rules! scalars {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E>(self, value: $type) -> Result<Value, E> {
            Ok(value.into())
        }
    )*};
}

/// Builds the tree. `Value`'s own visitor gives some keys a meaning of serde_json's.
struct Tree;

impl<'de> de::Visitor<'de> for Tree {
    type Value = Value;

    fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("any JSON value")
    }

    scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str, visit_string: String);

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_none<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_some<D: Deserializer<'de>>(self, inner: D) -> Result<Value, D::Error> {
        inner.deserialize_any(Tree)
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut reader: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = reader.next_element_seed(Tree)? {
            items.push(item);
        }
        Ok(Value::Array(items))
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut reader: A) -> Result<Value, A::Error> {
        let mut members = serde_json::Map::new();
        while let Some(name) = reader.next_key()? {
            members.insert(name, reader.next_value_seed(Tree)?);
        }
        Ok(Value::Object(members))
    }
}

impl<'de> de::DeserializeSeed<'de> for Tree {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        deserializer.deserialize_any(Tree)
    }
}
