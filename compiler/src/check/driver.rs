//! Checks every entry and `accept`, and every instance of every procedure.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;

use indexmap::IndexMap;

use super::body::BodyChecker;
use super::channels::Channels;
use super::data::{DataChecker, is_generic};
use super::duties::Duties;
use super::effects::Effects;
use super::inference::Inference;
use super::instance::{Exposure, Instance};
use super::signature::{Parameter, Signature};
use crate::diagnostic::{Diagnostic, Kind, Label};
use crate::model::{Body, BodyId, BodyKind, Index, ProcessKind, Program, ProtocolId, StatementKind, Type};
use crate::source::Span;
use crate::syntax::ast;
use crate::syntax::attributes::{DURABLE, attributed};

/// These stop a procedure that calls itself with ever larger types or fillings.
const MOST_INSTANCES: usize = 5_000;
const MOST_NESTED_FILLINGS: usize = 32;

pub struct Checked {
    pub program: Program,
    pub index: Index,
    pub diagnostics: Vec<Diagnostic>,
    /// For each body.
    pub health: Vec<Health>,
}

/// How far later stages can trust a body. Looking at a worse one would report what only follows from its errors.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Health {
    Sound,
    /// It has errors, but every statement is there.
    Whole,
    Broken,
}

/// What all bodies share.
pub(super) struct Checker<'a> {
    pub data: DataChecker<'a>,
    pub broken_protocols: HashSet<ProtocolId>,
    /// For each procedure, unless its signature has an error.
    pub signatures: Vec<Option<Rc<Signature<'a>>>>,
    pub effects: Effects,
    pub channels: Channels,
    pub inference: Inference,
    pub duties: Duties,
    /// The fillings of each call with a `with`.
    pub fillings: HashMap<Span, &'a [ast::Arm]>,
    /// Procedures' bodies follow the entries and `accept`s, in this order. Each has its first call.
    instances: IndexMap<Instance, Span>,
    roots: usize,
    instances_of: Vec<usize>,
}

pub fn check(packages: &[ast::Package]) -> Checked {
    check_apart(packages, &HashSet::new())
}

/// Each of the entries and `accept`s that stand `apart` gets instances of its own of the procedures that it calls.
pub(crate) fn check_apart(packages: &[ast::Package], apart: &HashSet<BodyId>) -> Checked {
    let mut checker = Checker::new(packages);
    let entries = checker.data.items.entries.clone();
    let signature =
        |(item, source)| Signature::read(&mut checker.data, item, source).filter(|entry| entry.check_entry(&mut checker.data));
    let entries: Vec<Signature> = entries.into_iter().filter_map(signature).collect();
    let accepts = checker.data.items.accepts.clone();
    checker.roots = entries.len() + accepts.len();

    let mut owners = (0..).map(|root| apart.get(&BodyId(root)).copied());
    let mut bodies: Vec<(Body, Health)> =
        entries.iter().zip(&mut owners).map(|(entry, owner)| BodyChecker::entry(&mut checker, entry, owner)).collect();
    bodies
        .extend(accepts.iter().zip(owners).map(|((item, accept), owner)| BodyChecker::accept(&mut checker, item, accept, owner)));
    (0..checker.signatures.len()).for_each(|procedure| checker.as_written(procedure));
    bodies.extend(checker.procedures());

    let Checker { mut data, channels, inference, duties, .. } = checker;
    data.finish();
    channels.finish(&mut data);
    inference.finish(&mut data);
    duties.finish(&mut data);
    let (bodies, health) = bodies.into_iter().unzip();
    data.program.bodies = bodies;
    mark_concrete(&mut data.program);
    let roots = entries.iter().map(|entry| entry.item).chain(accepts.iter().map(|(item, _)| *item));
    data.program.durable = durable(packages, roots);
    Checked { program: data.program, index: data.index, diagnostics: data.diagnostics, health }
}

impl<'a> Checker<'a> {
    fn new(packages: &'a [ast::Package]) -> Self {
        let mut data = DataChecker::new(packages);
        let broken_protocols = super::protocols::check(&mut data);
        let own = packages.iter().take(1).flat_map(|package| &package.files).map(|file| file.id).collect();
        super::protocol_warnings::check(&mut data, &own, &broken_protocols);
        let procs = data.items.procs.clone();
        let effects = Effects::of(&data.items);
        data.index.references.extend(effects.hole_references());
        Checker {
            broken_protocols,
            signatures: procs.iter().map(|(item, source)| Signature::read(&mut data, item, source).map(Rc::new)).collect(),
            effects,
            channels: Channels::default(),
            inference: Inference::default(),
            duties: Duties::default(),
            fillings: HashMap::new(),
            instances: IndexMap::new(),
            roots: 0,
            instances_of: vec![0; procs.len()],
            data,
        }
    }

