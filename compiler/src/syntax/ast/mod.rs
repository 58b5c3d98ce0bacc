//! The syntax tree: what the user wrote, with no name resolved.

mod local;
mod statement;

pub use local::*;
pub use statement::*;

use crate::source::Span;

/// The parsed files of one project, or of one of its dependencies. They share a name space.
#[derive(Clone, Debug, Default)]
pub struct Package {
    pub name: String,
    pub files: Vec<File>,
    /// What `use` can name: each dependency's name, and its position among the compilation's packages.
    pub dependencies: Vec<(String, usize)>,
}

#[derive(Clone, Debug, Default)]
pub struct File {
    pub id: crate::source::FileId,
    pub items: Vec<Item>,
    /// Every comment, `///` ones too, in order.
    pub comments: Vec<Span>,
}

#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Item {
    /// The `///` lines above the item, without their slashes.
    pub doc: String,
    pub span: Span,
    pub kind: ItemKind,
}

#[derive(Clone, Debug)]
pub enum ItemKind {
    /// `use a::b::c;` has the path `a::b` and one name; `use a::{b, c};` has two names.
    Use {
        path: Vec<Name>,
        names: Vec<Name>,
    },
    Struct {
        name: Name,
        fields: Vec<Field>,
    },
    Enum {
        name: Name,
        variants: Vec<Variant>,
    },
    Const {
        name: Name,
        ty: Type,
        value: Expr,
    },
    Function(Function),
    /// The members are `Function` and `Input` items.
    Role {
        name: Name,
        members: Vec<Item>,
    },
    Input {
        name: Name,
        ty: Type,
        by: Vec<Name>,
    },
    Protocol(Protocol),
    Channel {
        name: Name,
        protocol: Name,
    },
    Proc(Choreography),
    Entry(Choreography),
    Endpoint(Choreography),
    Accept(Accept),
    /// An item whose head does not parse. Uses of its name raise no further error.
    Error {
        name: Option<Name>,
    },
    /// It belongs to the next item of another kind, which has all the `///` lines. Only one that fits is in the tree.
    Attribute(Attribute),
}

/// `#[name]` or `#[name(settings)]`
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Attribute {
    pub name: Name,
    pub settings: Vec<Setting>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Setting {
    /// `times = 5`
    Named(Name, Expr),
    /// `GET "/orders"`
    Tagged(Name, Expr),
    Value(Expr),
}

#[derive(Clone, Debug)]
pub struct Field {
    pub doc: String,
    pub name: Name,
    pub ty: Type,
}

#[derive(Clone, Debug)]
pub struct Variant {
    pub doc: String,
    pub span: Span,
    pub name: Name,
    pub fields: Vec<Type>,
}

#[derive(Clone, Debug)]
pub struct Type {
    pub span: Span,
    pub kind: TypeKind,
}

#[derive(Clone, Debug)]
pub enum TypeKind {
    Named(Name, Vec<Type>),
    /// `()` has no elements. `(T)` is parsed as `T`, and `(T,)` as a tuple of one.
    Tuple(Vec<Type>),
}

#[derive(Clone, Debug)]
pub struct Function {
    pub name: Name,
    pub generics: Vec<Name>,
    pub parameters: Vec<Field>,
    pub result: Option<Type>,
    pub body: Option<Body>,
}

#[derive(Clone, Debug)]
pub struct Protocol {
    pub name: Name,
    pub parties: Vec<Name>,
    pub steps: Steps,
}

#[derive(Clone, Debug)]
pub struct Steps {
    /// From brace to brace.
    pub span: Span,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug)]
pub struct Step {
    pub span: Span,
    pub kind: StepKind,
}

#[derive(Clone, Debug)]
pub enum StepKind {
    Message {
        from: Name,
        to: Name,
        operation: Name,
        ty: Type,
    },
    Delegation {
        from: Name,
        to: Name,
        operation: Name,
        rest: Name,
        party: Name,
    },
    Label {
        from: Name,
        to: Name,
        label: Name,
    },
    Choice {
        from: Name,
        to: Name,
        branches: Vec<(Name, Steps)>,
    },
    Include {
        protocol: Name,
        parties: Vec<Name>,
    },
    Error,
    /// A label or a choice that `Label` and `Choice` cannot hold: a label carries a value, or each branch names its receiver.
    Labels {
        from: Name,
        form: LabelsForm,
        branches: Vec<Alternative>,
    },
}

/// How the labels of a step are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LabelsForm {
    /// `A -> B[ok(Int)];`
    Single,
    /// `choice A -> B { ok(Int) => { } }`
    Choice,
    /// `choice A { B[ok(Int)] => { } }`
    OpenChoice,
}

/// One branch of a choice in a protocol.
#[derive(Clone, Debug)]
pub struct Alternative {
    pub to: Name,
    pub label: Name,
    pub ty: Option<Type>,
    pub steps: Steps,
}

/// An [`Alternative`], whichever kind of step holds it.
#[derive(Clone, Copy)]
pub(crate) struct Branch<'a> {
    pub to: &'a Name,
    pub label: &'a Name,
    pub ty: Option<&'a Type>,
    pub steps: &'a [Step],
}

impl StepKind {
    /// The sender and the branches of a label or a choice.
    pub(crate) fn branches(&self) -> Option<(&Name, Vec<Branch<'_>>)> {
        match self {
            StepKind::Label { from, to, label } => Some((from, vec![Branch { to, label, ty: None, steps: &[] }])),
            StepKind::Choice { from, to, branches } => {
                Some((from, branches.iter().map(|(label, steps)| Branch { to, label, ty: None, steps: &steps.steps }).collect()))
            }
            StepKind::Labels { from, branches, .. } => {
                let all = branches.iter();
                Some((
                    from,
                    all.map(|b| Branch { to: &b.to, label: &b.label, ty: b.ty.as_ref(), steps: &b.steps.steps }).collect(),
                ))
            }
            StepKind::Message { .. } | StepKind::Delegation { .. } | StepKind::Include { .. } | StepKind::Error => None,
        }
    }
}

/// A `proc`, an `entry` or an `endpoint`.
#[derive(Clone, Debug)]
pub struct Choreography {
    pub name: Name,
    pub generics: Vec<Name>,
    pub parameters: Vec<Parameter>,
    pub results: Vec<LocatedType>,
    pub block: Block,
}

#[derive(Clone, Debug)]
pub struct Accept {
    pub session: Name,
    pub protocol: Name,
    pub members: Vec<Member>,
    pub channel: Name,
    pub block: Block,
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub doc: String,
    pub span: Span,
    pub name: Name,
    pub kind: ParameterKind,
}

#[derive(Clone, Debug)]
pub enum ParameterKind {
    AnyProcess,
    Extern,
    /// `ws: [Role]`, where the role may be `_`.
    List(Name),
    Session {
        protocol: Name,
        members: Vec<Name>,
    },
    /// A process of a role, a value, a frame's end or a server: the type's name decides.
    Typed(LocatedType),
}

#[derive(Clone, Debug)]
pub struct LocatedType {
    pub ty: Type,
    pub at: Option<Name>,
}

#[derive(Clone, Debug)]
pub struct Member {
    pub name: Name,
    pub kind: MemberKind,
}

#[derive(Clone, Debug)]
pub enum MemberKind {
    Running,
    New(Option<Name>),
    Extern,
}
