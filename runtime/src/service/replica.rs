//! One running replica of a role: puts its parts together, and takes them down in order.

use super::Service;
use crate::host::{Config, Node};
use crate::http::client::Client;
use crate::http::outside::Outside;
use crate::http::server::{Connections, Routes, Server, listen};
use crate::process::Claims;
use crate::settings::Settings;
use crate::storage::Storage;
use crate::transport::tls::{self, Trust};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;
use tokio::net::{TcpListener, TcpSocket};
use tokio::task::JoinSet;

/// How long each of the last steps of a shutdown may take.
const LAST_STEP: Duration = Duration::from_secs(1);

/// Dropping it stops the replica at once.
pub(super) struct Replica {
    pub server: Arc<Server>,
    tasks: JoinSet<()>,
    #[cfg(feature = "otlp")]
    exporter: Option<Arc<crate::http::observe::otlp::Exporter>>,
}

pub(super) fn bind(address: SocketAddr) -> Result<TcpListener, String> {
    let bound = (if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }).and_then(|socket| {
        socket.set_reuseaddr(cfg!(unix))?;
        socket.bind(address)?;
        socket.listen(8192)
    });
    bound.map_err(|error| format!("cannot listen on {address}: {error}; CHORGEN_LISTEN sets another address"))
}

/// This machine's address. Of several, it takes the one from which it reaches its peers.
fn own_address(settings: &Settings) -> Option<IpAddr> {
    let interfaces = if_addrs::get_if_addrs().ok()?.into_iter().filter(|it| !it.is_loopback() && !it.is_link_local());
    let mut own: Vec<_> = interfaces.map(|it| it.ip()).filter(|own| own.is_ipv4() || settings.listen.is_ipv6()).collect();
    own.sort_by_key(IpAddr::is_ipv6);
    let peers = settings.peers.iter().flatten().filter(|_| own.len() > 1);
    let addresses = peers.filter_map(|url| url::Url::parse(url).ok()?.socket_addrs(|| None).ok()).flatten();
    addresses.filter_map(source_for).find(|source| own.contains(source)).or(own.first().copied())
}

