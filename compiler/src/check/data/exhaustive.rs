//! Finds a value that no pattern of a `match` covers, after Luc Maranget, "Warnings for pattern matching".

use super::DataChecker;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Constructor, Literal, Pattern, Program, Shape, Type};
use crate::source::Span;

/// The problem is NP-hard, so the search visits only this many patterns, and goes only this deep.
const MAX_STEPS: usize = 5_000_000;
const MAX_DEPTH: usize = 500;

/// The patterns that one arm still has to match. The next one is last.
type Row<'p> = Vec<&'p Pattern>;

struct TooComplex;

struct Search<'p> {
    program: &'p Program,
    steps: usize,
}

impl DataChecker<'_> {
    /// Reports a value of type `ty` that none of the patterns matches.
    pub fn exhaustive(&mut self, patterns: &[Pattern], ty: &Type, span: Span) {
        if super::types::find(&self.known(ty), &mut |part| *part == Type::Error).is_some() {
            return;
        }
        let rows = patterns.iter().map(|pattern| vec![pattern]).collect();
        let error = match (Search { program: &self.program, steps: 0 }).missing(rows, 1, 0) {
            Ok(None) => return,
            Ok(Some(missing)) => {
                let case = missing.concat();
                let what = if case == "_" { format!("every `{}`", self.show(ty)) } else { format!("`{case}`") };
                Diagnostic::error(Kind::Type, "missing-case", span, format!("this `match` does not cover {what}"))
                    .help(format!("add an arm `{case} => …`"))
            }
            Err(TooComplex) => Diagnostic::error(Kind::Limit, "match-too-complex", span, "this `match` is too complex to check")
                .help("end it with an arm `_ => …`, or split it into several"),
        };
        self.report(error);
    }
}

impl Search<'_> {
    /// Values for the `width` columns, the next one last, that no row matches.
    fn missing(&mut self, rows: Vec<Row>, width: usize, depth: usize) -> Result<Option<Vec<String>>, TooComplex> {
        if rows.iter().any(|row| row.iter().all(|pattern| matches_all(pattern))) {
            return Ok(None);
        }
        if rows.is_empty() {
            return Ok(Some(vec!["_".into(); width]));
        }
        if self.steps > MAX_STEPS || depth > MAX_DEPTH {
            return Err(TooComplex);
        }
        let cases = rows.iter().find_map(|row| self.cases(row[width - 1])).unwrap_or_default();
        self.steps += rows.len() * width + cases.len();
        let (mut by_case, mut general) = (vec![Vec::new(); cases.len()], Vec::new());
        for mut row in rows {
            let Some(first) = row.pop() else { continue };
            if matches_all(first) {
                general.push(row);
            } else if let Some((case, inner)) =
                split(first).filter(|(case, inner)| cases.get(*case).is_some_and(|c| c.1 == inner.len()))
            {
                row.extend(inner.iter().rev());
                by_case[case].push(row);
            }
        }
        let absent = by_case.iter().position(Vec::is_empty);
        if cases.is_empty() || absent.is_some() {
            let first = absent.map_or("_".into(), |case| show(&cases[case].0, vec!["_".into(); cases[case].1]));
            return Ok(self.missing(general, width - 1, depth + 1)?.map(|rest| [rest, vec![first]].concat()));
        }
        for ((name, arity), mut rows) in cases.into_iter().zip(by_case) {
            self.steps += general.len() * (width + arity);
            rows.extend(general.iter().map(|row| row.iter().copied().chain(std::iter::repeat_n(&Pattern::Any, arity)).collect()));
            if let Some(mut values) = self.missing(rows, width - 1 + arity, depth + 1)? {
                let fields = values.drain(width - 1..).rev().collect();
                values.push(show(&name, fields));
                return Ok(Some(values));
            }
        }
        Ok(None)
    }

    /// The name and the number of fields of each case of the pattern's type. Numbers and strings have no such list.
    fn cases(&self, pattern: &Pattern) -> Option<Vec<(String, usize)>> {
        let two = |first: &str, second: &str, fields: [usize; 2]| vec![(first.into(), fields[0]), (second.into(), fields[1])];
        Some(match pattern {
            Pattern::Literal(Literal::Bool(_)) => two("false", "true", [0, 0]),
            Pattern::Variant(Constructor::Some | Constructor::None, _) => two("None", "Some", [0, 1]),
            Pattern::Variant(Constructor::Ok | Constructor::Err, _) => two("Err", "Ok", [1, 1]),
            Pattern::Variant(Constructor::Named(id, _), _) => {
                let ty = &self.program.types[*id];
                let Shape::Enum(variants) = &ty.shape else { return None };
                variants.iter().map(|variant| (format!("{}::{}", ty.name, variant.name), variant.fields.len())).collect()
            }
            Pattern::Tuple(inner) => vec![(String::new(), inner.len())],
            Pattern::Any | Pattern::Bind(_) | Pattern::Literal(_) => return None,
        })
    }
}

fn matches_all(pattern: &Pattern) -> bool {
    matches!(pattern, Pattern::Any | Pattern::Bind(_))
}

/// A pattern's position among [`Search::cases`], and the patterns inside it.
fn split(pattern: &Pattern) -> Option<(usize, &[Pattern])> {
    match pattern {
        Pattern::Literal(Literal::Bool(value)) => Some((usize::from(*value), &[])),
        Pattern::Variant(Constructor::None | Constructor::Err, inner) | Pattern::Tuple(inner) => Some((0, inner)),
        Pattern::Variant(Constructor::Some | Constructor::Ok, inner) => Some((1, inner)),
        Pattern::Variant(Constructor::Named(_, position), inner) => Some((*position, inner)),
        Pattern::Any | Pattern::Bind(_) | Pattern::Literal(_) => None,
    }
}

fn show(name: &str, fields: Vec<String>) -> String {
    if fields.is_empty() && !name.is_empty() { name.into() } else { format!("{name}({})", fields.join(", ")) }
}
