//! The results that stand in for Rust functions.

use std::collections::HashMap;

use super::Value;
use super::from_json::from_json;
use crate::diagnostic::nearest;
use crate::model::{Function, FunctionId, Program};

/// For each function that a stub names: its result, or why the stub does not fit it.
#[derive(Default)]
pub struct Stubs(HashMap<FunctionId, Result<Value, String>>);

impl Stubs {
    /// A bare name stands for the functions of that name in all roles, and `Role.name` overrides it.
    pub fn new(program: &Program, stubs: &[(String, String)]) -> Result<Self, String> {
        let all = (0..).map(FunctionId).zip(&program.functions);
        let methods: Vec<_> = all.filter(|(_, function)| function.body.is_none() && function.concrete).collect();
        let mut stubs: Vec<_> = stubs.iter().collect();
        stubs.sort_by_key(|(name, _)| name.contains('.'));
        let mut table = HashMap::new();
        for (name, json) in stubs {
            let named = methods.iter().filter(|(_, function)| function.name == *name || full_name(program, function) == *name);
            let results: Vec<_> = named.map(|(id, function)| (*id, result(program, function, json))).collect();
            if results.iter().all(|(_, result)| result.is_err()) {
                let misfit = results.into_iter().find_map(|(_, result)| result.err());
                return Err(misfit.unwrap_or_else(|| unknown(program, name, &methods)));
            }
            table.extend(results);
        }
        Ok(Stubs(table))
    }

    pub(super) fn result(&self, program: &Program, function: FunctionId) -> Result<Value, String> {
        self.0.get(&function).cloned().unwrap_or_else(|| {
            let name = full_name(program, &program.functions[function]);
            Err(format!(
                "`{name}` is written in Rust, which the simulator does not run; give its result with `--stub {name}=JSON`"
            ))
        })
    }
}

fn full_name(program: &Program, function: &Function) -> String {
    match function.role {
        Some(role) => format!("{}.{}", program.roles[role].name, function.name),
        None => function.name.clone(),
    }
}

fn result(program: &Program, function: &Function, json: &str) -> Result<Value, String> {
    from_json(program, &function.result, json)
        .map_err(|cause| format!("the stub does not fit the result of `{}`: {cause}", full_name(program, function)))
}

fn unknown(program: &Program, name: &str, methods: &[(FunctionId, &Function)]) -> String {
    let names: Vec<_> = methods.iter().flat_map(|(_, function)| [function.name.clone(), full_name(program, function)]).collect();
    let hint = match nearest(name, names.iter().map(String::as_str)) {
        Some(near) => format!("did you mean `{near}`?"),
        None => "only a role's function without a body takes a stub".to_owned(),
    };
    format!("there is no Rust function `{name}` to stub; {hint}")
}
