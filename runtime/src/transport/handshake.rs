//! What the first two records of a connection do to the links.

use std::time::Duration;

use super::link::{ConnectionId, Resumed};
use super::links::{Links, Remote};
use crate::wire::{Address, Decoder, Hello, NodeId, Record, Resume, VERSION};

impl Links {
    pub(super) fn hello(&self) -> Record {
        Record::Hello(Box::new(Hello {
            version: VERSION,
            project: self.project.to_owned(),
            address: self.me.clone(),
            entries: self.entries.clone(),
            draining: self.is_draining(),
            timeout_millis: self.timeout.as_millis() as u64,
        }))
    }

    /// Takes a connection's first record. Returns what to answer, or why to close.
    pub(super) fn greet(&mut self, connection: ConnectionId, hello: Hello) -> Result<Option<Resume>, String> {
        let far = &hello.address;
        if hello.version != VERSION {
            return Err(format!("it speaks version {} of the link format, and this replica version {VERSION}", hello.version));
        } else if hello.project != self.project {
            return Err(format!("it belongs to project {}", hello.project));
        } else if far.id == self.me.id || far.id == NodeId::NOWHERE {
            return Err("it is this very replica".to_owned());
        } else if self.is_leaving() {
            return Err("this replica is exiting".to_owned());
        }
        if !self.remotes.contains_key(&far.id) {
            self.lose_predecessors(far);
        }
        let remote = self.remote(far);
        remote.entries = Some(hello.entries);
        let offer = remote.link.greet(connection, Duration::from_millis(hello.timeout_millis));
        remote.wake();
        if hello.draining {
            self.take_notice(far.id, &Record::Draining);
        }
        self.note_change();
        Ok(offer)
    }

    /// A replica's URL is its own, so another that answers to it has taken its place.
    pub(super) fn lose_predecessors(&mut self, far: &Address) {
        let replaced =
            |old: &&Remote| old.address.id != far.id && !far.url.is_empty() && old.address.url == far.url && !old.link.is_up();
        let predecessors: Vec<_> = self.remotes.values().filter(replaced).map(|old| old.address.id).collect();
        predecessors.into_iter().for_each(|node| self.lose(node, "it has restarted"));
    }

    /// Takes a connection's second record.
    pub(super) fn resume(&mut self, connection: ConnectionId, node: NodeId, far: Resume, decoder: &mut Decoder) -> Resumed {
        let (now, draining) = (self.now, self.is_draining());
        let Some(remote) = self.remotes.get_mut(&node) else { return Resumed::Refused(None) };
        let again = remote.link.has_been_up();
        let resumed = remote.link.resume(connection, far, decoder, now);
        match resumed {
            Resumed::Up => {
                remote.unreachable = false;
                remote.wake();
                remote.unblock();
                if draining && !remote.drained {
                    remote.send(&Record::Draining);
                }
                self.reconnections += u64::from(again);
                self.note_change();
            }
            Resumed::Forgotten => self.lose(node, "it has given the link up"),
            Resumed::Refused(_) => {}
        }
        resumed
    }
}
