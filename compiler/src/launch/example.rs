//! Arguments of the right types for an entry, for a first call.

use serde_json::Value;

use crate::model::{Body, Program, Shape, Type};

/// Lists and options nested deeper than this are left empty, which also ends recursive types.
const FILLED_DEPTH: usize = 4;
/// Nor is one filled whose item needs more values than this.
const FILLED_VALUES: usize = 20;
/// An example that needs more values than this would help no one.
const MOST_VALUES: usize = 500;

/// A JSON object with the entry's arguments in their order, or `None` if the smallest is too large.
pub fn arguments(program: &Program, entry: &Body) -> Option<String> {
    let examples = Examples::new(program);
    let variables = || entry.parameters.iter().map(|parameter| &program.variables[parameter.variable]);
    (examples.total(variables().map(|variable| &variable.ty)) <= MOST_VALUES)
        .then(|| object(variables().map(|variable| (variable.name.as_str(), examples.of(&variable.ty, 0)))))
}

struct Examples<'a> {
    program: &'a Program,
    /// The number of values in each named type's smallest example.
    sizes: Vec<usize>,
}

impl<'a> Examples<'a> {
    fn new(program: &'a Program) -> Self {
        let mut examples = Examples { program, sizes: vec![usize::MAX; program.types.len()] };
        // Each round settles the types that nest one level deeper.
        for _ in 0..MOST_VALUES {
            let sizes = program.types.iter().map(|definition| match &definition.shape {
                Shape::Struct(fields) => examples.total(fields.iter().map(|field| &field.ty)),
                Shape::Enum(variants) => {
                    variants.iter().map(|variant| examples.total(&variant.fields)).min().unwrap_or(usize::MAX)
                }
            });
            let sizes: Vec<_> = sizes.collect();
            if sizes == examples.sizes {
                break;
            }
            examples.sizes = sizes;
        }
        examples
    }

    fn total<'t>(&self, types: impl IntoIterator<Item = &'t Type>) -> usize {
        types.into_iter().fold(1, |total, ty| total.saturating_add(self.size(ty)))
    }

    fn size(&self, ty: &Type) -> usize {
        match ty {
            Type::Named(named) => self.sizes[named.0],
            Type::Tuple(elements) => self.total(elements),
            Type::Result(ok, error) => self.size(ok).min(self.size(error)).saturating_add(1),
            _ => 1,
        }
    }

    fn of(&self, ty: &Type, depth: usize) -> String {
        let inner = |ty: &Type| self.of(ty, depth + 1);
        let array = |types: &[Type]| format!("[{}]", types.iter().map(inner).collect::<Vec<_>>().join(", "));
        let filled = |ty: &Type| (depth < FILLED_DEPTH && self.size(ty) <= FILLED_VALUES).then(|| inner(ty));
        match ty {
            Type::Bool => "true".into(),
            Type::Int => "1".into(),
            Type::Float => "1.5".into(),
            Type::String => quoted("example"),
            Type::Bytes => quoted("ZXhhbXBsZQ=="),
            Type::Duration => "1000".into(),
            Type::Json | Type::Map(..) => "{}".into(),
            Type::Tuple(elements) if elements.is_empty() => "null".into(),
            Type::Tuple(elements) => array(elements),
            Type::List(item) => format!("[{}]", filled(item).unwrap_or_default()),
            Type::Option(item) => filled(item).unwrap_or_else(|| "null".into()),
            Type::Result(ok, error) if self.size(ok) <= self.size(error) => object([("Ok", inner(ok))]),
            Type::Result(_, error) => object([("Err", inner(error))]),
            Type::Channel(protocol) => match self.program.channels.iter().find(|channel| channel.protocol == *protocol) {
                Some(channel) => quoted(&channel.name),
                None => quoted("http://127.0.0.1:7100/-/channels/example"),
            },
            Type::Named(named) => match &self.program.types[*named].shape {
                Shape::Struct(fields) => object(fields.iter().map(|field| (field.name.as_str(), inner(&field.ty)))),
                Shape::Enum(variants) => {
                    let smallest = variants.iter().min_by_key(|variant| self.total(&variant.fields));
                    let variant = smallest.expect("an enum has a variant");
                    match variant.fields.as_slice() {
                        [] => quoted(&variant.name),
                        [only] => object([(variant.name.as_str(), inner(only))]),
                        several => object([(variant.name.as_str(), array(several))]),
                    }
                }
            },
            Type::Handle(_) | Type::Parameter(_) | Type::Unknown(_) | Type::Error => {
                unreachable!("an entry's arguments are data")
            }
        }
    }
}

fn quoted(text: &str) -> String {
    Value::from(text).to_string()
}

fn object<'a>(members: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let members: Vec<_> = members.into_iter().map(|(name, value)| format!("{}: {value}", quoted(name))).collect();
    format!("{{{}}}", members.join(", "))
}
