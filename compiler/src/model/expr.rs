//! Typed local code. Choreographies and their projections share it.

use super::{ChannelId, ConstId, FunctionId, Type, TypeId, VarId};
use crate::source::Span;
pub use crate::syntax::ast::{BinaryOp, UnaryOp};

/// Operands are evaluated in the order of [`Expr::children`].
#[derive(Clone, Debug, PartialEq)]
pub struct Expr {
    pub span: Span,
    pub ty: Type,
    pub kind: ExprKind,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ExprKind {
    Literal(Literal),
    Variable(VarId),
    Const(ConstId),
    Channel(ChannelId),
    /// Applies an operation that evaluates all of its operands first.
    Apply(Operation, Vec<Expr>),
    Unary(UnaryOp, Box<Expr>),
    Binary(BinaryOp, Box<Expr>, Box<Expr>),
    /// A missing `else` is `()`.
    If(Box<Expr>, Box<Expr>, Box<Expr>),
    /// The first case that matches is taken. One always does.
    Match(Box<Expr>, Vec<(Pattern, Expr)>),
    /// Evaluates each in turn. The value is the last one's, or `()` if there is none.
    Sequence(Vec<Expr>),
    /// Assigns a variable of the enclosing function or process. Its value is `()`.
    Set(VarId, Box<Expr>),
    While(Box<Expr>, Box<Expr>),
    /// The variable (none for `_`), the list and the body.
    For(Option<VarId>, Box<Expr>, Box<Expr>),
    Error,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Bool(bool),
    Int(i64),
    Float(f64),
    String(String),
    /// In milliseconds.
    Duration(i64),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Operation {
    Function(FunctionId),
    Builtin(Builtin),
    /// Builds a struct. Operand `i` is the value of field `fields[i]`: they stand as the user wrote them.
    Record {
        ty: TypeId,
        fields: Vec<usize>,
    },
    Variant(Constructor),
    List,
    Tuple,
    /// A struct's field or a tuple's element, by position.
    Member(usize),
    /// `xs[i]`
    Index,
    Handle(HandleOperation),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Constructor {
    Some,
    None,
    Ok,
    Err,
    Named(TypeId, usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Builtin {
    Len,
    Str,
    Int,
    Float,
    Abs,
    Min,
    Max,
    Range,
    Push,
    Slice,
    Contains,
    Sum,
    Sorted,
    Map,
    Insert,
    Get,
    Keys,
    Bytes,
    Text,
    Now,
    Sleep,
    Random,
    FreshId,
    Print,
    /// Never returns, so it has whatever type its place asks for.
    Fail,
}

/// Operations on [`super::Handle`]s. None has an effect.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HandleOperation {
    /// `() -> Peer`: this process.
    Me,
    /// `(Peers) -> Int`
    Count,
    /// `(Peers) -> Peer`. The list is not empty.
    Head,
    /// `(Peers) -> Peers`, in constant time. The tail of an empty list is empty.
    Tail,
    /// `(Peers, Peer) -> Peers`: all the others.
    Without,
    /// `(Frames, Peer) -> Frame`: the end that faces that member.
    FrameOf,
    /// `(Frame) -> Bool`
    Sent,
    /// `(Frame) -> Bool`: whether anything, or this label, has been received.
    Received(Option<String>),
    /// `(Peer, …) -> Peers`
    List,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Pattern {
    Any,
    /// Assigns the variable, which may be read after the `match` as well.
    Bind(VarId),
    Literal(Literal),
    Variant(Constructor, Vec<Pattern>),
    Tuple(Vec<Pattern>),
}

/// Lists an expression's operands, by shared or by unique reference.
macro_rules! children {
    ($kind:expr, $iter:ident) => {
        match $kind {
            ExprKind::Literal(_) | ExprKind::Variable(_) | ExprKind::Const(_) | ExprKind::Channel(_) | ExprKind::Error => vec![],
            ExprKind::Apply(_, operands) | ExprKind::Sequence(operands) => operands.$iter().collect(),
            ExprKind::Unary(_, only) | ExprKind::Set(_, only) => vec![only],
            ExprKind::Binary(_, first, second) | ExprKind::While(first, second) | ExprKind::For(_, first, second) => {
                vec![first, second]
            }
            ExprKind::If(condition, then, otherwise) => vec![condition, then, otherwise],
            ExprKind::Match(value, cases) => {
                let mut all: Vec<_> = cases.$iter().map(|(_, case)| case).collect();
                all.insert(0, value);
                all
            }
        }
    };
}

impl Expr {
    pub fn variable(variable: VarId, ty: Type, span: Span) -> Expr {
        Expr { span, ty, kind: ExprKind::Variable(variable) }
    }

    pub fn handle(operation: HandleOperation, operands: Vec<Expr>, ty: Type, span: Span) -> Expr {
        Expr { span, ty, kind: ExprKind::Apply(Operation::Handle(operation), operands) }
    }

    pub fn error(span: Span) -> Expr {
        Expr { span, ty: Type::Error, kind: ExprKind::Error }
    }

    pub fn children(&self) -> Vec<&Expr> {
        children!(&self.kind, iter)
    }

    pub fn children_mut(&mut self) -> Vec<&mut Expr> {
        children!(&mut self.kind, iter_mut)
    }

    /// Visits this expression, then everything inside it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        visit(self);
        self.children().into_iter().for_each(|child| child.walk(visit));
    }

    pub fn walk_mut(&mut self, visit: &mut impl FnMut(&mut Expr)) {
        visit(self);
        self.children_mut().into_iter().for_each(|child| child.walk_mut(visit));
    }

    /// Visits every variable that is read or assigned.
    pub fn variables_mut(&mut self, visit: &mut impl FnMut(&mut VarId)) {
        self.walk_mut(&mut |expr| match &mut expr.kind {
            ExprKind::Variable(variable) | ExprKind::Set(variable, _) | ExprKind::For(Some(variable), ..) => visit(variable),
            ExprKind::Match(_, cases) => cases.iter_mut().for_each(|(pattern, _)| pattern.variables_mut(visit)),
            _ => {}
        });
    }
}

impl Pattern {
    pub fn variables_mut(&mut self, visit: &mut impl FnMut(&mut VarId)) {
        match self {
            Pattern::Any | Pattern::Literal(_) => {}
            Pattern::Bind(variable) => visit(variable),
            Pattern::Variant(_, inner) | Pattern::Tuple(inner) => {
                inner.iter_mut().for_each(|pattern| pattern.variables_mut(visit))
            }
        }
    }
}
