//! The syntax tree: what the user wrote, with no name resolved.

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
    Message { from: Name, to: Name, operation: Name, ty: Type },
    Delegation { from: Name, to: Name, operation: Name, rest: Name, party: Name },
    Label { from: Name, to: Name, label: Name },
    Choice { from: Name, to: Name, branches: Vec<(Name, Steps)> },
    Include { protocol: Name, parties: Vec<Name> },
    Error,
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

#[derive(Clone, Debug)]
pub struct Block {
    /// From brace to brace.
    pub span: Span,
    pub statements: Vec<Statement>,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub span: Span,
    pub kind: StatementKind,
}

#[derive(Clone, Debug)]
pub enum StatementKind {
    Send {
        from: Source,
        to: Vec<Target>,
        session: Option<Name>,
        deadline: Option<Deadline>,
    },
    Select {
        from: Name,
        to: Vec<Name>,
        label: Name,
        session: Option<Name>,
    },
    /// `p.x = f(a);` is always this, unless `with` follows: what `f` names decides later whether it is a call.
    Assign {
        place: Place,
        ty: Option<Type>,
        value: Expr,
    },
    Evaluate(Located),
    Call {
        bindings: Vec<Place>,
        call: Call,
        fillings: Vec<Arm>,
    },
    Hole(Name),
    /// In `else if`, `otherwise` holds just the inner `If` and has that statement's span.
    If {
        condition: Located,
        then: Block,
        otherwise: Option<Block>,
    },
    Match {
        value: Located,
        arms: Vec<(Pattern, Block)>,
    },
    Either {
        at: Name,
        branches: Vec<Block>,
    },
    While {
        condition: Located,
        body: Block,
    },
    Loop(Block),
    ForValues {
        place: Place,
        values: Expr,
        body: Block,
    },
    ForProcesses {
        member: Name,
        index: Option<Name>,
        list: Name,
        body: Block,
    },
    Break,
    Continue,
    Return(Vec<Located>),
    TailCall(Call),
    Spawn {
        parent: Name,
        children: Vec<Child>,
    },
    Introduce {
        by: Name,
        first: Name,
        second: Name,
    },
    Start {
        session: Name,
        protocol: Name,
        members: Vec<Member>,
        via: Option<Source>,
    },
    Delegate {
        from: Name,
        session: Name,
        declared: Option<(Name, Vec<Member>)>,
        to: Name,
        carrier: Option<Name>,
    },
    Branch {
        from: Name,
        to: Name,
        session: Option<Name>,
        arms: Vec<Arm>,
    },
    Frame {
        name: Name,
        from: Name,
        to: Name,
        ty: Option<Type>,
    },
    TrySend {
        value: Located,
        frame: Name,
    },
    TrySelect {
        from: Name,
        frame: Name,
        label: Name,
    },
    TryReceive {
        frame: Name,
        to: Target,
        within: Option<Expr>,
    },
    Serve {
        handle: Name,
        protocol: Name,
        members: Vec<Name>,
    },
    Clone {
        handle: Name,
        copy: Name,
    },
    Kill(Name),
    Link {
        by: Name,
        first: Name,
        second: Name,
        session: Name,
    },
    Correlate {
        place: Place,
        value: Expr,
    },
    Undo(Located),
    /// A statement that does not parse.
    Error,
}

/// `p.e`
#[derive(Clone, Debug)]
pub struct Located {
    pub at: Name,
    pub value: Expr,
}

/// `p.x`
#[derive(Clone, Debug)]
pub struct Place {
    pub at: Name,
    pub variable: Name,
}

/// `p.e`, or a bare name.
#[derive(Clone, Debug)]
pub struct Source {
    pub name: Name,
    pub value: Option<Expr>,
}

/// `p.x`, or a bare name.
#[derive(Clone, Debug)]
pub struct Target {
    pub name: Name,
    pub variable: Option<Name>,
}

#[derive(Clone, Debug)]
pub struct Deadline {
    pub after: Expr,
    pub otherwise: Option<Block>,
}

#[derive(Clone, Debug)]
pub struct Call {
    pub span: Span,
    pub name: Name,
    pub arguments: Vec<Argument>,
}

#[derive(Clone, Debug)]
pub enum Argument {
    Source(Source),
    Head(Span, Box<Argument>),
    Tail(Span, Box<Argument>),
}

#[derive(Clone, Debug)]
pub struct Arm {
    pub name: Name,
    pub block: Block,
}

/// `q: Role`, or `ws: [Role; count]`.
#[derive(Clone, Debug)]
pub struct Child {
    pub name: Name,
    pub role: Name,
    pub count: Option<Expr>,
}

/// A block of local code.
#[derive(Clone, Debug)]
pub struct Body {
    /// From brace to brace.
    pub span: Span,
    pub locals: Vec<Local>,
    pub value: Option<Box<Expr>>,
}

#[derive(Clone, Debug)]
pub struct Local {
    pub span: Span,
    pub kind: LocalKind,
}

#[derive(Clone, Debug)]
pub enum LocalKind {
    Set { name: Name, ty: Option<Type>, value: Expr },
    Discard(Expr),
    While { condition: Expr, body: Body },
    For { name: Name, values: Expr, body: Body },
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub span: Span,
    pub kind: ExprKind,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Literal(Literal),
    /// A variable, a constant, a channel or a variant without fields. `true`, `false` and `None` are paths too.
    Path(Vec<Name>),
    Apply(Vec<Name>, Vec<Expr>),
    /// A field without a value takes the variable of its name.
    Record(Vec<Name>, Vec<(Name, Option<Expr>)>),
    List(Vec<Expr>),
    Tuple(Vec<Expr>),
    Parenthesized(Box<Expr>),
    Field(Box<Expr>, Name),
    Element(Box<Expr>, usize),
    Index(Box<Expr>, Box<Expr>),
    Unary(UnaryOp, Box<Expr>),
    Binary(BinaryOp, Box<Expr>, Box<Expr>),
    /// `otherwise` is a `Block` or another `If`.
    If {
        condition: Box<Expr>,
        then: Body,
        otherwise: Option<Box<Expr>>,
    },
    Match {
        value: Box<Expr>,
        cases: Vec<(Pattern, Expr)>,
    },
    /// Only after `else` or `=>`.
    Block(Body),
    Error,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    /// Wide enough for the magnitude of the least `Int`. Only a pattern's literal is negative.
    Int(i128),
    Float(f64),
    /// With its escapes resolved.
    String(String),
    /// In milliseconds.
    Duration(i64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum UnaryOp {
    Not,
    Negate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BinaryOp {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

#[derive(Clone, Debug)]
pub struct Pattern {
    pub span: Span,
    pub kind: PatternKind,
}

#[derive(Clone, Debug)]
pub enum PatternKind {
    Literal(Literal),
    /// `_`, a new variable, a constant, `true`, `false`, or a variant with or without its fields.
    Path(Vec<Name>, Option<Vec<Pattern>>),
    Tuple(Vec<Pattern>),
}
