//! Fingerprints of types and protocols. They depend on structure alone, not on how the source names or divides it.

use std::collections::{HashMap, HashSet, VecDeque};

use indexmap::IndexSet;

use crate::model::protocol::{Payload, State, StateId};
use crate::model::{Handle, Program, ProtocolId, Shape, Type, TypeId};
use crate::source::stable_hash;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part<'a> {
    Protocol(ProtocolId),
    State(StateId),
    Type(&'a Type),
    Variant(TypeId, usize),
}

/// What two projects must agree on to talk in JSON, where the order of fields and variants does not count.
pub fn of_protocol(program: &Program, protocol: ProtocolId) -> u64 {
    fingerprint(program, Part::Protocol(protocol), true)
}

pub fn of_json_type(program: &Program, ty: &Type) -> u64 {
    fingerprint(program, Part::Type(ty), true)
}

/// The first field or variant at which two types differ in JSON, as a path such as `address.street`.
pub fn first_difference(ours: (&Program, &Type), theirs: (&Program, &Type)) -> Option<String> {
    let mut seen = HashSet::new();
    let mut waiting = VecDeque::from([(Part::Type(ours.1), Part::Type(theirs.1), Vec::new())]);
    while let Some((one, other, path)) = waiting.pop_front() {
        let ((text, mut parts), (other_text, mut other_parts)) = (describe(ours.0, one), describe(theirs.0, other));
        let lacks = |parts: &[(&str, Part)], name: &str| !name.is_empty() && parts.iter().all(|(own, _)| *own != name);
        let names = parts.iter().chain(&other_parts).map(|(name, _)| *name);
        let lone = names.into_iter().find(|name| text == other_text && (lacks(&parts, name) || lacks(&other_parts, name)));
        if text != other_text || parts.len() != other_parts.len() || lone.is_some() {
            let path: Vec<&str> = path.into_iter().chain(lone).filter(|name| !name.is_empty()).collect();
            return (!path.is_empty()).then(|| path.join("."));
        }
        parts.sort_by_key(|&(name, _)| name);
        other_parts.sort_by_key(|&(name, _)| name);
        let pairs = parts.into_iter().zip(other_parts).filter(|((_, one), (_, other))| seen.insert((*one, *other)));
        waiting.extend(pairs.map(|((name, one), (_, other))| (one, other, [&path[..], &[name]].concat())));
    }
    None
}

/// What two ends of a link must agree on.
pub fn of_type(program: &Program, ty: &Type) -> u64 {
    fingerprint(program, Part::Type(ty), false)
}

