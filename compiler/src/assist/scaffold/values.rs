//! A placeholder for a value of any type.

use crate::assist::names::Imports;
use crate::model::{Program, Shape, Type, TypeId};

/// How many structs and enums one placeholder may visit. Sharing can make the least value of a type enormous.
const MOST_VISITS: usize = 1000;

/// The simplest expression of type `ty`. `Json` has none, so that one fails when it runs.
pub(super) fn placeholder(program: &Program, imports: &mut Imports, ty: &Type) -> String {
    let mut builder = Builder { program, imports, open: Vec::new(), visits: 0 };
    builder.value(ty).unwrap_or_else(|| "fail(\"this value is yet to be written\")".into())
}

struct Builder<'a, 'i> {
    program: &'a Program,
    imports: &'a mut Imports<'i>,
    /// The types whose value is being built, which a finite value avoids.
    open: Vec<TypeId>,
    visits: usize,
}

impl Builder<'_, '_> {
    fn value(&mut self, ty: &Type) -> Option<String> {
        Some(match ty {
            Type::Bool => "false".into(),
            Type::Int => "0".into(),
            Type::Float => "0.0".into(),
            Type::String => "\"\"".into(),
            Type::Bytes => "bytes(\"\")".into(),
            Type::Duration => "0s".into(),
            Type::List(_) => "[]".into(),
            Type::Map(..) => "map()".into(),
            Type::Option(_) => "None".into(),
            Type::Tuple(elements) => format!("({}{})", self.values(elements)?, if elements.len() == 1 { "," } else { "" }),
            Type::Result(value, error) => {
                self.value(value).map(|value| format!("Ok({value})")).or_else(|| Some(format!("Err({})", self.value(error)?)))?
            }
            Type::Channel(protocol) => {
                let channel = self.program.channels.iter().find(|channel| channel.protocol == *protocol)?;
                self.imports.item(&channel.name, channel.span);
                channel.name.clone()
            }
            Type::Named(id) if !self.open.contains(id) && self.visits < MOST_VISITS => {
                self.visits += 1;
                self.open.push(*id);
                let value = self.named(*id);
                self.open.pop();
                value?
            }
            _ => return None,
        })
    }

    fn values(&mut self, types: &[Type]) -> Option<String> {
        Some(types.iter().map(|ty| self.value(ty)).collect::<Option<Vec<_>>>()?.join(", "))
    }

    fn named(&mut self, id: TypeId) -> Option<String> {
        let definition = &self.program.types[id];
        let rest = match &definition.shape {
            Shape::Struct(fields) if fields.is_empty() => String::new(),
            Shape::Struct(fields) => {
                let fields = fields.iter().map(|field| Some(format!("{}: {}", field.name, self.value(&field.ty)?)));
                format!(" {{ {} }}", fields.collect::<Option<Vec<_>>>()?.join(", "))
            }
            Shape::Enum(variants) => match variants.iter().find(|variant| variant.fields.is_empty()) {
                Some(plain) => format!("::{}", plain.name),
                None => {
                    variants.iter().find_map(|variant| Some(format!("::{}({})", variant.name, self.values(&variant.fields)?)))?
                }
            },
        };
        self.imports.item(&definition.name, definition.span);
        Some(definition.name.clone() + &rest)
    }
}
