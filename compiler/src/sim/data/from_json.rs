//! Values from JSON. It accepts what serde accepts for the generated types, and an error names the field.

use std::fmt;
use std::rc::Rc;

use base64::Engine;
use serde::de::{
    Deserialize, DeserializeSeed, Deserializer, EnumAccess, Error, IgnoredAny, MapAccess, SeqAccess, VariantAccess, Visitor,
};

use super::text::Text;
use super::{Value, deeper};
use crate::model::{BodyId, Program, Shape, Type};

/// As in a service with the default limits.
const DEPTH: usize = 256;

/// An entry's arguments, from the object that a caller would post.
pub fn arguments(program: &Program, entry: BodyId, json: &str) -> Result<Vec<Value>, String> {
    let variables = program.bodies[entry].parameters.iter().map(|parameter| &program.variables[parameter.variable]);
    let form = Form::Struct(variables.map(|variable| (variable.name.as_str(), &variable.ty)).collect());
    let json = json.trim_start_matches('\u{feff}').trim();
    if !json.starts_with('{') {
        return Err("expected a JSON object with the arguments by name".to_owned());
    }
    Ok(read(program, form, json)?.fields().to_vec())
}

pub(super) fn from_json(program: &Program, ty: &Type, json: &str) -> Result<Value, String> {
    read(program, Form::of(program, ty), json)
}

fn read(program: &Program, form: Form, json: &str) -> Result<Value, String> {
    let mut reader = serde_json::Deserializer::from_str(json);
    let mut track = serde_path_to_error::Track::new();
    reader.disable_recursion_limit();
    let value = Seed { program, form, depth: 0 }.deserialize(serde_path_to_error::Deserializer::new(&mut reader, &mut track));
    value.and_then(|value| reader.end().map(|()| value)).map_err(|error| match track.path().to_string().as_str() {
        _ if !error.is_data() => format!("not valid JSON: {error}"),
        "." | "?" => error.to_string(),
        path => format!("`{path}`: {error}"),
    })
}

/// A type, as far as JSON tells types apart.
enum Form<'a> {
    Scalar(&'a Type),
    Option(&'a Type),
    List(&'a Type),
    Map(&'a Type, &'a Type),
    Tuple(&'a [Type]),
    Struct(Vec<(&'a str, &'a Type)>),
    Enum(Vec<(&'a str, &'a [Type])>),
}

impl<'a> Form<'a> {
    fn of(program: &'a Program, ty: &'a Type) -> Self {
        match ty {
            Type::Option(inner) => Form::Option(inner),
            Type::List(item) => Form::List(item),
            Type::Map(key, value) => Form::Map(key, value),
            Type::Tuple(types) if !types.is_empty() => Form::Tuple(types),
            Type::Result(ok, err) => Form::Enum(vec![("Ok", std::slice::from_ref(ok)), ("Err", std::slice::from_ref(err))]),
            Type::Named(id) => match &program.types[*id].shape {
                Shape::Struct(fields) => Form::Struct(fields.iter().map(|field| (field.name.as_str(), &field.ty)).collect()),
                Shape::Enum(variants) => Form::Enum(variants.iter().map(|each| (each.name.as_str(), &each.fields[..])).collect()),
            },
            scalar => Form::Scalar(scalar),
        }
    }
}

struct Seed<'a> {
    program: &'a Program,
    form: Form<'a>,
    depth: usize,
}

impl<'a> Seed<'a> {
    fn inner(&self, ty: &'a Type) -> Self {
        Seed {
            program: self.program,
            form: Form::of(self.program, ty),
            depth: self.depth + usize::from(!matches!(self.form, Form::Option(_))),
        }
    }
}

fn scalar<'de, D: Deserializer<'de>>(ty: &Type, reader: D) -> Result<Value, D::Error> {
    match ty {
        Type::Bool => bool::deserialize(reader).map(Value::Bool),
        Type::Int => i64::deserialize(reader).map(Value::Int),
        Type::Duration => match i64::deserialize(reader)? {
            negative @ ..0 => Err(Error::custom(format!("expected 0 or more milliseconds, not {negative}"))),
            milliseconds => Ok(Value::Int(milliseconds)),
        },
        Type::Float => f64::deserialize(reader).map(Value::Float),
        Type::Json => serde_json::Value::deserialize(reader).map(|json| Value::string(&json.to_string())),
        Type::Tuple(_) => <()>::deserialize(reader).map(|()| Value::unit()),
        Type::Bytes => match base64::prelude::BASE64_STANDARD.decode(String::deserialize(reader)?) {
            Ok(bytes) => Ok(Value::Text(Text::new(bytes))),
            Err(error) => Err(Error::custom(format!("expected base64: {error}"))),
        },
        _ => String::deserialize(reader).map(|text| Value::string(&text)),
    }
}

impl<'de> DeserializeSeed<'de> for Seed<'_> {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, reader: D) -> Result<Value, D::Error> {
        deeper(|| match self.form {
            _ if self.depth > DEPTH => Err(Error::custom(format!("nested more than {DEPTH} deep"))),
            Form::Scalar(ty) => scalar(ty, reader),
            Form::Option(_) => reader.deserialize_option(self),
            Form::List(_) | Form::Tuple(_) => reader.deserialize_seq(self),
            Form::Map(..) => reader.deserialize_map(self),
            Form::Struct(_) => reader.deserialize_struct("", &[], self),
            Form::Enum(_) => reader.deserialize_enum("", &[], self),
        })
    }
}

