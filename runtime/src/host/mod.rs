//! Drives a replica: its partitions' engines, their tasks and their clock, over one transport.

mod clock;
mod draining;
mod partition;
mod report;
mod role;
mod root;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock, Weak};
use std::task::Waker;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::time::Instant;

use crate::engine::{Engine, Event};
use crate::failure::{Cause, Run};
use crate::process::{Body, Host, Observer, Parts, Process, Replica, Simulation, Task};
use crate::settings::Limits;
use crate::transport::{Dialling, Links, Network, News, Receiver, Stream, Tls, Transport};
use crate::wire::{Address, IdMap, InstanceId, NodeId, Record, random};
use partition::Partition;
pub use report::Waiting;
pub use role::Role;
pub use root::{Root, Running};

#[derive(Clone, Default)]
pub struct Config {
    /// A URL that leads to this replica and to no other.
    pub advertise: Option<String>,
    /// The URLs of each role.
    pub peers: HashMap<String, Vec<String>>,
    /// What this replica presents when it dials.
    pub token: Option<String>,
    /// For `https` URLs.
    pub tls: Option<Tls>,
    pub limits: Limits,
    pub observer: Option<Observer>,
}

/// One replica of a role.
#[derive(Clone)]
pub struct Node(Arc<Shared>);

struct Shared {
    own: Weak<Shared>,
    replica: Replica,
    partitions: Vec<Partition>,
    bodies: IdMap<u64, Body>,
    observer: Option<Observer>,
    began: Instant,
    /// The uptime at the last tick, in milliseconds.
    ticked: AtomicU64,
    /// Hears of the links too, and takes the records of durable instances.
    keeper: OnceLock<Arc<dyn Receiver>>,
}

impl Node {
    /// It has one partition, and its tasks run on the tokio runtime that this is called in. It dials a role when it first needs it.
    pub fn new(role: Role, config: Config) -> Node {
        Node::partitioned(role, config, Vec::new())
    }

    /// It has one more partition on each of the `others`. All get an equal share of `instances`, `processes` and `early_bytes`.
    pub fn partitioned(role: Role, config: Config, others: Vec<Handle>) -> Node {
        Node::build(role, config, others, None)
    }

    pub(crate) fn build(role: Role, config: Config, others: Vec<Handle>, world: Option<(Arc<dyn Simulation>, Network)>) -> Node {
        let (Config { advertise, peers, token, tls, limits, observer }, (simulation, network)) = (config, world.unzip());
        let id = NodeId(simulation.as_ref().map_or_else(random, |simulation| simulation.random()).max(1));
        let (me, catalog) = (Address::new(id, role.name, advertise.as_deref().unwrap_or_default()), Arc::new(role.catalog));
        let share = |whole: usize| whole.div_ceil(others.len() + 1);
        let Limits { instances, processes, early_bytes, .. } = limits;
        let own = Limits { instances: share(instances), processes: share(processes), early_bytes: share(early_bytes), ..limits };
        let partition = |runtime| Partition::new(Engine::new(me.clone(), catalog.clone(), own), runtime);
        let partitions = std::iter::once(Handle::current()).chain(others).map(partition).collect();
        let links = Links::new(me.clone(), role.project, catalog.entries.clone(), limits.peer_timeout);
        let shared = Arc::new_cyclic(|own: &Weak<Shared>| {
            let transport = Transport::new(links, Dialling { peers, token, tls, network }, own.clone());
            Shared {
                own: own.clone(),
                replica: Replica { me, role: role.name, limits, transport, parts: Parts::default(), simulation },
                partitions,
                bodies: role.bodies,
                observer,
                began: Instant::now(),
                ticked: AtomicU64::new(0),
                keeper: OnceLock::new(),
            }
        });
        clock::start(&shared);
        Node(shared)
    }

