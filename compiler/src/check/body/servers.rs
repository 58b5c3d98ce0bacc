//! Replicated servers, and the rule that each handle is spent exactly once.

use std::rc::Rc;

use super::BodyChecker;
use super::names::Here;
use super::starts::bad_start;
use super::state::State;
use crate::check::errors;
use crate::check::instance::{DeclaredAt, ServerShape};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::Party;
use crate::model::{Handle, MemberKind, ProcessId, ProcessKind, ProtocolId, Served, StatementKind, Type, VarId};
use crate::source::Span;
use crate::syntax::ast::Name;

#[derive(Clone)]
pub struct Held {
    pub name: String,
    pub span: Span,
    pub holder: ProcessId,
    pub protocol: ProtocolId,
    pub shapes: Rc<Vec<ServerShape>>,
    /// One for each of the server's processes.
    pub variables: Vec<VarId>,
    /// Where it was used, killed or passed on.
    pub spent: Option<Span>,
}

fn leak(held: &Held, span: Span, message: String) -> Diagnostic {
    Diagnostic::error(Kind::Ownership, "server-leaked", span, message)
        .label(held.span, "the handle")
        .help(format!("on every path, start a session `via {0}`, pass it on, or `kill {0};`", held.name))
}

fn spent_twice(name: &str, span: Span, earlier: Span, text: &str) -> Diagnostic {
    Diagnostic::error(Kind::Ownership, "server-spent", span, format!("`{name}` is no longer there"))
        .label(earlier, text)
        .help(format!("use a copy: `clone {name} as another;`"))
}

fn serving(name: &str, span: Span, since: Span, text: &str) -> Diagnostic {
    Diagnostic::error(Kind::Ownership, "process-is-server", span, format!("`{name}` has become a server"))
        .label(since, text)
        .help("talk to a copy of it: `start k: Proto(c, new copy) via handle;`")
}

impl BodyChecker<'_, '_> {
    pub(super) fn check_not_serving(&mut self, process: ProcessId, name: &Name) -> Option<()> {
        match self.state.serving.iter().find(|(server, _)| *server == process) {
            Some((_, since)) => self.refuse(serving(&name.text, name.span, *since, "here")),
            None => Some(()),
        }
    }

    /// The process takes no more part in this body.
    pub(super) fn retire(&mut self, here: Here, span: Span) -> Option<()> {
        if matches!(self.kind(here.id()), ProcessKind::Member(_)) || self.results.iter().any(|(at, _)| *at == here.id()) {
            let message = format!("`{}` cannot become a server: it has a result to give, or is one of a list", here.name.text);
            let error = Diagnostic::error(Kind::Ownership, "process-is-server", here.name.span, message);
            return self.refuse(error.help("spawn a process to be the server"));
        }
        if let Some(held) = self.state.handles.iter().find(|held| held.holder == here.id() && held.spent.is_none()) {
            let message = format!("`{}` becomes a server while it holds the server `{}`", here.name.text, held.name);
            return self.refuse(leak(held, here.name.span, message));
        }
        self.state.serving.push((here.id(), span));
        Some(())
    }

    pub(super) fn serve(&mut self, name: &Name, protocol_name: &Name, members: &[Name], span: Span) -> Option<()> {
        let protocol = self.protocol_for(protocol_name, members.len())?;
        let processes: Vec<Here> = members.iter().map(|member| self.process(member)).collect::<Option<_>>()?;
        let (holder, servers) = processes.split_first()?;
        let (mut shapes, mut variables) = (Vec::new(), Vec::new());
        for (position, server) in servers.iter().enumerate() {
            if processes[..=position].iter().any(|earlier| earlier.id() == server.id()) {
                return self.refuse(errors::two_parties(server.name));
            }
            self.retire(*server, span)?;
            let named = self.names.variables.get(&server.id()).into_iter().flatten();
            let mut kept: Vec<(String, VarId)> =
                named.filter(|(_, v)| self.state.assigned.contains(**v)).map(|(n, v)| (n.clone(), *v)).collect();
            kept.sort();
            let mut typed = Vec::new();
            for (name, variable) in &kept {
                let declared = DeclaredAt(self.data().program.variables[*variable].span);
                typed.push((name.clone(), self.read(*variable, span).ty, declared));
            }
            shapes.push(ServerShape {
                role: self.processes[server.id()].role,
                declared_role: server.binding.role,
                variables: typed,
            });
            variables.push(kept.into_iter().map(|(_, variable)| variable).collect());
        }
        let handles = self.hold(name, holder.id(), protocol, Rc::new(shapes))?;
        let served = |((server, handle), variables): ((&Here, VarId), _)| Served { process: server.id(), handle, variables };
        let servers = servers.iter().zip(handles).zip(variables).map(served).collect();
        self.push(span, StatementKind::Serve { holder: holder.id(), servers });
        Some(())
    }

