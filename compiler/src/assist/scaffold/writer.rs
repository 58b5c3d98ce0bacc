//! Turns each step of a protocol into the statements that perform it.

use std::collections::HashMap;

use heck::ToSnakeCase;
use indexmap::IndexMap;

use super::values::placeholder;
use crate::assist::names::{Imports, Taken};
use crate::check::data::DataChecker;
use crate::model::protocol::ProtocolGraph;
use crate::model::{Program, ProtocolId, Type};
use crate::project::Project;
use crate::syntax::ast::{self, Name, StepKind};

/// Who hears of a choice outside the session. A protocol need not tell every party that depends on one.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Telling {
    Nobody,
    /// The parties that cannot follow their protocol from its own messages.
    Uninformed,
    Everybody,
}

struct Writer<'a, 'd> {
    data: &'a mut DataChecker<'d>,
    program: &'a Program,
    telling: Telling,
    items: Taken,
    imports: Imports<'a>,
    /// The role for each party's name, and whether it is new.
    roles: IndexMap<String, (String, bool)>,
    procedures: IndexMap<ProtocolId, String>,
}

/// The entry or the procedure that is being written.
struct Body<'p> {
    protocol: &'p ast::Protocol,
    /// Processes, sessions and variables.
    names: Taken,
    processes: Vec<String>,
    session: String,
    told: Vec<bool>,
    variables: HashMap<(String, Type), String>,
    text: String,
}

impl Body<'_> {
    fn party(&self, name: &Name) -> usize {
        self.protocol.parties.iter().position(|party| party.text == name.text).unwrap_or_default()
    }

    fn process(&self, party: &Name) -> String {
        self.processes[self.party(party)].clone()
    }

    fn line(&mut self, depth: usize, line: impl AsRef<str>) {
        self.text += &format!("{}{}\n", "    ".repeat(depth), line.as_ref());
    }
}

pub(super) fn write(
    project: &Project,
    data: &mut DataChecker,
    program: &Program,
    protocol: ProtocolId,
    telling: Telling,
) -> String {
    let (items, imports) = (Taken::items(&project.packages[0]), Imports::new(&project.packages));
    let mut writer = Writer { data, program, telling, items, imports, roles: IndexMap::new(), procedures: IndexMap::new() };
    let entry = writer.items.claim(&program.protocols[protocol].name.to_snake_case(), "_entry");
    // Writing the steps shows whether they lead back to the protocol. Then the entry only calls its procedure.
    let mut inline = writer.body(protocol);
    writer.steps(&mut inline, None, 1);
    let mut items = Vec::new();
    while let Some((&id, name)) = writer.procedures.get_index(items.len()) {
        let name = name.clone();
        items.push(writer.procedure(id, &name));
    }
    let (processes, session) = (&inline.processes, &inline.session);
    let steps = match writer.procedures.get(&protocol) {
        Some(name) => format!("    {name}({}, {session});\n", processes.join(", ")),
        None => inline.text,
    };
    let root = format!("{}: {}", processes[0], writer.role(&program.protocols[protocol].parties[0]));
    items.push(format!("entry {entry}({root}) {{\n    {}\n{steps}}}\n", writer.start(session, protocol, processes, 0)));
    let roles: String = writer.roles.values().filter(|(_, new)| *new).map(|(role, _)| format!("role {role} {{}}\n")).collect();
    items.splice(0..0, Some(roles).filter(|roles| !roles.is_empty()));
    writer.imports.text() + &items.join("\n")
}

