//! Names the inferred protocols, and writes them in place of each `_`.

use heck::ToUpperCamelCase;
use indexmap::IndexMap;

use super::Edit;
use super::layout::Layout;
use super::names::{Imports, Taken};
use crate::check::data::show_type;
use crate::model::protocol::{Payload, Printer, State};
use crate::model::{Program, ProtocolId};
use crate::project::Project;
use crate::source::Span;
use crate::syntax::ast::{File, Item, ItemKind};

/// A `_` of the project, and the protocol for which it stands.
pub(super) struct InferredProtocol {
    pub blank: Span,
    pub name: String,
    /// The protocol with its parts and imports. It is empty if the protocol is declared, or stands at an earlier `_`.
    pub declarations: String,
    /// The item in which the `_` stands.
    item: Span,
}

/// A `_` in a procedure stands here once for each different protocol that its calls give it.
pub(super) fn inferred_protocols(project: &Project, program: &Program) -> Vec<InferredProtocol> {
    let mut blanks = blanks(project, program);
    let mut program = program.clone();
    let mut taken = Taken::items(&project.packages[0]);
    let mut named = IndexMap::new();
    for (blank, (_, item, protocols)) in &mut blanks {
        let mut distinct: Vec<ProtocolId> = Vec::new();
        for &id in protocols.iter() {
            let start = program.protocols[id].start;
            match distinct.iter().find(|other| program.graph.same(program.protocols[**other].start, start)) {
                Some(same) => program.protocols[id].name = program.protocols[*same].name.clone(),
                None => {
                    distinct.push(id);
                    if program.protocols[id].inferred && !named.contains_key(&id) {
                        let owner = item.name().map_or("Served", |name| &name.text);
                        program.protocols[id].name = taken.claim(&owner.to_upper_camel_case(), "Protocol");
                        named.insert(id, *blank);
                    }
                }
            }
        }
        *protocols = distinct;
    }
    // What remains of a delegated session has no `_` of its own, so it is declared with the first protocol that names it.
    let mut position = 0;
    while let Some((&id, &blank)) = named.get_index(position) {
        let rests =
            payloads(&program, id).filter_map(|payload| if let Payload::Party(rest, _) = payload { Some(*rest) } else { None });
        for rest in rests.collect::<Vec<_>>() {
            if program.protocols[rest].inferred && !named.contains_key(&rest) {
                program.protocols[rest].name = taken.claim(&program.protocols[rest].name, "");
                named.insert(rest, blank);
            }
        }
        position += 1;
    }
    let mut inferred = Vec::new();
    for (blank, (file, item, protocols)) in blanks {
        let item = file.span_with_attributes(item);
        for id in protocols {
            let here =
                named.iter().filter(|(other, at)| **at == blank && (**other == id || program.protocols[**other].span != blank));
            let declarations =
                here.map(|(id, _)| declarations(project, &program, *id, &mut taken)).collect::<Vec<_>>().join("\n");
            inferred.push(InferredProtocol { blank, name: program.protocols[id].name.clone(), declarations, item });
        }
    }
    inferred
}

/// Each `_` that stands for a protocol with parties: the channels' first, since starts on them share their protocol.
fn blanks<'a>(project: &'a Project, program: &Program) -> IndexMap<Span, (&'a File, &'a Item, Vec<ProtocolId>)> {
    // A procedure as written has generic types, so it says less than its instances do.
    let is_generic = |id: ProtocolId| {
        let mut payloads = payloads(program, id);
        payloads.any(|payload| payload.ty().is_some_and(crate::check::data::is_generic))
    };
    let channels = program.channels.iter().map(|channel| (program.protocols[channel.protocol].span, channel.protocol));
    let sessions = program.sessions.iter().map(|session| (session.protocol_span, session.protocol));
    let mut blanks: IndexMap<_, (_, _, Vec<_>)> = IndexMap::new();
    for (blank, id) in channels.chain(sessions) {
        if project.sources.text(blank) == "_"
            && !program.protocols[id].parties.is_empty()
            && !is_generic(id)
            && let Some(file) = project.packages[0].files.iter().find(|file| file.id == blank.file)
            && let Some(item) = file.item_at(blank.start)
        {
            blanks.entry(blank).or_insert((file, item, Vec::new())).2.push(id);
        }
    }
    blanks.sort_by_cached_key(|blank, (_, item, _)| (!matches!(item.kind, ItemKind::Channel { .. }), *blank));
    blanks
}

fn payloads(program: &Program, id: ProtocolId) -> impl Iterator<Item = &Payload> {
    let states = program.graph.reachable(&[program.protocols[id].start]).into_iter();
    let edges =
        states.filter_map(|state| if let State::Step { edges, .. } = &program.graph.states[state] { Some(edges) } else { None });
    edges.flatten().map(|edge| &edge.payload)
}

fn declarations(project: &Project, program: &Program, id: ProtocolId, taken: &mut Taken) -> String {
    let mut imports = Imports::new(&project.packages);
    for payload in payloads(program, id) {
        match payload {
            Payload::Value(ty) | Payload::LabelWith(ty) => imports.ty(program, ty),
            Payload::Party(rest, _) => imports.item(&program.protocols[*rest].name, program.protocols[*rest].span),
            Payload::Label => {}
        }
    }
    let protocol = &program.protocols[id];
    let printer = Printer { program, parties: &protocol.parties, show_type: &|ty| show_type(program, ty) };
    let text = printer.declarations(&protocol.name, protocol.start);
    // The printer numbers the parts, and a later protocol must not take one of their names.
    let declared = text.lines().filter_map(|line| line.strip_prefix("protocol ")?.split('(').next());
    declared.skip(1).for_each(|part| _ = taken.claim(part, ""));
    imports.text() + &text
}

/// Writes one protocol: `uses` are all the `_` that stand for it.
pub(super) fn edits(project: &Project, uses: &[&InferredProtocol]) -> Vec<Edit> {
    let mut edits: Vec<_> = uses.iter().map(|used| Edit { span: used.blank, text: used.name.clone() }).collect();
    for InferredProtocol { item, declarations, .. } in uses.iter().filter(|used| !used.declarations.is_empty()) {
        edits.push(Layout::new(item.file, &project.sources.file(item.file).text).before_item(*item, declarations));
    }
    edits
}
