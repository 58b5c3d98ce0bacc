//! What the starts and `accept`s on one channel must agree on.

use std::collections::HashMap;

use super::data::DataChecker;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::Party;
use crate::model::{ChannelId, RoleId};
use crate::source::Span;

#[derive(Default)]
pub struct Channels {
    /// The first start on each channel: the role of each party that is `new`.
    shapes: HashMap<ChannelId, (Vec<Option<RoleId>>, Span)>,
    served: indexmap::IndexMap<(ChannelId, Party), Span>,
    requested: Vec<(ChannelId, Party, Span)>,
}

impl Channels {
    pub fn start(&mut self, data: &mut DataChecker, channel: ChannelId, shape: Vec<Option<RoleId>>, span: Span) {
        let (first, first_span) = self.shapes.entry(channel).or_insert_with(|| (shape.clone(), span));
        let Some(party) = first.iter().zip(&shape).position(|(a, b)| a != b) else { return };
        let describe = |role: Option<RoleId>| match role {
            Some(role) => format!("{} is a new `{}`", party_name(data, channel, party), data.program.roles[role].name),
            None => format!("{} is running already", party_name(data, channel, party)),
        };
        let message = format!("the starts on `{}` do not agree on who is `new`", data.program.channels[channel].name);
        let error = Diagnostic::error(Kind::Merge, "starts-disagree", span, message)
            .label(*first_span, format!("here {}", describe(first[party])))
            .label(span, format!("here {}", describe(shape[party])))
            .help("a channel has one service for each `new` party: use another channel for this start");
        data.diagnostics.push(error);
    }

    pub fn serve(&mut self, data: &mut DataChecker, channel: ChannelId, party: Party, span: Span) {
        if let Some(earlier) = self.served.insert((channel, party), span) {
            data.diagnostics.push(served_twice(data, channel, party, span, earlier));
        }
    }

    pub fn request(&mut self, channel: ChannelId, party: Party, span: Span) {
        self.requested.push((channel, party, span));
    }

    pub fn finish(&self, data: &mut DataChecker) {
        for (&(channel, party), &served) in &self.served {
            if let Some((shape, span)) = self.shapes.get(&channel)
                && shape.get(party).is_some_and(Option::is_some)
            {
                data.diagnostics.push(served_twice(data, channel, party, served, *span));
            }
        }
        for &(channel, party, span) in &self.requested {
            if let Some(served) = self.served.get(&(channel, party)) {
                let message =
                    format!("{} is requested as `extern`, but this project serves it", party_name(data, channel, party));
                let error = Diagnostic::error(Kind::Composition, "served-and-requested", span, message)
                    .label(*served, "it is served here");
                data.diagnostics.push(error.help("start it as a `new` member, or move the `accept` to another project"));
            }
        }
    }
}

fn party_name(data: &DataChecker, channel: ChannelId, party: Party) -> String {
    let parties = &data.program.protocols[data.program.channels[channel].protocol].parties;
    parties.get(party).map_or_else(|| "a party".into(), |name| format!("`{name}`"))
}

fn served_twice(data: &DataChecker, channel: ChannelId, party: Party, span: Span, other: Span) -> Diagnostic {
    let message = format!("{} is served twice on `{}`", party_name(data, channel, party), data.program.channels[channel].name);
    Diagnostic::error(Kind::Composition, "served-twice", span, message)
        .label(other, "it is also served here")
        .help("keep one service for this party, or give the other its own channel")
}
