//! Resolves the name of an item of one kind, or says why it is none.

use super::items::Space;
use super::{DataChecker, Definition, habits};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{ChannelId, ProtocolId, RoleId};
use crate::syntax::ast::Name;

/// What a place in the source asks for.
pub(super) struct Wanted {
    pub space: Space,
    pub noun: &'static str,
    pub code: &'static str,
    /// How to declare one, with `NAME` for its name.
    pub declaration: &'static str,
    pub builtin: &'static [&'static str],
}

impl Definition {
    pub(super) fn noun(self) -> &'static str {
        match self {
            Definition::Type(_) => "a type",
            Definition::Const(_) => "a constant",
            Definition::Function(_) => "a function",
            Definition::Role(_) => "a role",
            Definition::Protocol(_) => "a protocol",
            Definition::Channel(_) => "a channel",
            Definition::Proc(_) => "a procedure",
            Definition::Entry => "an entry",
            Definition::Error => "an item",
        }
    }
}

impl DataChecker<'_> {
    pub fn role(&mut self, name: &Name) -> Option<RoleId> {
        let wanted =
            Wanted { space: Space::Types, noun: "role", code: "unknown-role", declaration: "role NAME {}", builtin: &[] };
        self.lookup(name, &wanted, |found| if let Definition::Role(id) = found { Some(id) } else { None })
    }

    pub fn protocol(&mut self, name: &Name) -> Option<ProtocolId> {
        let declaration = "protocol NAME(A, B) { … }";
        let wanted = Wanted { space: Space::Protocols, noun: "protocol", code: "unknown-protocol", declaration, builtin: &[] };
        self.lookup(name, &wanted, |found| if let Definition::Protocol(id) = found { Some(id) } else { None })
    }

    pub fn channel(&mut self, name: &Name) -> Option<ChannelId> {
        let declaration = "channel NAME: Protocol;";
        let wanted = Wanted { space: Space::Values, noun: "channel", code: "unknown-channel", declaration, builtin: &[] };
        self.lookup(name, &wanted, |found| if let Definition::Channel(id) = found { Some(id) } else { None })
    }

    pub fn procedure(&mut self, name: &Name) -> Option<usize> {
        let declaration = "proc NAME(p, q) { … }";
        let wanted = Wanted { space: Space::Functions, noun: "procedure", code: "unknown-procedure", declaration, builtin: &[] };
        self.lookup(name, &wanted, |found| if let Definition::Proc(position) = found { Some(position) } else { None })
    }

    pub(super) fn lookup<T>(&mut self, name: &Name, wanted: &Wanted, pick: impl Fn(Definition) -> Option<T>) -> Option<T> {
        if let Some(binding) = self.items.get(wanted.space, name) {
            if let Some(found) = pick(binding.definition) {
                self.refer(name.span, binding.span);
                return Some(found);
            } else if binding.definition == Definition::Error {
                self.tainted = true;
                return None;
            }
        }
        let (text, noun) = (&name.text, wanted.noun);
        let known = self.items.visible(wanted.space, name.span).filter(|(_, found)| pick(*found).is_some()).map(|(name, _)| name);
        let help = self
            .import_help(wanted.space, name)
            .or_else(|| habits::type_help(text).filter(|_| wanted.code == "unknown-type"))
            .or_else(|| self.did_you_mean(text, known.chain(wanted.builtin.iter().copied())))
            .unwrap_or_else(|| format!("a {noun} is declared as `{}`", wanted.declaration.replace("NAME", text)));
        let error = Diagnostic::error(Kind::Name, wanted.code, name.span, format!("there is no {noun} `{text}`")).help(help);
        let error = self.with_namesake(error, name);
        self.report(error);
        None
    }

    pub(super) fn import_help(&self, space: Space, name: &Name) -> Option<String> {
        let dependency = self.items.exporter(space, name).filter(|_| self.items.get(space, name).is_none())?;
        Some(format!("import it: `use {dependency}::{};`", name.text))
    }

    /// Points to an item of another kind that has this name.
    pub(super) fn with_namesake(&self, error: Diagnostic, name: &Name) -> Diagnostic {
        match Space::SHARED.into_iter().chain([Space::Entries]).find_map(|space| self.items.get(space, name)) {
            Some(other) => error.label(other.span, format!("`{}` is {}", name.text, other.definition.noun())),
            None => error,
        }
    }
}
