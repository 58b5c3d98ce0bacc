//! All that some roots can reach.

use std::collections::BTreeSet;

use crate::emit::calls::Callable;
use crate::emit::uses::{Reference, expressions, reference};
use crate::model::{ChannelId, Expr, ExprKind, FunctionId, InputId, Operation, Program, RoleId};
use crate::projection::endpoint::{Action, Projection, RoutineId};

#[derive(Default)]
pub struct Needs {
    pub routines: BTreeSet<RoutineId>,
    pub functions: BTreeSet<FunctionId>,
    pub roles: BTreeSet<RoleId>,
    pub inputs: BTreeSet<InputId>,
    /// Those that are values, and so have URLs among the settings.
    pub channels: BTreeSet<ChannelId>,
}

impl Needs {
    pub fn of(program: &Program, projection: &Projection, roots: impl IntoIterator<Item = RoutineId>) -> Needs {
        let (mut needs, mut seen) = (Needs::default(), BTreeSet::new());
        let mut waiting: Vec<Callable> = roots.into_iter().map(Callable::Routine).collect();
        while let Some(callable) = waiting.pop() {
            let code: Vec<&Expr> = match callable {
                _ if !seen.insert(callable) => continue,
                Callable::Const(id) => vec![&program.consts[id].value],
                Callable::Function(id) => {
                    needs.functions.insert(id);
                    program.functions[id].body.iter().collect()
                }
                Callable::Routine(id) | Callable::Undo(id, _) => {
                    let routine = &projection.routines[id];
                    needs.routines.insert(id);
                    needs.roles.insert(routine.role);
                    for node in &routine.nodes {
                        if let Some(Reference::Call(other) | Reference::Launch(other)) = reference(&node.action) {
                            waiting.push(Callable::Routine(other));
                        }
                        if let Action::Input { input, .. } = node.action {
                            needs.inputs.insert(input);
                        }
                    }
                    routine.nodes.iter().flat_map(|node| expressions(&node.action)).collect()
                }
            };
            for expr in code {
                expr.walk(&mut |expr| match expr.kind {
                    ExprKind::Const(id) => waiting.push(Callable::Const(id)),
                    ExprKind::Apply(Operation::Function(id), _) => waiting.push(Callable::Function(id)),
                    ExprKind::Channel(id) => _ = needs.channels.insert(id),
                    _ => {}
                });
            }
        }
        needs
    }
}
