//! Resolves what a call names: a role's function, then a top-level one, then a built-in one or a variant.

use super::builtins::BUILTINS;
use super::expr::{ERROR, Typed};
use super::instances::substitute;
use super::items::Space;
use super::{DataChecker, Definition, Generics, SUGGESTED_ERRORS, Scope, count};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Expr, ExprKind, FunctionId, Operation, Type};
use crate::source::Span;
use crate::syntax::ast::{self, Name};

impl DataChecker<'_> {
    pub(super) fn apply(
        &mut self,
        scope: &mut dyn Scope,
        path: &[Name],
        arguments: &[ast::Expr],
        expected: Option<&Type>,
        span: Span,
    ) -> Typed {
        let Some(name) = path.last() else { return ERROR };
        let role = scope.role().filter(|_| path.len() == 1);
        let of_role = role.and_then(|role| self.items.role_functions[role.0].get(name.text.as_str()).copied());
        let binding = of_role.or_else(|| self.items.get_path(Space::Functions, path));
        if let Some(binding) = binding {
            match binding.definition {
                Definition::Function(position) => {
                    self.refer(name.span, binding.span);
                    return self.call(scope, FunctionId(position), arguments, span);
                }
                Definition::Error => return self.discard(scope, arguments),
                _ => {}
            }
        }
        if path.len() > 1 || matches!(name.text.as_str(), "Some" | "None" | "Ok" | "Err") {
            return self.variant_value(scope, path, arguments, expected, span);
        }
        if let Some(typed) = self.builtin(scope, name, arguments, span) {
            return typed;
        }
        let error = self.unknown_function(scope, name);
        self.report(error);
        // A procedure's arguments are processes, which are no variables.
        if binding.is_some() { ERROR } else { self.discard(scope, arguments) }
    }

    fn call(&mut self, scope: &mut dyn Scope, id: FunctionId, arguments: &[ast::Expr], span: Span) -> Typed {
        let written = self.items.functions[id.0].1;
        let generics: Generics = written.generics.iter().map(|name| (name.text.clone(), self.fresh(span))).collect();
        let function = &self.program.functions[id];
        let declared = || function.parameters.iter().map(|parameter| &self.program.variables[*parameter]);
        let parameters: Vec<_> = declared().map(|parameter| substitute(&parameter.ty, &generics)).collect();
        let result = substitute(&function.result, &generics);
        if parameters.len() != arguments.len() {
            let list: Vec<_> = declared().map(|parameter| format!("{}: {}", parameter.name, self.show(&parameter.ty))).collect();
            let signature = format!("{}({})", function.name, list.join(", "));
            let error = argument_count(&function.name, parameters.len(), arguments.len(), &signature, span);
            self.report(error.label(written.name.span, "declared here"));
            return self.discard(scope, arguments);
        }
        (result, ExprKind::Apply(Operation::Function(id), self.arguments(scope, arguments, &parameters)))
    }

    pub(super) fn arguments(&mut self, scope: &mut dyn Scope, arguments: &[ast::Expr], parameters: &[Type]) -> Vec<Expr> {
        arguments.iter().zip(parameters).map(|(argument, parameter)| self.expr(scope, argument, Some(parameter))).collect()
    }

    /// Finds the independent errors in the arguments of a call that is wrong itself.
    pub(super) fn discard(&mut self, scope: &mut dyn Scope, arguments: &[ast::Expr]) -> Typed {
        self.tainted = true;
        self.arguments(scope, arguments, &vec![Type::Error; arguments.len()]);
        ERROR
    }

    fn unknown_function(&self, scope: &dyn Scope, name: &Name) -> Diagnostic {
        let text = name.text.as_str();
        let error = |message| Diagnostic::error(Kind::Name, "unknown-function", name.span, message);
        if self.diagnostics.len() < SUGGESTED_ERRORS
            && let Some((owner, binding)) = self
                .program
                .roles
                .iter()
                .zip(&self.items.role_functions)
                .find_map(|(role, names)| Some((&role.name, names.get(text)?)))
        {
            let (message, help) = match (scope.process(), scope.role().map(|role| &self.program.roles[role].name)) {
                (Some(process), Some(role)) => (
                    format!("`{process}` cannot call `{text}`: its role is `{role}`"),
                    format!("call it at a process of `{owner}`, and send the result"),
                ),
                (Some(process), None) => (
                    format!("`{process}` cannot call `{text}`: it may be of any role"),
                    format!("declare it as `{process}: {owner}`"),
                ),
                (None, _) => (format!("`{text}` can be called only at role `{owner}`"), format!("move this code into `{owner}`")),
            };
            return error(message).label(binding.span, format!("`{text}` belongs to role `{owner}`")).help(help);
        }
        let of_role = scope.role().into_iter().flat_map(|role| self.items.role_functions[role.0].keys().copied());
        let known = self.items.visible(Space::Functions, name.span).map(|(name, _)| name);
        let known = known.chain(of_role).chain(BUILTINS.iter().map(|(name, ..)| *name)).chain(["Some", "Ok", "Err"]);
        let help = match self.items.find_proc(name) {
            Some(_) => Some(format!("a procedure is called by a statement of its own, as in `p.x = {text}(p, q);`")),
            None => self.import_help(Space::Functions, name).or_else(|| self.variant_help(text)),
        };
        let help = help.or_else(|| self.did_you_mean(text, known));
        let help = help
            .unwrap_or_else(|| format!("declare it: `fn {text}(…) {{ … }}`, or without a body in a role to write it in Rust"));
        self.with_namesake(error(format!("there is no function `{text}`")).help(help), name)
    }
}

pub(super) fn argument_count(name: &str, wanted: usize, given: usize, signature: &str, span: Span) -> Diagnostic {
    let message = format!("`{name}` takes {}, not {given}", count(wanted, "argument"));
    Diagnostic::error(Kind::Type, "argument-count", span, message).help(format!("it is `{signature}`"))
}