    /// Checks every instance. An error that only some type arguments cause also shows the call that gave them.
    fn procedures(&mut self) -> Vec<(Body, Health)> {
        let (mut bodies, mut for_any_type, mut for_some) = (Vec::new(), HashSet::new(), Vec::new());
        while let Some((instance, &call)) = self.instances.get_index(bodies.len()) {
            let (instance, first) = (instance.clone(), self.data.diagnostics.len());
            bodies.push(BodyChecker::procedure(self, &instance));
            let generics = &self.data.items.procs[instance.procedure].1.generics;
            for (position, error) in self.data.diagnostics.iter().enumerate().skip(first) {
                if generics.is_empty() || instance.types.iter().any(is_generic) || error.kind != Kind::Type {
                    for_any_type.insert(error.span);
                } else {
                    let shown = generics.iter().zip(&instance.types);
                    let shown: Vec<_> = shown.map(|(name, ty)| format!("`{}` is `{}`", name.text, self.data.show(ty))).collect();
                    for_some.push((position, Label { span: call, text: format!("in this call {}", shown.join(" and ")) }));
                }
            }
        }
        for (position, label) in for_some {
            let error = &mut self.data.diagnostics[position];
            error.labels.extend(Some(label).filter(|_| !for_any_type.contains(&error.span)));
        }
        bodies
    }

    /// Asks for a check of the procedure as it stands, for any role and any type. One that takes a server can only be
    /// checked for a caller's.
    fn as_written(&mut self, procedure: usize) {
        let Some(signature) = self.signatures[procedure].clone() else { return };
        let mut instance = Instance { procedure, ..Instance::default() };
        instance.types = signature.source.generics.iter().map(|name| Type::Parameter(name.text.clone())).collect();
        instance.roles = signature.processes.iter().map(|(_, _, role)| *role).collect();
        for (_, parameter) in &signature.parameters {
            match parameter {
                Parameter::Session { members, .. } => {
                    let outside = members.iter().any(|member| signature.processes[*member].1 == ProcessKind::Extern);
                    instance.sessions.push(Exposure { outside, forwarded: false });
                }
                Parameter::Frame { .. } => instance.frames.push(Vec::new()),
                Parameter::Server { .. } => return,
                Parameter::Process(_) | Parameter::Value { .. } => {}
            }
        }
        self.instantiate(instance, signature.source.name.span);
    }

    /// The body for this way of calling a procedure. It is checked later.
    pub fn instantiate(&mut self, instance: Instance, span: Span) -> Option<BodyId> {
        if let Some(position) = self.instances.get_index_of(&instance) {
            return Some(BodyId(self.roots + position));
        }
        let made = &mut self.instances_of[instance.procedure];
        if *made < MOST_INSTANCES && instance.fillings.len() <= MOST_NESTED_FILLINGS {
            *made += 1;
            return Some(BodyId(self.roots + self.instances.insert_full(instance, span).0));
        }
        self.give_up(instance.procedure, span);
        None
    }

    /// Makes no further instance of the procedure.
    pub fn give_up(&mut self, procedure: usize, span: Span) {
        if std::mem::replace(&mut self.instances_of[procedure], usize::MAX) != usize::MAX {
            let name = &self.data.items.procs[procedure].1.name.text;
            let error =
                Diagnostic::error(Kind::Limit, "too-many-instances", span, format!("`{name}` is called in ever new ways"));
            self.data.diagnostics.push(error.help("a recursive call cannot wrap its type arguments or its fillings in new ones"));
        }
    }
}

/// Those of the `roots`, which are the first bodies, that have the attribute `durable`.
fn durable<'a>(packages: &[ast::Package], roots: impl Iterator<Item = &'a ast::Item>) -> BTreeSet<BodyId> {
    let items = packages.iter().take(1).flat_map(|package| &package.files).flat_map(|file| attributed(&file.items));
    let says_so = |item: &ast::Item| item.attribute().is_some_and(|attribute| attribute.name.text == DURABLE);
    let marked: HashSet<Span> =
        items.filter(|(attributes, _)| attributes.iter().any(says_so)).map(|(_, item)| item.span).collect();
    roots.enumerate().filter(|(_, item)| marked.contains(&item.span)).map(|(at, _)| BodyId(at)).collect()
}

/// Marks the bodies that an entry or an `accept` reaches, and the roles that run in them.
fn mark_concrete(program: &mut Program) {
    let mut waiting: Vec<usize> =
        (0..program.bodies.len()).filter(|body| program.bodies[BodyId(*body)].kind != BodyKind::Procedure).collect();
    while let Some(body) = waiting.pop() {
        let body = &mut program.bodies[BodyId(body)];
        if !std::mem::replace(&mut body.concrete, true) {
            body.processes.iter().filter_map(|process| process.role).for_each(|role| program.roles[role].built = true);
            body.block.each_statement(&mut |statement| {
                if let StatementKind::Call(call) = &statement.kind {
                    waiting.push(call.body.0);
                }
            });
        }
    }
}
