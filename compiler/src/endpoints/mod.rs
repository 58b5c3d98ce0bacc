//! Prints a checked program as endpoints. It is a tool that runs after `projection`, whose selections and merges it writes out.
//!
//! An entry becomes its endpoints, and a procedure that it calls one procedure for each process.
//! What has processes that it does not list stays whole, and its endpoints are a comment, only to be read.

mod own;
mod text;
mod view;

pub use text::{items, program};

use crate::extract::catalog::{Catalog, block_of};
use crate::extract::direct;
use crate::extract::graph::{Lowering, StatementGraph, lower, write};
use crate::extract::parts::{created, name, needs_unlisted, selection};
use crate::format;
use crate::projection::Merges;
use crate::projection::endpoint::InferredSelection;
use crate::source::Span;
use crate::syntax::ast::{StatementKind as S, *};
use std::collections::{HashMap, HashSet};
use view::View;

pub struct Split {
    pub items: Vec<Item>,
    /// The endpoints that are only to be read, as a comment.
    pub reading: String,
    /// The entries that list all their processes, and yet had to stay whole.
    pub unsplit: Vec<Name>,
}

struct Splitter<'a> {
    catalog: &'a Catalog<'a>,
    selections: &'a HashMap<(Span, usize), Vec<&'a InferredSelection>>,
    merges: &'a Merges,
    /// The procedures that have a part for each process.
    divided: HashSet<&'a str>,
}

/// A process to project on. One that is not listed begins at the node that makes it.
struct Subject {
    parameter: Parameter,
    birth: Option<usize>,
}

/// Splits the entries of the first package, which has no endpoints and no errors. `checks` says whether items would
/// compile in its place. What would not stays whole.
pub fn split(packages: &[Package], selections: &[InferredSelection], merges: &Merges, checks: &dyn Fn(&[Item]) -> bool) -> Split {
    let catalog = Catalog::new(packages, &packages[0]);
    let mut by_branch: HashMap<_, Vec<_>> = HashMap::new();
    selections.iter().for_each(|selection| by_branch.entry((selection.statement, selection.branch)).or_default().push(selection));
    let divisible = catalog.procs.iter().filter(|(_, (_, body))| is_divisible(body, &catalog)).map(|(name, _)| *name);
    let with_parts = Splitter { catalog: &catalog, selections: &by_branch, merges, divided: divisible.collect() };
    let with_whole_procs = Splitter { divided: HashSet::new(), ..with_parts };

    let original = items(&packages[0]);
    let entries = original.iter().filter_map(|item| if let ItemKind::Entry(entry) = &item.kind { Some(entry) } else { None });
    let entries: Vec<&Choreography> = entries.filter(|entry| lists_all(entry)).collect();
    let attempt = |splitters: &SplitterByEntry| assemble(&original, splitters, &with_parts).filter(|items| checks(items));
    let mut splitters: SplitterByEntry = entries.iter().map(|entry| (entry.name.span, &with_parts)).collect();
    let items = attempt(&splitters).unwrap_or_else(|| {
        let fitting = |entry: &&Choreography| {
            let plans = [&with_parts, &with_whole_procs].map(|splitter| (entry.name.span, splitter));
            plans.into_iter().find(|single| attempt(&SplitterByEntry::from([*single])).is_some())
        };
        splitters = entries.iter().filter_map(fitting).collect();
        assemble(&original, &splitters, &with_parts).unwrap_or_else(|| original.clone())
    });
    let unsplit =
        entries.iter().filter(|entry| !splitters.contains_key(&entry.name.span)).map(|entry| entry.name.clone()).collect();
    Split { reading: with_whole_procs.reading(&items), items, unsplit }
}

/// How each entry is split, by the span of its name.
type SplitterByEntry<'a> = HashMap<Span, &'a Splitter<'a>>;

fn any_statement(body: &Choreography, wanted: impl Fn(&StatementKind) -> bool) -> bool {
    let mut found = false;
    body.block.each_statement(&mut |statement| found |= wanted(&statement.kind));
    found
}

fn lists_all(body: &Choreography) -> bool {
    !any_statement(body, needs_unlisted)
        && !body.parameters.iter().any(|parameter| matches!(parameter.kind, ParameterKind::List(_)))
}

