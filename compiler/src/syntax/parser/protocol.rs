//! Protocols and their steps.

use super::{Parsed, Parser};
use crate::syntax::ast::{Alternative, LabelsForm, Name, Protocol, Step, StepKind, Steps, Type};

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
        let from = self.name("a party")?;
        let receiver = if self.is("{") { None } else { Some(self.name_after("->", "a party")?) };
        let head = |parser: &mut Self| match &receiver {
            Some(to) => Ok((to.clone(), parser.typed_label()?)),
            None if parser.is_name(0) && parser.peek(1) != "[" => {
                parser.bump();
                Err(parser
                    .expected("`[`", Some("name the receiver in each branch, as in `B[ok] => { }`, or once: `choice A -> B`")))
            }
            None => Ok((parser.name("a party")?, parser.bracketed_label()?)),
        };
        let branches = self.arms(false, head, Self::steps)?.into_iter();
        let branches: Vec<_> = branches.map(|((to, (label, ty)), steps)| Alternative { to, label, ty, steps }).collect();
        Ok(match receiver {
            Some(to) if branches.iter().all(|branch| branch.ty.is_none()) => {
                StepKind::Choice { from, to, branches: branches.into_iter().map(|branch| (branch.label, branch.steps)).collect() }
            }
            Some(_) => StepKind::Labels { from, form: LabelsForm::Choice, branches },
            None => StepKind::Labels { from, form: LabelsForm::OpenChoice, branches },
        })
    }

    fn typed_label(&mut self) -> Parsed<(Name, Option<Type>)> {
        Ok((self.name("a label")?, self.enclosed_type()?))
    }

    fn bracketed_label(&mut self) -> Parsed<(Name, Option<Type>)> {
        self.expect("[")?;
        let label = self.typed_label()?;
        self.expect("]").map(|_| label)
    }

    /// `(T)`, if it comes next.
    pub(super) fn enclosed_type(&mut self) -> Parsed<Option<Type>> {
        self.after("(", |parser| parser.type_().and_then(|ty| parser.expect(")").map(|_| ty)))
    }

    fn simple_step(&mut self) -> Parsed<StepKind> {
        let from = self.name("a step")?;
        let kind = if self.is("(") {
            StepKind::Include { protocol: from, parties: self.names_in(("(", ")"), "a party")? }
        } else {
            let to = self.name_after("->", "a party")?;
            if self.is("[") { self.label_step(from, to)? } else { self.message_step(from, to)? }
        };
        self.semicolon().map(|()| kind)
    }

    fn label_step(&mut self, from: Name, to: Name) -> Parsed<StepKind> {
        Ok(match self.bracketed_label()? {
            (label, None) => StepKind::Label { from, to, label },
            (label, ty) => {
                let steps = Steps { span: label.span, steps: Vec::new() };
                StepKind::Labels { from, form: LabelsForm::Single, branches: vec![Alternative { to, label, ty, steps }] }
            }
        })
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
