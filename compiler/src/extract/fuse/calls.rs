//! Calls that several endpoints make together.
//!
//! Either each calls a procedure with one process of its own, and those fuse as endpoints do; or all call the same
//! whole procedure, each giving its own values and its share of the fillings.

use super::attempts::{Fused, Strategy, Task};
use super::explore::too_large;
use super::network::{Network, State};
use super::{Fault, Fuser, Part, fault};
use crate::diagnostic::{Diagnostic, Kind};
use crate::extract::parts::{bare, empty_block, source_mut};
use crate::format;
use crate::source::Span;
use crate::syntax::ast::{StatementKind as S, *};
use crate::syntax::limits::DEPTH;
use std::collections::{BTreeMap, HashMap};

/// Each part's procedure, with the fused names of its parameters.
pub type Combination = Vec<(String, BTreeMap<String, String>)>;

/// What is known of a combination, even when the attempt that needed its procedure has been given up.
#[derive(Clone)]
pub struct Tried {
    name: Name,
    strategy: Strategy,
    fault: Option<Fault>,
}

/// One endpoint's call.
struct Site<'s> {
    caller: &'s Name,
    span: Span,
    bindings: &'s [Place],
    call: &'s Call,
    fillings: &'s [Arm],
}

fn unfit(span: Span, message: String, help: &str) -> Diagnostic {
    Diagnostic::error(Kind::Composition, "endpoint-call", span, message).help(help)
}

impl<'a> Fuser<'a> {
    pub fn call(&mut self, network: &Network, state: &State, group: &[usize]) -> Result<Fused<Statement>, Fault> {
        let site = |process: &usize| match &*network.node(state, *process)?.statement {
            Statement { span, kind: S::Call { bindings, call, fillings } } => {
                Some(Site { caller: &network.endpoints[*process].name, span: *span, bindings, call, fillings })
            }
            _ => None,
        };
        let sites: Vec<Site> = group.iter().filter_map(site).collect();
        let callee = |site: &Site| {
            let (_, body) = self.catalog.procs.get(site.call.name.text.as_str())?;
            Some(Part { body, own: self.own_process(body)?, renamed: HashMap::new() })
        };
        let (first, parts) = (&sites[0], sites.iter().map(callee).collect::<Option<Vec<_>>>());
        let outline = |site: &Site| {
            let mut call = site.call.clone();
            call.arguments.iter_mut().filter_map(source_mut).for_each(|source| source.value = None);
            let text = format::statement(&Statement { span: site.span, kind: S::TailCall(call) });
            (text, site.bindings.iter().map(|place| place.at.text.clone()).collect::<Vec<_>>())
        };
        let Fused { text: (bindings, call), late } = match (parts, sites.iter().find(|site| outline(site) != outline(first))) {
            (Some(parts), _) => self.fused_call(sites.iter().zip(parts).collect())?,
            (None, None) => Fused { text: shared_call(&sites), late: None },
            (None, Some(other)) => {
                let message =
                    format!("the calls that `{}` and `{}` make here do not fit together", first.caller.text, other.caller.text);
                let help =
                    "each calls a `proc` with one process of its own and the others `extern`, or all call the same `proc` alike";
                return Err(fault(unfit(first.span, message, help).label(other.span, "the other call")));
            }
        };
        let fillings = self.fillings(&sites)?;
        let text = Statement { span: first.span, kind: S::Call { bindings, call, fillings: fillings.text } };
        Ok(Fused { text, late: late.or(fillings.late) })
    }

    fn fillings(&mut self, sites: &[Site]) -> Result<Fused<Vec<Arm>>, Fault> {
        let names: Vec<Name> = sites.iter().map(|site| site.caller.clone()).collect();
        let (mut fillings, mut late) = (Vec::<Arm>::new(), None);
        for arm in sites.iter().flat_map(|site| site.fillings) {
            if fillings.iter().all(|done| done.name.text != arm.name.text) {
                let share = |site: &Site| {
                    let filling = site.fillings.iter().find(|own| own.name.text == arm.name.text);
                    (filling.map_or(empty_block(site.span), |own| own.block.clone()), 0)
                };
                let blocks = sites.iter().map(share).collect();
                let task = Task { names: &names, blocks, span: arm.block.span, is_filling: true, roles: None };
                let fused = self.interleave(&task, &mut Strategy::default())?;
                late = late.or(fused.late);
                fillings.push(Arm { block: fused.text, ..arm.clone() });
            }
        }
        Ok(Fused { text: fillings, late })
    }

