//! A whole program's tables.

use std::collections::BTreeSet;

use super::protocol::{ProtocolGraph, StateId};
use super::{Body, BodyId, Expr, ProtocolId, RoleId, Type, TypeDefinition, VarId};
use crate::source::Span;

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub types: Vec<TypeDefinition>,
    pub consts: Vec<Const>,
    pub functions: Vec<Function>,
    pub roles: Vec<Role>,
    pub inputs: Vec<Input>,
    pub protocols: Vec<Protocol>,
    /// The steps of every protocol.
    pub graph: ProtocolGraph,
    pub channels: Vec<Channel>,
    pub sessions: Vec<Session>,
    pub bodies: Vec<Body>,
    /// The variables of all functions, processes and routines.
    pub variables: Vec<Variable>,
    /// See [`Program::is_durable`].
    #[doc(hidden)]
    pub durable: BTreeSet<BodyId>,
}

impl Program {
    /// Whether the body is an entry or an `accept` that its attribute, or the manifest, makes durable.
    pub fn is_durable(&self, body: BodyId) -> bool {
        self.durable.contains(&body)
    }

    pub fn add_variable(&mut self, name: impl Into<String>, ty: Type, span: Span) -> VarId {
        self.variables.push(Variable { name: name.into(), ty, span });
        VarId(self.variables.len() - 1)
    }
}

#[derive(Clone, Debug)]
pub struct Variable {
    /// Not unique, even in one function.
    pub name: String,
    pub ty: Type,
    pub span: Span,
}

/// A constant's value has no effect, and does not depend on itself.
#[derive(Clone, Debug)]
pub struct Const {
    pub name: String,
    pub doc: String,
    pub span: Span,
    pub value: Expr,
}

/// A function. A generic one stands here once as written, and once for each list of type arguments.
#[derive(Clone, Debug)]
pub struct Function {
    pub name: String,
    pub doc: String,
    pub span: Span,
    pub role: Option<RoleId>,
    pub type_arguments: Vec<Type>,
    /// Whether it is free of generic parameters. Concrete code calls only concrete functions.
    pub concrete: bool,
    pub parameters: Vec<VarId>,
    pub result: Type,
    /// `None` for a method of the role's Rust trait.
    pub body: Option<Expr>,
}

#[derive(Clone, Debug)]
pub struct Role {
    pub name: String,
    pub doc: String,
    pub span: Span,
    /// Whether this project builds it: it is the project's own, or a dependency's that runs a process here.
    pub built: bool,
}

/// `input paid(Payment) by order_id;`
#[derive(Clone, Debug)]
pub struct Input {
    pub name: String,
    pub doc: String,
    pub span: Span,
    pub role: RoleId,
    pub ty: Type,
    /// The correlation set. Within a role, a field's name has one type: `String`, `Int` or `Bool`.
    pub fields: Vec<(String, Type)>,
}

#[derive(Clone, Debug)]
pub struct Protocol {
    pub name: String,
    pub doc: String,
    pub span: Span,
    pub parties: Vec<String>,
    pub start: StateId,
    /// Whether the compiler worked it out, for a `_`.
    pub inferred: bool,
}

#[derive(Clone, Debug)]
pub struct Channel {
    pub name: String,
    pub doc: String,
    pub span: Span,
    pub protocol: ProtocolId,
}

/// One place that names a session: a `start`, an `accept`, a parameter, a `links` or a delegation from an `extern`.
#[derive(Clone, Debug)]
pub struct Session {
    pub name: String,
    pub span: Span,
    /// Where its protocol is named, or the `_` that stands for it.
    pub protocol_span: Span,
    pub protocol: ProtocolId,
    /// Whether the text sends to an outsider before it has received what that sends first.
    #[doc(hidden)]
    pub reordered: bool,
}
