//! The statements of a choreography.

use super::{Expr, Member, Name, Pattern, Type};
use crate::source::Span;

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
    /// `p.e -> q.x[label];`
    SelectWith {
        from: Source,
        to: Vec<Target>,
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
    /// `[a, b]`: one or more processes, each only a name.
    List(Span, Vec<Name>),
}

#[derive(Clone, Debug)]
pub struct Arm {
    pub name: Name,
    /// In a `branch`: the receiver's variable for the value that the label carries.
    pub variable: Option<Name>,
    pub block: Block,
}

/// `q: Role`, or `ws: [Role; count]`.
#[derive(Clone, Debug)]
pub struct Child {
    pub name: Name,
    pub role: Name,
    pub count: Option<Expr>,
}
