//! Declaring, assigning and reading variables.

use super::items::Space;
use super::{DataChecker, SUGGESTED_ERRORS, Scope};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Shape, Type, VarId};
use crate::syntax::ast::Name;

impl DataChecker<'_> {
    /// Gives `name` a value of type `ty`, and declares it if it is new. `_` is no variable.
    pub fn assign(&mut self, scope: &mut dyn Scope, name: &Name, ty: &Type) -> Option<VarId> {
        if name.text == "_" {
            return None;
        }
        let Some(variable) = scope.find(&name.text) else { return Some(self.declare(scope, name, ty)) };
        let declared = self.program.variables[variable].clone();
        if !self.fits(&declared.ty, ty) {
            let (text, old, new) = (&name.text, self.show(&declared.ty), self.show(ty));
            let message = format!("`{text}` has type `{old}`, so it cannot take a value of type `{new}`");
            let error = Diagnostic::error(Kind::Type, "variable-changes-type", name.span, message)
                .label(declared.span, format!("`{text}` gets its type here"))
                .help("a variable keeps one type; give the new value another name");
            self.report(error);
            // Later code may mean either value.
            return Some(self.declare(scope, name, &Type::Error));
        }
        scope.assigned().insert(variable);
        self.mention(scope, name, variable);
        Some(variable)
    }

    /// Like [`Self::assign`], but a name whose variable has another type and no value here begins a new variable.
    pub(super) fn assign_or_redeclare(&mut self, scope: &mut dyn Scope, name: &Name, ty: &Type) -> Option<VarId> {
        if let Some(variable) = scope.find(&name.text)
            && (!scope.assigned().contains(variable) || scope.assigned().has_diverged())
            && !self.fits(&self.program.variables[variable].ty.clone(), ty)
        {
            return Some(self.declare(scope, name, ty));
        }
        self.assign(scope, name, ty)
    }

    /// Makes a new variable with a value, which hides any other of its name.
    pub(super) fn declare(&mut self, scope: &mut dyn Scope, name: &Name, ty: &Type) -> VarId {
        let variable = self.program.add_variable(&name.text, ty.clone(), name.span);
        self.enter(scope, name, variable);
        variable
    }

    pub(super) fn enter(&mut self, scope: &mut dyn Scope, name: &Name, variable: VarId) {
        if name.text != "_" {
            scope.bind(&name.text, Some(variable));
            scope.assigned().insert(variable);
            self.mention(scope, name, variable);
        }
    }

    pub(super) fn read(&mut self, scope: &mut dyn Scope, name: &Name, variable: VarId) -> Type {
        self.mention(scope, name, variable);
        if !scope.assigned().contains(variable) && !scope.lenient() {
            let text = &name.text;
            let error =
                Diagnostic::error(Kind::Name, "unassigned-variable", name.span, format!("`{text}` may have no value here"))
                    .label(self.program.variables[variable].span, "it is assigned here, but not on every path")
                    .help(format!("assign `{text}` in every branch, or before the branch or loop"));
            self.report(error);
            scope.assigned().insert(variable);
        }
        self.program.variables[variable].ty.clone()
    }

    pub(super) fn unknown_variable(&mut self, scope: &mut dyn Scope, name: &Name) {
        self.tainted = true;
        if scope.lenient() {
            return;
        }
        let text = &name.text;
        let message = match scope.process() {
            Some(process) => format!("`{process}` has no variable `{text}`"),
            None => format!("there is no variable `{text}`"),
        };
        let help = (self.diagnostics.len() < SUGGESTED_ERRORS).then(|| self.variable_help(scope, name)).flatten();
        let help = help.unwrap_or_else(|| "a variable is declared by its first assignment or receive".into());
        let error = self.with_namesake(Diagnostic::error(Kind::Name, "unknown-variable", name.span, message).help(help), name);
        self.report(error);
    }

    fn variable_help(&self, scope: &dyn Scope, name: &Name) -> Option<String> {
        let text = &name.text;
        if text == "_" {
            return Some("`_` discards a value, so it cannot be read".into());
        }
        if let (Some(here), Some(there)) = (scope.process(), scope.elsewhere(text)) {
            return Some(format!("`{text}` lives at `{there}`; send it first: `{there}.{text} -> {here}.{text};`"));
        }
        if let Some(here) = scope.process().filter(|_| scope.is_process(text)) {
            return Some(match here == text {
                true => format!("this is computed at `{here}` already, so leave out `{here}.`"),
                false => format!("`{here}` reads only its own variables; send the value first: `{text}.… -> {here}.…;`"),
            });
        }
        let values = self.items.visible(Space::Values, name.span).map(|(name, _)| name);
        self.variant_help(text)
            .or_else(|| self.import_help(Space::Values, name))
            .or_else(|| self.did_you_mean(text, scope.names().into_iter().chain(values).chain(["true", "false", "None"])))
    }

    /// Help for a variant that is written without its enum.
    pub(super) fn variant_help(&self, variant: &str) -> Option<String> {
        let mut types = self.program.types.iter().zip(&self.members);
        let (ty, _) = types.find(|(ty, members)| matches!(ty.shape, Shape::Enum(_)) && members.contains_key(variant))?;
        Some(format!("name the enum too: `{}::{variant}`", ty.name))
    }

    fn mention(&mut self, scope: &dyn Scope, name: &Name, variable: VarId) {
        self.refer(name.span, self.program.variables[variable].span);
        self.index.variables.push((name.span, variable, scope.process().map(String::from)));
    }
}
