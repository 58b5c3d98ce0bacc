//! The manifest's JSON Schema, for editors.

use super::keys::{Key, MANIFEST, Needs, Shape};
use serde_json::{Map, Value, json};

pub fn json_schema() -> Value {
    let mut schema = schema(&MANIFEST);
    schema["$schema"] = json!("http://json-schema.org/draft-07/schema#");
    schema["title"] = json!(super::FILE_NAME);
    schema
}

fn schema(shape: &Shape) -> Value {
    match shape {
        Shape::Text(rule) => match rule.pattern() {
            Some(pattern) => json!({ "type": "string", "pattern": pattern }),
            None => json!({ "type": "string", "minLength": 1 }),
        },
        Shape::Word(words) => json!({ "enum": words }),
        Shape::Integer(least, most) => json!({ "type": "integer", "minimum": least, "maximum": most }),
        Shape::Flag => json!({ "type": "boolean" }),
        Shape::List(element) => json!({ "type": "array", "items": schema(element) }),
        Shape::Table(keys, needs) => table(keys, needs),
        Shape::Map(_, value) => json!({ "type": "object", "additionalProperties": schema(value) }),
        Shape::TextOr(rule, table) => json!({ "anyOf": [schema(&Shape::Text(*rule)), schema(table)] }),
    }
}

fn table(keys: &[Key], needs: &Needs) -> Value {
    let property = |key: &Key| {
        let mut property = schema(&key.shape);
        property["description"] = json!(key.meaning);
        (key.name.to_owned(), property)
    };
    let properties: Map<_, _> = keys.iter().map(property).collect();
    let mut table = json!({ "type": "object", "properties": properties, "additionalProperties": false });
    match needs {
        Needs::Nothing => {}
        Needs::Key(name) => table["required"] = json!([name]),
        Needs::ExactlyOne => table["oneOf"] = keys.iter().map(|key| json!({ "required": [key.name] })).collect(),
        Needs::AnyOf(names) => table["anyOf"] = names.iter().map(|name| json!({ "required": [name] })).collect(),
        Needs::OneSet(sets) => {
            table["oneOf"] = sets.iter().map(|set| json!({ "required": set, "maxProperties": set.len() })).collect()
        }
    }
    table
}