fn is_divisible(body: &Choreography, catalog: &Catalog) -> bool {
    let processes = body.parameters.iter().filter(|parameter| catalog.is_own_process(parameter)).count();
    processes > 1 && lists_all(body) && !any_statement(body, |kind| matches!(kind, S::Hole(_)))
}

/// The program with the planned entries split. A procedure stays whole too if something whole still calls it.
fn assemble(original: &[Item], splitters: &SplitterByEntry, with_parts: &Splitter) -> Option<Vec<Item>> {
    let catalog = with_parts.catalog;
    let mut made: HashMap<Span, Vec<Item>> = HashMap::new();
    let mut waiting: Vec<&Item> = Vec::new();
    for item in original {
        if let ItemKind::Entry(entry) = &item.kind
            && let Some(splitter) = splitters.get(&entry.name.span)
        {
            made.insert(item.span, splitter.parts(item, entry, true)?);
            waiting.extend(splitter.divided_callees(&entry.block));
        }
    }
    while let Some(item) = waiting.pop() {
        if let (ItemKind::Proc(body), false) = (&item.kind, made.contains_key(&item.span)) {
            made.insert(item.span, with_parts.parts(item, body, true)?);
            waiting.extend(with_parts.divided_callees(&body.block));
        }
    }
    let whole = original.iter().filter(|item| !made.contains_key(&item.span));
    let still_called = catalog.reached(whole.chain(made.values().flatten()).filter_map(block_of));
    let replace = |item: &Item| {
        let stays = !made.contains_key(&item.span)
            || matches!(&item.kind, ItemKind::Proc(body) if still_called.contains(body.name.text.as_str()));
        stays.then(|| item.clone()).into_iter().chain(made.remove(&item.span).unwrap_or_default())
    };
    Some(original.iter().flat_map(replace).collect())
}

