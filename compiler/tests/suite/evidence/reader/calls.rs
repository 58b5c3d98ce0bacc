//! Procedures: their arguments, fillings and results.

use std::collections::HashSet;
use std::rc::Rc;

use chorgen::syntax::ast::*;

use super::expr::Value;
use super::{Address, Flow, Outcome, Reader, Scope, Stop, demand, require};

/// Calls that nest deeper count as endless.
const DEPTH: usize = 500;

impl<'a> Reader<'a> {
    pub(super) fn procedure(&self, name: &Name) -> Option<&'a Choreography> {
        self.find(|item| if let ItemKind::Proc(it) = item { (it.name.text == name.text).then_some(it) } else { None })
    }

    pub(super) fn body(&mut self, body: &'a Choreography, scope: &Scope<'a>) -> Outcome<Vec<Value>> {
        let values = match self.block(&body.block, scope)? {
            Flow::Return(values) => values,
            Flow::Next => Vec::new(),
            Flow::Break | Flow::Continue => return Err(Stop::Breaks("a jump out of a body")),
        };
        require(values.len() >= body.results.len(), "a result is missing").map(|()| values)
    }

    pub(super) fn bind(&mut self, places: &'a [Place], call: &'a Call, fillings: &'a [Arm], scope: &Scope<'a>) -> Outcome<()> {
        let values = self.call(call, fillings, scope)?;
        require(values.len() >= places.len(), "a result is missing")?;
        for (place, value) in places.iter().zip(values) {
            self.assign(scope.call, self.process(&place.at, scope)?, &place.variable, value);
        }
        Ok(())
    }

    pub(super) fn call(&mut self, call: &'a Call, fillings: &'a [Arm], caller: &Scope<'a>) -> Outcome<Vec<Value>> {
        let procedure = demand(self.procedure(&call.name), "an unknown procedure")?;
        require(procedure.parameters.len() == call.arguments.len(), "a wrong number of arguments")?;
        self.calls += 1;
        let mut scope = Scope { call: self.calls, procedure: Some(procedure), ..Scope::default() };
        let pairs = procedure.parameters.iter().zip(&call.arguments);
        let (processes, others): (Vec<_>, Vec<_>) = pairs.partition(|(parameter, _)| self.is_process(parameter));
        let mut passed = Vec::new();
        for (parameter, argument) in &processes {
            let addresses = addresses(argument, caller)?;
            let Some(&first) = addresses.first() else { return Ok(Vec::new()) };
            passed.extend(addresses.iter());
            if let ParameterKind::List(_) = parameter.kind {
                scope.lists.insert(&parameter.name.text, addresses);
            } else {
                scope.singles.insert(&parameter.name.text, first);
            }
        }
        require(passed.iter().collect::<HashSet<_>>().len() == passed.len(), "a process is passed twice")?;
        for (parameter, argument) in others {
            self.pass_argument(parameter, argument, &passed, caller, &mut scope)?;
        }

        let same = |(parameter, argument): &(&Parameter, &Argument)| matches!(argument, Argument::Source(it) if it.name.text == parameter.name.text);
        if caller.procedure.is_some_and(|own| std::ptr::eq(own, procedure)) && processes.iter().all(same) {
            scope.fillings = caller.fillings.clone();
        }
        for arm in fillings {
            let seen = Scope { sessions: Default::default(), handles: Default::default(), ..caller.clone() };
            scope.fillings.insert(&arm.name.text, Rc::new((&arm.block, seen)));
        }
        self.depth += 1;
        let values = if self.depth > DEPTH { Err(Stop::GoesOn) } else { self.body(procedure, &scope) }?;
        self.depth -= 1;
        self.leave(&Scope { handles: scope.handles, ..Scope::default() }, &Scope::default()).map(|()| values)
    }

    fn is_process(&self, parameter: &Parameter) -> bool {
        match &parameter.kind {
            ParameterKind::Typed(LocatedType { ty: Type { kind: TypeKind::Named(ty, _), .. }, .. }) => {
                self.items.iter().any(|item| matches!(&item.kind, ItemKind::Role { name, .. } if name.text == ty.text))
            }
            ParameterKind::Typed(_) | ParameterKind::Session { .. } => false,
            ParameterKind::AnyProcess | ParameterKind::Extern | ParameterKind::List(_) => true,
        }
    }

    fn pass_argument(
        &mut self,
        parameter: &'a Parameter,
        argument: &'a Argument,
        passed: &[Address],
        caller: &Scope<'a>,
        scope: &mut Scope<'a>,
    ) -> Outcome<()> {
        let Argument::Source(Source { name, value }) = argument else { return Err(Stop::Breaks("a list for a value")) };
        let (own, given) = (parameter.name.text.as_str(), name.text.as_str());
        match (&parameter.kind, value) {
            (ParameterKind::Typed(LocatedType { at, .. }), Some(value)) => {
                for &address in at.as_ref().map_or(Ok(Rc::from([passed[0]])), |at| scope.all(&at.text))?.iter() {
                    require(caller.all(given)?.contains(&address), "a value is at another process")?;
                    let value = self.evaluate(value, address, caller)?;
                    self.assign(scope.call, address, &parameter.name, value);
                }
            }
            (ParameterKind::Session { .. }, _) => {
                scope.sessions.insert(own, *demand(caller.sessions.get(given), "an unknown session")?);
            }
            _ if caller.handles.contains_key(given) => {
                let servers = self.use_up(name, caller)?;
                self.hold(own, servers, scope);
            }
            _ => drop(scope.frames.insert(own, self.frames_for_call(given, passed, caller)?)),
        }
        Ok(())
    }
}

fn addresses(argument: &Argument, scope: &Scope) -> Outcome<Rc<[Address]>> {
    Ok(match argument {
        Argument::Source(source) => scope.all(&source.name.text)?,
        Argument::List(_, names) => names.iter().map(|name| scope.all(&name.text)).collect::<Outcome<Vec<_>>>()?.concat().into(),
        Argument::Head(_, list) => addresses(list, scope)?.iter().copied().take(1).collect(),
        Argument::Tail(_, list) => addresses(list, scope)?.iter().copied().skip(1).collect(),
    })
}
