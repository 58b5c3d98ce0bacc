//! Items, types and protocols.

use super::printer::{Layout, Printer};
use crate::syntax::ast::*;
use crate::syntax::attributes::attributed;

pub const BRACES: (&str, &str) = ("{", "}");
pub const PARENTHESES: (&str, &str) = ("(", ")");

/// Small items of one kind may stand together. In a tree from text, the author groups the small ones.
fn apart(printer: &Printer, above: &Item, below: &Item) -> bool {
    let is_large = |item: &Item| match &item.kind {
        ItemKind::Protocol(_) | ItemKind::Proc(_) | ItemKind::Entry(_) | ItemKind::Endpoint(_) | ItemKind::Accept(_) => true,
        _ if printer.has_original() => false,
        ItemKind::Role { members, .. } => !members.is_empty(),
        kind => matches!(kind, ItemKind::Function(_)) || !item.doc.is_empty(),
    };
    let differ = std::mem::discriminant(&above.kind) != std::mem::discriminant(&below.kind);
    is_large(above) || is_large(below) || (differ && !printer.has_original())
}

impl Printer<'_> {
    pub fn file(&mut self, items: &[Item]) {
        let items: Vec<_> = attributed(items).collect();
        self.top_level(&items, |printer, above, below| apart(printer, above.1, below.1), Self::attributed_item);
    }

    fn attributed_item(&mut self, &(attributes, item): &(&[Item], &Item)) {
        self.doc(&item.doc);
        for attribute in attributes {
            self.item(attribute);
            self.next_line();
        }
        self.item(item);
    }

    fn attribute(&mut self, Attribute { name, settings }: &Attribute) {
        self.put("#");
        self.named("[", name);
        if !settings.is_empty() {
            self.commas(PARENTHESES, Layout::Tight, settings, |printer, setting| {
                let (Setting::Named(_, value) | Setting::Tagged(_, value) | Setting::Value(value)) = setting;
                if let Setting::Named(name, _) | Setting::Tagged(name, _) = setting {
                    printer.name(name);
                    if let Setting::Named(..) = setting { printer.put(" = ") } else { printer.space() }
                }
                printer.expr(value);
            });
        }
        self.put("]");
    }

    fn item(&mut self, item: &Item) {
        match &item.kind {
            ItemKind::Use { path, names } => self.use_(path, names),
            ItemKind::Struct { name, fields } => {
                self.named("struct ", name);
                self.space();
                self.commas(BRACES, Layout::Spaced, fields, Self::field);
            }
            ItemKind::Enum { name, variants } => {
                self.named("enum ", name);
                self.space();
                self.commas(BRACES, Layout::Spaced, variants, Self::variant);
            }
            ItemKind::Const { name, ty, value } => {
                self.named("const ", name);
                self.assignment(Some(ty), value);
            }
            ItemKind::Function(function) => self.function(function),
            ItemKind::Role { name, members } => {
                self.named("role ", name);
                self.space();
                let members: Vec<_> = attributed(members).collect();
                self.bracketed(BRACES, Layout::Lines, members.len(), |printer, at| printer.attributed_item(&members[at]));
            }
            ItemKind::Input { name, ty, by } => {
                self.named("input ", name);
                self.enclosed_type(ty);
                self.put(" by ");
                self.joined(by, Self::name);
                self.put(";");
            }
            ItemKind::Protocol(protocol) => {
                self.named("protocol ", &protocol.name);
                self.names(PARENTHESES, &protocol.parties);
                self.space();
                self.steps(&protocol.steps, Layout::Lines);
            }
            ItemKind::Channel { name, protocol } => {
                self.named("channel ", name);
                self.named(": ", protocol);
                self.put(";");
            }
            ItemKind::Proc(choreography) => self.choreography("proc ", choreography),
            ItemKind::Entry(choreography) => self.choreography("entry ", choreography),
            ItemKind::Endpoint(choreography) => self.choreography("endpoint ", choreography),
            ItemKind::Accept(accept) => {
                self.named("accept ", &accept.session);
                self.membership(&accept.protocol, &accept.members);
                self.named(" via ", &accept.channel);
                self.block(&accept.block);
            }
            ItemKind::Attribute(attribute) => self.attribute(attribute),
            ItemKind::Error { .. } => self.put("?"),
        }
        self.pass(item.span);
    }

    fn use_(&mut self, path: &[Name], names: &[Name]) {
        self.put("use ");
        for part in path {
            self.name(part);
            self.put("::");
        }
        match names {
            [name] => self.name(name),
            _ => self.names(BRACES, names),
        }
        self.put(";");
    }

    fn field(&mut self, field: &Field) {
        self.doc(&field.doc);
        self.name(&field.name);
        self.put(": ");
        self.ty(&field.ty);
    }

    fn variant(&mut self, variant: &Variant) {
        self.doc(&variant.doc);
        self.name(&variant.name);
        if !variant.fields.is_empty() {
            self.commas(PARENTHESES, Layout::Tight, &variant.fields, Self::ty);
        }
        self.pass(variant.span);
    }

    pub fn ty(&mut self, ty: &Type) {
        match &ty.kind {
            TypeKind::Tuple(elements) => self.tuple(elements, Self::ty),
            TypeKind::Named(name, arguments) => {
                self.name(name);
                self.type_arguments(arguments, Self::ty);
            }
        }
    }

    /// They stay on one line, so that a long signature breaks among its parameters.
    fn type_arguments<T>(&mut self, arguments: &[T], each: impl Fn(&mut Self, &T)) {
        for (position, argument) in arguments.iter().enumerate() {
            self.put(if position == 0 { "<" } else { ", " });
            each(self, argument);
        }
        if !arguments.is_empty() {
            self.put(">");
        }
    }

    pub fn enclosed_type(&mut self, ty: &Type) {
        self.put("(");
        self.ty(ty);
        self.put(")");
    }

    fn function(&mut self, function: &Function) {
        self.named("fn ", &function.name);
        self.type_arguments(&function.generics, Self::name);
        self.commas(PARENTHESES, Layout::Tight, &function.parameters, Self::field);
        if let Some(result) = &function.result {
            self.put(" -> ");
            self.ty(result);
        }
        match &function.body {
            Some(body) => {
                self.space();
                let branches = body.value.as_ref().is_some_and(|value| matches!(value.kind, ExprKind::If { .. }));
                self.group(|printer| printer.body(body, if branches { Layout::Lines } else { Layout::Spaced }));
            }
            None => self.put(";"),
        }
    }

    fn steps(&mut self, steps: &Steps, layout: Layout) {
        let layout = if steps.steps.len() == 1 { layout } else { Layout::Lines };
        self.group(|printer| printer.bracketed(BRACES, layout, steps.steps.len(), |printer, at| printer.step(&steps.steps[at])));
        self.pass(steps.span);
    }

    fn step(&mut self, step: &Step) {
        match &step.kind {
            StepKind::Message { from, to, operation, ty } => {
                self.arrow(from, to);
                self.named(": ", operation);
                self.enclosed_type(ty);
            }
            StepKind::Delegation { from, to, operation, rest, party } => {
                self.arrow(from, to);
                self.named(": ", operation);
                self.named("(", rest);
                self.named("@", party);
                self.put(")");
            }
            StepKind::Label { from, to, label } => {
                self.arrow(from, to);
                self.label(label);
            }
            StepKind::Choice { from, to, branches } => {
                self.put("choice ");
                self.arrow(from, to);
                return self.arms(branches, |printer, (label, steps)| {
                    printer.name(label);
                    printer.put(" => ");
                    printer.steps(steps, Layout::Spaced);
                });
            }
            StepKind::Labels { from, form: LabelsForm::Single, branches } => branches.iter().for_each(|only| {
                self.arrow(from, &only.to);
                self.typed_label(("[", "]"), only);
            }),
            StepKind::Labels { from, form, branches } => {
                self.named("choice ", from);
                let is_open = *form == LabelsForm::OpenChoice;
                branches.iter().take(usize::from(!is_open)).for_each(|first| self.named(" -> ", &first.to));
                return self.arms(branches, |printer, branch| {
                    if is_open {
                        printer.name(&branch.to);
                    }
                    printer.typed_label(if is_open { ("[", "] => ") } else { ("", " => ") }, branch);
                    printer.steps(&branch.steps, Layout::Spaced);
                });
            }
            StepKind::Include { protocol, parties } => {
                self.name(protocol);
                self.names(PARENTHESES, parties);
            }
            StepKind::Error => self.put("?"),
        }
        self.put(";");
        self.pass(step.span);
    }

    fn typed_label(&mut self, (before, after): (&'static str, &'static str), branch: &Alternative) {
        self.named(before, &branch.label);
        branch.ty.iter().for_each(|ty| self.enclosed_type(ty));
        self.put(after);
    }

    pub fn arrow(&mut self, from: &Name, to: &Name) {
        self.name(from);
        self.named(" -> ", to);
    }

    pub fn label(&mut self, label: &Name) {
        self.named("[", label);
        self.put("]");
    }

    /// One arm a line, without the commas that the parser tolerates.
    pub fn arms<T>(&mut self, arms: &[T], each: impl Fn(&mut Self, &T)) {
        self.space();
        self.bracketed(BRACES, Layout::Lines, arms.len(), |printer, position| {
            each(printer, &arms[position]);
            printer.drop_comma();
        });
    }

    fn choreography(&mut self, keyword: &str, choreography: &Choreography) {
        self.named(keyword, &choreography.name);
        self.type_arguments(&choreography.generics, Self::name);
        self.commas(PARENTHESES, Layout::Tight, &choreography.parameters, Self::parameter);
        for (position, result) in choreography.results.iter().enumerate() {
            self.put(if position == 0 { " -> " } else { ", " });
            self.located_type(result);
        }
        self.block(&choreography.block);
    }

    fn parameter(&mut self, parameter: &Parameter) {
        self.doc(&parameter.doc);
        if let ParameterKind::Extern = parameter.kind {
            self.put("extern ");
        }
        self.name(&parameter.name);
        match &parameter.kind {
            ParameterKind::AnyProcess | ParameterKind::Extern => {}
            ParameterKind::List(role) => {
                self.put(": ");
                self.label(role);
            }
            ParameterKind::Session { protocol, members } => {
                self.named(": ", protocol);
                self.names(PARENTHESES, members);
            }
            ParameterKind::Typed(typed) => {
                self.put(": ");
                self.located_type(typed);
            }
        }
        self.pass(parameter.span);
    }

    fn located_type(&mut self, typed: &LocatedType) {
        self.ty(&typed.ty);
        typed.at.iter().for_each(|at| self.named(" @ ", at));
    }

    /// `: Proto(p, new q: Role)`
    pub fn membership(&mut self, protocol: &Name, members: &[Member]) {
        self.named(": ", protocol);
        self.commas(PARENTHESES, Layout::Tight, members, |printer, member| match &member.kind {
            MemberKind::Running => printer.name(&member.name),
            MemberKind::Extern => printer.named("extern ", &member.name),
            MemberKind::New(role) => {
                printer.named("new ", &member.name);
                role.iter().for_each(|role| printer.named(": ", role));
            }
        });
    }
}
