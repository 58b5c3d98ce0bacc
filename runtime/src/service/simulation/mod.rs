//! Runs a project's replicas in one thread, on a virtual clock and a network in memory. A seed decides all, and repeats exactly.

mod crashes;
mod disk;
mod network;

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use tokio::runtime::{Builder, Handle};
use tokio::time::{Instant, advance, sleep};

use super::Service;
use crate::description::Project;
use crate::host::{Config, Node, Root};
use crate::http::server::Entry;
use crate::process::{Kind, Leaving, Process, Simulation};
use crate::settings::Limits;
use crate::sync::lock;
use crate::wire::{Payload, mix};
pub use crashes::{Input, Skipped, run_durable};
use network::Network;

/// A call that takes longer has stalled.
const PATIENCE: Duration = Duration::from_secs(900);

/// What goes wrong besides delays.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
pub enum Weather {
    Calm,
    /// Connections are cut, and the machine stands still for moments. No call may notice.
    Cuts,
    /// Replicas restart, and connections are cut or go silent.
    Crashes,
    /// The network repeats batches.
    Repeats,
}

#[derive(Default, Serialize)]
pub struct Report {
    /// For each call, its result as JSON or its failure's cause, role and detail. `None` if it has stalled.
    pub answers: Vec<Option<Result<String, [String; 3]>>>,
    /// Of every observation and every piece of traffic, with their times.
    pub digest: u64,
    /// What the replicas' tables still hold, long after the last answer.
    pub leftovers: usize,
    pub reconnections: u64,
    pub restarts: u64,
    pub repeats: u64,
    /// The commits that a crash cut short, and those that a disk refused.
    pub forgotten_writes: u64,
    pub outages: u64,
    /// How often a sender was seen waiting for room.
    pub full_queues: u64,
    pub seconds: u64,
}

struct World {
    seed: u64,
    draws: AtomicU64,
    began: Instant,
    weather: Weather,
    skipped: Option<Skipped>,
    network: Network,
    /// By port, less one.
    sites: Mutex<Vec<Site>>,
    report: Mutex<Report>,
}

#[derive(Clone)]
struct Site {
    node: Node,
    project: &'static Project,
    entries: Vec<Entry>,
}

impl Simulation for World {
    fn random(&self) -> u64 {
        mix(self.seed, self.draws.fetch_add(1, Ordering::Relaxed))
    }

    fn time(&self) -> SystemTime {
        UNIX_EPOCH + self.began.elapsed()
    }

    fn record(&self, process: &Process, kind: Kind, value: &Payload) {
        self.note((process.key(), kind, value));
    }

    fn skips_sync(&self, what: Leaving) -> bool {
        self.skipped == Some(Skipped::Before(what))
    }
}

/// Makes the `calls`, each an entry and its arguments as JSON, at about the same time.
pub fn run(services: impl Fn() -> Vec<Service>, calls: &[(String, String)], weather: Weather, seed: u64) -> Report {
    simulate(weather, None, seed, |world| world.run(services, calls))
}

fn simulate<R: Future<Output = Report>>(
    weather: Weather,
    skipped: Option<Skipped>,
    seed: u64,
    run: impl FnOnce(Arc<World>) -> R,
) -> Report {
    let runtime = Builder::new_current_thread().enable_time().start_paused(true).build().expect("it needs nothing of the system");
    runtime.block_on(async {
        let mut draws = 0..;
        let network = Network::draw(weather, |bound| mix(!seed, draws.next().unwrap_or_default()) % bound);
        let (draws, sites, report) = Default::default();
        run(Arc::new(World { seed, draws, began: Instant::now(), weather, skipped, network, sites, report })).await
    })
}

fn url(site: usize) -> String {
    format!("http://127.0.0.1:{}", site + 1)
}

impl World {
    fn below(&self, bound: u64) -> u64 {
        self.random() % bound
    }

    fn count(&self, change: impl FnOnce(&mut Report)) {
        change(&mut lock(&self.report));
    }

    fn note(&self, event: impl Hash) {
        let mut hasher = DefaultHasher::new();
        (event, self.began.elapsed()).hash(&mut hasher);
        self.count(|report| report.digest = mix(report.digest, hasher.finish()));
    }

    fn nodes(&self) -> Vec<Node> {
        lock(&self.sites).iter().map(|site| site.node.clone()).collect()
    }

