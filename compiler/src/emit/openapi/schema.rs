//! JSON Schemas of the program's types, as serde reads and writes them.

use indexmap::IndexMap;
use serde_json::{Map, Value, json};

use crate::emit::names::Namespace;
use crate::model::{Program, Shape, Type, TypeId};

/// Padded, and with no bits left over.
const BASE64: &str = "^(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/][AQgw]==|[A-Za-z0-9+/]{2}[AEIMQUYcgkosw048]=)?$";

pub struct Schemas<'a> {
    program: &'a Program,
    /// The named types that are referred to, with their names among the components.
    used: IndexMap<TypeId, String>,
    names: Namespace,
}

pub fn described(mut object: Value, text: &str) -> Value {
    if !text.trim().is_empty() {
        object["description"] = text.trim().into();
    }
    object
}

/// An enum's variant that has a value.
fn tagged(name: &str, value: Value) -> Value {
    json!({ "type": "object", "required": [name], "properties": { name: value }, "additionalProperties": false })
}

impl<'a> Schemas<'a> {
    pub fn new(program: &'a Program) -> Schemas<'a> {
        Schemas { program, used: IndexMap::new(), names: Namespace::without("Problem") }
    }

    pub fn of(&mut self, ty: &Type) -> Value {
        match ty {
            Type::Bool => json!({ "type": "boolean" }),
            Type::Int => json!({ "type": "integer", "format": "int64", "minimum": i64::MIN, "maximum": i64::MAX }),
            Type::Float => json!({ "type": "number", "format": "double" }),
            Type::String => json!({ "type": "string" }),
            Type::Bytes => json!({ "type": "string", "contentEncoding": "base64", "pattern": BASE64 }),
            Type::Duration => {
                json!({ "type": "integer", "format": "int64", "minimum": 0, "maximum": i64::MAX, "title": "Milliseconds" })
            }
            Type::Channel(protocol) => {
                json!({ "type": "string", "title": format!("Channel of {}", self.program.protocols[*protocol].name) })
            }
            Type::Tuple(elements) if elements.is_empty() => json!({ "type": "null" }),
            Type::Tuple(elements) => self.tuple(elements),
            Type::List(item) => json!({ "type": "array", "items": self.of(item) }),
            Type::Map(key, value) => {
                json!({ "type": "object", "propertyNames": self.key(key), "additionalProperties": self.of(value) })
            }
            Type::Option(inner) => json!({ "anyOf": [self.of(inner), { "type": "null" }] }),
            Type::Result(value, error) => json!({ "oneOf": [tagged("Ok", self.of(value)), tagged("Err", self.of(error))] }),
            Type::Named(id) => {
                let plain = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
                let name = self.used.entry(*id).or_insert_with(|| {
                    self.names
                        .claim(&deunicode::deunicode(&self.program.types[*id].name).replace(|letter| !plain(letter), "_"), "_")
                });
                json!({ "$ref": format!("#/components/schemas/{name}") })
            }
            _ => json!({}),
        }
    }

    fn tuple(&mut self, elements: &[Type]) -> Value {
        let items: Vec<_> = elements.iter().map(|element| self.of(element)).collect();
        json!({ "type": "array", "prefixItems": items, "minItems": elements.len(), "maxItems": elements.len() })
    }

    /// A map's key, which JSON holds as text.
    fn key(&mut self, ty: &Type) -> Value {
        match ty {
            Type::Int => json!({ "pattern": format!("^(?:0|-?(?:{})|{})$", positive(), i64::MIN) }),
            Type::Duration => json!({ "pattern": format!("^(?:0|{})$", positive()) }),
            Type::Bool => json!({ "enum": ["true", "false"] }),
            other => self.of(other),
        }
    }

    /// An object with these names, comments and types. Other members are ignored, and a missing `Option` is `None`.
    pub fn object<'b>(&mut self, members: impl Iterator<Item = (&'b str, &'b str, &'b Type)>) -> Value {
        let (mut properties, mut required) = (Map::new(), vec![]);
        for (name, text, ty) in members {
            properties.insert(name.into(), described(self.of(ty), text));
            required.extend((!matches!(ty, Type::Option(_))).then_some(name));
        }
        let mut object = json!({ "type": "object", "properties": properties });
        if !required.is_empty() {
            object["required"] = json!(required);
        }
        object
    }

    pub fn definition(&mut self, id: TypeId) -> Value {
        let definition = &self.program.types[id];
        let schema = match &definition.shape {
            Shape::Struct(fields) => self.object(fields.iter().map(|field| (&*field.name, &*field.doc, &field.ty))),
            Shape::Enum(variants) if variants.iter().all(|variant| variant.fields.is_empty() && variant.doc.is_empty()) => {
                json!({ "type": "string", "enum": variants.iter().map(|variant| &variant.name).collect::<Vec<_>>() })
            }
            Shape::Enum(variants) => {
                let variants = variants.iter().map(|variant| {
                    let schema = match &variant.fields[..] {
                        [] => json!({ "type": "string", "const": variant.name }),
                        [only] => tagged(&variant.name, self.of(only)),
                        several => tagged(&variant.name, self.tuple(several)),
                    };
                    described(schema, &variant.doc)
                });
                json!({ "oneOf": variants.collect::<Vec<_>>() })
            }
        };
        described(schema, &definition.doc)
    }

    /// The schemas of all the named types that were referred to.
    pub fn finish(mut self) -> Map<String, Value> {
        let mut schemas = Map::new();
        while let Some((&id, name)) = self.used.get_index(schemas.len()) {
            schemas.insert(name.clone(), self.definition(id));
        }
        schemas
    }
}

/// A regular expression for the numbers from 1 to `i64::MAX`.
fn positive() -> String {
    let most = i64::MAX.to_string();
    let below = most.bytes().enumerate().filter(|&(_, digit)| digit > b'0').map(|(at, digit)| {
        format!("{}[{}-{}][0-9]{{{}}}|", &most[..at], u8::from(at == 0), char::from(digit - 1), most.len() - at - 1)
    });
    format!("[1-9][0-9]{{0,{}}}|{}{most}", most.len() - 2, below.collect::<String>())
}
