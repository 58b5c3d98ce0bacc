//! Writes the body of one Rust function.
//!
//! A body is written twice. The first time records its flow, and the second uses the facts that follow from that. So which
//! events are recorded never depends on a fact. Every operand stands in parentheses, and `tidy` removes the needless ones.

mod action;
mod builtin;
mod control;
mod durable;
mod expr;
mod operand;
mod pattern;
mod step;
mod variable;

use std::collections::{HashMap, HashSet};

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use super::Shared;
use super::calls::Callable;
use super::flow::{Facts, Flow, Site};
use super::names::{Case, Namespace};
use super::tables::{Ids, Positions};
use crate::model::{Expr, Type, VarId};
use crate::projection::structure::Step;
use crate::source::Span;

pub use expr::scalar;

/// What a caller must know of a role's callables.
#[derive(Default)]
pub struct Signatures {
    pub names: HashMap<Callable, Ident>,
    pub parameters: HashMap<Callable, Vec<Parameter>>,
    pub ids: Ids,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Parameter {
    pub variable: VarId,
    /// Whether it is passed by reference, because it is only read.
    pub lent: bool,
}

pub enum Source<'a> {
    /// Its value is the result.
    Value(&'a Expr),
    /// Only its effects count.
    Effect(&'a Expr),
    Steps(Vec<Step>),
}

pub struct Written {
    /// As in a signature, with their types.
    pub parameters: Vec<TokenStream>,
    pub body: TokenStream,
    pub positions: Positions,
}

/// What the first writing found.
pub struct Survey {
    pub facts: Facts,
    /// The variables whose value is kept or replaced. As parameters, they are passed by value.
    pub kept: HashSet<VarId>,
}

/// A read that would move its place if it could.
struct Take {
    site: Site,
    variable: VarId,
    /// Whether the move would save less than the caller's copy of the whole variable would cost.
    slight: bool,
}

struct Writer<'a> {
    shared: &'a Shared<'a>,
    signatures: &'a Signatures,
    own: Callable,
    facts: &'a Facts,
    flow: Flow,
    namespace: Namespace,
    variables: HashMap<VarId, Ident>,
    lent: HashSet<VarId>,
    takes: Vec<Take>,
    kept: HashSet<VarId>,
    /// Statements that must run before the expression that is being written.
    before: TokenStream,
    /// The loops and blocks around this place.
    targets: Vec<control::Target>,
    positions: Positions,
}

pub fn survey(shared: &Shared, signatures: &Signatures, own: Callable, source: &Source) -> Survey {
    let none = Facts::default();
    let mut writer = Writer::new(shared, signatures, own, &none);
    writer.function(source);
    let facts = writer.flow.facts();
    let result = if let Source::Value(value) = source { super::types::parts(&value.ty) } else { vec![] };
    let worthwhile = |take: &&Take| !take.slight || result.contains(&&shared.program.variables[take.variable].ty);
    let moved = writer.takes.iter().filter(|take| facts.last.contains(&take.site)).filter(worthwhile).map(|take| take.variable);
    let replaced = signatures.parameters[&own].iter().map(|parameter| parameter.variable);
    let replaced = replaced.filter(|&variable| writer.flow.uses(variable).1 > 1);
    let kept = moved.chain(replaced).chain(writer.kept.iter().copied()).collect();
    Survey { facts, kept }
}

pub fn write(shared: &Shared, signatures: &Signatures, own: Callable, source: &Source, facts: &Facts) -> Written {
    Writer::new(shared, signatures, own, facts).function(source)
}

impl<'a> Writer<'a> {
    fn new(shared: &'a Shared<'a>, signatures: &'a Signatures, own: Callable, facts: &'a Facts) -> Writer<'a> {
        let lent = signatures.parameters[&own].iter().filter(|parameter| parameter.lent).map(|parameter| parameter.variable);
        Writer {
            shared,
            signatures,
            own,
            facts,
            flow: Flow::new(),
            namespace: Namespace::without("logic process own"),
            variables: HashMap::new(),
            lent: lent.collect(),
            takes: vec![],
            kept: HashSet::new(),
            before: TokenStream::new(),
            targets: vec![],
            positions: Positions::default(),
        }
    }

    fn function(&mut self, source: &Source) -> Written {
        self.flow.open_statement();
        let parameters = self.signatures.parameters[&self.own].iter().map(|&parameter| self.parameter(parameter)).collect();
        self.flow.close_statement();
        let succeed = |writer: &mut Self, value: &Expr| {
            let value = writer.evaluate(value);
            writer.finish(value)
        };
        let body = match source {
            Source::Value(value) => self.statements(value, succeed),
            Source::Effect(value) => {
                let effects = self.effects(value);
                quote!(#effects Ok(()))
            }
            Source::Steps(steps) => self.steps(steps),
        };
        Written { parameters, body, positions: std::mem::take(&mut self.positions) }
    }

    /// Returns `value` from this function.
    fn finish(&self, value: TokenStream) -> TokenStream {
        if self.shared.calls.form(self.own).is_stacked() {
            quote!(return Ok(Step::Return(#value));)
        } else {
            quote!(return Ok(#value);)
        }
    }

    /// Writes one statement, after the declarations and the preparations that it needs.
    fn statement(&mut self, write: impl FnOnce(&mut Self) -> TokenStream) -> TokenStream {
        let start = self.flow.open_statement();
        let mut code = self.declarations(start);
        let (before, own) = self.prepared(write);
        self.flow.close_statement();
        code.extend([before, own]);
        code
    }

    /// What `write` wants to run first, and what it writes.
    fn prepared(&mut self, write: impl FnOnce(&mut Self) -> TokenStream) -> (TokenStream, TokenStream) {
        let outer = std::mem::take(&mut self.before);
        let own = write(self);
        (std::mem::replace(&mut self.before, outer), own)
    }

    /// A name that no variable has.
    fn temporary(&mut self, name: &str) -> Ident {
        self.namespace.identifier(name, Case::Binding)
    }

    fn rust(&self, ty: &Type) -> TokenStream {
        self.shared.types.rust(ty)
    }

    fn is_copy(&self, ty: &Type) -> bool {
        self.shared.types.is_copy(ty)
    }

    fn at(&mut self, span: Span, purpose: &str) -> TokenStream {
        self.positions.at(span, purpose)
    }
}