impl<'de> Visitor<'de> for Seed<'_> {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match &self.form {
            Form::Tuple(types) => write!(formatter, "a list of {} items", types.len()),
            Form::List(_) => formatter.write_str("a list"),
            Form::Enum(variants) => write!(formatter, "one of {}", names(variants)),
            _ => formatter.write_str("an object"),
        }
    }

    fn visit_none<E>(self) -> Result<Value, E> {
        Ok(Value::option(None))
    }

    fn visit_some<D: Deserializer<'de>>(self, reader: D) -> Result<Value, D::Error> {
        let Form::Option(ty) = self.form else { unreachable!("only an option asks for one") };
        self.inner(ty).deserialize(reader).map(|value| Value::option(Some(value)))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut reader: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        let types: Vec<_> = match &self.form {
            Form::List(ty) => {
                while let Some(item) = reader.next_element_seed(self.inner(ty))? {
                    items.push(item);
                }
                return Ok(Value::list_of(items));
            }
            Form::Tuple(types) => types.iter().collect(),
            Form::Struct(fields) => fields.iter().map(|(_, ty)| *ty).collect(),
            _ => unreachable!("no other form asks for a list"),
        };
        for ty in types {
            items.push(reader.next_element_seed(self.inner(ty))?.ok_or_else(|| Error::invalid_length(items.len(), &self))?);
        }
        match reader.next_element::<IgnoredAny>()? {
            Some(_) => Err(Error::invalid_length(items.len() + 1, &self)),
            None => Ok(Value::compound(0, items)),
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut reader: A) -> Result<Value, A::Error> {
        let fields = match &self.form {
            Form::Struct(fields) => fields,
            Form::Map(keys, values) => {
                let mut entries = imbl::OrdMap::new();
                while let Some((key, value)) = reader.next_entry_seed(self.inner(keys), self.inner(values))? {
                    entries.insert(key, value);
                }
                return Ok(Value::Map(Rc::new(entries)));
            }
            _ => unreachable!("no other form asks for an object"),
        };
        let mut values = vec![None; fields.len()];
        while let Some(key) = reader.next_key::<String>()? {
            match fields.iter().position(|(name, _)| *name == key) {
                Some(position) if values[position].is_some() => return Err(Error::custom(format!("duplicate field `{key}`"))),
                Some(position) => values[position] = Some(reader.next_value_seed(self.inner(fields[position].1))?),
                None => drop(reader.next_value::<IgnoredAny>()?),
            }
        }
        let complete = |(value, (name, ty)): (Option<Value>, &(&str, &Type))| {
            let absent = || matches!(ty, Type::Option(_)).then(|| Value::option(None));
            value.or_else(absent).ok_or_else(|| Error::custom(format!("missing field `{name}`")))
        };
        Ok(Value::compound(0, values.into_iter().zip(fields).map(complete).collect::<Result<_, _>>()?))
    }

    fn visit_enum<A: EnumAccess<'de>>(self, reader: A) -> Result<Value, A::Error> {
        let Form::Enum(variants) = &self.form else { unreachable!("only an enum asks for one") };
        let (name, reader) = reader.variant::<String>()?;
        let Some(position) = variants.iter().position(|(known, _)| *known == name) else {
            return Err(Error::custom(format!("unknown variant `{name}`, expected one of {}", names(variants))));
        };
        let fields = match variants[position].1 {
            [] => reader.unit_variant().map(|()| Vec::new())?,
            [only] => vec![reader.newtype_variant_seed(self.inner(only))?],
            all => reader.tuple_variant(all.len(), Seed { form: Form::Tuple(all), ..self })?.fields().to_vec(),
        };
        Ok(Value::compound(position as u32, fields))
    }
}

fn names(variants: &[(&str, &[Type])]) -> String {
    variants.iter().map(|(name, _)| format!("`{name}`")).collect::<Vec<_>>().join(", ")
}
