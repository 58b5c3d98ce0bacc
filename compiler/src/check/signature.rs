//! What the parameters and results of an entry or a procedure are.

use super::data::{DataChecker, Definition};
use super::errors;
use super::protocols::{MOST_PARTIES, too_many_processes};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{ProcessKind, ProtocolId, RoleId};
use crate::syntax::ast::{self, Name, ParameterKind, TypeKind};

/// Processes are named by their position among the process parameters.
pub struct Signature<'a> {
    pub item: &'a ast::Item,
    pub source: &'a ast::Choreography,
    pub parameters: Vec<(&'a ast::Parameter, Parameter<'a>)>,
    pub processes: Vec<(&'a Name, ProcessKind, Option<RoleId>)>,
    pub results: Vec<(usize, &'a ast::Type)>,
}

pub enum Parameter<'a> {
    Process(usize),
    Value { at: usize, ty: &'a ast::Type },
    Session { protocol: ProtocolId, name: &'a Name, members: Vec<usize> },
    Frame { at: usize, sends: bool, payload: Option<&'a ast::Type> },
    Server { at: usize, protocol: ProtocolId },
}

impl<'a> Signature<'a> {
    /// `None` if the signature has an error, which has then been reported.
    pub fn read(data: &mut DataChecker<'a>, item: &'a ast::Item, source: &'a ast::Choreography) -> Option<Self> {
        let errors_before = data.diagnostics.len();
        let mut signature = Signature { item, source, parameters: Vec::new(), processes: Vec::new(), results: Vec::new() };
        let mut sound = true;
        let positions: Vec<_> =
            source.parameters.iter().map(|parameter| signature.process(data, parameter, &mut sound)).collect();
        if signature.processes.len() > MOST_PARTIES {
            data.diagnostics.truncate(errors_before);
            data.diagnostics.push(too_many_processes(source.name.span));
            return None;
        }
        if signature.processes.is_empty() {
            let error = signature.no_process(data);
            data.diagnostics.push(error);
            return None;
        }
        for (parameter, position) in source.parameters.iter().zip(positions) {
            match position.map(Parameter::Process).or_else(|| signature.other(data, parameter)) {
                Some(kind) => signature.parameters.push((parameter, kind)),
                None => sound = false,
            }
        }
        for result in &source.results {
            let at = signature.place(data, result.at.as_ref(), result.ty.span);
            sound &= at.is_some();
            signature.results.extend(at.map(|at| (at, &result.ty)));
        }
        (sound && data.diagnostics.len() == errors_before).then_some(signature)
    }

    fn no_process(&self, data: &mut DataChecker) -> Diagnostic {
        // `c: Clinet` reads as a value of an unknown type. The misspelt role is the mistake.
        if let Some(ast::Parameter { kind: ParameterKind::Typed(first), .. }) = self.source.parameters.first()
            && let TypeKind::Named(name, _) = &first.ty.kind
            && self.is_misspelt_role(data, &first.ty)
            && data.role(name).is_none()
            && let Some(error) = data.diagnostics.pop()
        {
            return error;
        }
        let name = &self.source.name;
        Diagnostic::error(Kind::Type, "bad-signature", name.span, format!("`{}` lists no process", name.text))
            .help("begin its parameters with the process that runs it: `p: Role`")
    }

    /// Whether `ty` is a plain name that is no type, and that the body uses as a process's role.
    fn is_misspelt_role(&self, data: &mut DataChecker, ty: &ast::Type) -> bool {
        let reported = data.diagnostics.len();
        let generics = self.source.generics.iter().map(|name| (name.text.clone(), crate::model::Type::Int)).collect();
        let unknown = data.resolve_type(ty, &generics) == crate::model::Type::Error && data.diagnostics.len() > reported;
        data.diagnostics.truncate(reported);
        unknown && matches!(&ty.kind, TypeKind::Named(name, arguments) if arguments.is_empty() && data.items.find(name).is_none())
    }

    /// Adds the parameter to the processes if it is one.
    fn process(&mut self, data: &mut DataChecker, parameter: &'a ast::Parameter, sound: &mut bool) -> Option<usize> {
        let (kind, role) = match &parameter.kind {
            ParameterKind::AnyProcess => (ProcessKind::Single, None),
            ParameterKind::Extern => (ProcessKind::Extern, None),
            ParameterKind::List(role) => (ProcessKind::List, Some(role).filter(|role| role.text != "_")),
            ParameterKind::Typed(ast::LocatedType {
                ty: ty @ ast::Type { kind: TypeKind::Named(name, arguments), .. },
                at: None,
            }) if arguments.is_empty() && !self.source.generics.iter().any(|generic| generic.text == name.text) => {
                let acts = || super::mentions::acts(&self.source.block, &parameter.name.text);
                match data.items.find(name) {
                    Some(Definition::Role(_)) => (ProcessKind::Single, Some(name)),
                    Some(Definition::Error) if acts() => (ProcessKind::Single, Some(name)),
                    None if self.is_misspelt_role(data, ty) && acts() => (ProcessKind::Single, Some(name)),
                    _ => return None,
                }
            }
            _ => return None,
        };
        let resolved = role.and_then(|role| data.role(role));
        *sound &= role.is_none() || resolved.is_some();
        if let Some((earlier, ..)) = self.processes.iter().take(MOST_PARTIES).find(|(name, ..)| name.text == parameter.name.text)
        {
            data.diagnostics.push(errors::name_taken(&parameter.name, earlier.span, "a process"));
        }
        self.processes.push((&parameter.name, kind, resolved));
        Some(self.processes.len() - 1)
    }

    fn other(&self, data: &mut DataChecker, parameter: &'a ast::Parameter) -> Option<Parameter<'a>> {
        let located = match &parameter.kind {
            ParameterKind::Session { protocol, members } => return self.session(data, protocol, members, parameter),
            ParameterKind::Typed(located) => located,
            _ => return None,
        };
        let at = self.place(data, located.at.as_ref(), parameter.span)?;
        let TypeKind::Named(name, arguments) = &located.ty.kind else { return Some(Parameter::Value { at, ty: &located.ty }) };
        let is_free = || data.items.find(name).is_none() && !self.source.generics.iter().any(|generic| generic.text == name.text);
        Some(match (name.text.as_str(), arguments.as_slice()) {
            ("Send" | "Recv", [payload]) => Parameter::Frame { at, sends: name.text == "Send", payload: Some(payload) },
            ("Send" | "Recv", []) if is_free() => Parameter::Frame { at, sends: name.text == "Send", payload: None },
            ("Server", [ast::Type { kind: TypeKind::Named(protocol, none), .. }]) if none.is_empty() => {
                Parameter::Server { at, protocol: data.protocol(protocol)? }
            }
            _ => Parameter::Value { at, ty: &located.ty },
        })
    }

    fn session(
        &self,
        data: &mut DataChecker,
        name: &'a Name,
        names: &[Name],
        parameter: &ast::Parameter,
    ) -> Option<Parameter<'a>> {
        let protocol = data.protocol(name)?;
        if names.len() != data.program.protocols[protocol].parties.len() {
            data.diagnostics.push(errors::party_count(&data.program.protocols[protocol], names.len(), parameter.span));
            return None;
        }
        let mut members = Vec::new();
        for name in names {
            let member = self.position(data, name)?;
            if members.contains(&member) {
                data.diagnostics.push(errors::two_parties(name));
            } else if self.processes[member].1 == ProcessKind::List {
                let error = Diagnostic::error(Kind::Type, "bad-signature", name.span, "a list cannot play a party of a session");
                data.diagnostics.push(error.help("start a session with each member, inside a `for` over the list"));
            }
            members.push(member);
        }
        Some(Parameter::Session { protocol, name, members })
    }

    fn position(&self, data: &mut DataChecker, name: &Name) -> Option<usize> {
        let position = self.processes.iter().position(|(process, ..)| process.text == name.text);
        match position {
            Some(position) => data.index.references.push((name.span, self.processes[position].0.span)),
            None => {
                data.diagnostics.push(errors::unknown_process(name, self.processes.iter().map(|(name, ..)| name.text.as_str())))
            }
        }
        position
    }

    /// The process after an `@`, or else the first.
    fn place(&self, data: &mut DataChecker, at: Option<&Name>, span: crate::source::Span) -> Option<usize> {
        let position = at.map_or(Some(0), |at| self.position(data, at))?;
        if self.processes[position].1 == ProcessKind::Extern {
            let message = format!("`{}` is `extern`, and so has no values", self.processes[position].0.text);
            let error = Diagnostic::error(Kind::Type, "bad-signature", span, message);
            data.diagnostics.push(error.help("locate this at another process, with `@`"));
        }
        Some(position)
    }

    /// Reports what an entry cannot have, since its caller is an HTTP request to its root.
    pub fn check_entry(&self, data: &mut DataChecker) -> bool {
        let mut faults = Vec::new();
        if let Some(generic) = self.source.generics.first() {
            faults.push((generic.span, "an entry cannot be generic", "make it a `proc`, and call that from an entry"));
        }
        for (source, parameter) in &self.parameters {
            faults.push(match parameter {
                Parameter::Process(position) if matches!(self.processes[*position], (_, ProcessKind::Single, Some(_))) => {
                    continue;
                }
                Parameter::Value { at: 0, .. } => continue,
                Parameter::Process(_) => (source.span, "each process of an entry is one process of a role", "write `name: Role`"),
                Parameter::Value { .. } => (source.span, "an entry's arguments live at its first process", "remove the `@`"),
                _ => (source.span, "an entry takes only processes and values", "start the session, frame or server in its body"),
            });
        }
        if let Some((_, ty)) = self.results.get(1).or(self.results.first().filter(|(at, _)| *at != 0)) {
            faults.push((ty.span, "an entry has one result, at its first process", "send the values there, and return a tuple"));
        }
        let error =
            |&(span, message, help): &(_, &str, &str)| Diagnostic::error(Kind::Type, "bad-signature", span, message).help(help);
        data.diagnostics.extend(faults.iter().map(error));
        faults.is_empty()
    }
}