    fn fused_call(&mut self, mut calls: Vec<(&Site, Part<'a>)>) -> Result<Fused<(Vec<Place>, Call)>, Fault> {
        calls.iter().try_for_each(|(site, part)| self.check_arguments(site, part))?;
        // The order must not depend on who calls, or a recursion that swaps its processes would never come round.
        let rank = |part: &Part<'a>| {
            (part.body.parameters.iter().position(|parameter| std::ptr::eq(parameter, part.own)), &part.body.name.text)
        };
        calls.sort_by_key(|(_, part)| rank(part));
        // The fused name of each process and session, by its name at the call.
        let mut names: Vec<(&Name, String)> = Vec::new();
        let shared = |(site, part): &(&'_ Site<'_>, Part<'a>)| {
            let is_shared = |parameter: &Parameter| {
                self.catalog.is_process(parameter) || matches!(parameter.kind, ParameterKind::Session { .. })
            };
            let pairs = part.body.parameters.iter().zip(0..site.call.arguments.len());
            pairs
                .filter(|(parameter, _)| is_shared(parameter))
                .map(|(parameter, position)| (&parameter.name.text, position))
                .collect::<Vec<_>>()
        };
        let sites: Vec<&Site> = calls.iter().map(|(site, _)| *site).collect();
        let own = calls.iter().map(|(site, part)| (site.caller, &part.own.name.text));
        let others = calls.iter().zip(&sites).flat_map(|(call, site)| {
            shared(call).into_iter().filter_map(|(parameter, position)| Some((bare(&site.call.arguments[position])?, parameter)))
        });
        for (argument, parameter) in own.chain(others) {
            if names.iter().all(|(known, _)| known.text != argument.text) {
                let is_taken = names.iter().any(|(_, name)| name == parameter);
                let name = if is_taken {
                    self.catalog.fresh(&format!("{parameter}_{}", names.len() + 1), Span::default()).text
                } else {
                    parameter.clone()
                };
                names.push((argument, name));
            }
        }
        let mut values = Vec::new();
        for call in &mut calls {
            let (site, positions) = (call.0, shared(call));
            for (position, argument) in site.call.arguments.iter().enumerate() {
                let fused = names.iter().find(|(known, _)| bare(argument).is_some_and(|name| name.text == known.text));
                match positions.iter().find(|(_, shared)| *shared == position).zip(fused) {
                    Some(((parameter, _), (_, name))) => _ = call.1.renamed.insert((*parameter).clone(), name.clone()),
                    None => values.push(argument.clone()),
                }
            }
        }
        let parts: Vec<Part> = calls.into_iter().map(|(_, part)| part).collect();
        let Fused { text: name, late } = self.procedure(&parts)?;
        let name = Name { text: name.text, span: sites[0].call.name.span };
        let arguments =
            names.iter().map(|(name, _)| Argument::Source(Source { name: (*name).clone(), value: None })).chain(values);
        let bindings = sites.iter().zip(&parts).flat_map(|(site, part)| {
            let ignored = Place { at: site.caller.clone(), variable: crate::extract::parts::name("_", site.call.name.span) };
            if site.bindings.is_empty() { vec![ignored; part.body.results.len()] } else { site.bindings.to_vec() }
        });
        let bindings = bindings.filter(|_| sites.iter().any(|site| !site.bindings.is_empty())).collect();
        Ok(Fused { text: (bindings, Call { span: sites[0].call.span, name, arguments: arguments.collect() }), late })
    }

