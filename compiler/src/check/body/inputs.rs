//! Correlated inputs.

use super::BodyChecker;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Delivery, InputId, ProcessKind, Route, StatementKind, Type};
use crate::source::Span;
use crate::syntax::ast::{self, Name};

impl<'a> BodyChecker<'_, 'a> {
    /// The input that a bare source names. One of the receiver's role goes before one of another role.
    pub(super) fn input_named(&self, name: &Name, target: &ast::Target) -> Option<InputId> {
        if self.names.find(&name.text).is_some_and(|binding| self.kind(binding.process) == ProcessKind::Extern) {
            return None;
        }
        let role = self.names.find(&target.name.text).and_then(|binding| binding.role);
        let inputs = self.checker.data.program.inputs.iter().enumerate().filter(|(_, input)| input.name == name.text);
        inputs.max_by_key(|(_, input)| Some(input.role) == role).map(|(input, _)| InputId(input))
    }

    pub(super) fn input(
        &mut self,
        id: InputId,
        name: &Name,
        target: &ast::Target,
        deadline: Option<&'a ast::Deadline>,
        span: Span,
    ) -> Option<()> {
        let here = self.process(&target.name)?;
        self.check_has_place(here, target.variable.is_some(), "say where it keeps the request: `{}.x`, or `_` to drop it")?;
        let input = self.checker.data.program.inputs[id].clone();
        self.data().index.references.push((name.span, input.span));
        if here.binding.role != Some(input.role) {
            let role = &self.checker.data.program.roles[input.role].name;
            let message = format!("`{}` is an input of `{role}`, and `{}` is no process of that role", name.text, here.name.text);
            let error =
                Diagnostic::error(Kind::Name, "foreign-input", name.span, message).label(input.span, "it is declared here");
            self.report(error.help(format!("receive it at a process of `{role}`")));
        }
        let within = deadline.map(|deadline| self.expr(here, &deadline.after, Some(&Type::Duration)));
        let mut to = Delivery { process: here.id(), variable: None, route: Route::Direct, within };
        let otherwise = self.arrive(deadline.and_then(|deadline| deadline.otherwise.as_ref()), span, |this| {
            to.variable = target.variable.as_ref().and_then(|variable| this.set(here, variable, &input.ty));
        });
        self.push(span, StatementKind::Input { input: id, to, otherwise });
        Some(())
    }

    pub(super) fn correlate(&mut self, place: &ast::Place, value: &ast::Expr, span: Span) -> Option<()> {
        let (here, name) = (self.process(&place.at)?, &place.variable);
        let inputs = self.checker.data.program.inputs.iter().filter(|input| Some(input.role) == here.binding.role);
        let fields: Vec<(String, Type)> = inputs.flat_map(|input| input.fields.clone()).collect();
        let Some((_, ty)) = fields.iter().find(|(field, _)| *field == name.text) else {
            let message = format!("no input of `{}`'s role is correlated by `{}`", here.name.text, name.text);
            let error = Diagnostic::error(Kind::Name, "unknown-correlation", name.span, message);
            let help = format!("declare one in the role: `input name(Type) by {};`", name.text);
            return self.refuse(error.suggest(&name.text, fields.iter().map(|(field, _)| field.as_str()), help));
        };
        let value = self.expr(here, value, Some(ty));
        let variable = self.set(here, name, ty)?;
        self.push(span, StatementKind::Correlate { at: here.id(), variable, value });
        Some(())
    }
}
