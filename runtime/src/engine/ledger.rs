//! What an instance's root knows of it, from which it decides the outcome.
//!
//! For each replica the ledger counts the starts sent there less the processes that ended there. Every replica reports
//! in order, so all counts are zero only when every process has ended, although one alone may be negative for a while:
//! this is the vector counter of Mattern's "Algorithms for distributed termination detection".

use std::borrow::Cow;
use std::time::Duration;

use super::{Action, Engine, Outbox};
use crate::failure::{Cause, Failure};
use crate::wire::{Address, Count, InstanceId, Lane, NodeId, Payload, Peer, QueueId, Record};

pub(crate) type Verdict = Result<(), Box<Failure>>;

/// How many failed compensations a caller is told of. All are logged.
const COMPENSATIONS_REPORTED: usize = 100;

#[cfg_attr(feature = "durable", derive(serde::Serialize, serde::Deserialize))]
struct Row {
    node: Address,
    live: Count,
    holds: bool,
    vital: bool,
    /// The instance goes on without it.
    gone: bool,
    /// Its `Conclude`s that are unanswered.
    awaited: usize,
    /// Where a process was last started there.
    source: Cow<'static, str>,
    /// By destination, its starts that it has reported less those that the destination has.
    unconfirmed: Vec<(NodeId, i64)>,
}

#[cfg_attr(feature = "durable", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Ledger {
    rows: Vec<Row>,
    /// Who waits at which channel, as which party.
    meetings: Vec<(u64, u32, Peer)>,
    pub alarm: Option<Duration>,
    /// Set once the root has begun to conclude.
    verdict: Option<Verdict>,
    failed_compensations: Vec<Failure>,
}

impl Row {
    fn new(node: &Address) -> Row {
        let (live, source, unconfirmed) = (Count::default(), Cow::Borrowed(""), Vec::new());
        Row { node: node.clone(), live, holds: false, vital: false, gone: false, awaited: 0, source, unconfirmed }
    }

    fn is_busy(&self) -> bool {
        !self.gone && self.live != Count::default()
    }

    fn count_start(&mut self, to: NodeId, change: i64) {
        match self.unconfirmed.iter_mut().find(|(node, _)| *node == to) {
            Some((_, count)) => *count += change,
            None => self.unconfirmed.push((to, change)),
        }
    }

    /// A replica that cannot be reached when a peer is lost may be lost too, and the caller has waited long enough.
    fn conclude(&mut self, instance: InstanceId, verdict: &Verdict, reachable: &[NodeId], out: &mut Outbox) {
        let record = Record::Conclude { instance, failure: verdict.clone().err() };
        if self.gone {
            out.post_if_watched(self.node.id, record);
        } else if out.is_durable {
            // A success is stored, so no crash can make a replica compensate after the answer.
            out.post(&self.node, record);
            self.awaited += usize::from(verdict.is_err());
        } else {
            out.post(&self.node, record);
            let hurried = verdict.as_ref().is_err_and(|failure| failure.cause == Cause::Lost);
            self.awaited += usize::from(!hurried || self.node.id == out.me.id || reachable.contains(&self.node.id));
        }
    }
}

impl Ledger {
    fn find(&mut self, node: NodeId) -> Option<&mut Row> {
        self.rows.iter_mut().find(|row| row.node.id == node)
    }

    fn row(&mut self, node: &Address) -> &mut Row {
        let position = self.rows.iter().position(|row| row.node.id == node.id).unwrap_or_else(|| {
            self.rows.push(Row::new(node));
            self.rows.len() - 1
        });
        &mut self.rows[position]
    }

    pub fn is_decided(&self) -> bool {
        self.verdict.is_some()
    }

    #[cfg(feature = "durable")]
    pub fn nodes(&self) -> impl Iterator<Item = NodeId> {
        self.rows.iter().map(|row| row.node.id)
    }

