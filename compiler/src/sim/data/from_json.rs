//! Values from JSON. It asks the services' reader for what the generated types ask it.

use std::fmt;
use std::rc::Rc;

use chorgen_values::json::{self, Invalid};
use chorgen_values::{Bytes, Duration, Json};
use serde::de::{
    Deserialize, DeserializeSeed, Deserializer, EnumAccess, Error, IgnoredAny, MapAccess, SeqAccess, VariantAccess, Visitor,
};

use super::text::Text;
use super::{Value, deeper};
use crate::model::{BodyId, Program, Shape, Type};

/// As in a service with the default limits.
const DEPTH: usize = 256;

/// An entry's arguments, from the object that a caller would post.
pub fn arguments(program: &Program, entry: BodyId, text: &str) -> Result<Vec<Value>, String> {
    let variables = program.bodies[entry].parameters.iter().map(|parameter| &program.variables[parameter.variable]);
    let form = Form::Struct(variables.map(|variable| (variable.name.as_str(), &variable.ty)).collect());
    let read = || json::parse_as(Seed { program, form }, json::object(json::body(text.as_bytes(), DEPTH)?)?);
    read().map(|all| all.fields().to_vec()).map_err(|invalid: Invalid| invalid.to_string())
}

pub(super) fn from_json(program: &Program, ty: &Type, text: &str) -> Result<Value, String> {
    let read = || json::parse_as(Seed::new(program, ty), json::shallow(text.as_bytes(), DEPTH)?);
    read().map_err(|invalid| invalid.to_string())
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
}

impl<'a> Seed<'a> {
    fn new(program: &'a Program, ty: &'a Type) -> Self {
        Seed { program, form: Form::of(program, ty) }
    }

    fn inner(&self, ty: &'a Type) -> Self {
        Seed::new(self.program, ty)
    }
}

fn scalar<'de, D: Deserializer<'de>>(ty: &Type, reader: D) -> Result<Value, D::Error> {
    match ty {
        Type::Bool => bool::deserialize(reader).map(Value::Bool),
        Type::Int => i64::deserialize(reader).map(Value::Int),
        Type::Duration => Duration::deserialize(reader).map(|duration| Value::Int(duration.millis())),
        Type::Float => f64::deserialize(reader).map(Value::Float),
        Type::Json => Json::deserialize(reader).map(|json| Value::Text(Text::of_json(&json))),
        Type::Tuple(_) => <()>::deserialize(reader).map(|()| Value::unit()),
        Type::Bytes => Bytes::deserialize(reader).map(|bytes| Value::Text(Text::new(bytes.into()))),
        _ => String::deserialize(reader).map(|text| Value::string(&text)),
    }
}

impl<'de> DeserializeSeed<'de> for Seed<'_> {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, reader: D) -> Result<Value, D::Error> {
        deeper(|| match self.form {
            Form::Scalar(ty) => scalar(ty, reader),
            Form::Option(_) => reader.deserialize_option(self),
            Form::List(_) => reader.deserialize_seq(self),
            Form::Tuple(types) => reader.deserialize_tuple(types.len(), self),
            Form::Map(..) => reader.deserialize_map(self),
            Form::Struct(_) => reader.deserialize_struct("", &[], self),
            Form::Enum(_) => reader.deserialize_enum("", &[], self),
        })
    }
}

impl<'de> Visitor<'de> for Seed<'_> {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a value of its type")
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
        match self.form {
            Form::List(ty) => {
                while let Some(item) = reader.next_element_seed(self.inner(ty))? {
                    items.push(item);
                }
                Ok(Value::list_of(items))
            }
            // The reader checks the length.
            Form::Tuple(types) => {
                for ty in types {
                    items.extend(reader.next_element_seed(self.inner(ty))?);
                }
                Ok(Value::compound(0, items))
            }
            _ => unreachable!("no other form asks for a list"),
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
            return Err(Error::custom(json::unknown_variant(&name, &Vec::from_iter(variants.iter().map(|(name, _)| *name)))));
        };
        let fields = match variants[position].1 {
            [] => reader.unit_variant().map(|()| Vec::new())?,
            [only] => vec![reader.newtype_variant_seed(self.inner(only))?],
            all => reader.tuple_variant(all.len(), Seed { form: Form::Tuple(all), ..self })?.fields().to_vec(),
        };
        Ok(Value::compound(position as u32, fields))
    }
}
