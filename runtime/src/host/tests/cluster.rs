//! Replicas on loopback, each behind a proxy that can cut its connections.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

pub use crate::internal::*;
pub use crate::settings::Limits;

pub const ENTRY: u64 = 7;
pub const ANYONE: &[&str] = &["A", "B", "C", "D"];
pub const AT: At = "main.chor:1:1";

pub fn role(name: &'static str) -> Role {
    Role::new("test", name, &[ENTRY])
}

/// For tests that wait for a peer to be given up.
pub fn impatient() -> Limits {
    Limits { peer_timeout: Duration::from_secs(3), ..Limits::DEFAULT }
}

/// What happened, in order.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    pub fn add(&self, event: impl ToString) {
        self.0.lock().unwrap().push(event.to_string());
    }

    pub fn events(&self) -> Vec<String> {
        self.0.lock().unwrap().clone()
    }

    pub fn undo(&self, process: &Process, event: &'static str) {
        let log = self.clone();
        process.undo(async move {
            log.add(event);
            Ok(())
        });
    }
}

/// One replica's port.
#[derive(Default)]
pub struct Site {
    url: String,
    node: Mutex<Option<Node>>,
    /// If not 0, each direction of a connection is cut after fewer bytes than this.
    pub cut_within: AtomicUsize,
    /// Drops all bytes.
    pub partitioned: AtomicBool,
}

impl Site {
    async fn accept(self: Arc<Self>, listener: TcpListener) {
        let mut random = fastrand::Rng::with_seed(1);
        while let Ok((mut stream, _)) = listener.accept().await {
            let Some(node) = self.node.lock().unwrap().clone() else { continue };
            let (site, within) = (self.clone(), self.cut_within.load(Ordering::Relaxed));
            let budgets = [(); 2].map(|()| if within == 0 { usize::MAX } else { random.usize(..within) });
            tokio::spawn(async move {
                stream.set_nodelay(true)?;
                let mut head = Vec::new();
                while !head.ends_with(b"\r\n\r\n") {
                    head.push(stream.read_u8().await?);
                }
                stream.write_all(b"HTTP/1.1 101 Switching Protocols\r\n\r\n").await?;
                let (near, far) = tokio::io::duplex(64 << 10);
                node.serve(Box::new(far), &[]);
                let ((outer_read, outer_write), (inner_read, inner_write)) = (stream.into_split(), tokio::io::split(near));
                tokio::select! {
                    result = site.carry(outer_read, inner_write, budgets[0]) => result,
                    result = site.carry(inner_read, outer_write, budgets[1]) => result,
                }
            });
        }
    }

    async fn carry(
        &self,
        mut from: impl AsyncReadExt + Unpin,
        mut to: impl AsyncWriteExt + Unpin,
        mut budget: usize,
    ) -> std::io::Result<()> {
        let (mut buffer, mut damaged) = (vec![0; 64 << 10], false);
        loop {
            let length = from.read(&mut buffer).await?.min(budget);
            damaged |= self.partitioned.load(Ordering::Relaxed);
            if !damaged {
                to.write_all(&buffer[..length]).await?;
            }
            budget -= length;
            if length == 0 || budget == 0 {
                return Ok(());
            }
        }
    }
}

pub struct Cluster {
    pub sites: Vec<Arc<Site>>,
    peers: HashMap<String, Vec<String>>,
    limits: Limits,
}

impl Cluster {
    /// A port for each of `roles`, with nothing behind it yet. A role that is named twice has two replicas.
    pub async fn plan(roles: &[&str], limits: Limits) -> Cluster {
        let mut cluster = Cluster { sites: Vec::new(), peers: HashMap::new(), limits };
        for role in roles {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let site = Arc::new(Site { url: format!("http://{}", listener.local_addr().unwrap()), ..Site::default() });
            cluster.peers.entry(role.to_string()).or_default().push(site.url.clone());
            tokio::spawn(site.clone().accept(listener));
            cluster.sites.push(site);
        }
        cluster
    }

    pub async fn of<const N: usize>(roles: [Role; N], limits: Limits) -> (Cluster, [Node; N]) {
        let cluster = Cluster::plan(&roles.each_ref().map(|role| role.name), limits).await;
        let mut sites = 0..;
        let nodes = roles.map(|role| cluster.boot(sites.next().unwrap(), role));
        (cluster, nodes)
    }

    pub fn config(&self, site: usize) -> Config {
        Config {
            advertise: Some(self.sites[site].url.clone()),
            peers: self.peers.clone(),
            limits: self.limits,
            ..Config::default()
        }
    }

    pub fn boot(&self, site: usize, role: Role) -> Node {
        let node = Node::new(role, self.config(site));
        self.put(site, &node);
        node
    }

    pub fn put(&self, site: usize, node: &Node) {
        *self.sites[site].node.lock().unwrap() = Some(node.clone());
    }

    pub fn kill(&self, site: usize) {
        self.sites[site].node.lock().unwrap().take().unwrap().stop();
    }
}

pub fn start<T: Send + 'static, R>(node: &Node, body: impl FnOnce(Process) -> R + Send + 'static) -> Running<T>
where
    R: Future<Output = Run<T>> + Send + 'static,
{
    node.start(Root { entry: ENTRY, name: "root", ..Root::default() }, body).unwrap()
}

/// Starts a routine that takes its launcher's address and `arguments`.
pub async fn spawn<A: serde::Serialize + Sync>(process: &Process, role: &'static str, routine: u64, arguments: A) -> Run<Peer> {
    spawn_with(process, role, routine, Traffic::Reliable, arguments).await
}

pub async fn spawn_with<A: serde::Serialize + Sync>(
    process: &Process,
    role: &'static str,
    routine: u64,
    traffic: Traffic,
    arguments: A,
) -> Run<Peer> {
    let peer = process.place(role, traffic, AT).await?;
    process.launch(&peer, routine, traffic, &(process.me(), arguments), AT).await?;
    Ok(peer)
}

/// Routine 0 answers one number with its double, and routine 1 waits for ever.
pub fn worker(name: &'static str) -> Role {
    role(name)
        .routine(0, "double", ANYONE, async |process: Process, parent: Peer| {
            let number: i64 = process.receive(&parent, AT).await?;
            process.send(&parent, "", &(number * 2), AT).await
        })
        .routine(1, "idle", ANYONE, async |process: Process, _: Peer| process.idle(AT).await)
}

pub async fn double(process: Process, role: &'static str, number: i64) -> Run<i64> {
    let worker = spawn(&process, role, 0, ()).await?;
    process.send(&worker, "", &number, AT).await?;
    process.receive(&worker, AT).await
}

pub async fn eventually(what: &str, condition: impl Fn() -> bool) {
    for _ in 0..6_000 {
        if condition() {
            return;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("waited in vain until {what}");
}

pub fn footprint(node: &Node) -> usize {
    node.footprint()
}

pub async fn assert_nothing_stays(nodes: &[&Node]) {
    let empty = |node: &&Node| footprint(node) == 0 && node.counters().instances + node.counters().processes == 0;
    eventually("nothing is left", || nodes.iter().all(empty)).await;
}
