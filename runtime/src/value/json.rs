//! The value of type `Json`.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use serde_json::Value;

use crate::json::{parse, within_depth};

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
            return Value::deserialize(deserializer).map(Json);
        }
        let text = shallow(String::deserialize(deserializer)?).map_err(de::Error::custom)?;
        parse(text.as_bytes()).map(Json).map_err(de::Error::custom)
    }
}
