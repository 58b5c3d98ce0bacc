//! What local code can see: the variables of a function, or of one process.

use std::collections::HashMap;

use super::Generics;
use crate::model::{Expr, Program, RoleId, VarId};
use crate::syntax::ast;

pub trait Scope {
    /// The role whose functions can be called.
    fn role(&self) -> Option<RoleId>;
    fn process(&self) -> Option<&str>;
    fn generics(&self) -> &Generics;
    fn find(&self, name: &str) -> Option<VarId>;
    /// `None` unbinds the name.
    fn bind(&mut self, name: &str, variable: Option<VarId>);
    fn names(&self) -> Vec<&str>;
    fn assigned(&mut self) -> &mut Assigned;
    /// The end of frame `name` that this process holds. Its span is the frame's declaration.
    fn frame(&mut self, name: &ast::Name, program: &Program) -> Option<Expr>;
    /// Another process that has a variable of this name.
    fn elsewhere(&self, name: &str) -> Option<String>;
    fn is_process(&self, _name: &str) -> bool {
        false
    }
    /// Whether an earlier statement did not parse, so that a missing variable is no error of its own.
    fn lenient(&self) -> bool;
}

/// The variables that have a value on every path to here.
#[derive(Clone, Debug, Default)]
pub struct Assigned {
    words: Vec<u64>,
    diverged: bool,
}

impl Assigned {
    pub fn insert(&mut self, variable: VarId) {
        if self.words.len() <= variable.0 / 64 {
            self.words.resize(variable.0 / 64 + 1, 0);
        }
        self.words[variable.0 / 64] |= 1 << (variable.0 % 64);
    }

    pub fn contains(&self, variable: VarId) -> bool {
        self.diverged || self.words.get(variable.0 / 64).is_some_and(|word| word & (1 << (variable.0 % 64)) != 0)
    }

    pub fn covers(&self, other: &Assigned) -> bool {
        other.words.iter().enumerate().all(|(position, word)| word & !self.words.get(position).unwrap_or(&0) == 0)
    }

    /// Joins another path to this one.
    pub fn intersect(&mut self, other: &Assigned) {
        if self.diverged && !other.diverged {
            self.clone_from(other);
        } else if !other.diverged {
            self.words.truncate(other.words.len());
            self.words.iter_mut().zip(&other.words).for_each(|(word, other)| *word &= other);
        }
    }

    /// Notes that no path goes on from here, as after `fail`. Then every variable counts as assigned.
    pub fn diverge(&mut self) {
        self.diverged = true;
    }

    pub fn has_diverged(&self) -> bool {
        self.diverged
    }
}

/// The scope of a function's body, or of a constant's value.
#[derive(Default)]
pub(super) struct Locals {
    role: Option<RoleId>,
    generics: Generics,
    variables: HashMap<String, VarId>,
    assigned: Assigned,
}

impl Locals {
    pub fn new(role: Option<RoleId>, generics: Generics) -> Self {
        Locals { role, generics, ..Default::default() }
    }
}

impl Scope for Locals {
    fn role(&self) -> Option<RoleId> {
        self.role
    }

    fn process(&self) -> Option<&str> {
        None
    }

    fn generics(&self) -> &Generics {
        &self.generics
    }

    fn find(&self, name: &str) -> Option<VarId> {
        self.variables.get(name).copied()
    }

    fn bind(&mut self, name: &str, variable: Option<VarId>) {
        match variable {
            Some(variable) => self.variables.insert(name.into(), variable),
            None => self.variables.remove(name),
        };
    }

    fn names(&self) -> Vec<&str> {
        self.variables.keys().map(String::as_str).collect()
    }

    fn assigned(&mut self) -> &mut Assigned {
        &mut self.assigned
    }

    fn frame(&mut self, _: &ast::Name, _: &Program) -> Option<Expr> {
        None
    }

    fn elsewhere(&self, _: &str) -> Option<String> {
        None
    }

    fn lenient(&self) -> bool {
        false
    }
}