/// A part's own text, and its named parts.
fn describe<'a>(program: &'a Program, part: Part<'a>) -> (String, Vec<(&'a str, Part<'a>)>) {
    let unnamed = |types: Vec<&'a Type>| types.into_iter().map(|ty| ("", Part::Type(ty))).collect();
    match part {
        Part::Protocol(id) => {
            (format!("{:?}", program.protocols[id].parties), vec![("", Part::State(program.protocols[id].start))])
        }
        Part::State(id) => {
            let (from, to, edges) = match &program.graph.states[id] {
                State::Step { from, to, edges } => (from, to, edges),
                State::Choice { steps, .. } => {
                    let mut steps = steps.clone();
                    steps.sort_by_key(|step| program.graph.moves(*step)[0].to);
                    return ("choice".into(), steps.into_iter().map(|step| ("", Part::State(step))).collect());
                }
                State::End | State::Any(_) => return ("end".into(), vec![]),
            };
            // On the wire, a lone label with a value is a message.
            let mut text = format!("{from}>{to}");
            let mut parts = vec![];
            for edge in edges {
                parts.push((edge.name.as_str(), Part::State(edge.next)));
                match &edge.payload {
                    Payload::Label => {}
                    Payload::Value(ty) | Payload::LabelWith(ty) => parts.push((&edge.name, Part::Type(ty))),
                    Payload::Party(protocol, party) => {
                        text += &format!("@{party}");
                        parts.push((&edge.name, Part::Protocol(*protocol)));
                    }
                }
            }
            (text, parts)
        }
        Part::Variant(id, at) => match &program.types[id].shape {
            Shape::Enum(variants) => ("variant".into(), unnamed(variants[at].fields.iter().collect())),
            Shape::Struct(_) => unreachable!("only an enum has variants"),
        },
        Part::Type(Type::Named(id)) => match &program.types[*id].shape {
            Shape::Struct(fields) => {
                ("struct".into(), fields.iter().map(|field| (&*field.name, Part::Type(&field.ty))).collect())
            }
            Shape::Enum(variants) => (
                "enum".into(),
                variants.iter().enumerate().map(|(at, variant)| (&*variant.name, Part::Variant(*id, at))).collect(),
            ),
        },
        Part::Type(Type::Tuple(elements)) => ("tuple".into(), unnamed(elements.iter().collect())),
        Part::Type(Type::List(item)) => ("list".into(), unnamed(vec![item])),
        Part::Type(Type::Option(inner)) => ("option".into(), unnamed(vec![inner])),
        Part::Type(Type::Map(key, value)) => ("map".into(), unnamed(vec![key, value])),
        Part::Type(Type::Result(value, error)) => ("result".into(), unnamed(vec![value, error])),
        Part::Type(Type::Channel(protocol)) => ("channel".into(), vec![("", Part::Protocol(*protocol))]),
        Part::Type(Type::Handle(Handle::Frame(end) | Handle::Frames(end))) => {
            (format!("frame {}", end.sends), unnamed(end.payload.as_deref().into_iter().collect()))
        }
        Part::Type(Type::Handle(Handle::Iterator(item))) => ("iterator".into(), unnamed(vec![item])),
        Part::Type(simple) => (format!("{simple:?}"), vec![]),
    }
}

/// Numbers the items so that equal ones, and only those, have one number.
fn classes<T: Eq + std::hash::Hash>(items: impl Iterator<Item = T>) -> (Vec<usize>, usize) {
    let mut numbers = HashMap::new();
    let classes = items.map(|item| {
        let fresh = numbers.len();
        *numbers.entry(item).or_insert(fresh)
    });
    (classes.collect(), numbers.len())
}

/// Merges the parts that unfold alike, by Moore's refinement, and hashes what is left in the order of a search.
fn fingerprint(program: &Program, start: Part, sorted: bool) -> u64 {
    let mut parts = IndexSet::from([start]);
    let mut nodes: Vec<(String, Vec<usize>)> = vec![];
    while let Some(&part) = parts.get_index(nodes.len()) {
        let (text, mut inner) = describe(program, part);
        if sorted || matches!(part, Part::State(_)) {
            inner.sort_by_key(|&(name, _)| name);
        }
        let names: Vec<&str> = inner.iter().map(|&(name, _)| name).collect();
        nodes.push((format!("{text}{names:?}"), inner.into_iter().map(|(_, part)| parts.insert_full(part).0).collect()));
    }
    let (mut class, mut count) = classes(nodes.iter().map(|(text, _)| text));
    loop {
        let signatures =
            nodes.iter().zip(&class).map(|((_, inner), own)| (own, inner.iter().map(|&at| class[at]).collect::<Vec<_>>()));
        let (finer, more) = classes(signatures);
        if more == count {
            break;
        }
        (class, count) = (finer, more);
    }
    let member: HashMap<usize, usize> = class.iter().copied().zip(0..).collect();
    let (mut order, mut text, mut done) = (IndexSet::from([class[0]]), String::new(), 0);
    while let Some(own) = order.get_index(done) {
        let (label, inner) = &nodes[member[own]];
        let inner: Vec<usize> = inner.iter().map(|&at| order.insert_full(class[at]).0).collect();
        text += &format!("{label}{inner:?}\n");
        done += 1;
    }
    stable_hash(&text)
}
