//! What a resident does with a parcel or a request, depending on what it is.

use super::{Dropped, Life, Resident};
use crate::durable::instance::Instance;
use crate::durable::mailbox::{Order, Refusal, Request};
use crate::durable::post::{Contents, Misfit, Parcel, Signal};
use crate::engine::Snapshot;
use crate::failure::{Cause, Failure};
use crate::sync::lock;
use crate::wire::{Address, QueueId};

impl Resident {
    pub(super) async fn take_parcel(&mut self, from: &Address, parcel: Parcel) -> Result<(), Dropped> {
        let (Contents { taken, acknowledged, before, asks, .. }, signal) = (&parcel.contents, parcel.signal);
        let (version, is_empty) = (parcel.version, parcel.contents.letters.is_empty() && parcel.contents.attempts.is_empty());
        let is_live = self.stored.as_ref().is_some_and(|stored| stored.status.is_live());
        let mut answer = None;
        match &mut self.life {
            Life::Killed(untold) if signal == Signal::Killed => answer = (untold.remove(&from.id), *asks).1.then_some(signal),
            Life::Killed(_) => answer = Some(Signal::Killed),
            _ if signal == Signal::Killed && is_live => {
                self.kill(Some(from.id)).await?;
                answer = Some(signal);
            }
            Life::Parked(_) => {}
            Life::Absent if matches!(signal, Signal::Settled | Signal::Behind) => {}
            Life::Absent if signal == Signal::Killed => answer = asks.then_some(signal),
            Life::Absent if taken.letters > 0 || *acknowledged > 0 || (is_empty && signal == Signal::Over) => {
                answer = Some(if signal == Signal::Over { Signal::Settled } else { Signal::Behind })
            }
            Life::Absent if *before > 0 || is_empty => {}
            Life::Absent => {
                let Some(version) = self.keeper.version(version) else { return Ok(()) };
                let mut instance = Instance::new(&self.keeper, &self.mailbox, version, self.key.instance, Snapshot::default());
                if self.key.partition == self.key.instance.root {
                    instance.conclude(Err(Failure::new(Cause::Failed, self.keeper.replica.role, "", "the instance is over")));
                }
                // Nothing is stored or acknowledged of one that this build cannot read.
                self.life = instance.take_parcel(from, parcel).map_or(Life::Absent, |()| Life::Active(instance));
            }
            Life::Active(instance) if signal == Signal::Behind && instance.facts.verdict.is_none() => {
                self.park(format!("partition {:016x} of {} has an older copy of it", from.id.0, from.role)).await?
            }
            Life::Active(instance) => {
                answer = (signal == Signal::Killed && *asks).then_some(signal);
                match instance.take_parcel(from, parcel) {
                    Ok(()) => {}
                    Err(Misfit::Unreadable) => {
                        self.park(format!("{} has sent a record that this build cannot read", from.role)).await?
                    }
                    Err(Misfit::Behind) => {
                        self.park(format!("this journal is an older copy: {} has seen more of the instance", from.role)).await?;
                        answer = Some(Signal::Behind);
                    }
                }
            }
        }
        answer.into_iter().for_each(|signal| self.send(from.id, version, signal, Contents::default()));
        Ok(())
    }

    pub(super) async fn take_request(&mut self, request: Request) -> Result<Result<(), Refusal>, Dropped> {
        let is_live = self.stored.as_ref().is_some_and(|stored| stored.status.is_live());
        Ok(match (request, &mut self.life) {
            (Request::Begin(beginning), Life::Absent) => {
                let mut instance =
                    Instance::new(&self.keeper, &self.mailbox, &beginning.version, self.key.instance, Snapshot::default());
                self.call = Some(beginning.call);
                instance.begin(*beginning).map(|()| self.life = Life::Active(instance)).map_err(Refusal::Unavailable)
            }
            (Request::Begin(_), _) => Err(Refusal::Unavailable("the instance's id is taken".into())),
            (_, Life::Absent) => Err(Refusal::Unknown),
            (Request::Order(_), _) if !is_live => Err(Refusal::Conflict("the instance has ended".into())),
            (Request::Order(Order::Kill), _) => Ok(self.kill(None).await?),
            (Request::Order(Order::Resume), _) => self.resume().await?,
            (Request::Order(Order::Cancel), Life::Active(instance)) => instance.cancel(),
            (Request::Order(Order::Cancel), _) => {
                Err(Refusal::Conflict("the instance is parked: resume it first, or kill it".into()))
            }
            (_, Life::Killed(_)) => Err(Refusal::Unknown),
            (_, Life::Parked(_)) => Err(Refusal::Unavailable("the instance is parked until an operator has seen to it".into())),
            (Request::Visit(gateway, visit), Life::Active(instance)) => instance.visit(gateway, visit),
            (Request::Input { process, lane, body }, Life::Active(instance)) => {
                match instance
                    .cell
                    .with(|engine| engine.take_request(QueueId { instance: self.key.instance, process, lane }, body))
                {
                    Some(true) => {
                        lock(&instance.cell.desk).has_changed = true;
                        Ok(())
                    }
                    Some(false) => Err(Refusal::Unavailable("the input's queue for this value is full".into())),
                    None => Err(Refusal::Unknown),
                }
            }
        })
    }
}
