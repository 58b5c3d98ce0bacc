//! The statements of a choreography.

use super::item::{BRACES, PARENTHESES};
use super::printer::{Layout, Printer};
use crate::syntax::ast::{StatementKind as S, *};
use crate::variants::one_of;

impl Printer<'_> {
    /// With the space before it.
    pub fn block(&mut self, block: &Block) {
        self.space();
        self.statements(block, Layout::Lines);
    }

    fn statements(&mut self, block: &Block, layout: Layout) {
        self.bracketed(BRACES, layout, block.statements.len(), |printer, position| {
            printer.statement(&block.statements[position])
        });
        self.pass(block.span);
    }

    /// The block of an arm shares its line if it is one short statement.
    fn arm_block(&mut self, block: &Block) {
        self.put(" => ");
        let is_simple = matches!(block.statements.as_slice(), [only] if only.kind.blocks().is_empty());
        self.group(|printer| printer.statements(block, if is_simple { Layout::Spaced } else { Layout::Lines }));
    }

    fn named_arms(&mut self, arms: &[Arm]) {
        self.arms(arms, |printer, arm| {
            printer.name(&arm.name);
            if let Some(variable) = &arm.variable {
                printer.named("(", variable);
                printer.put(")");
            }
            printer.arm_block(&arm.block);
        });
    }

    pub fn statement(&mut self, statement: &Statement) {
        match &statement.kind {
            S::Send { from, to, session, deadline } => self.send(from, to, session, deadline),
            S::Assign { place, ty, value } => {
                self.place(place);
                self.assignment(ty.as_ref(), value);
            }
            S::Correlate { place, value } => {
                self.put("correlate ");
                self.place(place);
                self.assignment(None, value);
            }
            S::Call { bindings, call, fillings } => self.call_statement(bindings, call, fillings),
            S::If { .. } => self.conditional(statement),
            S::Match { value, arms } => {
                self.located_head("match ", value);
                self.arms(arms, |printer, (pattern, block)| {
                    printer.pattern(pattern);
                    printer.arm_block(block);
                });
            }
            S::Either { at, branches } => {
                self.named("either ", at);
                for (position, branch) in branches.iter().enumerate() {
                    if position > 0 {
                        self.put(" or");
                    }
                    self.block(branch);
                }
            }
            S::While { condition, body } => {
                self.located_head("while ", condition);
                self.block(body);
            }
            S::Loop(body) => {
                self.put("loop");
                self.block(body);
            }
            S::ForValues { place, values, body } => {
                self.put("for ");
                self.place(place);
                self.head(" in ", values);
                self.block(body);
            }
            S::ForProcesses { member, index, list, body } => {
                self.named("for ", member);
                index.iter().for_each(|index| self.named(", ", index));
                self.named(" in ", list);
                self.block(body);
            }
            S::Branch { from, to, session, arms } => {
                self.put("branch ");
                self.arrow(from, to);
                self.session(session);
                self.named_arms(arms);
            }
            simple @ one_of!(S: Select | SelectWith | Evaluate | Hole | Break | Continue | Return | TailCall | Spawn
                | Introduce | Start | Delegate | Frame | TrySend | TrySelect | TryReceive | Serve | Clone | Kill | Link
                | Undo | Error) => {
                self.simple_statement(simple);
                self.put(";");
            }
        }
        self.pass(statement.span);
    }

    /// A statement without a block, up to its `;`.
    fn simple_statement(&mut self, kind: &StatementKind) {
        match kind {
            S::Select { from, to, label, session } => {
                self.name(from);
                self.put(" -> ");
                self.joined(to, Self::name);
                self.label(label);
                self.session(session);
            }
            S::SelectWith { from, to, label, session } => {
                self.source(from);
                self.put(" -> ");
                self.joined(to, Self::target);
                self.label(label);
                self.session(session);
            }
            S::Evaluate(value) => self.located(value),
            S::Hole(name) => self.named("hole ", name),
            S::Break => self.put("break"),
            S::Continue => self.put("continue"),
            S::Return(values) => {
                self.put(if values.is_empty() { "return" } else { "return " });
                self.joined(values, Self::located);
            }
            S::TailCall(call) => {
                self.put("return ");
                self.call(call);
            }
            S::Spawn { parent, children } => {
                self.name(parent);
                self.put(" spawns ");
                self.joined(children, Self::child);
            }
            S::Introduce { by, first, second } => {
                self.name(by);
                self.named(" introduces ", first);
                self.named(", ", second);
            }
            S::Frame { name, from, to, ty } => {
                self.named("frame ", name);
                self.put(": ");
                self.arrow(from, to);
                if let Some(ty) = ty {
                    self.space();
                    self.enclosed_type(ty);
                }
            }
            S::TrySend { value, frame } => {
                self.put("try ");
                self.located(value);
                self.named(" -> ", frame);
            }
            S::TrySelect { from, frame, label } => {
                self.put("try ");
                self.arrow(from, frame);
                self.label(label);
            }
            S::TryReceive { frame, to, within } => {
                self.named("try ", frame);
                self.put(" -> ");
                self.target(to);
                within.iter().for_each(|after| self.within(after));
            }
            S::Undo(value) => {
                self.put("undo ");
                self.located(value);
            }
            other @ one_of!(S: Send | Assign | Call | If | Match | Either | While | Loop | ForValues | ForProcesses | Start
                | Delegate | Branch | Serve | Clone | Kill | Link | Correlate | Error) => self.session_statement(other),
        }
    }

    fn session_statement(&mut self, kind: &StatementKind) {
        match kind {
            S::Start { session, protocol, members, via } => {
                self.named("start ", session);
                self.membership(protocol, members);
                if let Some(via) = via {
                    self.put(" via ");
                    self.source(via);
                }
            }
            S::Delegate { from, session, declared, to, carrier } => {
                self.name(from);
                self.named(" delegates ", session);
                declared.iter().for_each(|(protocol, members)| self.membership(protocol, members));
                self.named(" to ", to);
                self.session(carrier);
            }
            S::Serve { handle, protocol, members } => {
                self.named("serve ", handle);
                self.named(": ", protocol);
                self.names(PARENTHESES, members);
            }
            S::Clone { handle, copy } => {
                self.named("clone ", handle);
                self.named(" as ", copy);
            }
            S::Kill(handle) => self.named("kill ", handle),
            S::Link { by, first, second, session } => {
                self.name(by);
                self.named(" links ", first);
                self.named(", ", second);
                self.named(" as ", session);
            }
            one_of!(S: Send | Select | SelectWith | Assign | Evaluate | Call | Hole | If | Match | Either | While | Loop
                | ForValues | ForProcesses | Break | Continue | Return | TailCall | Spawn | Introduce | Branch | Frame
                | TrySend | TrySelect | TryReceive | Correlate | Undo | Error) => self.put("?"),
        }
    }

    fn send(&mut self, from: &Source, to: &[Target], session: &Option<Name>, deadline: &Option<Deadline>) {
        self.source(from);
        self.put(" -> ");
        self.joined(to, Self::target);
        self.session(session);
        deadline.iter().for_each(|deadline| self.within(&deadline.after));
        match deadline.as_ref().and_then(|deadline| deadline.otherwise.as_ref()) {
            Some(otherwise) => {
                self.put(" else");
                self.block(otherwise);
            }
            None => self.put(";"),
        }
    }

    fn within(&mut self, after: &Expr) {
        self.put(" within ");
        // Bare, it would take the deadline's `else` for its own.
        self.enclosed_if(matches!(after.kind, ExprKind::If { otherwise: None, .. }), after);
    }

    fn conditional(&mut self, mut statement: &Statement) {
        while let S::If { condition, then, otherwise } = &statement.kind {
            self.located_head("if ", condition);
            self.block(then);
            let Some(otherwise) = otherwise else { return };
            self.put(" else");
            match otherwise.statements.as_slice() {
                [inner @ Statement { kind: S::If { .. }, .. }] if inner.span == otherwise.span || !self.has_original() => {
                    statement = inner
                }
                _ => return self.block(otherwise),
            }
            self.space();
        }
    }

    fn call_statement(&mut self, bindings: &[Place], call: &Call, fillings: &[Arm]) {
        match bindings {
            [] => {}
            [binding] => self.place(binding),
            _ => self.commas(PARENTHESES, Layout::Tight, bindings, Self::place),
        }
        if !bindings.is_empty() {
            self.put(" = ");
        }
        self.call(call);
        if fillings.is_empty() && !self.comes_next("with") {
            return self.put(";");
        }
        self.put(" with");
        self.named_arms(fillings);
    }

    fn call(&mut self, call: &Call) {
        self.name(&call.name);
        self.commas(PARENTHESES, Layout::Tight, &call.arguments, Self::argument);
    }

    fn argument(&mut self, argument: &Argument) {
        let (part, list) = match argument {
            Argument::Source(source) => return self.source(source),
            Argument::List(_, names) => return self.commas(("[", "]"), Layout::Tight, names, Self::name),
            Argument::Head(_, list) => ("head", list),
            Argument::Tail(_, list) => ("tail", list),
        };
        self.put(part);
        self.put("(");
        self.argument(list);
        self.put(")");
    }

    fn child(&mut self, child: &Child) {
        self.name(&child.name);
        let Some(count) = &child.count else { return self.named(": ", &child.role) };
        self.put(": ");
        self.named("[", &child.role);
        self.put("; ");
        self.expr(count);
        self.put("]");
    }

    fn session(&mut self, session: &Option<Name>) {
        session.iter().for_each(|session| self.named(" in ", session));
    }

    fn place(&mut self, place: &Place) {
        self.name(&place.at);
        self.named(".", &place.variable);
    }

    fn target(&mut self, target: &Target) {
        self.name(&target.name);
        target.variable.iter().for_each(|variable| self.named(".", variable));
    }

    fn source(&mut self, source: &Source) {
        self.name(&source.name);
        if let Some(value) = &source.value {
            self.put(".");
            self.postfix(value);
        }
    }

    fn located(&mut self, located: &Located) {
        self.name(&located.at);
        self.put(".");
        self.postfix(&located.value);
    }

    fn located_head(&mut self, keyword: &str, located: &Located) {
        self.put(keyword);
        if !super::expr::exposes_record(&located.value) {
            return self.located(located);
        }
        self.name(&located.at);
        self.put(".");
        self.enclosed_if(true, &located.value);
    }
}
