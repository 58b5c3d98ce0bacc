//! An entry or a procedure as a sequence diagram.

use super::{Diagram, Frame, Row, Sequence};
use crate::model::{
    Block, Body, Expr, ExprKind, MemberKind, Operation, ProcessId, ProcessKind, Program, Statement, StatementKind, VarId,
};
use crate::source::{Sources, Span};
use crate::variants::one_of;
use std::collections::HashMap;

struct Drawing<'d> {
    program: &'d Program,
    body: &'d Body,
    sources: &'d Sources,
    sequence: Sequence,
    /// For each process. A member is drawn on its list's lifeline, and `[a, b]` on `a`'s.
    columns: Vec<usize>,
    /// The receiver of each frame, by its sending end.
    frames: HashMap<VarId, ProcessId>,
}

pub fn of_body(program: &Program, body: &Body, sources: &Sources) -> Diagram {
    let mut drawing =
        Drawing { program, body, sources, sequence: Sequence::default(), columns: Vec::new(), frames: HashMap::new() };
    for process in &body.processes {
        let role = process.role.map_or("_", |role| &program.roles[role].name);
        let title = match process.kind {
            ProcessKind::Member(other) | ProcessKind::Named { first: other, .. } => {
                drawing.columns.push(drawing.columns[other.0]);
                continue;
            }
            ProcessKind::Single => format!("{}: {role}", process.name),
            ProcessKind::List => format!("{}: [{role}]", process.name),
            ProcessKind::Extern => format!("extern {}", process.name),
        };
        drawing.columns.push(drawing.sequence.columns.len());
        drawing.sequence.columns.push(title);
    }
    drawing.block(&body.block);
    drawing.sequence.finish(0)
}