    /// Those that it waits for, and could go on without.
    #[cfg(feature = "durable")]
    pub fn expendable(&self) -> impl Iterator<Item = NodeId> {
        let is_sure = |row: &Row| row.unconfirmed.iter().all(|(_, count)| *count == 0);
        self.rows
            .iter()
            .filter(move |row| row.is_busy() && row.live.firm == 0 && !row.vital && is_sure(row))
            .map(|row| row.node.id)
    }

    pub fn involves(&self, node: NodeId) -> bool {
        self.rows.iter().any(|row| row.node.id == node)
    }

    pub fn keeps_busy(&self, node: NodeId) -> bool {
        self.rows.iter().any(|row| row.node.id == node && (row.is_busy() || row.holds))
    }

    /// A start has reached a replica, or is on its way, so that must hear what the others have.
    fn bring_up_to_date(&mut self, instance: InstanceId, node: &Address, reachable: &[NodeId], out: &mut Outbox) {
        if let Some(verdict) = self.verdict.clone() {
            return self.row(node).conclude(instance, &verdict, reachable, out);
        }
        for row in self.rows.iter().filter(|row| row.gone) {
            out.post_if_watched(node.id, Record::Gone { instance, node: row.node.id });
        }
    }
}

impl Engine {
    /// Enters a new instance and its root process. `deadline` counts from the replica's start.
    pub fn open(&mut self, id: InstanceId, name: &'static str, deadline: Option<Duration>) -> Result<(), Failure> {
        let me = &self.out.me;
        if let Some(detail) = self.is_draining.then(|| format!("{} is shutting down", me.role)).or_else(|| self.refusal(true)) {
            self.counts.refused += 1;
            return Err(Failure::new(Cause::Unavailable, &me.role, "", detail));
        }
        let rows = vec![Row { live: Count::of(false, 1), ..Row::new(me) }];
        self.ledgers
            .insert(id, Ledger { rows, meetings: Vec::new(), alarm: None, verdict: None, failed_compensations: Vec::new() });
        self.set_alarm(id, deadline);
        self.counts.started += 1;
        self.admit(id, id.root_process(), name, false);
        Ok(())
    }

    fn set_alarm(&mut self, id: InstanceId, time: Option<Duration>) {
        let Some(ledger) = self.ledgers.get_mut(&id) else { return };
        if let Some(old) = std::mem::replace(&mut ledger.alarm, time) {
            self.alarms.remove(&(old, id));
        }
        self.alarms.extend(ledger.alarm.map(|time| (time, id)));
    }

    pub(super) fn ring_alarms(&mut self) {
        while let Some(&(_, id)) = self.alarms.first().filter(|alarm| alarm.0 <= self.uptime) {
            self.alarms.pop_first();
            let Some(ledger) = self.ledgers.get(&id) else { continue };
            if ledger.verdict.is_some() {
                self.answer(id);
                continue;
            }
            let late = ledger.rows.iter().find(|row| row.is_busy()).unwrap_or(&ledger.rows[0]);
            let millis = self.limits.deadline.unwrap_or_default().as_millis();
            let detail = format!("the instance has run for longer than its limit `deadline` of {millis} ms");
            let failure = Failure::new(Cause::Deadline, &late.node.role, self.position(id).unwrap_or(&late.source), detail);
            self.conclude(id, Err(Box::new(failure)));
        }
    }

    pub(super) fn on_launched(
        &mut self,
        launcher: NodeId,
        id: InstanceId,
        node: Address,
        lossy: bool,
        source: Cow<'static, str>,
    ) {
        let Some(ledger) = self.ledgers.get_mut(&id) else { return };
        let row = ledger.row(&node);
        row.live.add(Count::of(lossy, 1));
        row.source = source;
        if row.gone && !lossy {
            let failure = Failure::lost(&node.role, &row.source);
            return self.conclude(id, Err(Box::new(failure)));
        }
        if launcher != id.root {
            ledger.find(launcher).into_iter().for_each(|row| row.count_start(node.id, 1));
            if node.id != id.root {
                self.out.actions.push(Action::Watch(node.clone()));
            }
        }
        ledger.bring_up_to_date(id, &node, &self.reachable, &mut self.out);
        self.review(id);
    }

