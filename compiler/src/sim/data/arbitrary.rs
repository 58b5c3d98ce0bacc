//! Values of any type, made up from a series of numbers. They stand for what comes from outside.

use std::rc::Rc;

use super::{Value, deeper};
use crate::model::{Program, Shape, Type, TypeId};

/// Below this depth collections are empty, and no type holds itself.
const FREE_DEPTH: usize = 4;
/// How many parts of one value are tried.
const PARTS: usize = 100_000;

/// An `Int` is its number modulo 100. `None` if the type has no small value.
pub(in crate::sim) fn arbitrary(program: &Program, ty: &Type, draw: &mut dyn FnMut() -> u64) -> Option<Value> {
    Maker { program, draw, parts: 0, open: Vec::new() }.make(ty, 0)
}

struct Maker<'m> {
    program: &'m Program,
    draw: &'m mut dyn FnMut() -> u64,
    parts: usize,
    /// The types that are being made below [`FREE_DEPTH`].
    open: Vec<TypeId>,
}

impl Maker<'_> {
    fn make(&mut self, ty: &Type, depth: usize) -> Option<Value> {
        self.parts += 1;
        if self.parts > PARTS {
            return None;
        }
        let number = ((self.draw)() % 100) as usize;
        let length = if depth < FREE_DEPTH { number % 4 } else { 0 };
        Some(match ty {
            Type::Bool => Value::Bool(number % 2 == 1),
            Type::Int | Type::Duration => Value::Int(number as i64),
            Type::Float => Value::Float(number as f64 / 4.0),
            Type::String | Type::Bytes => Value::string(&format!("text {number}")),
            Type::Json => Value::string(&number.to_string()),
            Type::Channel(_) => Value::string(&format!("outside_{number}")),
            Type::Tuple(elements) => self.compound(0, elements, depth)?,
            Type::List(item) => Value::list_of((0..length).filter_map(|_| self.make(item, depth + 1))),
            Type::Map(key, value) => {
                let entries = (0..length).filter_map(|_| Some((self.make(key, depth + 1)?, self.make(value, depth + 1)?)));
                Value::Map(Rc::new(entries.collect()))
            }
            Type::Option(item) => Value::option((length > 0).then(|| self.make(item, depth + 1)).flatten()),
            Type::Result(ok, error) => self.variant(&[vec![&**ok], vec![&**error]], number, depth)?,
            Type::Named(named) => self.named(*named, number, depth)?,
            Type::Handle(_) | Type::Parameter(_) | Type::Unknown(_) | Type::Error => return None,
        })
    }

    fn named(&mut self, named: TypeId, number: usize, depth: usize) -> Option<Value> {
        if self.open.contains(&named) {
            return None;
        }
        let variants: Vec<Vec<&Type>> = match &self.program.types[named].shape {
            Shape::Struct(fields) => vec![fields.iter().map(|field| &field.ty).collect()],
            Shape::Enum(variants) => variants.iter().map(|variant| variant.fields.iter().collect()).collect(),
        };
        let outer = self.open.len();
        self.open.extend((depth >= FREE_DEPTH).then_some(named));
        let value = self.variant(&variants, number, depth);
        self.open.truncate(outer);
        value
    }

    /// The first variant, counting from `number`, that can be made.
    fn variant(&mut self, variants: &[Vec<&Type>], number: usize, depth: usize) -> Option<Value> {
        let mut positions = (0..variants.len()).map(|offset| (number + offset) % variants.len());
        positions.find_map(|position| self.compound(position, variants[position].iter().copied(), depth))
    }

    fn compound<'t>(&mut self, variant: usize, fields: impl IntoIterator<Item = &'t Type>, depth: usize) -> Option<Value> {
        let fields = deeper(|| fields.into_iter().map(|ty| self.make(ty, depth + 1)).collect::<Option<_>>())?;
        Some(Value::compound(variant as u32, fields))
    }
}

impl Value {
    /// This struct with another value in one field.
    pub(in crate::sim) fn with_field(&self, position: usize, value: Value) -> Value {
        let mut fields = self.fields().to_vec();
        fields[position] = value;
        Value::compound(0, fields)
    }
}