    pub fn role(&self) -> &'static str {
        self.0.replica.role
    }

    pub fn limits(&self) -> &Limits {
        &self.0.replica.limits
    }

    pub(crate) fn parts(&self) -> &Parts {
        &self.0.replica.parts
    }

    pub(crate) fn replica(&self) -> &Replica {
        &self.0.replica
    }

    /// Call it once, before any link is made. Gives the observer of processes.
    #[cfg(feature = "durable")]
    pub(crate) fn attach(&self, keeper: Arc<dyn Receiver>) -> Option<Observer> {
        _ = self.0.keeper.set(keeper);
        self.0.observer.clone()
    }

    /// Fails an instance for an operator. Returns whether it runs here.
    pub(crate) fn interrupt(&self, instance: InstanceId, cause: Cause) -> bool {
        self.0.with(self.0.partition(instance), |state| state.engine.interrupt(instance, cause))
    }

    /// Takes a connection that a peer has opened and whose token has been checked.
    pub fn serve(&self, stream: Box<dyn Stream>, already_read: &[u8]) {
        self.0.replica.transport.serve(stream, already_read);
    }
}

impl Shared {
    fn host(&self) -> Arc<Shared> {
        self.own.upgrade().expect("it is borrowed from an `Arc`")
    }

    fn partition(&self, instance: InstanceId) -> &Partition {
        &self.partitions[instance.partition(self.partitions.len())]
    }

    fn each_engine<R>(&self, mut work: impl FnMut(&mut Engine) -> R) -> Vec<R> {
        self.partitions.iter().map(|partition| self.with(partition, |state| work(&mut state.engine))).collect()
    }

    fn tell_all(&self, event: impl Fn() -> Event<'static>) {
        self.each_engine(|engine| engine.handle(event()));
    }
}

impl Drop for Shared {
    /// Lets the tasks that outlive it end.
    fn drop(&mut self) {
        self.replica.transport.halt();
        self.partitions.iter().for_each(|partition| partition.rearm.notify_one());
    }
}

impl Host for Shared {
    fn replica(&self) -> &Replica {
        &self.replica
    }

    fn uptime(&self) -> Duration {
        self.began.elapsed()
    }

    fn change(&self, instance: InstanceId, work: &mut dyn FnMut(&mut Engine)) {
        self.with(self.partition(instance), |state| work(&mut state.engine));
    }

    fn enter(&self, process: &Process, admit: &mut dyn FnMut(&mut Engine) -> Run<()>) -> Run<()> {
        self.with(self.partition(process.instance()), |state| {
            admit(&mut state.engine).map(|()| _ = state.processes.insert(process.key(), process.clone()))
        })
    }

    fn run(&self, process: Process, task: Task) {
        self.partition(process.instance()).runtime.spawn(process.live(task, self.observer.clone()));
    }

    fn blocks(&self, node: NodeId, task: &Waker) -> bool {
        self.replica.transport.blocks(node, task)
    }
}

impl Receiver for Shared {
    fn receive(&self, from: &Address, records: std::vec::Drain<'_, Record>) {
        let keeper = self.keeper.get();
        if let ([only], None) = (&self.partitions[..], &keeper) {
            return self.with(only, |state| records.for_each(|record| state.engine.handle(Event::Record(from, record))));
        }
        for record in records {
            if let (Record::Durable(_), Some(keeper)) = (&record, &keeper) {
                keeper.receive(from, vec![record].drain(..));
                continue;
            }
            let partition = record.instance().map_or(&self.partitions[0], |instance| self.partition(instance));
            self.with(partition, |state| state.engine.handle(Event::Record(from, record)));
        }
    }

    fn hear(&self, news: &News) {
        self.keeper.get().into_iter().for_each(|keeper| keeper.hear(news));
        match news {
            News::Reachable(replicas) => self.tell_all(|| Event::Reachable(replicas.clone())),
            News::Lost(replica, unsent) => {
                let needy: BTreeSet<_> = unsent.iter().filter_map(Record::needed_by).collect();
                for (position, partition) in self.partitions.iter().enumerate() {
                    let needy = needy.iter().copied().filter(|id| id.partition(self.partitions.len()) == position).collect();
                    self.with(partition, |state| state.engine.handle(Event::Lost { replica, needy }));
                }
            }
        }
    }
}
