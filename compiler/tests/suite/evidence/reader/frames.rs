//! Frames, on a network that loses nothing.

use std::rc::Rc;

use chorgen::syntax::ast::{StatementKind as S, *};

use super::expr::Value;
use super::sessions::Message;
use super::{Address, Outcome, Reader, Scope, Stop, demand};

pub struct Frame<'a> {
    ends: [Address; 2],
    /// The first attempt, and by when it was made.
    sent: Option<(Message<'a>, i64)>,
    is_received: bool,
    /// Whether an attempt to receive came before every attempt to send.
    was_missed: bool,
}

impl<'a> Reader<'a> {
    pub(super) fn unreliable(&mut self, statement: &'a S, scope: &mut Scope<'a>) -> Outcome<()> {
        match statement {
            S::Frame { name, from, to, .. } => {
                let (first, receivers) = (self.frames.len(), scope.all(&to.text)?);
                for &from in scope.all(&from.text)?.iter() {
                    let frame = |&to| Frame { ends: [from, to], sent: None, is_received: false, was_missed: false };
                    self.frames.extend(receivers.iter().map(frame));
                }
                scope.frames.insert(&name.text, (first..self.frames.len()).collect());
                Ok(())
            }
            S::TrySend { value, frame } => {
                let message = Message { value: Some(self.located(value, scope)?), ..Message::default() };
                self.attempt(&value.at, frame, message, scope)
            }
            S::TrySelect { from, frame, label } => {
                self.attempt(from, frame, Message { label: Some(&label.text), ..Message::default() }, scope)
            }
            S::TryReceive { frame, to, within } => self.try_receive(frame, to, within.as_ref(), scope),
            other => unreachable!("{other:?}"),
        }
    }

    fn attempt(&mut self, from: &Name, frame: &Name, message: Message<'a>, scope: &Scope<'a>) -> Outcome<()> {
        let frame = self.frame(&frame.text, 0, self.process(from, scope)?, scope)?;
        self.frames[frame].sent.get_or_insert((message, self.elapsed));
        // The receiver may have been waiting all along.
        if self.frames[frame].was_missed { Err(Stop::Timing) } else { Ok(()) }
    }

    fn try_receive(&mut self, frame: &Name, to: &'a Target, within: Option<&'a Expr>, scope: &Scope<'a>) -> Outcome<()> {
        let at = self.process(&to.name, scope)?;
        let frame = self.frame(&frame.text, 1, at, scope)?;
        let patience = within.map_or(Ok(0), |within| self.evaluate(within, at, scope)?.int())?;
        let Some((message, time)) = self.frames[frame].sent.clone() else {
            (self.frames[frame].was_missed, self.elapsed) = (true, self.elapsed + patience.max(1));
            return Ok(());
        };
        if self.frames[frame].is_received || self.is_in_time(time, patience) {
            self.frames[frame].is_received = true;
            to.variable.iter().zip(message.value).for_each(|(variable, value)| self.assign(scope.call, at, variable, value));
        }
        Ok(())
    }

    /// `sent(f)`, `received(f)` or `received(f, label)`.
    pub(super) fn test(&self, sends: bool, name: &str, label: Option<&str>, at: Address, scope: &Scope<'a>) -> Outcome<Value> {
        let Frame { sent, is_received, .. } = &self.frames[self.frame(name, usize::from(!sends), at, scope)?];
        let fits = |(message, _): &(Message, i64)| sends || *is_received && (label.is_none() || label == message.label);
        Ok(Value::Bool(sent.as_ref().is_some_and(fits)))
    }

    /// The frame of this name of which `at` holds this end. Of those of a list, it is the present member's.
    fn frame(&self, name: &str, end: usize, at: Address, scope: &Scope<'a>) -> Outcome<usize> {
        let all = demand(scope.frames.get(name), "an unknown frame")?.iter().copied();
        let own: Vec<usize> = all.filter(|frame| self.frames[*frame].ends[end] == at).collect();
        let with = |peer: &Address| own.iter().copied().find(|frame| self.frames[*frame].ends[1 - end] == *peer);
        let only = own.first().copied().filter(|_| own.len() == 1);
        let named = || scope.singles.values().filter_map(with).min();
        demand(only.or_else(|| scope.members.iter().rev().find_map(with)).or_else(named), "a frame is not held")
    }

    /// The frames of a list that a call takes along: those with the members that it passes, or else the present member's,
    /// or else that of a member which the caller has by name.
    pub(super) fn frames_for_call(&self, name: &str, passed: &[Address], caller: &Scope<'a>) -> Outcome<Rc<[usize]>> {
        let all = demand(caller.frames.get(name), "an unknown frame")?;
        let among = |processes: &[Address]| {
            let inside = |frame: &usize| self.frames[*frame].ends.iter().all(|end| processes.contains(end));
            Some(all.iter().copied().filter(inside).collect::<Rc<[usize]>>()).filter(|found| !found.is_empty())
        };
        let present = || caller.members.iter().rev().find_map(|member| among(&[passed, &[*member]].concat()));
        let named = || among(&caller.singles.values().copied().collect::<Vec<_>>());
        Ok(among(passed).or_else(present).or_else(named).unwrap_or(all.clone()))
    }
}
