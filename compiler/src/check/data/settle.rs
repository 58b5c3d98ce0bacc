//! Ends inference in a body: afterwards no type in it is unknown.

use super::DataChecker;
use super::records::LATE_FIELD;
use super::types::find;
use super::unify::too_large;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Expr, ExprKind, Operation, Type, VarId};

impl DataChecker<'_> {
    /// Settles the type of each variable from `first` on.
    pub fn settle_variables(&mut self, first: VarId) {
        for position in first.0..self.program.variables.len() {
            let mut ty = std::mem::replace(&mut self.program.variables[position].ty, Type::Error);
            self.settle_type(&mut ty);
            self.program.variables[position].ty = ty;
        }
    }

    /// Replaces the unknowns in `ty`. One that nothing constrains becomes `()`.
    pub fn settle_type(&mut self, ty: &mut Type) {
        while let Some(&Type::Unknown(first)) = find(ty, &mut |part| matches!(part, Type::Unknown(_))) {
            let Some(resolved) = self.inference.resolve(ty) else {
                if !self.tainted {
                    self.report(too_large(self.inference.origin(first)));
                }
                *ty = Type::Error;
                return;
            };
            *ty = resolved;
            if let Some(&Type::Unknown(free)) = find(ty, &mut |part| matches!(part, Type::Unknown(_))) {
                self.give_up(free);
            }
        }
    }

    /// Settles every type in `expr`, and points its calls of generic functions at their instances.
    pub fn settle_expr(&mut self, expr: &mut Expr) {
        expr.children_mut().into_iter().for_each(|child| self.settle_expr(child));
        self.settle_type(&mut expr.ty);
        match &mut expr.kind {
            ExprKind::Apply(Operation::Function(function), operands) => {
                *function = self.instance(*function, operands, &expr.ty, expr.span);
            }
            ExprKind::Apply(Operation::Member(position @ LATE_FIELD), operands) => {
                let field = self.late_fields.get(&expr.span).and_then(|name| self.field_position(&operands[0].ty, name));
                match field {
                    Some(field) => *position = field,
                    None => expr.kind = ExprKind::Error,
                }
            }
            _ => {}
        }
    }

    fn give_up(&mut self, unknown: usize) {
        let blocked = self.blocked_on(unknown);
        if let Some(span) = blocked.filter(|_| !self.tainted) {
            let error = Diagnostic::error(Kind::Type, "cannot-infer", span, "the type of this value cannot be inferred")
                .label(self.inference.origin(unknown), "nothing says which type this has")
                .help("state the type where the variable is first assigned, as in `xs: List<Int> = [];`");
            self.report(error);
        }
        self.fits(&Type::Unknown(unknown), &if blocked.is_some() { Type::Error } else { Type::UNIT });
    }
}
