//! The code that one process runs by itself.

use super::{Name, Type};
use crate::source::Span;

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
