//! Values as JSON, in the form that serde gives the generated types.

use chorgen_values::json;
use serde::ser::{Serialize, SerializeMap, Serializer};

use super::{Value, deeper};
use crate::model::{Program, Shape, Type};

pub fn to_json(program: &Program, value: &Value, ty: &Type) -> String {
    json::write(&Typed { program, value, ty }).expect("every value has a JSON form")
}

struct Typed<'a> {
    program: &'a Program,
    value: &'a Value,
    ty: &'a Type,
}

impl<'a> Typed<'a> {
    fn part(&self, value: &'a Value, ty: &'a Type) -> Typed<'a> {
        Typed { program: self.program, value, ty }
    }

    fn fields(&self, types: &'a [Type]) -> Vec<Typed<'a>> {
        self.value.fields().iter().zip(types).map(|(value, ty)| self.part(value, ty)).collect()
    }

    fn key(&self) -> String {
        json::key(self).expect("every key has a JSON form")
    }

    fn variant<S: Serializer>(&self, serializer: S, name: &str, types: &'a [Type]) -> Result<S::Ok, S::Error> {
        if types.is_empty() {
            return serializer.serialize_str(name);
        }
        let mut object = serializer.serialize_map(Some(1))?;
        match self.fields(types).as_slice() {
            [only] => object.serialize_entry(name, only)?,
            all => object.serialize_entry(name, all)?,
        }
        object.end()
    }
}

impl Serialize for Typed<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match (self.ty, self.value) {
            (_, Value::Bool(value)) => serializer.serialize_bool(*value),
            (_, Value::Int(value)) => serializer.serialize_i64(*value),
            (_, Value::Float(value)) => serializer.serialize_f64(*value),
            (Type::Bytes, value) => value.to_bytes().serialize(serializer),
            (Type::Json, Value::Text(text)) => text.json().serialize(serializer),
            (_, Value::Text(_)) => serializer.serialize_str(&self.value.text()),
            (Type::Tuple(types), _) if types.is_empty() => serializer.serialize_unit(),
            (Type::Tuple(types), _) => serializer.collect_seq(self.fields(types)),
            (Type::List(ty), value) => serializer.collect_seq(value.list().iter().map(|item| self.part(item, ty))),
            (Type::Map(keys, values), map) => serializer
                .collect_map(map.map().iter().map(|(key, value)| (self.part(key, keys).key(), self.part(value, values)))),
            (Type::Option(ty), value) => value.fields().first().map(|inner| self.part(inner, ty)).serialize(serializer),
            (Type::Result(ty, _), Value::Compound(0, _)) => self.variant(serializer, "Ok", std::slice::from_ref(ty)),
            (Type::Result(_, ty), _) => self.variant(serializer, "Err", std::slice::from_ref(ty)),
            (Type::Named(id), Value::Compound(position, _)) => deeper(|| match &self.program.types[*id].shape {
                Shape::Struct(fields) => {
                    let values = fields.iter().zip(self.value.fields());
                    serializer.collect_map(values.map(|(field, value)| (&field.name, self.part(value, &field.ty))))
                }
                Shape::Enum(variants) => {
                    let variant = &variants[*position as usize];
                    self.variant(serializer, &variant.name, &variant.fields)
                }
            }),
            (ty, value) => value.is_not(&format!("{ty:?}")),
        }
    }
}
