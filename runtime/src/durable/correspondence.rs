//! What an instance makes of other partitions: their parcels, their absence, and its own parcels to them.

use std::sync::atomic::Ordering::SeqCst;
use std::task::Waker;

use super::instance::Instance;
use super::post::{Contents, Misfit, Parcel, Signal};
use crate::engine::Event;
use crate::failure::Failure;
use crate::process::Host;
use crate::sync::lock;
use crate::wire::{Address, NodeId, Record};

impl Instance {
    pub fn take_parcel(&mut self, from: &Address, Parcel { signal, mut contents, deadline, .. }: Parcel) -> Result<(), Misfit> {
        let (id, is_root, is_over) = (self.cell.id, self.is_root(), self.facts.verdict.is_some());
        let (is_from_root, is_undecided) = (from.id == id.root, lock(&self.cell.engine).is_undecided(id));
        self.facts.deadline = self.facts.deadline.or(deadline);
        let mut desk = lock(&self.cell.desk);
        let exchange = desk.post.with(from.id);
        match signal {
            Signal::Over | Signal::Settled if is_undecided => return Err(Misfit::Behind),
            Signal::Settled if is_from_root && !is_over => return Err(Misfit::Behind),
            Signal::Settled | Signal::Killed => {
                exchange.abandon();
                desk.has_changed |= is_from_root && !std::mem::replace(&mut self.facts.is_settled, true);
                return Ok(());
            }
            // It has dropped its letters to all but the root.
            Signal::Over if !is_root && !is_from_root => return Ok(()),
            Signal::Behind => return Ok(()),
            Signal::Live | Signal::Over => {}
        }
        exchange
            .acknowledge(contents.taken, signal == Signal::Live)
            .or_else(|behind| if is_over { Ok(()) } else { Err(behind) })?;
        let letters = exchange.take(&mut contents, is_over)?;
        desk.has_changed |= !letters.is_empty() || !contents.attempts.is_empty();
        drop(desk);
        for letter in letters.into_iter().chain(contents.attempts) {
            let record: Record = letter.decode().map_err(|_| Misfit::Unreadable)?;
            let is_verdict = matches!(record, Record::Conclude { .. }) && is_from_root;
            if let (Record::Conclude { failure, .. }, true) = (&record, is_verdict) {
                self.facts.verdict.get_or_insert(failure.as_deref().cloned().map_or(Ok(()), Err));
            }
            if record.instance() == Some(id) && (is_root || is_verdict || self.facts.verdict.is_none()) {
                self.cell.with(|engine| engine.handle(Event::Record(from, record)));
            }
        }
        Ok(())
    }

    pub fn ask_all(&mut self) {
        lock(&self.cell.desk).post.0.values_mut().for_each(|exchange| exchange.asks = true);
    }

    pub fn send_again(&mut self) {
        let mut desk = lock(&self.cell.desk);
        desk.post.0.values_mut().for_each(|exchange| exchange.send_again());
        desk.placers.drain(..).for_each(Waker::wake);
        if !self.is_root() && self.facts.verdict.is_some() && !self.facts.is_settled {
            desk.post.with(self.cell.id.root).asks = true;
        }
    }

    /// Acts on what the keeper knows of other partitions.
    pub fn follow_peers(&mut self) {
        let (cell, id) = (self.cell.clone(), self.cell.id);
        if self.is_outdated() {
            self.generation = cell.keeper.generation.load(SeqCst);
            self.send_again();
        }
        let expendable = lock(&cell.engine).expendable(id);
        let peers = lock(&cell.keeper.peers);
        let missed: Vec<_> =
            expendable.into_iter().filter(|node| peers.known.get(node).is_some_and(|known| known.is_missed)).collect();
        let forgotten = peers.forgotten.clone();
        drop(peers);
        for node in missed {
            cell.with(|engine| engine.handle(Event::Record(&cell.replica().me, Record::Unreachable { instance: id, node })));
            lock(&cell.desk).has_changed = true;
        }
        forgotten.into_iter().for_each(|partition| self.go_on_without(partition));
    }

    pub fn is_outdated(&self) -> bool {
        self.generation != self.cell.keeper.generation.load(SeqCst)
    }

    fn go_on_without(&mut self, partition: NodeId) {
        let (cell, id) = (&self.cell, self.cell.id);
        let exchange = lock(&cell.desk).post.0.remove(&partition);
        let is_orphan = partition == id.root && !self.facts.is_settled;
        if exchange.is_none() && !is_orphan && !lock(&cell.engine).involves(id, partition) {
            return;
        }
        exchange.into_iter().for_each(|mut exchange| exchange.abandon());
        let replica = Address::new(partition, self.facts.root.as_ref().map_or("a role", |root| &root.role), "");
        cell.with(|engine| engine.handle(Event::Lost { replica: &replica, needy: vec![id] }));
        let mut desk = lock(&cell.desk);
        desk.post.0.remove(&partition);
        desk.has_changed = true;
        if is_orphan {
            self.facts.verdict.get_or_insert(Err(Failure::forgotten(&replica.role, "")));
            self.facts.is_settled = true;
        }
    }

    /// The signal of its parcels, and the contents for each partition that has news and is `wanted`.
    pub fn pack(&mut self, wanted: impl Fn(bool) -> bool) -> (Signal, Vec<(NodeId, Contents)>) {
        let post = &mut lock(&self.cell.desk).post;
        let is_settled = self.is_root() && self.is_settled(post);
        let announces = is_settled && wanted(false) && !std::mem::replace(&mut self.has_announced_settlement, true);
        self.has_announced_settlement &= is_settled;
        let signal = match self.facts.verdict {
            _ if is_settled => Signal::Settled,
            Some(_) => Signal::Over,
            None => Signal::Live,
        };
        let news = post.0.iter_mut().filter(|(_, exchange)| (announces || exchange.has_news()) && wanted(exchange.has_letters()));
        (signal, news.map(|(other, exchange)| (*other, exchange.pack())).collect())
    }
}