    /// Why `caller` cannot be the process `own` of `body` by this call.
    pub fn misfit(&self, call: &Call, caller: &Name, body: &Choreography, own: &Parameter) -> Option<String> {
        let (name, parameters, arguments) = (&call.name.text, &body.parameters, &call.arguments);
        let passes_itself = |(parameter, argument): (&Parameter, &Argument)| {
            let is_caller = bare(argument).is_some_and(|name| name.text == caller.text);
            !self.catalog.is_process(parameter) || (bare(argument).is_some() && is_caller == std::ptr::eq(parameter, own))
        };
        if parameters.len() != arguments.len() {
            return Some(format!("`{name}` takes {} arguments, and this call gives {}", parameters.len(), arguments.len()));
        }
        let rule =
            || format!("`{}` must be the `{}` of `{name}`, and other processes its `extern` ones", caller.text, own.name.text);
        (!parameters.iter().zip(arguments).all(passes_itself)).then(rule)
    }

    fn check_arguments(&self, site: &Site, part: &Part) -> Result<(), Fault> {
        let (results, taken) = (part.body.results.len(), site.bindings.len());
        let miscounted = || format!("`{}` has {results} results, and this call takes {taken}", site.call.name.text);
        let misfit = self.misfit(site.call, site.caller, part.body, part.own);
        let Some(message) = misfit.or((taken != 0 && taken != results).then(miscounted)) else { return Ok(()) };
        Err(fault(
            unfit(site.span, message, "make the call fit the procedure's head").label(part.body.name.span, "declared here"),
        ))
    }

    /// The name of the procedure that `parts` fuse into.
    fn procedure(&mut self, parts: &[Part<'a>]) -> Result<Fused<Name>, Fault> {
        let combination: Combination =
            parts.iter().map(|part| (part.body.name.text.clone(), part.renamed.clone().into_iter().collect())).collect();
        let first = &parts[0].body.name;
        let fresh = || {
            // `count_p` and `count_q` become `count`.
            let mut stems: Vec<&str> = parts
                .iter()
                .map(|part| (&part.body.name.text, format!("_{}", part.own.name.text)))
                .map(|(name, suffix)| name.strip_suffix(&suffix).filter(|stem| !stem.is_empty()).unwrap_or(name))
                .collect();
            stems.dedup();
            let name = Name { text: self.catalog.fresh_procedure(&stems.join("_")), span: first.span };
            Tried { name, strategy: Strategy::default(), fault: None }
        };
        let Tried { name, mut strategy, fault } = self.tried.entry(combination.clone()).or_insert_with(fresh).clone();
        if let Some(late) = self.known.get(&combination) {
            return Ok(Fused { text: name, late: *late });
        } else if let Some(fault) = fault {
            return Err(fault);
        } else if self.depth >= DEPTH || self.known.len() >= 5 * DEPTH {
            return Err(too_large(first.span));
        }
        self.known.insert(combination.clone(), None);
        let mut procedure = self.signature(name.clone(), parts);
        self.depth += 1;
        let fused = self.body(parts, &procedure.parameters, None, &mut strategy);
        self.depth -= 1;
        self.tried.insert(combination.clone(), Tried { name: name.clone(), strategy, fault: fused.as_ref().err().cloned() });
        let Fused { text, late } = fused?;
        procedure.block = text;
        self.known.insert(combination, late);
        let (item, _) = self.catalog.procs[first.text.as_str()];
        self.procedures.push(Item { doc: item.doc.clone(), span: item.span, kind: ItemKind::Proc(procedure) });
        Ok(Fused { text: name, late })
    }
}

/// The one call that all make. Each has left the others' values out, and binds the others' results to `_`.
fn shared_call(sites: &[Site]) -> (Vec<Place>, Call) {
    let (mut bindings, mut call) = (sites[0].bindings.to_vec(), sites[0].call.clone());
    for site in sites {
        for (argument, own) in call.arguments.iter_mut().zip(&site.call.arguments) {
            if source_mut(argument).is_some_and(|source| source.name.text == site.caller.text) {
                *argument = own.clone();
            }
        }
        bindings
            .iter_mut()
            .zip(site.bindings)
            .filter(|(place, _)| place.at.text == site.caller.text)
            .for_each(|(place, own)| *place = own.clone());
    }
    (bindings, call)
}
