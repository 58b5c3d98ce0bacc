//! The variables of one call.

use super::value::position;
use super::{Outcome, Value};
use crate::model::{Expr, ExprKind, Pattern, Program, VarId};
use crate::sim::{Problem, ProblemKind};
use crate::source::Span;

/// Sorted by id. A deep stack holds one of these for each call, so it is small.
#[derive(Clone, Debug, Default)]
pub struct Variables(Vec<(VarId, Value)>);

impl Variables {
    fn find(&self, variable: VarId) -> Result<usize, usize> {
        let (mut low, mut high) = (0, self.0.len());
        // Written out, since this is the hottest path and the standard search is slow in a debug build.
        let entries = self.0.as_slice();
        while low < high {
            let middle = (low + high) / 2;
            match entries[middle].0.0 {
                found if found == variable.0 => return Ok(middle),
                found if found < variable.0 => low = middle + 1,
                _ => high = middle,
            }
        }
        Err(low)
    }

    pub fn get(&self, variable: VarId) -> Option<&Value> {
        self.find(variable).ok().map(|position| &self.0[position].1)
    }

    pub(in crate::sim) fn values(&self) -> impl Iterator<Item = &Value> {
        self.0.iter().map(|(_, value)| value)
    }

    pub fn read(&self, variable: VarId, program: &Program, span: Span) -> Outcome<Value> {
        self.get(variable).cloned().ok_or_else(|| {
            let name = &program.variables[variable].name;
            Problem::new(ProblemKind::Mismatch, span, format!("`{name}` has no value here; this is a fault in chorgen"))
        })
    }

    /// Without a variable, the value is discarded.
    pub fn assign(&mut self, variable: Option<VarId>, value: Value) {
        let Some(variable) = variable else { return };
        match self.find(variable) {
            Ok(position) => self.0[position].1 = value,
            Err(position) => self.0.insert(position, (variable, value)),
        }
    }

    /// Takes the next item from the iterator that this variable holds.
    pub(in crate::sim) fn advance(&mut self, iterator: VarId) -> Option<Value> {
        let found = self.find(iterator).ok()?;
        self.0[found].1.advance()
    }

    /// A copy of those that the expression reads.
    pub fn used_by(&self, expr: &Expr) -> Variables {
        let mut used = Variables::default();
        expr.walk(&mut |expr| {
            if let ExprKind::Variable(variable) = expr.kind
                && let Some(value) = self.get(variable)
            {
                used.assign(Some(variable), value.clone());
            }
        });
        used
    }

    /// The position of the first pattern that matches. Only that one assigns its variables.
    pub fn first_match<'a>(&mut self, patterns: impl IntoIterator<Item = &'a Pattern>, value: &Value) -> usize {
        let mut bound = Vec::new();
        let found = patterns.into_iter().position(|pattern| {
            bound.clear();
            matches(pattern, value, &mut bound)
        });
        bound.into_iter().for_each(|(variable, value)| self.assign(Some(variable), value.clone()));
        found.expect("a checked `match` is exhaustive")
    }
}

fn matches<'v>(pattern: &Pattern, value: &'v Value, bound: &mut Vec<(VarId, &'v Value)>) -> bool {
    match (pattern, value) {
        (Pattern::Any, _) => true,
        (Pattern::Bind(variable), _) => {
            bound.push((*variable, value));
            true
        }
        (Pattern::Literal(literal), _) => Value::literal(literal) == *value,
        (Pattern::Variant(constructor, _), Value::Compound(variant, _)) if position(*constructor) != *variant => false,
        (Pattern::Variant(_, inner) | Pattern::Tuple(inner), _) => {
            inner.iter().zip(value.fields()).all(|(pattern, field)| matches(pattern, field, bound))
        }
    }
}

impl FromIterator<(VarId, Value)> for Variables {
    fn from_iter<T: IntoIterator<Item = (VarId, Value)>>(pairs: T) -> Self {
        let mut pairs: Vec<_> = pairs.into_iter().collect();
        pairs.sort_by_key(|(variable, _)| *variable);
        Variables(pairs)
    }
}
