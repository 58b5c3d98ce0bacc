//! Defines roles with their inputs, and channels.

use std::collections::HashMap;

use super::items::Space;
use super::{DataChecker, Definition};
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::ProtocolGraph;
use crate::model::{Channel, ChannelId, Input, Protocol, ProtocolId, Role, RoleId, Type};
use crate::source::Span;
use crate::syntax::ast::{self, ItemKind, Name, ParameterKind, TypeKind};

impl DataChecker<'_> {
    /// The protocols' steps are left to the checker of choreographies.
    pub(super) fn declare_protocols_and_channels(&mut self) {
        for (protocol, doc) in self.items.protocols.iter().zip(&self.items.protocol_docs) {
            let parties = protocol.parties.iter().map(|party| party.text.clone()).collect();
            let (name, span) = (protocol.name.text.clone(), protocol.name.span);
            self.program.protocols.push(Protocol {
                name,
                doc: doc.to_string(),
                span,
                parties,
                start: ProtocolGraph::END,
                inferred: false,
            });
        }
        for (item, name, written) in self.items.channels.clone() {
            // An unknown protocol is inferred too, so that the starts on the channel raise no further error.
            let protocol = (written.text != "_").then(|| self.protocol(written)).flatten().unwrap_or_else(|| {
                let (name, span) = ("_".into(), written.span);
                self.program.protocols.push(Protocol {
                    name,
                    doc: String::new(),
                    span,
                    parties: vec![],
                    start: ProtocolGraph::END,
                    inferred: true,
                });
                ProtocolId(self.program.protocols.len() - 1)
            });
            self.program.channels.push(Channel { name: name.text.clone(), doc: item.doc.clone(), span: name.span, protocol });
        }
    }

    pub(super) fn channel_value_type(&self, id: ChannelId) -> Type {
        let protocol = self.program.channels[id].protocol;
        let unknown = self.program.protocols[protocol].inferred && self.items.channels[id.0].2.text != "_";
        if unknown { Type::Error } else { Type::Channel(protocol) }
    }

    pub(super) fn define_roles(&mut self) {
        let routes: HashMap<_, _> = self
            .items
            .entries
            .iter()
            .filter_map(|(_, entry)| Some(((self.root(entry)?, entry.name.text.as_str()), entry.name.span)))
            .collect();
        for (position, (item, name, members)) in self.items.roles.clone().into_iter().enumerate() {
            let built = self.items.is_own(name.span);
            self.program.roles.push(Role { name: name.text.clone(), doc: item.doc.clone(), span: name.span, built });
            let (role, mut names, mut claimed) = (RoleId(position), Vec::new(), HashMap::new());
            for member in members {
                let ItemKind::Input { name, ty: written, by } = &member.kind else { continue };
                if let Some(entry) = routes.get(&(role, name.text.as_str())) {
                    let error = super::duplicate(name, *entry);
                    self.report(error.help(format!("the entry and the input would both be `POST /{}`; rename one", name.text)));
                }
                let ty = self.resolve_type(written, &Vec::new());
                self.check_json(&ty, written.span);
                let distinct = self.declare_distinct(by);
                let fields = by.iter().enumerate().filter(|(at, field)| distinct[field.text.as_str()].0 == *at);
                let fields =
                    fields.map(|(_, field)| (field.text.clone(), self.correlation_field(&ty, field, &mut claimed))).collect();
                self.program.inputs.push(Input {
                    name: name.text.clone(),
                    doc: member.doc.clone(),
                    span: name.span,
                    role,
                    ty,
                    fields,
                });
                names.push(name);
            }
            self.declare_distinct(names);
        }
    }

    /// The role that serves an entry.
    fn root(&self, entry: &ast::Choreography) -> Option<RoleId> {
        entry.parameters.iter().find_map(|parameter| {
            let ParameterKind::Typed(ast::LocatedType { ty, .. }) = &parameter.kind else { return None };
            let TypeKind::Named(name, _) = &ty.kind else { return None };
            if let Definition::Role(role) = self.items.get(Space::Types, name)?.definition { Some(role) } else { None }
        })
    }

    /// A field that the payload lacks is text from elsewhere in the request. `claimed` holds the role's other fields.
    fn correlation_field(&mut self, payload: &Type, field: &Name, claimed: &mut HashMap<String, (Type, Span)>) -> Type {
        let ty = match self.field_position(payload, &field.text) {
            None if *payload != Type::Error => Type::String,
            _ => self.field_type(payload, field),
        };
        let (text, shown) = (&field.text, self.show(&ty));
        let error = |message| Diagnostic::error(Kind::Type, "correlation-type", field.span, message);
        let error = match ty {
            Type::Error => return ty,
            Type::String | Type::Int | Type::Bool => match claimed.entry(text.clone()).or_insert((ty.clone(), field.span)) {
                (first, _) if *first == ty => return ty,
                (first, span) => error(format!("`{text}` is `{shown}` here, but `{}` in another input of this role", self.show(first)))
                    .label(*span, "the other input")
                    .help("one claim serves all of a role's inputs, so give the field one type; one that the payload lacks is a `String`"),
            },
            _ => error(format!("requests cannot be matched by `{text}`, which is `{shown}`"))
                .help("a correlation field is a `String`, an `Int` or a `Bool`"),
        };
        self.report(error);
        Type::Error
    }
}
