//! Claims of correlation values. No request ever comes for them, but a second claim still fails.

use super::Machine;
use super::process::Process;
use crate::model::RoleId;
use crate::sim::data::{Outcome, Value, failure};
use crate::source::Span;

/// A role, and the value of each field of one of its correlation sets, in order of their names.
pub(super) type Claim<'p> = (RoleId, Vec<(&'p str, Value)>);

impl<'p> Machine<'p> {
    pub(super) fn correlate(&mut self, process: &mut Process<'p>, field: &'p str, value: &Value, span: Span) -> Outcome<()> {
        if process.unclaimed.iter().any(|&(name, _)| name == field) {
            self.claim(process)?;
        }
        process.fields.insert(field, value.clone());
        process.unclaimed.push((field, span));
        let top = process.top();
        if top.routine.correlates_after(top.node()) { Ok(()) } else { self.claim(process) }
    }

    /// Claims each whole set in which a field has a new value.
    fn claim(&mut self, process: &mut Process<'p>) -> Outcome<()> {
        let (role, unclaimed) = (process.top().routine.role, std::mem::take(&mut process.unclaimed));
        for input in self.program.inputs.iter().filter(|input| input.role == role) {
            let last = unclaimed.iter().rfind(|(field, _)| input.fields.iter().any(|(name, _)| name == field));
            let Some(&(field, span)) = last else { continue };
            let known = |(name, _): &'p (String, _)| Some((name.as_str(), process.fields.get(name.as_str())?.clone()));
            let Some(mut values) = input.fields.iter().map(known).collect::<Option<Vec<_>>>() else { continue };
            values.sort();
            let claim = (role, values);
            match self.claims.insert(claim.clone(), process.address) {
                None => process.claims.push(claim),
                Some(holder) if holder == process.address => {}
                Some(_) => return Err(failure(span, format!("another process has already claimed this `{field}`"))),
            }
        }
        Ok(())
    }

    pub(super) fn release_claims(&mut self, process: &Process<'p>) {
        for claim in &process.claims {
            self.claims.remove(claim);
        }
    }
}