/// Connecting a UDP socket only picks a route, and sends nothing.
fn source_for(peer: SocketAddr) -> Option<IpAddr> {
    let socket = UdpSocket::bind(if peer.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" }).ok()?;
    socket.connect(peer).and_then(|()| socket.local_addr()).ok().map(|source| source.ip())
}

fn own_url(settings: &Settings, mut bound: SocketAddr) -> String {
    settings.advertise.clone().unwrap_or_else(|| {
        if bound.ip().is_unspecified() {
            bound.set_ip(own_address(settings).unwrap_or(std::net::Ipv4Addr::LOCALHOST.into()));
        }
        format!("{}://{bound}", settings.scheme())
    })
}

impl Replica {
    #[cfg_attr(not(feature = "durable"), expect(unused_mut))]
    pub(super) async fn start(mut service: Service, settings: Settings, listener: TcpListener) -> Result<Replica, String> {
        let (project, role) = (service.project, service.role);
        let (name, limits, security) = (project.roles[role].name, settings.limits, tls::choose(&settings)?);
        let bound = listener.local_addr().map_err(|error| error.to_string())?;
        let url = own_url(&settings, bound);
        let client = |trust| Client::new(&security, trust, limits.peer_timeout / 2);
        let outside = Arc::new(Outside::new(project, &settings, client(Trust::Public), url.clone()));
        #[cfg(feature = "durable")]
        let durable = match service.plan_durability(Some(&outside)) {
            Some(plan) => {
                Some((plan, super::durable::open_journal(&settings, &security, format!("{}/{name}", project.name), &url).await?))
            }
            None => None,
        };
        let Service { openapi, code, keeps_headers, entries, inputs, acceptors, custom, .. } = service;
        let store: Option<Arc<dyn Storage>> = match &settings.store {
            #[cfg(feature = "store")]
            Some(address) => {
                let scope = format!("{}/{name}", project.name);
                Some(crate::storage::postgres::Postgres::open(address, &security, limits.peer_timeout, scope, &url).await?)
            }
            // The settings refuse a store that is not built in.
            _ => None,
        };
        let mut tasks = JoinSet::new();
        if let Some(store) = store.clone() {
            tasks.spawn(async move { store.run().await });
        }

        let config = Config {
            advertise: Some(url.clone()),
            peers: project.roles.iter().map(|role| role.name.to_owned()).zip(settings.peers.iter().cloned()).collect(),
            token: settings.token.as_ref().map(|token| token.reveal().to_owned()),
            tls: security.clone().for_links(),
            limits,
            observer: None,
        };
        #[cfg(feature = "otlp")]
        let exporter = settings
            .otlp
            .as_ref()
            .map(|url| crate::http::observe::otlp::Exporter::new(url, client(Trust::Public), project, name));
        #[cfg(feature = "otlp")]
        let config = match exporter.clone() {
            Some(exporter) => {
                tasks.spawn(exporter.clone().run());
                Config { observer: Some(Arc::new(move |process| exporter.observe(process))), ..config }
            }
            None => config,
        };
        let node = Node::new(code, config);
        let claims = Arc::new(Claims::new(inputs.clone(), limits, store.clone()));
        node.parts().install(claims.clone(), outside.clone());
        #[cfg(feature = "durable")]
        let durable = durable.map(|(plan, journal)| plan.start(&node, &claims, journal));
        #[cfg(feature = "durable")]
        durable.iter().for_each(|durable| _ = tasks.spawn(durable.keeper.clone().run()));
        // An entry with several versions must know what its roles offer before it places a process.
        for entry in entries.iter().filter(|entry| !entry.older.is_empty()) {
            let today = project.roots[entry.root].roles.iter().map(|&role| project.roles[role].name);
            let roles = today.chain(entry.older.iter().flat_map(|older| older.roles.iter().copied()));
            node.replica().transport.with(|links| roles.filter(|role| *role != name).for_each(|role| links.discover(role)));
        }

        let server = Arc::new(Server {
            project,
            role,
            openapi,
            keeps_headers,
            node,
            routes: Routes::new(project, entries, &inputs, acceptors),
            custom: Default::default(),
            connections: Connections::new(&limits),
            bodies: Default::default(),
            calls: Default::default(),
            claims,
            outside,
            store,
            replicas: client(Trust::Deployment),
            security,
            settings,
            began: tokio::time::Instant::now(),
            #[cfg(feature = "durable")]
            durable,
        });
        if let Some(custom) = custom {
            (custom.install)(custom, &server);
        }
        tasks.spawn(listen(server.clone(), listener));
        tracing::info!(role = name, listen = %bound, url, "listening");
        Ok(Replica {
            server,
            tasks,
            #[cfg(feature = "otlp")]
            exporter,
        })
    }

    /// The port stays open throughout: running instances still need their links, inputs and outsiders.
    pub(super) async fn drain(&self) {
        let server = &self.server;
        let durable = async {
            #[cfg(feature = "durable")]
            if let Some(durable) = &server.durable {
                durable.keeper.drain().await;
            }
        };
        tokio::join!(durable, server.node.drain(server.settings.limits.grace));
        let _ = tokio::time::timeout(2 * LAST_STEP, async { tokio::join!(server.outside.settle(), server.calls.settle()) }).await;
        let _ = tokio::time::timeout(LAST_STEP, server.connections.close()).await;
        if let Some(store) = &server.store {
            let _ = tokio::time::timeout(LAST_STEP, store.close()).await;
        }
        #[cfg(feature = "otlp")]
        if let Some(exporter) = &self.exporter {
            let _ = tokio::time::timeout(LAST_STEP, exporter.flush()).await;
        }
    }
}

impl Drop for Replica {
    fn drop(&mut self) {
        self.tasks.abort_all();
        self.server.node.stop();
        #[cfg(feature = "durable")]
        self.server.durable.iter().for_each(|durable| durable.keeper.halt());
    }
}
