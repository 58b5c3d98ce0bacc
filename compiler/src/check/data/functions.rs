//! Checks functions: all signatures first, so that any body can call any other.

use super::scope::Locals;
use super::{DataChecker, Generics};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Function, FunctionId, Type, VarId};
use crate::syntax::ast;

impl DataChecker<'_> {
    pub(super) fn declare_functions(&mut self) {
        for (item, function, role) in self.items.functions.clone() {
            let (name, span) = (&function.name.text, function.name.span);
            self.declare_distinct(&function.generics);
            self.declare_distinct(function.parameters.iter().map(|parameter| &parameter.name));
            if function.body.is_none() && role.is_none() {
                let error = Diagnostic::error(Kind::Type, "function-without-body", span, format!("`{name}` has no body"));
                self.report(error.help("give it one, or move it into a role to write it in Rust"));
            } else if function.body.is_none() && !function.generics.is_empty() {
                let message = format!("`{name}` is written in Rust, so it cannot be generic");
                let error = Diagnostic::error(Kind::Type, "generic-rust-function", span, message);
                self.report(error.help("declare one function for each type, or give it a body"));
            }
            let generics = parameters_of(function);
            let mut parameters = Vec::new();
            for parameter in &function.parameters {
                let ty = self.resolve_type(&parameter.ty, &generics);
                parameters.push(self.program.add_variable(&parameter.name.text, ty, parameter.name.span));
            }
            let result = function.result.as_ref().map_or(Type::UNIT, |result| self.resolve_type(result, &generics));
            self.program.functions.push(Function {
                name: name.clone(),
                doc: item.doc.clone(),
                span,
                role,
                type_arguments: generics.into_iter().map(|(_, ty)| ty).collect(),
                concrete: function.generics.is_empty(),
                parameters,
                result,
                body: None,
            });
        }
    }

    pub(super) fn define_functions(&mut self) {
        for (position, (_, function, _)) in self.items.functions.clone().into_iter().enumerate() {
            let errors = self.diagnostics.len();
            self.define_function(FunctionId(position), function, parameters_of(function));
            if self.diagnostics.len() > errors {
                self.instances.give_up(FunctionId(position));
            }
        }
        self.tainted = false;
    }

    /// Checks the body of `id`, which is `written` or an instance of it.
    pub(super) fn define_function(&mut self, id: FunctionId, written: &ast::Function, generics: Generics) {
        self.tainted = false;
        let Function { role, parameters, result, .. } = self.program.functions[id].clone();
        let mut scope = Locals::new(role, generics);
        for (parameter, variable) in written.parameters.iter().zip(parameters) {
            self.enter(&mut scope, &parameter.name, variable);
        }
        let Some(body) = &written.body else { return };
        let first = VarId(self.program.variables.len());
        let mut body = self.body(&mut scope, body, Some(&result));
        self.settle_variables(first);
        self.settle_expr(&mut body);
        self.program.functions[id].body = Some(body);
    }
}

/// A function's generic parameters, each standing for itself.
fn parameters_of(function: &ast::Function) -> Generics {
    function.generics.iter().map(|name| (name.text.clone(), Type::Parameter(name.text.clone()))).collect()
}
