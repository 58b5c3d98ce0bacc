//! How the binary operators are written, and how tightly they bind.

use super::ast::BinaryOp::{self, *};

impl BinaryOp {
    pub const ALL: [BinaryOp; 13] =
        [Or, And, Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual, Add, Subtract, Multiply, Divide, Remainder];

    pub fn sign(self) -> &'static str {
        match self {
            Or => "||",
            And => "&&",
            Equal => "==",
            NotEqual => "!=",
            Less => "<",
            LessOrEqual => "<=",
            Greater => ">",
            GreaterOrEqual => ">=",
            Add => "+",
            Subtract => "-",
            Multiply => "*",
            Divide => "/",
            Remainder => "%",
        }
    }

    /// A greater one binds more tightly.
    pub fn precedence(self) -> u8 {
        match self {
            Or => 1,
            And => 2,
            Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual => 3,
            Add | Subtract => 4,
            Multiply | Divide | Remainder => 5,
        }
    }

    /// Comparisons do not chain.
    pub fn compares(self) -> bool {
        self.precedence() == Equal.precedence()
    }
}
