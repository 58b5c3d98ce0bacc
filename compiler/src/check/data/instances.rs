//! Makes a copy of a generic function for each list of type arguments, and checks it with them.

use std::collections::{HashMap, HashSet};

use super::types::{find, parts, parts_mut};
use super::{DataChecker, Generics};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Expr, Function, FunctionId, Type};
use crate::source::Span;

const MAX_INSTANCES: usize = 10_000;
/// How often a function may call itself, directly or not, with type arguments that it has not had before.
const MAX_NESTING: usize = 16;

#[derive(Clone, Copy)]
struct Origin {
    written: FunctionId,
    /// The first call that needed the instance, and the instance in which that call stands.
    call: Span,
    caller: Option<FunctionId>,
}

#[derive(Default)]
pub(super) struct Instances {
    known: HashMap<(FunctionId, Vec<Type>), FunctionId>,
    origins: HashMap<FunctionId, Origin>,
    waiting: Vec<FunctionId>,
    checking: Option<FunctionId>,
    /// Functions with an error that each instance would repeat.
    broken: HashSet<FunctionId>,
}

impl Instances {
    pub fn give_up(&mut self, written: FunctionId) {
        self.broken.insert(written);
    }

    /// The origin of `instance`, of the instance that called it, and so on.
    fn ancestry(&self, instance: Option<FunctionId>) -> impl Iterator<Item = &Origin> {
        std::iter::successors(instance.map(|id| &self.origins[&id]), |origin| origin.caller.map(|id| &self.origins[&id]))
    }
}

impl DataChecker<'_> {
    /// Checks the instances that have been called so far, and those that they call.
    pub fn finish(&mut self) {
        // An editor shows a generic function as it is written.
        let index = std::mem::take(&mut self.index);
        while let Some(id) = self.instances.waiting.pop() {
            let origin = self.instances.origins[&id];
            if self.instances.broken.contains(&origin.written) {
                continue;
            }
            let written = self.items.functions[origin.written.0].1;
            let names = written.generics.iter().map(|name| name.text.clone());
            let generics: Generics = names.zip(self.program.functions[id].type_arguments.clone()).collect();
            let errors = self.diagnostics.len();
            self.instances.checking = Some(id);
            self.define_function(id, written, generics.clone());
            if self.diagnostics.len() > errors {
                self.blame_call(id, &generics, errors);
            }
        }
        self.instances.checking = None;
        self.index = index;
    }

    /// The body was right as written, so its first error is that of the call which chose the types.
    fn blame_call(&mut self, id: FunctionId, generics: &Generics, first_error: usize) {
        self.diagnostics.truncate(first_error + 1);
        if self.diagnostics[first_error].kind == Kind::Limit {
            return self.instances.give_up(self.as_written(id));
        }
        let Some(&Origin { call, .. }) = self.instances.ancestry(Some(id)).last() else { return };
        let chosen: Vec<_> = generics.iter().map(|(name, ty)| format!("`{name}` = `{}`", self.show(ty))).collect();
        let (name, error) = (&self.program.functions[id].name, self.diagnostics[first_error].clone());
        let inside = error.span;
        self.diagnostics[first_error] = Diagnostic { span: call, labels: Vec::new(), ..error }
            .label(call, format!("this runs `{name}` with {}", chosen.join(", ")))
            .label(inside, "which needs it here");
    }

    pub(super) fn as_written(&self, id: FunctionId) -> FunctionId {
        self.instances.origins.get(&id).map_or(id, |origin| origin.written)
    }

    /// What a settled call runs. In generic code, that is the function as written.
    pub(super) fn instance(&mut self, written: FunctionId, operands: &[Expr], result: &Type, call: Span) -> FunctionId {
        let function = &self.program.functions[written];
        if function.concrete || self.instances.broken.contains(&written) {
            return written;
        }
        let mut actual = operands.iter().map(|operand| &operand.ty).chain([result]);
        if actual.any(|ty| find(ty, &mut |part| matches!(part, Type::Parameter(_) | Type::Error)).is_some()) {
            return written;
        }
        // A parameter that the signature does not mention can be anything.
        let mut generics: Generics =
            self.items.functions[written.0].1.generics.iter().map(|name| (name.text.clone(), Type::UNIT)).collect();
        for (parameter, operand) in function.parameters.iter().zip(operands) {
            deduce(&self.program.variables[*parameter].ty, &operand.ty, &mut generics);
        }
        deduce(&function.result, result, &mut generics);
        let key = (written, generics.iter().map(|(_, ty)| ty.clone()).collect());
        if let Some(id) = self.instances.known.get(&key) {
            return *id;
        }
        let caller = self.instances.checking;
        let nesting = self.instances.ancestry(caller).filter(|origin| origin.written == written).count();
        if nesting >= MAX_NESTING || self.instances.known.len() >= MAX_INSTANCES {
            let message = format!("`{}` is called with too many different types", function.name);
            let help = format!(
                "a recursive call must not keep building larger types, and a program has at most {MAX_INSTANCES} instances"
            );
            self.report(Diagnostic::error(Kind::Limit, "too-many-function-instances", call, message).help(help));
            self.instances.give_up(written);
            return written;
        }
        let id = self.copy_signature(written, &generics);
        self.instances.known.insert(key, id);
        self.instances.origins.insert(id, Origin { written, call, caller });
        self.instances.waiting.push(id);
        id
    }

    fn copy_signature(&mut self, written: FunctionId, generics: &Generics) -> FunctionId {
        let Function { name, doc, span, role, parameters, result, .. } = &self.program.functions[written];
        let mut function = Function {
            name: name.clone(),
            doc: doc.clone(),
            span: *span,
            role: *role,
            type_arguments: generics.iter().map(|(_, ty)| ty.clone()).collect(),
            concrete: true,
            parameters: parameters.clone(),
            result: substitute(result, generics),
            body: None,
        };
        for parameter in &mut function.parameters {
            let declared = self.program.variables[*parameter].clone();
            *parameter = self.program.add_variable(declared.name, substitute(&declared.ty, generics), declared.span);
        }
        self.program.functions.push(function);
        FunctionId(self.program.functions.len() - 1)
    }
}

pub(super) fn substitute(ty: &Type, generics: &Generics) -> Type {
    fn replace(ty: &mut Type, generics: &Generics) {
        match generics.iter().find(|(name, _)| matches!(ty, Type::Parameter(parameter) if parameter == name)) {
            Some((_, argument)) => *ty = argument.clone(),
            None => parts_mut(ty).into_iter().for_each(|part| replace(part, generics)),
        }
    }
    let mut ty = ty.clone();
    replace(&mut ty, generics);
    ty
}

/// Reads the type arguments off a declared type and the one that stands for it.
fn deduce(declared: &Type, actual: &Type, generics: &mut Generics) {
    match generics.iter_mut().find(|(name, _)| matches!(declared, Type::Parameter(parameter) if parameter == name)) {
        Some((_, argument)) => *argument = actual.clone(),
        None => parts(declared).into_iter().zip(parts(actual)).for_each(|(declared, actual)| deduce(declared, actual, generics)),
    }
}
