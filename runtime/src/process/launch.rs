//! Placing processes at replicas, and starting them there.

use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

use serde::Serialize;
use tokio::time::Instant;

use super::messages::encode;
use super::{Kind, Origin, Process, Purpose};
use crate::failure::{At, Cause, Failure, Fault, Run};
use crate::transport::{Choice, patience};
use crate::wire::{Address, NodeId, Payload, Peer, Peers, ProcessId, Start, Trace};

/// How long a frame, or a process that sends only frames, waits for a link that is opening.
pub(super) const OPENING: Duration = Duration::from_secs(1);

/// How a launched routine and its callees communicate, which decides what its loss means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Traffic {
    /// It uses no frames. Its loss fails the instance.
    Reliable,
    /// Its loss fails the instance only if somebody awaits one of its reliable messages.
    Mixed,
    /// It never sends reliably, so nobody waits for its role to come up.
    Frames,
}

impl Process {
    fn child(&self, node: Address) -> Peer {
        Peer { node, process: ProcessId(self.derive_id()) }
    }

    /// Gives a new process an address at a healthy replica of `role`, waiting for one up to the peer timeout.
    pub async fn place(&self, role: &'static str, traffic: Traffic, at: At) -> Run<Peer> {
        let search = async {
            if self.is_durable() {
                return Ok(Box::pin(self.await_partition(role, traffic)).await);
            }
            match self.choose(role, u64::MAX) {
                Choice::Replica(node) => Ok(node),
                Choice::None { .. } => Box::pin(self.await_replica(role, traffic, at)).await,
            }
        };
        Ok(self.child(self.observe((Kind::Place, "a link", None), at, search).await?))
    }

    /// A durable instance waits for a role that is down, unless only frames are expected of it.
    async fn await_partition(&self, role: &'static str, traffic: Traffic) -> Address {
        let (host, is_needed) = (&self.0.host, traffic != Traffic::Frames);
        let search =
            poll_fn(|context| host.durable().map_or(Poll::Pending, |own| own.poll_partition(role, is_needed, context.waker())));
        if is_needed {
            search.await
        } else {
            self.within(OPENING, search).await.unwrap_or_else(|| Address::new(NodeId::NOWHERE, role, ""))
        }
    }

    /// A process of this replica's own role stays here.
    fn choose(&self, role: &str, since: u64) -> Choice {
        let (replica, Origin { instance, entry, .. }) = (self.replica(), &self.0.origin);
        self.with(|engine| {
            let holds_up = |node, notice| engine.may_hold_up(*instance, node, notice);
            let choice = if role == replica.role {
                Choice::Replica(replica.me.clone())
            } else {
                replica.transport.with(|links| links.choose(*entry, role, since, holds_up))
            };
            if matches!(choice, Choice::Replica(_)) {
                engine.note_placement(*instance);
            }
            choice
        })
    }

    async fn await_replica(&self, role: &'static str, traffic: Traffic, at: At) -> Run<Address> {
        let transport = &self.replica().transport;
        let (since, mut other, mut drains) = (transport.hurry(), false, false);
        let search = transport.until_dialled(|| match self.choose(role, since) {
            Choice::Replica(replica) => Some(Some(replica)),
            Choice::None { settled, other_version, draining } => {
                (other, drains) = (other_version, drains || draining);
                (settled && (other_version || traffic == Traffic::Frames)).then_some(None)
            }
        });
        let limit = patience(self.limits().peer_timeout);
        let (cause, detail) = match self.within(if traffic == Traffic::Frames { limit.min(OPENING) } else { limit }, search).await
        {
            Some(Some(replica)) => return Ok(replica),
            _ if other => (Cause::Unavailable, format!("no replica of {role} runs this version of the entry")),
            _ if traffic != Traffic::Reliable => {
                self.with(|engine| engine.note_placement(self.instance()));
                return Ok(Address::new(NodeId::NOWHERE, role, ""));
            }
            _ if drains => (Cause::Unavailable, format!("{role} is shutting down")),
            _ => {
                let trouble = transport.with(|links| links.trouble(role).to_owned());
                let reason = if trouble.is_empty() { String::new() } else { format!(" ({trouble})") };
                (Cause::Lost, format!("no replica of {role} can be reached{reason}"))
            }
        };
        Err(Failure::new(cause, role, at, detail).into())
    }