impl<'d> Writer<'_, 'd> {
    fn body(&mut self, id: ProtocolId) -> Body<'d> {
        let declared = &self.program.protocols[id];
        self.imports.item(&declared.name, declared.span);
        let mut names = Taken::keywords();
        let processes = declared.parties.iter().map(|party| names.claim(&party.to_snake_case(), "_")).collect();
        let is_told = |party| match self.telling {
            Telling::Nobody => false,
            Telling::Uninformed => self.program.graph.clone().project(&[declared.start], party).is_err(),
            Telling::Everybody => true,
        };
        let (told, session) = ((0..declared.parties.len()).map(is_told).collect(), names.claim("k", ""));
        let protocol = self.data.items.protocols[id.0];
        Body { protocol, names, processes, session, told, variables: HashMap::new(), text: String::new() }
    }

    fn procedure(&mut self, id: ProtocolId, name: &str) -> String {
        let mut body = self.body(id);
        self.steps(&mut body, None, 1);
        let (processes, gap) = (body.processes.join(", "), if body.text.is_empty() { "" } else { "\n" });
        format!("proc {name}({processes}, {}: {}({processes})) {{{gap}{}}}\n", body.session, body.protocol.name.text, body.text)
    }

    fn call(&mut self, id: ProtocolId, processes: &[String], session: &str) -> String {
        let wanted = format!("run_{}", self.program.protocols[id].name.to_snake_case());
        let name = self.procedures.entry(id).or_insert_with(|| self.items.claim(&wanted, ""));
        format!("{name}({}, {session});", processes.join(", "))
    }

    /// The project's role of the party's name, or a new one.
    fn role(&mut self, party: &str) -> String {
        let exists = self.program.roles.iter().any(|role| role.name == party && self.data.items.is_own(role.span));
        let role = self.roles.entry(party.into());
        role.or_insert_with(|| if exists { (party.into(), false) } else { (self.items.claim(party, "Service"), true) }).0.clone()
    }

    /// Starts a session in which only the member at `running` is not new.
    fn start(&mut self, session: &str, id: ProtocolId, processes: &[String], running: usize) -> String {
        let protocol = &self.program.protocols[id];
        let member = |(at, process): (usize, &String)| match at == running {
            true => process.clone(),
            false => format!("new {process}: {}", self.role(&protocol.parties[at])),
        };
        format!(
            "start {session}: {}({});",
            protocol.name,
            processes.iter().enumerate().map(member).collect::<Vec<_>>().join(", ")
        )
    }

    /// Writes `steps`, or else those of the whole protocol.
    fn steps(&mut self, body: &mut Body<'d>, steps: Option<&[ast::Step]>, depth: usize) {
        for step in steps.unwrap_or(&body.protocol.steps.steps) {
            match &step.kind {
                StepKind::Message { from, to, operation, ty } => {
                    let message = self.message(body, (from, to), operation, ty);
                    body.line(depth, format!("{message};"));
                }
                StepKind::Label { .. } | StepKind::Choice { .. } | StepKind::Labels { .. } => {
                    step.kind.branches().into_iter().for_each(|(from, branches)| self.choice(body, from, &branches, depth))
                }
                StepKind::Include { protocol, parties } => {
                    let Some(id) = self.data.protocol(protocol) else { continue };
                    let processes: Vec<_> = parties.iter().map(|party| body.process(party)).collect();
                    let call = self.call(id, &processes, &body.session);
                    body.line(depth, call);
                    // Nothing follows what never ends, not even the steps after its choice.
                    if !self.program.graph.reachable(&[self.program.protocols[id].start]).contains(&ProtocolGraph::END) {
                        return Some("return;").filter(|_| depth > 1).into_iter().for_each(|end| body.line(depth, end));
                    }
                }
                StepKind::Delegation { from, to, operation, rest, party } => {
                    let Some(rest) = self.data.protocol(rest) else { continue };
                    let session = body.names.claim(&operation.text, "_");
                    self.delegation(body, (from, to), &session, (rest, party), depth);
                }
                StepKind::Error => {}
            }
        }
    }

    /// `p.value -> q.variable`
    fn message(&mut self, body: &mut Body, (from, to): (&Name, &Name), name: &Name, ty: &ast::Type) -> String {
        let ty = self.data.resolve_type(ty, &Vec::new());
        let value = placeholder(self.program, &mut self.imports, &ty);
        let variable = body.variables.entry((name.text.clone(), ty));
        let variable = variable.or_insert_with(|| body.names.claim(&name.text, "_")).clone();
        format!("{}.{value} -> {}.{variable}", body.process(from), body.process(to))
    }

    fn select(&mut self, body: &mut Body, from: &Name, ast::Branch { to, label, ty, .. }: ast::Branch, depth: usize) {
        let message = match ty {
            Some(ty) => self.message(body, (from, to), label, ty),
            None => format!("{} -> {}", body.process(from), body.process(to)),
        };
        body.line(depth, format!("{message}[{}];", label.text));
    }

    fn choice(&mut self, body: &mut Body<'d>, from: &Name, branches: &[ast::Branch], depth: usize) {
        if let [only] = branches {
            self.select(body, from, *only, depth);
            return self.steps(body, Some(only.steps), depth);
        }
        let decider = body.process(from);
        let receiver = Some(branches[0].to).filter(|to| branches.iter().all(|branch| branch.to.text == to.text));
        let knowing: Vec<String> = receiver.into_iter().chain([from]).map(|party| body.process(party)).collect();
        let others = body.processes.iter().zip(&body.told).filter(|(other, told)| **told && !knowing.contains(other));
        let others = others.map(|(other, _)| other.as_str()).collect::<Vec<_>>().join(", ");
        for (position, branch) in branches.iter().enumerate() {
            body.line(depth, if position == 0 { format!("either {decider} {{") } else { "} or {".into() });
            // Where the receivers differ, each must know the branch before it can wait for its label.
            let label =
                if receiver.is_some() { branch.label.text.clone() } else { format!("{}_{}", branch.label.text, position + 1) };
            let told = Some(format!("{decider} -> {others}[{label}] in direct;")).filter(|_| !others.is_empty());
            told.iter().filter(|_| receiver.is_none()).for_each(|told| body.line(depth + 1, told));
            self.select(body, from, *branch, depth + 1);
            told.iter().filter(|_| receiver.is_some()).for_each(|told| body.line(depth + 1, told));
            self.steps(body, Some(branch.steps), depth + 1);
        }
        body.line(depth, "}");
    }

    /// The giver starts a session with new partners and hands its party over. The taker then finishes it.
    fn delegation(
        &mut self,
        body: &mut Body,
        (from, to): (&Name, &Name),
        session: &str,
        (rest, party): (ProtocolId, &Name),
        depth: usize,
    ) {
        let (giver, taker, parties) = (body.process(from), body.process(to), &self.program.protocols[rest].parties);
        let moved = parties.iter().position(|known| *known == party.text).unwrap_or_default();
        let member = |(at, party): (usize, &String)| {
            if at == moved { giver.clone() } else { body.names.claim(&party.to_snake_case(), "") }
        };
        let mut members: Vec<_> = parties.iter().enumerate().map(member).collect();
        body.line(depth, self.start(session, rest, &members, moved));
        body.line(depth, format!("{giver} delegates {session} to {taker} in {};", body.session));
        for partner in members.iter().filter(|member| self.telling != Telling::Nobody && **member != giver) {
            body.line(depth, format!("{giver} introduces {taker}, {partner};"));
        }
        members[moved] = taker;
        body.line(depth, self.call(rest, &members, session));
    }
}
