//! Writes a `match`. What Rust's patterns cannot test (text, durations, and whatever is inside a box) goes into a guard.

use proc_macro2::TokenStream;
use quote::quote;

use super::Writer;
use super::operand::Pass;
use crate::emit::print::literal;
use crate::emit::types::tuple;
use crate::model::{Constructor, Expr, Literal, Pattern, Shape, Type};

/// What one pattern adds to its arm.
#[derive(Default)]
struct Arm {
    /// Whether the pattern tests the value. It does not when it takes apart what a guard has accepted.
    tests: bool,
    binds: bool,
    guards: Vec<TokenStream>,
    /// The statements that open the arm.
    opening: TokenStream,
}

fn inner(pattern: &Pattern) -> &[Pattern] {
    match pattern {
        Pattern::Variant(_, inner) | Pattern::Tuple(inner) => inner,
        _ => &[],
    }
}

fn binds(pattern: &Pattern) -> bool {
    matches!(pattern, Pattern::Bind(_)) || inner(pattern).iter().any(binds)
}

fn tests(pattern: &Pattern) -> bool {
    matches!(pattern, Pattern::Literal(_) | Pattern::Variant(..)) || inner(pattern).iter().any(tests)
}

fn guard(conditions: &[TokenStream]) -> Option<TokenStream> {
    conditions.split_first().map(|(first, rest)| quote!(if #first #(&& #rest)*))
}

impl Writer<'_> {
    /// `body` writes the statements of the arm at a position.
    pub(super) fn matching(
        &mut self,
        value: &Expr,
        patterns: &[&Pattern],
        mut body: impl FnMut(&mut Self, usize) -> TokenStream,
    ) -> TokenStream {
        let consumes = patterns.iter().any(|pattern| self.consumes(pattern));
        let as_text = value.ty == Type::String && !consumes;
        let subject = match (as_text, self.is_slice(value)) {
            _ if consumes => self.single(value, Pass::Typed),
            (true, true) => self.single(value, Pass::Lend),
            (true, false) => {
                let text = self.single(value, Pass::View);
                quote!(#text.as_str())
            }
            (false, _) => self.single(value, Pass::View),
        };
        let mut guarded = false;
        let arms = self.arms(patterns.len(), |writer, at| {
            let mut arm = Arm { tests: true, binds: true, ..Arm::default() };
            let pattern = writer.statement(|writer| match patterns[at] {
                Pattern::Literal(text) if as_text => literal(text),
                pattern => writer.pattern(pattern, &mut arm),
            });
            guarded |= !arm.guards.is_empty();
            let (guard, opening, body) = (guard(&arm.guards), arm.opening, body(writer, at));
            quote!(#pattern #guard => { #opening #body })
        });
        let open = guarded && patterns.iter().all(|pattern| tests(pattern));
        let rest = open.then(|| quote!(_ => unreachable!("the arms cover every value"),));
        quote!(match #subject { #(#arms)* #rest })
    }

    /// Whether the pattern needs its value for itself.
    fn consumes(&self, pattern: &Pattern) -> bool {
        match pattern {
            Pattern::Bind(variable) => !self.is_copy(self.type_of(*variable)),
            _ => inner(pattern).iter().enumerate().any(|(at, part)| match self.is_boxed_part(pattern, at) {
                true => binds(part),
                false => self.consumes(part),
            }),
        }
    }

    fn is_boxed_part(&self, pattern: &Pattern, at: usize) -> bool {
        let Pattern::Variant(Constructor::Named(ty, variant), _) = pattern else { return false };
        let Shape::Enum(variants) = &self.shared.program.types[*ty].shape else { return false };
        self.shared.types.is_boxed(*ty, &variants[*variant].fields[at])
    }

    fn pattern(&mut self, pattern: &Pattern, arm: &mut Arm) -> TokenStream {
        let parts = inner(pattern).iter().enumerate().map(|(at, part)| match self.is_boxed_part(pattern, at) {
            true => self.boxed(part, arm),
            false => self.pattern(part, arm),
        });
        let parts: Vec<_> = parts.collect();
        match pattern {
            Pattern::Bind(variable) if arm.binds => self.bind(Some(*variable), &mut arm.opening),
            Pattern::Literal(wanted @ (Literal::String(_) | Literal::Duration(_))) if arm.tests => {
                let (found, code) = (self.temporary("found"), literal(wanted));
                arm.guards.push(if matches!(wanted, Literal::String(_)) {
                    quote!(#found == #code)
                } else {
                    quote!(*#found == #code)
                });
                quote!(ref #found)
            }
            Pattern::Literal(wanted) if arm.tests => literal(wanted),
            Pattern::Variant(constructor, _) => self.variant(*constructor, &parts),
            Pattern::Tuple(_) => tuple(&parts),
            Pattern::Any | Pattern::Bind(_) | Pattern::Literal(_) => quote!(_),
        }
    }

    fn boxed(&mut self, pattern: &Pattern, arm: &mut Arm) -> TokenStream {
        let (tested, taken) = (arm.tests && tests(pattern), arm.binds && binds(pattern));
        if !tested && !taken {
            return quote!(_);
        }
        let name = match pattern {
            Pattern::Bind(variable) => self.temporary(&format!("boxed_{}", self.shared.program.variables[*variable].name)),
            _ => self.temporary("boxed"),
        };
        if tested {
            let mut test = Arm { tests: true, ..Arm::default() };
            let (pattern, guard) = (self.pattern(pattern, &mut test), guard(&test.guards));
            arm.guards.push(quote!(matches!(*#name.value(), #pattern #guard)));
        }
        if !taken {
            return quote!(ref #name);
        }
        let mut take = Arm { binds: true, ..Arm::default() };
        let otherwise = tests(pattern).then(|| quote!(else { unreachable!("the guard has tested this") }));
        let (pattern, opening) = (self.pattern(pattern, &mut take), take.opening);
        arm.opening.extend(quote!(let #pattern = #name.into_inner() #otherwise; #opening));
        quote!(#name)
    }
}