    pub async fn place_many(&self, role: &'static str, count: i64, traffic: Traffic, at: At) -> Run<Peers> {
        let limit = self.limits().processes;
        let count = usize::try_from(count).map_err(|_| Fault::new(at, format!("cannot spawn {count} processes")))?;
        if count > limit {
            return Err(Fault::new(at, format!("cannot spawn {count} processes: the limit `processes` is {limit}")));
        }
        let mut peers: Vec<Peer> = Vec::with_capacity(count);
        for _ in 0..count {
            self.pause().await;
            // A role that is down is waited for once.
            peers.push(match peers.last().filter(|last| last.node.id == NodeId::NOWHERE) {
                Some(last) => self.place_at(last.node.clone()),
                None => self.place(role, traffic, at).await?,
            });
        }
        Ok(peers.into_iter().collect())
    }

    pub(super) fn place_at(&self, node: Address) -> Peer {
        self.with(|engine| engine.note_placement(self.instance()));
        self.child(node)
    }

    /// An address for [`Process::launch_here`].
    pub fn place_here(&self) -> Peer {
        self.child(self.replica().me.clone())
    }

    /// Starts a placed process. The start leaves with the next write, and nothing is awaited of it.
    pub async fn launch<A: Serialize + ?Sized>(
        &self,
        peer: &Peer,
        routine: u64,
        traffic: Traffic,
        arguments: &A,
        at: At,
    ) -> Run<()> {
        self.start(peer, routine, traffic, encode(arguments, at)?, at).await
    }

    /// Starts each, with its position before the arguments.
    pub async fn launch_all<A: Serialize + ?Sized>(
        &self,
        peers: &Peers,
        routine: u64,
        traffic: Traffic,
        arguments: &A,
        at: At,
    ) -> Run<()> {
        for (position, peer) in (0i64..).zip(peers.members()) {
            let arguments = encode(&(position, arguments), at)?;
            self.start(peer, routine, traffic, arguments, at).await?;
        }
        Ok(())
    }

    async fn start(&self, peer: &Peer, routine: u64, traffic: Traffic, arguments: Payload, at: At) -> Run<()> {
        self.pause().await;
        arguments.fit(self.limits(), at)?;
        // Only frames can be done without for as long as a durable instance lasts.
        let lossy = traffic == Traffic::Frames || (traffic == Traffic::Mixed && !self.is_durable());
        let mut arguments = Some(arguments);
        poll_fn(|context| {
            self.step(Kind::Launch, at, || match self.0.host.blocks(peer.node.id, context.waker()) {
                true => Poll::Pending,
                false => Poll::Ready(self.send_start(peer, routine, lossy, arguments.take().unwrap_or_default(), at)),
            })
        })
        .await
    }

    fn send_start(&self, peer: &Peer, routine: u64, lossy: bool, arguments: Payload, at: At) -> Run<()> {
        let origin = &self.0.origin;
        let start = Start {
            instance: origin.instance,
            process: peer.process,
            entry: origin.entry,
            routine,
            root: (origin.root.id != self.replica().me.id).then(|| origin.root.clone()),
            lossy,
            millis_left: origin.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()).as_millis() as u64),
            trace: self.child_trace(),
            arguments,
        };
        self.with(|engine| engine.launch(self.0.lossy, &peer.node, start, at))
    }

    /// Starts a process in this binary. A durable one must be found again, so it runs as `routine`, with its lines encoded.
    pub fn launch_beside<A: Serialize, R>(
        &self,
        peer: &Peer,
        name: &'static str,
        routine: u64,
        arguments: A,
        body: impl FnOnce(Process, A) -> R,
        at: At,
    ) -> Run<()>
    where
        R: Future<Output = Run<()>> + Send + 'static,
    {
        if self.is_durable() {
            return self.start_beside(peer, routine, &arguments, at);
        }
        self.launch_here(peer, name, |process| body(process, arguments), at)
    }

    pub(crate) fn start_beside<A: Serialize>(&self, peer: &Peer, routine: u64, arguments: &A, at: At) -> Run<()> {
        let arguments = self.owning(Purpose::Launch, || encode(arguments, at))?;
        self.try_now(Kind::Launch, at, || self.send_start(peer, routine, false, arguments, at))
    }

    fn child_trace(&self) -> Option<Trace> {
        self.0.origin.trace.map(|trace| Trace { parent: self.span_id(), ..trace })
    }

    /// Starts a process in this binary. Its arguments are captured, so they can be lines.
    pub fn launch_here<R>(&self, peer: &Peer, name: &'static str, body: impl FnOnce(Process) -> R, at: At) -> Run<()>
    where
        R: Future<Output = Run<()>> + Send + 'static,
    {
        let origin = Origin { trace: self.child_trace(), headers: None, ..self.0.origin.clone() };
        let child = Process::new(self.0.host.clone(), origin, peer.process, name, false);
        self.0.host.enter(&child, &mut |engine| engine.launch_here(self.instance(), self.0.lossy, peer.process, name, at))?;
        child.run(|process| Box::pin(body(process)));
        Ok(())
    }
}
