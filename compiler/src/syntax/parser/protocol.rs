//! Protocols and their steps.

use super::{Parsed, Parser};
use crate::syntax::ast::{Name, Protocol, Step, StepKind, Steps};

impl Parser<'_> {
    pub(super) fn protocol(&mut self) -> Parsed<Protocol> {
        let name = self.name("the protocol's name")?;
        Ok(Protocol { name, parties: self.names_in(("(", ")"), "a party")?, steps: self.steps()? })
    }

    fn steps(&mut self) -> Parsed<Steps> {
        let (span, steps) = self.braced(Self::step, |span| Step { span, kind: StepKind::Error })?;
        Ok(Steps { span, steps })
    }

    fn step(&mut self) -> Parsed<Step> {
        let start = self.span();
        let kind = if self.is("choice") && self.is_name(1) { self.choice_step()? } else { self.simple_step()? };
        Ok(Step { span: self.since(start), kind })
    }

    fn choice_step(&mut self) -> Parsed<StepKind> {
        self.bump();
        let (from, to) = (self.name("a party")?, self.name_after("->", "a party")?);
        let branches = self.arms(false, |parser| parser.name("a label"), Self::steps)?;
        Ok(StepKind::Choice { from, to, branches })
    }

    fn simple_step(&mut self) -> Parsed<StepKind> {
        let from = self.name("a step")?;
        let kind = if self.is("(") {
            StepKind::Include { protocol: from, parties: self.names_in(("(", ")"), "a party")? }
        } else {
            let to = self.name_after("->", "a party")?;
            if self.is("[") { StepKind::Label { from, to, label: self.label()? } } else { self.message_step(from, to)? }
        };
        self.semicolon().map(|()| kind)
    }

    fn message_step(&mut self, from: Name, to: Name) -> Parsed<StepKind> {
        let operation = self.name_after(":", "the message's name")?;
        self.expect("(")?;
        let kind = if self.peek(1) == "@" {
            StepKind::Delegation { from, to, operation, rest: self.name("a protocol")?, party: self.name_after("@", "a party")? }
        } else if self.is(")") {
            return Err(self.expected("a type", Some("a message without a value is a label: `A -> B[name];`")));
        } else {
            StepKind::Message { from, to, operation, ty: self.type_()? }
        };
        self.expect(")").map(|_| kind)
    }
}
