//! The `new` processes of one party on one channel are one service, so their behaviours must merge.
//!
//! This is only a check. Each start names the code that its processes run, and that behaves as the merged service would.

use indexmap::IndexMap;

use super::Projector;
use super::describe::show_clash;
use super::merge::{Clash, Merger};
use super::renaming::Renaming;
use super::view::Point;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::protocol::Party;
use crate::model::{BodyId, ChannelId, ProcessId};
use crate::source::Span;

/// One `new` member of a start on a channel.
pub struct Service {
    pub channel: ChannelId,
    pub party: Party,
    pub span: Span,
    /// Its `Launch`, and the process that does that.
    pub node: usize,
    pub leader: ProcessId,
}

impl Projector<'_> {
    pub(super) fn check_services(&mut self, bodies: impl Iterator<Item = BodyId>) {
        // A service that is just like an earlier one need not be compared with later ones.
        let mut distinct: IndexMap<(ChannelId, Party), Vec<(Point, Span)>> = IndexMap::new();
        for body in bodies {
            for service in self.services.remove(&body).unwrap_or_default() {
                let launch = Point { body, node: service.node, process: service.leader, round: None };
                let earlier = distinct.entry((service.channel, service.party)).or_default();
                if self.differs_from_all(launch, &service, earlier) {
                    earlier.push((launch, service.span));
                }
            }
        }
    }

    /// Returns whether they go separate ways at a selection.
    fn merge_services(&mut self, one: Point, other: Point) -> Result<bool, Clash> {
        let Projector { views, variables, extents, callees, .. } = self;
        let renaming = &mut Renaming::default();
        let (variables, merged) = (&variables.all, None);
        let mut merger = Merger { views, renaming, variables, extents, callees, merged, services: true, parted: false };
        merger.merge_children(one, other).map(|()| merger.parted)
    }

    fn differs_from_all(&mut self, launch: Point, service: &Service, earlier: &[(Point, Span)]) -> bool {
        let is_concrete = |point: Point| self.program.bodies[point.body].concrete;
        // A procedure as it is written has no types or fillings yet, so it says nothing about its own instances.
        let comparable = |(other, span): &&(Point, Span)| *span != service.span || is_concrete(*other) && is_concrete(launch);
        for (other, span) in earlier.iter().filter(comparable).collect::<Vec<_>>() {
            match self.merge_services(*other, launch) {
                Ok(true) => {}
                Ok(false) => return false,
                Err(clash) if self.merges_unfolded(clash, false, |this| this.merge_services(*other, launch).map(drop)) => {}
                Err(clash) => {
                    let channel = &self.program.channels[service.channel];
                    let party = &self.program.protocols[channel.protocol].parties[service.party];
                    let message =
                        format!("the service for `{party}` on `{}` would have to do two different things", channel.name);
                    let error =
                        Diagnostic::error(Kind::Merge, "two-services", service.span, message).label(*span, "it also starts here");
                    let error =
                        show_clash(error, clash, ["after one start", "after the other"], &self.views, &self.variables.all);
                    self.errors
                        .push((launch.body, error.help("tell the two apart with a choice in the protocol, or use two channels")));
                    return false;
                }
            }
        }
        true
    }
}