    /// Tells `from` if the instance is over. Had it succeeded, a replica that holds anything would have heard by now.
    fn turn_away(&mut self, from: &Address, instance: InstanceId) {
        if !self.ledgers.contains_key(&instance) {
            let failure = Box::new(Failure::new(Cause::Failed, &self.out.me.role, "", "the instance is over"));
            self.out.post(from, Record::Conclude { instance, failure: Some(failure) });
        }
    }

    /// A partition asks only once, so it is entered, and hears of the end with the others.
    pub(super) fn on_inquire(&mut self, from: &Address, id: InstanceId) {
        self.turn_away(from, id);
        if let Some(ledger) = self.ledgers.get_mut(&id).filter(|_| self.out.is_durable) {
            ledger.row(from);
            ledger.bring_up_to_date(id, from, &self.reachable, &mut self.out);
        }
    }

    pub(super) fn on_joined(&mut self, from: &Address, id: InstanceId, launcher: &Address) {
        self.turn_away(from, id);
        let Some(ledger) = self.ledgers.get_mut(&id) else { return };
        ledger.row(from);
        ledger.bring_up_to_date(id, from, &self.reachable, &mut self.out);
        let row = ledger.row(launcher);
        row.count_start(from.id, -1);
        if row.gone {
            let failure = Failure::lost(&row.node.role, &row.source);
            self.conclude(id, Err(Box::new(failure)));
        }
    }

    pub(super) fn on_report(&mut self, from: &Address, id: InstanceId, change: Count, holds: bool, vital: bool) {
        let Some(ledger) = self.ledgers.get_mut(&id) else { return };
        let row = ledger.row(from);
        row.live.add(change);
        (row.holds, row.vital) = (holds, vital);
        self.review(id);
    }

    pub(super) fn on_meet(&mut self, instance: InstanceId, channel: u64, party: u32, parties: usize, peer: Peer) {
        let Some(ledger) = self.ledgers.get_mut(&instance) else { return };
        ledger.meetings.push((channel, party, peer));
        // Linearity rules out two meetings at one channel at once.
        if ledger.meetings.iter().filter(|waiter| waiter.0 == channel).count() < parties {
            return;
        }
        let met: Vec<_> =
            ledger.meetings.extract_if(.., |waiter| waiter.0 == channel).map(|(_, party, peer)| (party, peer)).collect();
        let payload = Payload::encode(&met).unwrap_or_default();
        for (_, peer) in &met {
            let queue = QueueId { instance, process: peer.process, lane: Lane::MEETING };
            self.out.post(&peer.node, Record::Message { queue, number: None, payload: payload.clone() });
        }
    }

    pub fn meet(&mut self, instance: InstanceId, channel: u64, party: u32, parties: usize, peer: Peer) {
        self.out.post_if_watched(instance.root, Record::Meet { instance, channel, party, parties, peer });
    }

    /// A replica that has no link to the root reports through one that has.
    pub(super) fn on_failed(&mut self, instance: InstanceId, failure: Box<Failure>) {
        if instance.root == self.out.me.id {
            self.conclude(instance, Err(failure));
        } else {
            self.out.post_if_watched(instance.root, Record::Failed { instance, failure });
        }
    }

    /// The root, or another replica of the instance, has lost `node`.
    pub(super) fn on_unreachable(&mut self, instance: InstanceId, node: NodeId) {
        let Some(ledger) = self.ledgers.get_mut(&instance) else { return };
        let undecided = ledger.verdict.is_none();
        let expendable = |ledger: &Ledger, to: NodeId| ledger.rows.iter().any(|row| row.node.id == to && row.gone);
        let starts_in_doubt = ledger.rows.iter().filter(|row| row.node.id == node).flat_map(|row| &row.unconfirmed);
        let starts_in_doubt = starts_in_doubt.filter(|&&(to, count)| count != 0 && !expendable(ledger, to)).count() > 0;
        let Some(row) = ledger.find(node).filter(|row| !row.gone) else { return };
        let loss = if self.out.is_durable { Failure::forgotten } else { Failure::lost };
        let failure = Box::new(loss(&row.node.role, &row.source));
        // The root's own replica is never gone: a link to it that is lost may have lost anything.
        (row.gone, row.awaited) = (node != instance.root, if node == instance.root { row.awaited } else { 0 });
        if undecided && (row.live.firm > 0 || row.vital || starts_in_doubt || node == instance.root) {
            return self.conclude(instance, Err(failure));
        }
        for row in ledger.rows.iter().filter(|row| undecided && !row.gone) {
            self.out.post_if_watched(row.node.id, Record::Gone { instance, node });
        }
        self.review(instance);
    }

