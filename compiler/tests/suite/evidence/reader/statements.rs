//! Blocks, choices, loops, messages and inputs.

use chorgen::syntax::ast::{StatementKind as S, *};

use super::expr::Value;
use super::sessions::Message;
use super::{Flow, Outcome, Reader, Scope, Stop, demand, require};

impl<'a> Reader<'a> {
    pub(super) fn block(&mut self, block: &'a Block, outer: &Scope<'a>) -> Outcome<Flow> {
        self.spend()?;
        let (mut scope, mut flow) = (outer.clone(), Flow::Next);
        for statement in &block.statements {
            self.spend()?;
            self.offset = statement.span.range().start;
            if !matches!(statement.kind, S::Loop(_) | S::ForProcesses { .. } | S::Hole(_) | S::Break | S::Continue) {
                self.idle_for = 0;
            }
            flow = self.control(&statement.kind, &mut scope)?;
            if !matches!(flow, Flow::Next) {
                break;
            }
        }
        self.leave(&scope, outer).map(|()| flow)
    }

    /// Runs the body for as long as `again` says so.
    fn repeat(
        &mut self,
        body: &'a Block,
        mut scope: Scope<'a>,
        mut again: impl FnMut(&mut Self, &mut Scope<'a>) -> Outcome<bool>,
    ) -> Outcome<Flow> {
        while again(self, &mut scope)? {
            match self.block(body, &scope)? {
                Flow::Next | Flow::Continue => {}
                Flow::Break => break,
                exit => return Ok(exit),
            }
        }
        Ok(Flow::Next)
    }

    fn otherwise(&mut self, block: Option<&'a Block>, scope: &Scope<'a>) -> Outcome<Flow> {
        self.block(block.ok_or(Stop::Fails)?, scope)
    }

    pub(super) fn control(&mut self, statement: &'a S, scope: &mut Scope<'a>) -> Outcome<Flow> {
        match statement {
            S::Send { from, to, deadline, .. } if scope.all(&from.name.text).is_err() => {
                self.input(&from.name, &to[0], deadline.as_ref(), scope)
            }
            S::Send { from, to, session, deadline } => self.send(from, None, to, session.as_ref(), deadline.as_ref(), scope),
            S::SelectWith { from, to, label, session } => self.send(from, Some(&label.text), to, session.as_ref(), None, scope),
            S::Hole(name) => match scope.fillings.get(name.text.as_str()).cloned() {
                Some(filling) => require(matches!(self.block(filling.0, &filling.1)?, Flow::Next), "a jump out of a filling")
                    .map(|()| Flow::Next),
                None => Ok(Flow::Next),
            },
            S::If { condition, then, otherwise } => {
                let taken = if self.located(condition, scope)?.bool()? { Some(then) } else { otherwise.as_ref() };
                taken.map_or(Ok(Flow::Next), |block| self.block(block, scope))
            }
            S::Match { value, arms } => {
                let number = self.located(value, scope)?.int()?;
                let fits =
                    |pattern: &Pattern| !matches!(pattern.kind, PatternKind::Literal(Literal::Int(it)) if it != number.into());
                let (pattern, block) = demand(arms.iter().find(|(pattern, _)| fits(pattern)), "no pattern fits")?;
                if let PatternKind::Path(path, None) = &pattern.kind {
                    self.assign(scope.call, self.process(&value.at, scope)?, &path[0], Value::Int(number));
                }
                self.block(block, scope)
            }
            S::Either { branches, .. } => {
                let taken = self.fork(branches.len());
                self.block(&branches[taken], scope)
            }
            S::Branch { from, to, session, arms } => {
                let (from, to) = (self.process(from, scope)?, self.process(to, scope)?);
                let message = self.pass(from, to, session.as_ref(), None, scope)?;
                let arm = demand(arms.iter().find(|arm| message.label == Some(&arm.name.text)), "a label is not offered")?;
                if let Some(variable) = &arm.variable {
                    self.assign(scope.call, to, variable, demand(message.value, "a message has no value")?);
                }
                self.block(&arm.block, scope)
            }
            S::While { condition, body } => {
                self.repeat(body, scope.clone(), |reader, scope| reader.located(condition, scope)?.bool())
            }
            S::Loop(body) => self.repeat(body, scope.clone(), |_, _| Ok(true)),
            S::ForValues { place, values, body } => {
                let at = self.process(&place.at, scope)?;
                let Value::List(items) = self.evaluate(values, at, scope)? else { return Err(Stop::Breaks("not a list")) };
                let mut items = items.into_iter();
                self.repeat(body, scope.clone(), |reader, scope| {
                    Ok(items.next().map(|item| reader.assign(scope.call, at, &place.variable, item)).is_some())
                })
            }
            S::ForProcesses { member, index, list, body } => {
                let (list, outer) = (scope.all(&list.text)?, scope.members.len());
                let mut members = (0..).zip(list.iter());
                self.repeat(body, scope.clone(), |_, scope| {
                    let Some((position, &address)) = members.next() else { return Ok(false) };
                    scope.singles.insert(&member.text, address);
                    scope.members.splice(outer.., [address]);
                    scope.indexes.extend(index.iter().map(|index| (index.text.as_str(), position)));
                    Ok(true)
                })
            }
            S::Break => Ok(Flow::Break),
            S::Continue => Ok(Flow::Continue),
            S::Return(values) => values.iter().map(|value| self.located(value, scope)).collect::<Outcome<_>>().map(Flow::Return),
            S::TailCall(call) => self.call(call, &[], scope).map(Flow::Return),
            _ => self.simple(statement, scope).map(|()| Flow::Next),
        }
    }

    fn simple(&mut self, statement: &'a S, scope: &mut Scope<'a>) -> Outcome<()> {
        match statement {
            S::Select { from, to, label, session } => {
                let (from, message) = (self.process(from, scope)?, Message { label: Some(&label.text), ..Message::default() });
                for to in to.iter().filter(|to| !scope.lists.contains_key(to.text.as_str())) {
                    let came = self.pass(from, self.process(to, scope)?, session.as_ref(), Some(message.clone()), scope)?;
                    require(came.label == message.label, "a label is not offered")?;
                }
            }
            S::Assign { place, value, .. } => match value.as_call().filter(|call| self.procedure(&call.name).is_some()) {
                // The second reading is a new tree, which must live as long as the first.
                Some(call) => self.bind(std::slice::from_ref(place), Box::leak(Box::new(call)), &[], scope)?,
                None => {
                    let at = self.process(&place.at, scope)?;
                    let value = self.evaluate(value, at, scope)?;
                    self.assign(scope.call, at, &place.variable, value);
                }
            },
            S::Evaluate(located) => drop(self.located(located, scope)?),
            S::Call { bindings, call, fillings } => self.bind(bindings, call, fillings, scope)?,
            S::Spawn { parent, children } => {
                let parent = self.process(parent, scope)?;
                for child in children {
                    if let Some(count) = &child.count {
                        let count = usize::try_from(self.evaluate(count, parent, scope)?.int()?).map_err(|_| Stop::Fails)?;
                        scope.lists.insert(&child.name.text, (0..count).map(|_| self.spawn(false)).collect());
                    } else {
                        scope.singles.insert(&child.name.text, self.spawn(false));
                    }
                }
            }
            S::Introduce { by, .. } => drop(self.process(by, scope)?),
            S::Correlate { place, value } => {
                let at = self.process(&place.at, scope)?;
                let value = self.evaluate(value, at, scope)?.int()?;
                self.assign(scope.call, at, &place.variable, Value::Int(value));
                // Whether the earlier claim still stands depends on when its process ends.
                self.claims.insert(value).then_some(()).ok_or(Stop::Timing)?;
            }
            S::Frame { .. } | S::TrySend { .. } | S::TrySelect { .. } | S::TryReceive { .. } => {
                self.unreliable(statement, scope)?
            }
            _ => self.manage(statement, scope)?,
        }
        Ok(())
    }

    fn send(
        &mut self,
        from: &'a Source,
        label: Option<&'a str>,
        targets: &'a [Target],
        session: Option<&Name>,
        deadline: Option<&'a Deadline>,
        scope: &Scope<'a>,
    ) -> Outcome<Flow> {
        let sender = self.process(&from.name, scope)?;
        let value = from.value.as_ref().map(|value| self.evaluate(value, sender, scope)).transpose()?;
        let message = value.map(|value| Message { label, value: Some(value) });
        for target in targets {
            let receiver = self.process(&target.name, scope)?;
            let came = self.pass(sender, receiver, session, message.clone(), scope)?;
            if let Some(deadline) = deadline {
                let patience = self.evaluate(&deadline.after, receiver, scope)?.int()?;
                if !self.is_in_time(self.elapsed, patience) {
                    return self.otherwise(deadline.otherwise.as_ref(), scope);
                }
            }
            if let Some(variable) = &target.variable {
                self.assign(scope.call, receiver, variable, demand(came.value, "a message has no value")?);
            }
        }
        Ok(Flow::Next)
    }

    fn input(&mut self, input: &Name, target: &'a Target, deadline: Option<&'a Deadline>, scope: &Scope<'a>) -> Outcome<Flow> {
        let at = self.process(&target.name, scope)?;
        let nth = self.processes[at].inputs;
        self.processes[at].inputs += 1;
        if let Some(deadline) = deadline.filter(|_| self.draw("", nth).is_multiple_of(2)) {
            self.elapsed += self.evaluate(&deadline.after, at, scope)?.int()?;
            return self.otherwise(deadline.otherwise.as_ref(), scope);
        }
        let request = Value::Request((self.draw(&input.text, nth) % 100) as i64);
        self.assign(scope.call, at, demand(target.variable.as_ref(), "an input has no variable")?, request);
        Ok(Flow::Next)
    }
}
