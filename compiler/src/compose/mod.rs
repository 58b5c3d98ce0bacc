//! Checks that separately built projects fit on their channels, which they match by name.

mod difference;

use std::collections::BTreeMap;

use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::Party;
use crate::model::{ChannelId, Expr, ExprKind, MemberKind, Program, ProtocolId, StatementKind, Via};
use crate::source::{Sources, Span};

/// One project of a composition.
#[derive(Clone, Copy)]
pub struct Component<'c> {
    pub name: &'c str,
    pub program: &'c Program,
    pub sources: &'c Sources,
}

/// An `accept`, or a start on a channel.
#[derive(Clone)]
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
    /// The starts with `new` members, which are their `own`.
    started: Vec<(&'u str, Use)>,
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
    for (position, (channel, start)) in uses.started.iter().enumerate() {
        uses.served.get(channel).into_iter().flatten().for_each(|accept| composition.rival(channel, start, accept, true));
        let earlier = uses.started[..position].iter().filter(|(other, _)| other == channel);
        earlier.for_each(|(_, other)| composition.rival(channel, start, other, false));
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
                if let Via::Channel(channel) | Via::Request(Expr { kind: ExprKind::Channel(channel), .. }) = &start.via {
                    let own = found.own.iter().copied().filter(|party| matches!(start.members[*party].kind, MemberKind::New));
                    uses.started.push((&program.channels[*channel].name, Use { own: own.collect(), ..found.clone() }));
                }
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
            self.served_twice(channel, ours, theirs, *party, true)
        } else {
            return true;
        };
        self.report(ours, error);
        false
    }

    /// A project that starts a party as `new` is its service, so no other should be. Two that only start it never meet.
    fn rival(&mut self, channel: &str, start: &Use, other: &Use, is_served: bool) {
        let is_played = |party: &&Party| other.own.iter().any(|played| self.party(other, *played) == self.party(start, **party));
        if let Some(party) = start.own.iter().find(is_played).filter(|_| start.component != other.component) {
            self.report(start, self.served_twice(channel, start, other, *party, is_served));
        }
    }

    fn served_twice(&self, channel: &str, ours: &Use, theirs: &Use, party: Party, is_error: bool) -> Diagnostic {
        let (here, there) = (self.components[ours.component], self.components[theirs.component]);
        let message = format!("both `{}` and `{}` play `{}` on `{channel}`", here.name, there.name, self.party(ours, party));
        let report = if is_error { Diagnostic::error } else { Diagnostic::warning };
        report(Kind::Composition, "served-twice", ours.span, message)
            .label(ours.span, format!("`{}` serves it at {}", there.name, there.sources.position(theirs.span)))
            .help("make the party `extern` in one of them, or give one its own channel")
    }

    fn report(&mut self, about: &Use, diagnostic: Diagnostic) {
        let is_same = |known: &Diagnostic| (known.span, &known.message) == (diagnostic.span, &diagnostic.message);
        if !self.diagnostics.iter().any(|(component, known)| *component == about.component && is_same(known)) {
            self.diagnostics.push((about.component, diagnostic));
        }
    }
}
