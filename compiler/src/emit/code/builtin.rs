//! Writes calls of the built-in functions.

use proc_macro2::TokenStream;
use quote::quote;

use super::Writer;
use super::operand::Pass::{self, Lend, Own, Typed, View};
use crate::model::{Builtin, Expr, ExprKind, Literal, Type};
use crate::source::Span;

/// A function of the runtime's `value` module, and how it takes its operands.
enum Target {
    Plain(TokenStream, &'static [Pass]),
    /// It takes the source position too, and can fail.
    Checked(TokenStream, &'static [Pass]),
}

fn target(builtin: Builtin, first: &Type) -> Option<Target> {
    use Target::{Checked, Plain};
    Some(match (builtin, first) {
        (Builtin::Len, _) => Plain(quote!(len), &[Lend]),
        (Builtin::Int, Type::Float) => Checked(quote!(truncate), &[Own]),
        (Builtin::Int, Type::String) => Checked(quote!(parse_int), &[Lend]),
        (Builtin::Float, Type::Int) => Plain(quote!(float), &[Own]),
        (Builtin::Float, Type::String) => Checked(quote!(parse_float), &[Lend]),
        (Builtin::Abs, _) => Checked(quote!(abs), &[Typed]),
        (Builtin::Min, _) => Plain(quote!(min), &[Typed, Own]),
        (Builtin::Max, _) => Plain(quote!(max), &[Typed, Own]),
        (Builtin::Range, _) => Checked(quote!(range), &[Own, Own]),
        (Builtin::Push, _) => Plain(quote!(push), &[Typed, Own]),
        (Builtin::Slice, Type::String) => Checked(quote!(slice_text), &[Lend, Own, Own]),
        (Builtin::Slice, Type::Bytes) => Checked(quote!(slice_bytes), &[Lend, Own, Own]),
        (Builtin::Slice, _) => Checked(quote!(slice), &[Lend, Own, Own]),
        (Builtin::Contains, Type::List(_)) => Plain(quote!(contains), &[Lend, Lend]),
        (Builtin::Contains, Type::Bytes) => Plain(quote!(contains_bytes), &[Lend, Lend]),
        (Builtin::Sum, _) => Checked(quote!(sum), &[Lend]),
        (Builtin::Sorted, _) => Plain(quote!(sorted), &[Typed]),
        (Builtin::Insert, _) => Plain(quote!(insert), &[Typed, Own, Own]),
        (Builtin::Keys, _) => Plain(quote!(keys), &[Lend]),
        (Builtin::Text, _) => Checked(quote!(text), &[Own]),
        _ => return None,
    })
}

impl Writer<'_> {
    pub(super) fn builtin(&mut self, builtin: Builtin, operands: &[Expr], span: Span) -> TokenStream {
        let unit = Type::UNIT;
        let first = operands.first().map_or(&unit, |operand| &operand.ty);
        let with = |passes: &[Pass]| operands.iter().zip(passes.iter().copied()).collect::<Vec<_>>();
        match target(builtin, first) {
            Some(Target::Checked(function, passes)) => self.checked(function, &with(passes), span),
            Some(Target::Plain(function, passes)) => {
                let operands = self.operands(&with(passes));
                quote!(value::#function(#(#operands),*))
            }
            None if builtin == Builtin::Str => self.text_of(&operands[0], span),
            None if builtin == Builtin::Print => {
                let (text, at) = (self.text_of(&operands[0], span), self.at(span, "print"));
                quote!(value::print(process, #text, #at))
            }
            None => self.method(builtin, first, operands, span),
        }
    }

    /// The built-in functions that are methods of a value or of the process.
    fn method(&mut self, builtin: Builtin, first: &Type, operands: &[Expr], span: Span) -> TokenStream {
        let passes = match builtin {
            Builtin::Contains | Builtin::Get => [View, Lend],
            Builtin::Random => [Own; 2],
            _ => [Typed; 2],
        };
        let ([one, other], at) = (self.pass(operands, passes), self.at(span, &format!("{builtin:?}")));
        match (builtin, first) {
            (Builtin::Int, Type::Bool) => quote!(i64::from(#one)),
            (Builtin::Int, Type::Duration) => quote!(#one.millis()),
            (Builtin::Contains, Type::String) => quote!(#one.contains(#other)),
            (Builtin::Contains, _) => quote!(#one.contains_key(#other)),
            (Builtin::Get, Type::Map(_, value)) if self.is_copy(value) => quote!(#one.get(#other).copied()),
            (Builtin::Get, _) => quote!(#one.get(#other).cloned()),
            (Builtin::Map, _) => quote!(types::Map::new()),
            (Builtin::Bytes, _) => quote!(types::Bytes::from(#one)),
            (Builtin::Now, _) => quote!(process.now()),
            (Builtin::Sleep, _) => quote!(process.sleep(#one.to_std(), #at).await),
            (Builtin::Random, _) => quote!(process.random(#one, #at)?),
            (Builtin::FreshId, _) => quote!(process.fresh_id()),
            (Builtin::Fail, _) => match &operands[0].kind {
                ExprKind::Literal(Literal::String(message)) => quote!(return Err(Fault::new(#at, #message))),
                _ => quote!(return Err(Fault::new(#at, #one))),
            },
            // `int` of an `Int`, and `float` of a `Float`.
            _ => quote!(value::typed(#one)),
        }
    }

    fn text_of(&mut self, operand: &Expr, span: Span) -> TokenStream {
        match operand.ty {
            Type::String => {
                let text = self.typed(operand);
                quote!(value::typed(#text))
            }
            Type::Int | Type::Bool | Type::Bytes => {
                let value = self.single(operand, View);
                quote!(#value.to_string())
            }
            _ => self.checked(quote!(show), &[(operand, Lend)], span),
        }
    }
}