    pub(super) fn on_compensation_failed(&mut self, id: InstanceId, failed: Failure) {
        if let Some(ledger) =
            self.ledgers.get_mut(&id).filter(|ledger| ledger.failed_compensations.len() < COMPENSATIONS_REPORTED)
        {
            ledger.failed_compensations.push(failed);
        }
    }

    pub(super) fn on_concluded(&mut self, node: NodeId, id: InstanceId) {
        if let Some(row) = self.ledgers.get_mut(&id).and_then(|ledger| ledger.find(node)) {
            row.awaited = row.awaited.saturating_sub(1);
            self.review(id);
        }
    }

    fn review(&mut self, id: InstanceId) {
        let Some(ledger) = self.ledgers.get(&id) else { return };
        if ledger.verdict.is_none() && !ledger.rows.iter().any(Row::is_busy) {
            self.conclude(id, Ok(()));
        } else if ledger.verdict.is_some() && ledger.rows.iter().all(|row| row.awaited == 0) {
            self.answer(id);
        }
    }

    /// The caller is answered after the replicas confirm. So compensations have run when it hears of a failure, and none
    /// will run once it has heard of a success, even if the root is lost next.
    fn conclude(&mut self, id: InstanceId, mut verdict: Verdict) {
        if let Some(failure) = verdict.as_mut().err().filter(|failure| failure.source.is_empty()) {
            failure.source = self.whereabouts(id, &failure.role).to_owned();
        }
        let Some(ledger) = self.ledgers.get_mut(&id).filter(|ledger| ledger.verdict.is_none()) else { return };
        let is_durable = self.out.is_durable;
        // A durable instance waits for its compensations as for anything else: up to its deadline.
        let is_patient = is_durable && !verdict.as_ref().is_err_and(|failure| failure.cause == Cause::Deadline);
        for row in ledger.rows.iter_mut().filter(|row| verdict.is_err() || row.holds || row.gone || is_durable) {
            row.conclude(id, &verdict, &self.reachable, &mut self.out);
        }
        ledger.verdict = Some(verdict);
        if ledger.rows.iter().all(|row| row.awaited == 0) {
            self.answer(id);
        } else if !is_patient {
            self.set_alarm(id, Some(self.uptime + self.limits.peer_timeout));
        }
    }

    /// A position for a failure that has none: where `role` was started, or else where the root waits.
    fn whereabouts(&self, id: InstanceId, role: &str) -> &str {
        let mut rows = self.ledgers.get(&id).into_iter().flat_map(|ledger| &ledger.rows);
        let started = rows.find(|row| &*row.node.role == role && !row.source.is_empty());
        started.map(|row| &*row.source).or_else(|| self.position(id)).unwrap_or_default()
    }

    fn answer(&mut self, id: InstanceId) {
        let Some(Ledger { alarm, verdict: Some(mut verdict), failed_compensations, .. }) = self.ledgers.remove(&id) else {
            return;
        };
        if let Some(time) = alarm {
            self.alarms.remove(&(time, id));
        }
        // Mail may have come for processes that had ended.
        self.stop(id, None);
        match &mut verdict {
            Ok(()) => self.counts.succeeded += 1,
            Err(failure) => {
                tracing::warn!(instance = %id, "an instance has failed at {failure}");
                self.counts.failed += 1;
                failure.compensations = failed_compensations;
            }
        }
        self.out.actions.push(Action::Answer(id, verdict));
    }
}
