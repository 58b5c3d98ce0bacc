//! Checks that separately built projects fit on their channels, which they match by name.

mod difference;

use std::collections::BTreeMap;

use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::Party;
use crate::model::{ChannelId, ExprKind, MemberKind, Program, ProtocolId, StatementKind, Via};
use crate::source::{Sources, Span};

/// One project of a composition.
#[derive(Clone, Copy)]
pub struct Component<'c> {
    pub name: &'c str,
    pub program: &'c Program,
    pub sources: &'c Sources,
}

/// An `accept`, or a start with `extern` members.
struct Use {
    component: usize,
    span: Span,
    protocol: ProtocolId,
    /// The parties that this project plays, and the others.
    own: Vec<Party>,
    others: Vec<Party>,
}

#[derive(Default)]
struct Uses<'u> {
    served: BTreeMap<&'u str, Vec<Use>>,
    /// With no channel if the start takes it from a value.
    requested: Vec<(Option<ChannelId>, Use)>,
}

struct Composition<'c> {
    components: &'c [Component<'c>],
    diagnostics: Vec<(usize, Diagnostic)>,
}

/// Each diagnostic comes with the component to whose sources it points.
pub fn compose(components: &[Component]) -> Vec<(usize, Diagnostic)> {
    let (uses, mut composition) = (uses(components), Composition { components, diagnostics: Vec::new() });
    for (channel, accepts) in &uses.served {
        for (position, accept) in accepts.iter().enumerate() {
            accepts[..position].iter().all(|earlier| composition.fit(channel, accept, earlier));
        }
    }
    for (channel, request) in &uses.requested {
        let channels = &components[request.component].program.channels;
        let possible =
            channels.iter().filter(|channel| channel.protocol == request.protocol).map(|channel| channel.name.as_str());
        let names: Vec<&str> = channel.map_or_else(|| possible.collect(), |channel| vec![channels[channel].name.as_str()]);
        // A value may name any channel of its protocol, and those that no one serves here may be served elsewhere.
        let any_served = names.iter().any(|name| uses.served.contains_key(name));
        for name in names {
            let accepts = uses.served.get(name).map_or(&[][..], Vec::as_slice);
            composition.request(name, request, accepts, channel.is_some() || !any_served || !accepts.is_empty());
        }
    }
    composition.diagnostics
}

fn uses<'u>(components: &[Component<'u>]) -> Uses<'u> {
    let mut uses = Uses::default();
    for (component, &Component { program, .. }) in components.iter().enumerate() {
        for body in program.bodies.iter().filter(|body| body.concrete) {
            body.block.each_statement(&mut |statement| {
                let StatementKind::Start(start) = &statement.kind else { return };
                let (others, own) =
                    (0..start.members.len()).partition(|party| matches!(start.members[*party].kind, MemberKind::Extern));
                let found =
                    Use { component, span: statement.span, protocol: program.sessions[start.session].protocol, own, others };
                match &start.via {
                    Via::Accept(channel) => uses.served.entry(&program.channels[*channel].name).or_default().push(found),
                    Via::Request(_)
                        if uses.requested.iter().any(|(_, known)| (known.component, known.span) == (component, found.span)) => {}
                    Via::Request(value) => {
                        uses.requested.push((if let ExprKind::Channel(id) = value.kind { Some(id) } else { None }, found))
                    }
                    Via::Invitation | Via::Holder(_) | Via::Channel(_) => {}
                }
            });
        }
    }
    uses
}

impl Composition<'_> {
    fn party(&self, of: &Use, party: Party) -> &str {
        &self.components[of.component].program.protocols[of.protocol].parties[party]
    }

    fn request(&mut self, channel: &str, request: &Use, accepts: &[Use], required: bool) {
        if !accepts.iter().all(|accept| self.fit(channel, request, accept)) {
            return;
        }
        let unserved = request.others.iter().filter(|party| accepts.iter().all(|accept| !accept.own.contains(party)));
        let unserved: Vec<String> = unserved.map(|party| format!("`{}`", self.party(request, *party))).collect();
        if !unserved.is_empty() {
            let message = format!("none of these projects serves {} on `{channel}`", unserved.join(" or "));
            let report = if required { Diagnostic::error } else { Diagnostic::warning };
            let help = format!("add the project that has an `accept … via {channel}` for it");
            self.diagnostics.push((request.component, report(Kind::Composition, "not-served", request.span, message).help(help)));
        }
    }

    /// Two uses of one channel have the same protocol, and play different parties of it.
    fn fit(&mut self, channel: &str, ours: &Use, theirs: &Use) -> bool {
        let (here, there) = (self.components[ours.component], self.components[theirs.component]);
        let error = if let Some(difference) = difference::first((here, ours.protocol), (there, theirs.protocol)) {
            let protocol = &here.program.protocols[ours.protocol].name;
            let message = format!("`{}` and `{}` disagree on `{protocol}`, the protocol of `{channel}`", here.name, there.name);
            Diagnostic::error(Kind::Composition, "protocols-differ", difference.span, message)
                .label(difference.span, difference.text)
                .help("take the protocol from one dependency, at the same version in both; each path is relative to its own project")
        } else if let Some(party) = ours.own.iter().find(|party| theirs.own.contains(party)) {
            let message = format!("both `{}` and `{}` play `{}` on `{channel}`", here.name, there.name, self.party(ours, *party));
            Diagnostic::error(Kind::Composition, "served-twice", ours.span, message)
                .label(ours.span, format!("`{}` serves it at {}", there.name, there.sources.position(theirs.span)))
                .help("make the party `extern` in one of them")
        } else {
            return true;
        };
        if !self.diagnostics.iter().any(|(component, known)| *component == ours.component && *known == error) {
            self.diagnostics.push((ours.component, error));
        }
        false
    }
}
