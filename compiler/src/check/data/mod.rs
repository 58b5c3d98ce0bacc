//! Checks data and local code: names, types, constants, functions, roles and expressions.
//!
//! It knows nothing of processes or sessions. The checker of choreographies lends it a [`Scope`] for each expression.

mod builtins;
mod calls;
mod consts;
mod control;
mod definitions;
mod exhaustive;
mod expr;
mod functions;
mod habits;
mod instances;
mod items;
mod lookup;
mod needs;
mod pattern;
mod records;
mod roles;
mod scope;
mod settle;
#[cfg(test)]
mod tests;
mod types;
mod unify;
mod variables;

use std::collections::HashMap;

pub use builtins::BUILTINS;
pub use definitions::key_types;
pub use items::{Definition, Items};
pub use scope::{Assigned, Scope};
pub use types::{BUILTIN_TYPES, is_generic, parts, show_type};

use crate::diagnostic::{Diagnostic, Kind, nearest};
use crate::model::{Index, Program, Type};
use crate::source::Span;
use crate::syntax::ast;

/// Each generic parameter's name, and what it stands for here.
pub type Generics = Vec<(String, Type)>;

/// A suggestion costs a pass over all names, so only this many errors get one.
const SUGGESTED_ERRORS: usize = 200;

#[doc(hidden)]
pub use DataChecker as Data;

pub struct DataChecker<'a> {
    pub items: Items<'a>,
    pub program: Program,
    pub index: Index,
    pub diagnostics: Vec<Diagnostic>,
    /// For each struct or enum: the position and the declaration of each field or variant.
    members: Vec<HashMap<&'a str, (usize, Span)>>,
    /// Which structs and enums can be keys. It is `None` until all are defined.
    keys: Option<Vec<bool>>,
    const_types: Vec<Type>,
    inference: unify::Inference,
    agenda: needs::Agenda,
    instances: instances::Instances,
    /// The fields that were read before their struct was inferred, by the span of the reading expression.
    late_fields: HashMap<Span, String>,
    /// The present body has an error, which may be the reason that a type is not inferred.
    tainted: bool,
}

impl<'a> DataChecker<'a> {
    /// Collects all names, then checks every item that is neither a protocol nor a choreography.
    pub fn new(packages: &'a [ast::Package]) -> Self {
        let (mut index, mut diagnostics) = Default::default();
        let mut data = DataChecker {
            items: Items::collect(packages, &mut index, &mut diagnostics),
            program: Program::default(),
            index,
            diagnostics,
            members: Vec::new(),
            keys: None,
            const_types: Vec::new(),
            inference: Default::default(),
            agenda: Default::default(),
            instances: Default::default(),
            late_fields: HashMap::new(),
            tainted: false,
        };
        data.declare_protocols_and_channels();
        data.define_types();
        data.define_roles();
        data.declare_consts();
        data.declare_functions();
        data.define_consts();
        data.define_functions();
        data.check_const_dependencies();
        data
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        self.tainted = true;
        self.diagnostics.push(diagnostic);
    }

    fn refer(&mut self, name: Span, declaration: Span) {
        self.index.references.push((name, declaration));
    }

    /// A help text that names what `written` probably misspells.
    fn did_you_mean<'n>(&self, written: &str, known: impl IntoIterator<Item = &'n str>) -> Option<String> {
        let name = (self.diagnostics.len() < SUGGESTED_ERRORS).then(|| nearest(written, known))??;
        Some(format!("did you mean `{name}`?"))
    }

    /// Indexes the names of one list, such as a function's parameters, and reports those that stand in it twice.
    fn declare_distinct<'n>(&mut self, names: impl IntoIterator<Item = &'n ast::Name>) -> HashMap<&'n str, (usize, Span)> {
        let mut seen = HashMap::new();
        for (position, name) in names.into_iter().enumerate() {
            self.refer(name.span, name.span);
            let (first, span) = *seen.entry(name.text.as_str()).or_insert((position, name.span));
            if first != position && name.text != "_" {
                self.report(duplicate(name, span));
            }
        }
        seen
    }
}

fn duplicate(name: &ast::Name, first: Span) -> Diagnostic {
    Diagnostic::error(Kind::Name, "duplicate-definition", name.span, format!("`{}` is defined twice", name.text))
        .label(first, "first here")
        .label(name.span, "and again here")
        .help("rename or remove one of them")
}

/// `1 argument`, `2 arguments`
fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
