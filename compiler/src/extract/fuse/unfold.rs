//! The statements of a procedure, made fit to stand in place of a call that the other endpoints do not make alike.

use super::{Fuser, Part};
use crate::extract::direct;
use crate::extract::graph::Unfolded;
use crate::extract::names::{Sort, each_name};
use crate::extract::parts::bare;
use crate::syntax::ast::{StatementKind as S, *};
use std::collections::{BTreeMap, HashSet};

impl Fuser<'_> {
    /// `None` unless `call` fits a procedure of `caller` alone. A hole belongs to its procedure, and so does the name of a claim.
    pub fn unfolding(&self, call: &Call, caller: &Name) -> Option<Unfolded> {
        let (_, body) = self.catalog.procs.get(call.name.text.as_str())?;
        let own = self.own_process(body)?;
        let mut fits = self.misfit(call, caller, body, own).is_none();
        fits &= !["sent", "received"].iter().any(|test| self.catalog.functions.contains(test));
        body.block.each_statement(&mut |statement| match &statement.kind {
            S::Return(values) => fits &= values.len() == body.results.len(),
            kind => fits &= !matches!(kind, S::Hole(_) | S::Correlate { .. } | S::Error),
        });
        let (mut passed, mut values) = (BTreeMap::new(), Vec::new());
        for (parameter, argument) in body.parameters.iter().zip(&call.arguments).filter(|_| fits) {
            match (&parameter.kind, argument) {
                (ParameterKind::Typed(typed), Argument::Source(Source { value: Some(value), .. })) => {
                    values.push((&parameter.name, &typed.ty, value.clone()))
                }
                _ => _ = passed.insert(parameter.name.text.clone(), bare(argument)?.text.clone()),
            }
        }
        let key = fits.then(|| format!("{} {passed:?}", call.name.text))?;

        let mut block = body.block.clone();
        direct::mark(&mut block, &body.parameters, self.catalog);
        let part = Part { body, own, renamed: passed.into_iter().collect() };
        part.prepare(&mut block, self.catalog);
        if body.results.is_empty() {
            mark_tail_calls(&mut block, true);
        }
        let mut assigned: HashSet<String> = values.iter().map(|(name, ..)| name.text.clone()).collect();
        each_name(&mut block, &mut |name, sort| assigned.extend((sort == Sort::Assigned).then(|| name.text.clone())));
        let variable = |name: &Name| Name { span: name.span, ..self.catalog.fresh_in(&name.text, call.span, &key) };
        each_name(&mut block, &mut |name, sort| match sort {
            Sort::Frame => *name = part.rename(name),
            _ if matches!(name.text.as_str(), "_" | "true" | "false" | "None") => {}
            _ if assigned.contains(&name.text) || !self.catalog.values.contains(name.text.as_str()) => *name = variable(name),
            _ => {}
        });
        // What a type parameter stands for is left to be inferred.
        let stated = |ty: &Type| Some(ty.clone()).filter(|ty| !is_generic(ty, &body.generics));
        drop_generic_types(&mut block, &body.generics);
        let parameter = |(name, ty, value)| (Place { at: caller.clone(), variable: variable(name) }, stated(ty), value);
        let parameters = values.into_iter().map(parameter).collect();
        let results = body.results.iter().map(|result| stated(&result.ty)).collect();
        Some(Unfolded { key, parameters, results, block })
    }
}

fn is_generic(ty: &Type, generics: &[Name]) -> bool {
    match &ty.kind {
        TypeKind::Named(name, _) if generics.iter().any(|generic| generic.text == name.text) => true,
        TypeKind::Named(_, inner) | TypeKind::Tuple(inner) => inner.iter().any(|ty| is_generic(ty, generics)),
    }
}

fn drop_generic_types(block: &mut Block, generics: &[Name]) {
    block.each_statement_mut(&mut |Statement { kind, .. }| {
        if let S::Assign { ty, .. } = kind {
            ty.take_if(|ty| is_generic(ty, generics));
        }
    });
}

/// In a procedure without results, a call after which it ends is a tail call.
fn mark_tail_calls(block: &mut Block, mut ends: bool) {
    for Statement { kind, .. } in block.statements.iter_mut().rev() {
        match kind {
            S::Call { bindings, call, fillings } if ends && bindings.is_empty() && fillings.is_empty() => {
                *kind = S::TailCall(call.clone())
            }
            S::Call { .. } => {}
            _ => {
                let is_loop = matches!(kind, S::Loop(_) | S::While { .. } | S::ForValues { .. });
                kind.blocks_mut().into_iter().for_each(|block| mark_tail_calls(block, ends && !is_loop));
            }
        }
        ends = matches!(kind, S::Return(_));
    }
}