    /// Each site's role.
    fn draw_roles(&self, count: usize) -> Vec<usize> {
        (0..count).flat_map(|role| vec![role; 1 + self.below(2) as usize]).collect()
    }

    /// Starts a replica with up to three partitions. `roles` has each site's.
    fn boot(self: &Arc<Self>, Service { project, code, entries, .. }: Service, roles: &[usize], site: usize) -> Site {
        let mut peers = HashMap::<_, Vec<_>>::new();
        for (site, role) in roles.iter().enumerate() {
            peers.entry(project.roles[*role].name.to_owned()).or_default().push(url(site));
        }
        let limits = Limits { queue_bytes: 0, deadline: None, ..project.limits };
        let world = self.clone();
        let network = Arc::new(move |socket: SocketAddr| {
            let node = world.nodes().into_iter().nth(usize::from(socket.port()) - 1);
            node.map(|node| world.connect(node)).ok_or(io::ErrorKind::ConnectionRefused.into())
        });
        let config = Config { advertise: Some(url(site)), peers, limits, ..Config::default() };
        let others = vec![Handle::current(); self.below(3) as usize];
        Site { node: Node::build(code, config, others, Some((self.clone(), network))), project, entries }
    }

    async fn call(self: Arc<Self>, position: usize, (name, arguments): (String, String)) {
        sleep(Duration::from_millis(self.below(50))).await;
        let own = |site: &Site| site.entries.iter().find(|entry| site.project.roots[entry.root].name == name).cloned();
        let roots: Vec<_> = lock(&self.sites).iter().filter_map(|site| Some((site.clone(), own(site)?))).collect();
        let (site, entry) = &roots[self.below(roots.len() as u64) as usize];
        let root = &site.project.roots[entry.root];
        let root = Root { entry: root.fingerprint, name: root.name, ..Root::default() };
        let answer = match (entry.start)(&site.node, root, arguments.as_bytes()) {
            Ok(running) => running
                .await
                .map_err(|failure| [format!("{:?}", failure.cause), failure.role.to_string(), failure.detail.to_string()]),
            Err(problem) => Err(["Refused".into(), String::new(), problem.detail]),
        };
        self.count(|report| report.answers[position] = Some(answer.map(|json| String::from_utf8_lossy(&json).into())));
    }

    async fn run(self: Arc<Self>, services: impl Fn() -> Vec<Service>, calls: &[(String, String)]) -> Report {
        let roles = self.draw_roles(services().len());
        *lock(&self.sites) = (0..roles.len()).map(|site| self.boot(services().swap_remove(roles[site]), &roles, site)).collect();
        self.count(|report| report.answers = vec![None; calls.len()]);
        calls.iter().cloned().enumerate().for_each(|(position, call)| _ = tokio::spawn(self.clone().call(position, call)));

        while lock(&self.report).answers.contains(&None) && self.began.elapsed() < PATIENCE {
            sleep(Duration::from_millis(1 + self.below(20)) + self.began.elapsed() / 10).await;
            let waits = self.nodes().into_iter().flat_map(|node| node.waiting());
            let full = waits.filter(|wait| wait.what == "room to send").count() as u64;
            self.count(|report| report.full_queues += full);
            match self.weather {
                Weather::Cuts if self.below(8) == 0 => advance(Duration::from_millis(self.below(600))).await,
                Weather::Crashes if self.below(8) == 0 => {
                    let site = self.below(roles.len() as u64) as usize;
                    let fresh = self.boot(services().swap_remove(roles[site]), &roles, site);
                    let old = std::mem::replace(&mut lock(&self.sites)[site], fresh);
                    old.node.stop();
                    self.count(|report| report.restarts += 1);
                }
                _ => {}
            }
        }

        let (nodes, ended) = (self.nodes(), Instant::now());
        let leftovers = || nodes.iter().map(Node::footprint).sum();
        while leftovers() > 0 && ended.elapsed() < 5 * nodes[0].limits().peer_timeout {
            sleep(Duration::from_millis(100)).await;
        }
        let (seconds, reconnections) =
            ((ended - self.began).as_secs(), nodes.iter().map(|node| node.counters().reconnections).sum());
        let report = Report { leftovers: leftovers(), seconds, reconnections, ..std::mem::take(&mut *lock(&self.report)) };
        nodes.iter().for_each(Node::stop);
        lock(&self.sites).clear();
        report
    }
}