    /// Brings a handle into scope. The name of one that is spent can be used again.
    pub(super) fn hold(
        &mut self,
        name: &Name,
        holder: ProcessId,
        protocol: ProtocolId,
        shapes: Rc<Vec<ServerShape>>,
    ) -> Option<Vec<VarId>> {
        if let Some(earlier) =
            self.find_handle(name).map(|position| &self.state.handles[position]).filter(|held| held.spent.is_none())
        {
            return self.refuse(errors::name_taken(name, earlier.span, "a server"));
        }
        let data = self.data();
        data.index.references.push((name.span, name.span));
        let variables: Vec<VarId> =
            shapes.iter().map(|_| data.program.add_variable(&name.text, Type::Handle(Handle::Server), name.span)).collect();
        let held = Held {
            name: name.text.clone(),
            span: name.span,
            holder,
            protocol,
            shapes,
            variables: variables.clone(),
            spent: None,
        };
        self.state.handles.push(held);
        Some(variables)
    }

    fn find_handle(&self, name: &Name) -> Option<usize> {
        let first = self.names.fence.as_ref().map_or(0, |fence| fence.handles);
        (first..self.state.handles.len()).rev().find(|position| self.state.handles[*position].name == name.text)
    }

    pub(super) fn is_handle(&self, name: &Name) -> bool {
        self.find_handle(name).is_some() || self.is_forbidden(name)
    }

    fn handle(&mut self, name: &Name) -> Option<usize> {
        let Some(position) = self.find_handle(name) else {
            self.check_not_forbidden(name)?;
            let error =
                Diagnostic::error(Kind::Name, "unknown-server", name.span, format!("there is no server `{}` here", name.text));
            let known = self.state.handles.iter().map(|held| held.name.as_str());
            let error = error.suggest(&name.text, known, "a handle comes from `serve` or `clone`, or is a parameter");
            return if self.broken { None } else { self.refuse(error) };
        };
        let Held { span, spent, .. } = self.state.handles[position];
        self.data().index.references.push((name.span, span));
        match spent {
            Some(earlier) => self.refuse(spent_twice(&name.text, name.span, earlier, "it is used up here")),
            None => Some(position),
        }
    }

    pub(super) fn spend(&mut self, name: &Name) -> Option<Held> {
        let position = self.handle(name)?;
        self.state.handles[position].spent = Some(name.span);
        Some(self.state.handles[position].clone())
    }

    pub(super) fn clone_server(&mut self, name: &Name, copy: &Name, span: Span) -> Option<()> {
        let position = self.handle(name)?;
        let held = self.state.handles[position].clone();
        let copies = self.hold(copy, held.holder, held.protocol, held.shapes)?;
        self.push(span, StatementKind::Clone { holder: held.holder, handles: held.variables.into_iter().zip(copies).collect() });
        Some(())
    }

    pub(super) fn check_holder(&mut self, held: &Held, here: Here) -> Option<()> {
        if held.holder == here.id() {
            return Some(());
        }
        let message = format!("`{}` holds `{}`, not `{}`", self.name(held.holder), held.name, here.name.text);
        let error = Diagnostic::error(Kind::Ownership, "not-the-holder", here.name.span, message).label(held.span, "the handle");
        self.refuse(error.help("a handle stays with the first member of its `serve`"))
    }

    /// A new process that begins with the variables of the server for `party`.
    pub(super) fn copy_server(
        &mut self,
        name: &Name,
        role: Option<&Name>,
        held: &Held,
        party: Party,
    ) -> Option<(ProcessId, MemberKind)> {
        let Some(shape) = held.shapes.get(party - 1) else {
            return self.refuse(errors::party_count(&self.checker.data.program.protocols[held.protocol], party + 1, name.span));
        };
        if let Some(role) = role
            && Some(self.data().role(role)?) != shape.role
        {
            return self.refuse(bad_start(role.span, "a copy has its server's role", "leave the role out"));
        }
        let process = self.declare(name, ProcessKind::Single, shape.role, shape.declared_role)?;
        let variables =
            shape.variables.iter().map(|(variable, ty, at)| self.add_assigned(process, variable, ty.clone(), at.0)).collect();
        Some((process, MemberKind::Copy(held.variables[party - 1], variables)))
    }

    pub(super) fn leaked_handles(&self, first: usize, span: Span) -> Vec<Diagnostic> {
        let kept = self.state.handles[first..].iter().filter(|held| held.spent.is_none());
        kept.map(|held| leak(held, span, format!("the server `{}` is neither used nor killed", held.name))).collect()
    }

    pub(super) fn join_handle(&mut self, position: usize, other: &Held, span: Span) {
        let held = &mut self.state.handles[position];
        if held.spent.is_some() != other.spent.is_some() {
            held.spent = held.spent.or(other.spent);
            if !std::mem::replace(&mut self.broken, true) {
                self.report(leak(other, span, format!("the server `{}` is used up in some branches only", other.name)));
            }
        }
    }

    pub(super) fn repeat_servers(&self, head: &State, outer: usize) -> Vec<Diagnostic> {
        let handles = head.handles.iter().zip(&self.state.handles).filter(|(first, _)| first.spent.is_none());
        let spent = handles
            .filter_map(|(_, now)| Some(spent_twice(&now.name, now.spent?, now.spent?, "an earlier round has used it up")));
        let servers = self.state.serving.iter().filter(|server| server.0.0 < outer && !head.serving.contains(server));
        spent.chain(servers.map(|(server, since)| serving(self.name(*server), *since, *since, "in an earlier round"))).collect()
    }
}