impl<'a> Splitter<'a> {
    fn divided_callees(&self, block: &Block) -> Vec<&'a Item> {
        let mut callees = Vec::new();
        block.each_statement(&mut |statement| {
            let name = self
                .catalog
                .call(&statement.kind)
                .map(|(call, _)| call.name.text)
                .filter(|name| self.divided.contains(name.as_str()));
            callees.extend(name.map(|name| self.catalog.procs[name.as_str()].0));
        });
        callees
    }

    fn reading(&self, items: &[Item]) -> String {
        let mut parts = Vec::new();
        for item in items {
            match &item.kind {
                ItemKind::Entry(body) => parts.extend(self.parts(item, body, false)),
                ItemKind::Proc(body) if !lists_all(body) => parts.extend(self.parts(item, body, false)),
                ItemKind::Accept(accept) => parts.extend(self.parts(item, &as_choreography(accept), false)),
                _ => {}
            }
        }
        if parts.is_empty() {
            return String::new();
        }
        let text = "The endpoints of what has stayed whole, only to be read:\n\n".to_owned() + &format::items(&parts.concat());
        text.lines().fold("\n".to_owned(), |comment, line| comment + format!("// {line}").trim_end() + "\n")
    }

    fn lower(&self, block: Block, results: &[Name]) -> StatementGraph {
        let inserted = |span: Span, branch: usize| {
            let select =
                |told: &&InferredSelection| selection(&name(&told.from, span), vec![name(&told.to, span)], &told.label, span);
            self.selections.get(&(span, branch)).into_iter().flatten().map(select).collect()
        };
        lower(block, Lowering { catalog: self.catalog, results, inserted: &inserted, unfold: &|_| None })
    }

    /// One endpoint or procedure for each process. Unless they must be `exact`, what no one statement says becomes an `either`.
    fn parts(&self, item: &Item, body: &Choreography, exact: bool) -> Option<Vec<Item>> {
        let listed: Vec<&Parameter> = body.parameters.iter().filter(|parameter| self.catalog.is_own_process(parameter)).collect();
        let mut block = body.block.clone();
        direct::mark(&mut block, &body.parameters, self.catalog);
        let holders = body.results.iter().map(|result| self.holder(body, result).cloned()).collect::<Option<Vec<_>>>()?;
        let graph = self.lower(block, &holders);
        let mut subjects: Vec<Subject> =
            listed.iter().map(|parameter| Subject { parameter: (*parameter).clone(), birth: None }).collect();
        for (at, node) in graph.nodes.iter().enumerate() {
            subjects.extend(
                created(&node.statement.kind)
                    .into_iter()
                    .map(|(process, role)| Subject { parameter: with_role(process, role), birth: Some(at) }),
            );
        }
        let part = |subject: &Subject| {
            let view = View::new(self, body, &subject.parameter.name, exact);
            let mut part = self.head(body, subject);
            part.block = write(&view.own_graph(&graph, subject.birth)?, body.block.span, false, self.catalog).ok()?;
            direct::unmark(&mut part.block, &part.parameters, self.catalog);
            let doc = if std::ptr::eq(subject, &subjects[0]) { item.doc.clone() } else { String::new() };
            let kind = match item.kind {
                ItemKind::Proc(_) => ItemKind::Proc(Choreography { name: self.part_name(body, &subject.parameter), ..part }),
                _ => ItemKind::Endpoint(part),
            };
            Some(Item { doc, span: item.span, kind })
        };
        if exact { subjects.iter().map(part).collect() } else { Some(subjects.iter().filter_map(part).collect()) }
    }

    fn part_name(&self, body: &Choreography, process: &Parameter) -> Name {
        self.catalog.fresh(&format!("{}_{}", body.name.text, process.name.text), body.name.span)
    }

    /// The process at which a value or a result is.
    fn holder<'b>(&self, body: &'b Choreography, typed: &'b LocatedType) -> Option<&'b Name> {
        typed.at.as_ref().or_else(|| Some(&body.parameters.iter().find(|parameter| self.catalog.is_own_process(parameter))?.name))
    }

    /// Whether the part of `process` has this parameter: every process, and its own sessions and values.
    fn keeps(&self, body: &Choreography, parameter: &Parameter, process: &Name) -> bool {
        self.catalog.is_process(parameter)
            || match &parameter.kind {
                ParameterKind::Session { members, .. } => members.iter().any(|member| member.text == process.text),
                ParameterKind::Typed(typed) => self.holder(body, typed).is_some_and(|holder| holder.text == process.text),
                _ => false,
            }
    }

    fn head(&self, body: &Choreography, subject: &Subject) -> Choreography {
        let process = &subject.parameter.name;
        let kept = body.parameters.iter().filter(|parameter| self.keeps(body, parameter, process));
        let mut parameters: Vec<Parameter> = kept.cloned().collect();
        for other in parameters.iter_mut().filter(|other| self.catalog.is_process(other) && other.name.text != process.text) {
            (other.kind, other.doc) = (ParameterKind::Extern, String::new());
        }
        parameters.extend(subject.birth.map(|_| subject.parameter.clone()));
        let results =
            body.results.iter().filter(|result| self.holder(body, result).is_some_and(|holder| holder.text == process.text));
        let (name, generics, block) =
            (body.name.clone(), body.generics.clone(), crate::extract::parts::empty_block(body.block.span));
        Choreography { name, generics, parameters, results: results.cloned().collect(), block }
    }
}

fn with_role(process: &Name, role: Option<&Name>) -> Parameter {
    let typed =
        |role: &Name| LocatedType { ty: Type { span: role.span, kind: TypeKind::Named(role.clone(), Vec::new()) }, at: None };
    let kind = role.map_or(ParameterKind::AnyProcess, |role| ParameterKind::Typed(typed(role)));
    Parameter { doc: String::new(), span: process.span, name: process.clone(), kind }
}

/// An `accept` as a choreography that lists only the outsiders, and starts the session.
fn as_choreography(Accept { session, protocol, members, channel, block }: &Accept) -> Choreography {
    let outsiders = members.iter().filter(|member| matches!(member.kind, MemberKind::Extern));
    let parameters = outsiders.map(|member| Parameter { kind: ParameterKind::Extern, ..with_role(&member.name, None) }).collect();
    let via = Some(Source { name: channel.clone(), value: None });
    let start = S::Start { session: session.clone(), protocol: protocol.clone(), members: members.clone(), via };
    let mut block = block.clone();
    block.statements.insert(0, Statement { span: session.span, kind: start });
    Choreography { name: channel.clone(), generics: Vec::new(), parameters, results: Vec::new(), block }
}
