//! The types of values.

use super::{ProtocolId, TypeId};
use crate::source::Span;

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Type {
    Bool,
    Int,
    Float,
    String,
    Bytes,
    Duration,
    Json,
    /// `()` has no elements.
    Tuple(Vec<Type>),
    List(Box<Type>),
    Map(Box<Type>, Box<Type>),
    Option(Box<Type>),
    Result(Box<Type>, Box<Type>),
    Channel(ProtocolId),
    Named(TypeId),
    /// Something that a process holds and no user can name as a value.
    Handle(Handle),
    /// A generic parameter. It occurs only in code that is not `concrete`.
    Parameter(String),
    /// Not yet inferred. None is left after checking.
    Unknown(usize),
    /// The type of what has already been reported. It fits everywhere.
    Error,
}

impl Type {
    pub const UNIT: Type = Type::Tuple(Vec::new());
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Handle {
    /// The address of a process. It can be sent.
    Peer,
    /// The addresses of a list of processes. They can be sent.
    Peers,
    /// The identity of a session. It can be sent.
    Session,
    /// One end of the two-way connection between two parties of a session. Copies share their state.
    Line,
    /// One end of a frame. Copies share their state.
    Frame(FrameEnd),
    /// One end of a frame for each member of a list.
    Frames(FrameEnd),
    /// One process that has become a server. It is released when the last copy of the handle goes.
    Server,
    /// What remains of a list, or of `Peers`, that a `for` goes through. It holds the items' type.
    Iterator(Box<Type>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FrameEnd {
    pub sends: bool,
    /// `None` for a frame that carries a label.
    pub payload: Option<Box<Type>>,
}

#[derive(Clone, Debug)]
pub struct TypeDefinition {
    /// Types from different packages can have the same name.
    pub name: String,
    pub doc: String,
    pub span: Span,
    pub shape: Shape,
}

#[derive(Clone, Debug)]
pub enum Shape {
    Struct(Vec<Field>),
    Enum(Vec<Variant>),
}

#[derive(Clone, Debug)]
pub struct Field {
    pub name: String,
    pub doc: String,
    pub ty: Type,
}

#[derive(Clone, Debug)]
pub struct Variant {
    pub name: String,
    pub doc: String,
    pub fields: Vec<Type>,
}
