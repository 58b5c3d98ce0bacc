//! What a frozen root needs of today's program: its roles, its channels, and requests that it can read.

use std::collections::BTreeMap;

use super::{Frozen, Root};
use crate::diagnostic::{Diagnostic, Kind, Severity};
use crate::emit::versions::Needs;
use crate::emit::versions::conversion::{Search, parameters};
use crate::model::{Body, BodyId, BodyKind, Input, Program, RoleId, Type};
use crate::projection::endpoint::{Projection, RoutineId};
use crate::source::Span;

/// One frozen file beside today's program.
pub(super) struct Comparison<'a> {
    pub number: u32,
    pub frozen: &'a Frozen,
    pub program: &'a Program,
    pub projection: &'a Projection,
    /// Each of its roles that today's program builds, with its id there.
    pub roles: &'a BTreeMap<RoleId, RoleId>,
}

impl Comparison<'_> {
    /// Only a durable root has instances that outlive a deploy, so only its faults are errors.
    pub fn unmet(&self, root: &Root, body: BodyId, routine: RoutineId) -> Vec<Diagnostic> {
        let old = &self.frozen.program;
        let (needs, file) = (Needs::of(old, &self.frozen.projection, [routine]), format!("versions/{}.chor", self.number));
        let user = format!("`{}` of {file}", root.name);
        let gone = |what: &str, name: &str, span: Span| {
            let message = format!("the {what} `{name}` is gone, but {user} needs it");
            Diagnostic::error(Kind::Version, "needed-by-version", span, message).help(format!("declare the {what} again"))
        };
        let roles = needs.roles.iter().filter(|role| !self.roles.contains_key(role)).map(|&role| &old.roles[role]);
        let mut unmet: Vec<_> = roles.map(|role| gone("role", &role.name, role.span)).collect();
        let channels = needs.channels.iter().map(|&channel| &old.channels[channel]);
        let channels = channels.filter(|channel| self.program.channels.iter().all(|today| today.name != channel.name));
        unmet.extend(channels.map(|channel| gone("channel", &channel.name, channel.span)));
        for input in needs.inputs.iter().map(|&input| &old.inputs[input]) {
            let Some(role) = self.roles.get(&input.role) else { continue };
            match self.program.inputs.iter().find(|today| today.role == *role && today.name == input.name) {
                Some(today) => unmet.extend(self.input(input, today, &user)),
                None => unmet.push(gone("input", &input.name, input.span)),
            }
        }
        unmet.extend(self.entry(&old.bodies[body], routine, &user));
        for diagnostic in &mut unmet {
            let mend = diagnostic.help.take().unwrap_or_default();
            diagnostic.help = Some(match root.version {
                Some(_) => format!("{mend}, or delete {file} once `chorgen instances` shows no instance of its versions"),
                None => format!("the build leaves that version out, so calls may get 503 during the upgrade; to hold it, {mend}"),
            });
            diagnostic.severity = if root.version.is_some() { Severity::Error } else { Severity::Warning };
        }
        unmet
    }

    fn input(&self, old: &Input, today: &Input, user: &str) -> Option<Diagnostic> {
        let by = |input: &Input| input.fields.iter().cloned().collect::<BTreeMap<_, _>>();
        let cause = match by(old) == by(today) {
            true => Search::new(self.program, &self.frozen.program).value("the body", &today.ty, &old.ty).err()?,
            false => "the fields after `by` differ".to_owned(),
        };
        let message = format!("{user} cannot take today's `{}`: {cause}", today.name);
        Some(
            unconvertible(today.span, old.span, message)
                .help("declare the old input as it was and give the new one another name"),
        )
    }

    /// During an upgrade today's requests start the old entry, and today's callers fetch its results.
    fn entry(&self, old: &Body, routine: RoutineId, user: &str) -> Option<Diagnostic> {
        let (frozen, role) = (&self.frozen.program, *self.roles.get(&self.frozen.projection.routines[routine].role)?);
        let entries = self.projection.entries.iter().filter(|(_, root)| self.projection.routines[*root].role == role);
        let mut entries = entries.map(|&(body, _)| &self.program.bodies[body]);
        let today = entries.find(|today| today.name == old.name && old.kind == BodyKind::Entry)?;
        let taken = |program, entry: &Body| parameters(program, entry.parameters.iter().map(|parameter| parameter.variable));
        let result = |entry: &Body| entry.results.first().map_or(Type::UNIT, |(_, ty)| ty.clone());
        let message = match Search::new(self.program, frozen).arguments(&taken(self.program, today), &taken(frozen, old)) {
            Err(cause) => format!("{user} cannot take today's arguments: {cause}"),
            Ok(()) => {
                let cause = Search::new(frozen, self.program).value("it", &result(old), &result(today)).err()?;
                format!("{user} cannot give today's result: {cause}")
            }
        };
        Some(unconvertible(today.span, old.span, message).help("give the new entry another name"))
    }
}

fn unconvertible(today: Span, old: Span, message: String) -> Diagnostic {
    Diagnostic::error(Kind::Version, "unconvertible-value", today, message).label(old, "as it was frozen")
}