impl Drawing<'_> {
    fn text(&self, span: Span) -> String {
        self.sources.text(span).trim_end_matches(';').to_string()
    }

    /// A statement's text up to its first block.
    fn head(&self, statement: &Statement, block: &Block) -> String {
        self.text(Span { end: block.span.start.clamp(statement.span.start, statement.span.end), ..statement.span })
    }

    fn arrow(&mut self, from: ProcessId, to: ProcessId, text: String, unreliable: bool) {
        match (self.columns[from.0], self.columns[to.0]) {
            (at, to) if at == to => self.sequence.rows.push(Row::Note { at, text }),
            (from, to) => self.sequence.rows.push(Row::Arrow { from, to, text, unreliable }),
        }
    }

    fn note(&mut self, at: ProcessId, span: Span) {
        self.sequence.rows.push(Row::Note { at: self.columns[at.0], text: self.text(span) });
    }

    fn block(&mut self, block: &Block) {
        block.statements.iter().for_each(|statement| self.statement(statement));
    }

    fn framed<'b>(&mut self, frame: Frame, branches: impl IntoIterator<Item = (String, &'b Block)>) {
        for (position, (text, block)) in branches.into_iter().enumerate() {
            self.sequence.rows.push(if position == 0 { Row::Open { frame, text } } else { Row::Else(text) });
            self.block(block);
        }
        self.sequence.rows.push(Row::Close);
    }

    fn statement(&mut self, statement: &Statement) {
        let span = statement.span;
        match &statement.kind {
            StatementKind::Send { from, value, to, .. } => {
                for to in to {
                    let received = || to.variable.map_or("_".into(), |variable| self.program.variables[variable].name.clone());
                    self.arrow(*from, to.process, value.as_ref().map_or_else(received, |value| self.text(value.span)), false);
                }
            }
            StatementKind::Select { from, label, to } => {
                to.iter().for_each(|(to, _)| self.arrow(*from, *to, format!("[{label}]"), false))
            }
            StatementKind::SelectWith { from, label, value, to } => {
                to.iter().for_each(|to| self.arrow(*from, to.process, format!("[{label}] {}", self.text(value.span)), false))
            }
            // The head of its arm shows it.
            StatementKind::Carried { .. } => {}
            StatementKind::Spawn { parent, children } => {
                children.iter().for_each(|(child, _)| self.arrow(*parent, *child, "spawns".into(), false))
            }
            StatementKind::Introduce { by, first, second } => {
                for (to, other) in [(first, second), (second, first)] {
                    self.arrow(*by, *to, format!("introduces {}", self.body.processes[*other].name), false);
                }
            }
            StatementKind::Start(start) => {
                let session = &self.program.sessions[start.session];
                let text = format!("start {}: {}", session.name, self.program.protocols[session.protocol].name);
                let asked = start
                    .members
                    .iter()
                    .find(|member| matches!((&start.via, &member.kind), (crate::model::Via::Accept(_), MemberKind::Extern)));
                let Some(first) = asked.map(|member| member.process).or(start.leader()) else {
                    return;
                };
                start
                    .members
                    .iter()
                    .filter(|member| member.process != first)
                    .for_each(|member| self.arrow(first, member.process, text.clone(), false));
            }
            StatementKind::Delegate(moved) => {
                self.arrow(moved.from, moved.to, format!("delegates {}", self.program.sessions[moved.session].name), false)
            }
            StatementKind::Frame { from, to } => _ = self.frames.insert(from.1, to.0),
            StatementKind::TrySend { at, frame, value } => self.attempt(*at, frame, self.text(value.span), span),
            StatementKind::TrySelect { at, frame, label } => self.attempt(*at, frame, format!("[{label}]"), span),
            StatementKind::Call(call) => self.note(call.processes[0].process, span),
            StatementKind::Input { to, otherwise, .. } => {
                self.note(to.process, Span { end: otherwise.as_ref().map_or(span.end, |block| block.span.start), ..span })
            }
            StatementKind::Assign { at, .. }
            | StatementKind::TryReceive { at, .. }
            | StatementKind::Correlate { at, .. }
            | StatementKind::Undo { at, .. }
            | StatementKind::Link { by: at, .. }
            | StatementKind::Serve { holder: at, .. }
            | StatementKind::Clone { holder: at, .. } => self.note(*at, span),
            // The compiler's own `return` stands at a closing brace, and that of a tail call at the call.
            StatementKind::Return(values) if self.text(span) == "}" || values.first().is_some_and(|value| value.span == span) => {
            }
            StatementKind::Return(_) | StatementKind::Break | StatementKind::Continue => {
                self.note(self.body.results.first().map_or(ProcessId(0), |(at, _)| *at), span)
            }
            one_of!(StatementKind: Hole | If | Match | Either | While | Loop | ForValues | ForProcesses | Branch | Halt
                | Sharing) => {}
        }
        self.blocks(statement);
    }

    fn attempt(&mut self, at: ProcessId, frame: &Expr, text: String, span: Span) {
        let end = if let ExprKind::Apply(Operation::Handle(_), operands) = &frame.kind { &operands[0] } else { frame };
        match if let ExprKind::Variable(end) = &end.kind { self.frames.get(end) } else { None } {
            Some(&to) => self.arrow(at, to, format!("try {text}"), true),
            None => self.note(at, span),
        }
    }

    fn blocks(&mut self, statement: &Statement) {
        let blocks = statement.blocks();
        let Some(&first) = blocks.first() else { return };
        let head = self.head(statement, first);
        match &statement.kind {
            StatementKind::If { otherwise, .. } if otherwise.statements.is_empty() => {
                self.framed(Frame::Optional, [(head, first)])
            }
            StatementKind::If { otherwise, .. } => self.framed(Frame::Choice, [(head, first), ("else".into(), otherwise)]),
            StatementKind::Either { .. } => {
                self.framed(Frame::Choice, std::iter::once(head).chain(std::iter::repeat("or".into())).zip(blocks))
            }
            StatementKind::Branch { choice, arms, .. } => {
                let label = |(label, block): &(String, Block)| match block.statements.first() {
                    Some(Statement { span, kind: StatementKind::Carried { .. } }) => format!("{})", self.text(*span)),
                    _ => label.clone(),
                };
                let mut texts: Vec<String> = arms.iter().map(label).collect();
                texts[0] = format!("{} : {}", self.text(choice.span), texts[0]);
                self.framed(Frame::Choice, texts.into_iter().zip(blocks));
            }
            StatementKind::Match { .. } => {
                let between = |pair: &[&Block]| {
                    self.text(Span { start: pair[0].span.end, end: pair[1].span.start.max(pair[0].span.end), ..statement.span })
                };
                let texts = std::iter::once(head.replacen('{', ":", 1)).chain(blocks.windows(2).map(between));
                let texts: Vec<String> = texts.map(|text| text.trim().trim_end_matches("=>").to_string()).collect();
                self.framed(Frame::Choice, texts.into_iter().zip(blocks));
            }
            StatementKind::Send { .. } | StatementKind::Input { .. } => {
                self.framed(Frame::Optional, [("too late".into(), first)])
            }
            StatementKind::Hole(filling) => self.block(filling),
            one_of!(StatementKind: Select | SelectWith | Carried | Assign | Call | While | Loop | ForValues | ForProcesses
                | Break | Continue | Return | Spawn | Introduce | Start | Delegate | Frame | TrySend | TrySelect
                | TryReceive | Serve | Clone | Link | Correlate | Undo | Halt
                | Sharing) => self.framed(Frame::Loop, [(head, first)]),
        }
    }
}
