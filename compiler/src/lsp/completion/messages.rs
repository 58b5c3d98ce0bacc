//! Offers the messages that the protocols of the sessions in scope allow next.

use lsp_types::{CompletionItem, CompletionItemKind, CompletionTextEdit, InsertTextFormat, TextEdit};

use super::Completer;
use crate::check::data::show_type;
use crate::lsp::analysis::sessions_at;
use crate::model::SessionPoint;
use crate::model::protocol::{Edge, Party, Payload, ProtocolGraph, State, StateId};
use crate::source::Span;

/// How far a message is looked for behind the steps of other parties.
const MOST_STEPS_AHEAD: usize = 64;

/// A message that may come next, between two processes.
struct Message<'a> {
    from: &'a str,
    to: &'a str,
    edge: Edge,
    point: &'a SessionPoint,
}

impl Completer<'_> {
    /// Whole statements at the start of one, and otherwise the part of them that comes next.
    pub(super) fn messages(&self) -> Vec<CompletionItem> {
        let start = Span { end: self.cursor.typed.start, ..self.cursor.typed };
        let mut graph = self.compilation.program.graph.clone();
        let points = sessions_at(self.project, self.compilation, start);
        let messages: Vec<_> = points.into_iter().flat_map(|point| allowed(&mut graph, point)).collect();
        messages.iter().filter_map(|message| self.offer(message)).collect()
    }

    fn offer(&self, message @ Message { from, to, edge, point }: &Message) -> Option<CompletionItem> {
        let program = &self.compilation.program;
        let (name, session) = (edge.name.as_str(), &program.sessions[point.session].name);
        let target = if self.is_extern(to) { to.to_string() } else { format!("{to}.{name}") };
        let (label, snippet) = match (self.cursor.before.as_slice(), &edge.payload) {
            ([], _) => self.statement(message, &target, session),
            ([sender, "->", receiver, "["], Payload::Label) if (sender, receiver) == (from, to) => (name.into(), None),
            ([sender, "->"], Payload::Label) if sender == from && !self.is_extern(from) => (format!("{to}[{name}]"), None),
            ([sender, "->"], Payload::Value(_)) if sender == from && self.is_extern(from) => (target, None),
            ([sender, ".", .., "->"], Payload::LabelWith(_)) if sender == from => (format!("{target}[{name}]"), None),
            ([sender, ".", .., "["], Payload::LabelWith(_)) if sender == from && self.cursor.before.contains(&"->") => {
                (name.into(), None)
            }
            ([sender, ".", .., "->"], Payload::Value(_)) if sender == from => (target, None),
            _ => return None,
        };
        let carried = edge.payload.ty().map_or(String::new(), |ty| format!("({})", show_type(program, ty)));
        let snippet = snippet.filter(|_| self.asked.client.snippets);
        Some(CompletionItem {
            kind: Some(CompletionItemKind::EVENT),
            detail: Some(format!("next in session {session}: {name}{carried}")),
            // Before every name, of which none begins with a digit.
            sort_text: Some(format!("0{label}")),
            insert_text_format: snippet.as_ref().map(|_| InsertTextFormat::SNIPPET),
            text_edit: Some(CompletionTextEdit::Edit(TextEdit::new(
                self.asked.analysis.range(self.cursor.word),
                snippet.unwrap_or(label.clone()),
            ))),
            label,
            ..Default::default()
        })
    }

    /// The statement, and a snippet if the user has to fill something in.
    fn statement(&self, Message { from, to, edge, .. }: &Message, target: &str, session: &str) -> (String, Option<String>) {
        let name = &edge.name;
        let around =
            |before: String, after: String| (format!("{before}{name}{after}"), Some(format!("{before}${{1:{name}}}{after}")));
        match edge.payload {
            Payload::Label if self.is_extern(from) => (format!("branch {from} -> {to} {{ {name} => {{}} }}"), None),
            Payload::Label => (format!("{from} -> {to}[{name}];"), None),
            Payload::LabelWith(_) if self.is_extern(from) => {
                (format!("branch {from} -> {to} {{ {name}({name}) => {{}} }}"), None)
            }
            Payload::LabelWith(_) => around(format!("{from}."), format!(" -> {target}[{name}];")),
            Payload::Value(_) if self.is_extern(from) => (format!("{from} -> {target};"), None),
            Payload::Value(_) => around(format!("{from}."), format!(" -> {target};")),
            Payload::Party(..) => around(format!("{from} delegates "), format!(" to {to} in {session};")),
        }
    }

    fn is_extern(&self, name: &str) -> bool {
        let mut processes = self.compilation.program.bodies.iter().flat_map(|body| &body.processes);
        processes.any(|process| {
            process.name == name && process.kind == crate::model::ProcessKind::Extern && self.is_near(process.span)
        })
    }
}

fn allowed<'a>(graph: &mut ProtocolGraph, point: &'a SessionPoint) -> Vec<Message<'a>> {
    let mut found: Vec<(Party, Party, Edge)> = Vec::new();
    for &start in &point.remains {
        for state in graph.reachable(&[start]).into_iter().take(MOST_STEPS_AHEAD) {
            let State::Step { from, to, edges } = graph.states[state].clone() else { continue };
            for edge in edges {
                let is_new = !found.iter().any(|(a, b, known)| (*a, *b) == (from, to) && known.matches(&edge, true));
                if is_new && can_take(graph, start, (from, to), &edge) {
                    found.push((from, to, edge));
                }
            }
        }
    }
    let holder = |party: Party| point.holders.get(party)?.as_deref();
    found.into_iter().filter_map(|(from, to, edge)| Some(Message { from: holder(from)?, to: holder(to)?, edge, point })).collect()
}

fn can_take(graph: &mut ProtocolGraph, start: StateId, (from, to): (Party, Party), edge: &Edge) -> bool {
    graph.take(start, from, to, edge.wanted()).is_ok_and(|taken| taken.edges.iter().any(|next| next.matches(edge, true)))
}
