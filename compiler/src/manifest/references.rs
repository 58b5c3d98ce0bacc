//! Checks that the roles, channels and inputs that a manifest names are in the program.

use super::Manifest;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::Program;

impl Manifest {
    pub fn check_references(&self, program: &Program) -> Vec<Diagnostic> {
        let mut errors = Vec::new();
        let mut check = |path: &[&str], owner: &str, what: &str, known: Vec<&String>| {
            let name = path[path.len() - 1];
            if !known.iter().any(|known| *known == name) {
                let error = Diagnostic::error(
                    Kind::Manifest,
                    "unknown-setting",
                    self.place(path),
                    format!("{owner} has no {what} `{name}`"),
                );
                errors.push(error.suggest(
                    name,
                    known.into_iter().map(String::as_str),
                    "remove it here, or declare it in the sources",
                ));
            }
        };
        for role in self.roles.keys() {
            check(&["roles", role], "the project", "role", program.roles.iter().map(|role| &role.name).collect());
        }
        for channel in self.channels.keys() {
            check(
                &["channels", channel],
                "the project",
                "channel",
                program.channels.iter().map(|channel| &channel.name).collect(),
            );
        }
        for (name, fields) in &self.inputs {
            check(&["inputs", name], "the project", "input", program.inputs.iter().map(|input| &input.name).collect());
            let inputs = program.inputs.iter().filter(|input| input.name == *name);
            let known: Vec<&String> = inputs.flat_map(|input| &input.fields).map(|(field, _)| field).collect();
            for field in fields.keys().filter(|_| !known.is_empty()) {
                check(&["inputs", name, field], &format!("the input `{name}`"), "correlation field", known.clone());
            }
        }
        errors
    }
}
