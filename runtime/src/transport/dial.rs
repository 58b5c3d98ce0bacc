//! Finding replicas and keeping connections to them: DNS, TCP, TLS and the HTTP upgrade.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};
use url::{Host, Position, Url};

use super::connection::{Greeted, closed, within};
use super::links::Links;
use super::replicas::Target;
use super::{Stream, Transport, until};
use crate::wire::Address;

/// Where a role takes links, below its URL.
pub const LINK_PATH: &str = "/-/link";
/// The value of the `Upgrade` header.
pub const LINK_PROTOCOL: &str = "chorgen";

const FIRST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);
const RESOLVE_EVERY: Duration = Duration::from_secs(1);
const ANSWER_BYTES: usize = 16 << 10;

fn parse(url: &str) -> io::Result<Url> {
    let parsed = Url::parse(url).map_err(io::Error::other)?;
    if matches!(parsed.scheme(), "http" | "https") { Ok(parsed) } else { Err(io::Error::other("it is not an HTTP URL")) }
}

fn host(url: &Url) -> String {
    match url.host() {
        Some(Host::Ipv6(address)) => address.to_string(),
        _ => url.host_str().unwrap_or_default().to_owned(),
    }
}

async fn resolve(url: &str) -> io::Result<Vec<SocketAddr>> {
    let url = parse(url)?;
    let mut sockets: Vec<_> = tokio::net::lookup_host((host(&url), url.port_or_known_default().unwrap_or(80))).await?.collect();
    sockets.sort();
    sockets.dedup();
    Ok(sockets)
}

/// Reads the answer to the upgrade, and returns the bytes after it.
async fn read_answer(stream: &mut Box<dyn Stream>) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(1024);
    while bytes.len() < ANSWER_BYTES {
        if stream.read_buf(&mut bytes).await? == 0 {
            return Err(closed());
        }
        let mut headers = [httparse::EMPTY_HEADER; 100];
        let mut answer = httparse::Response::new(&mut headers);
        let httparse::Status::Complete(length) = answer.parse(&bytes).map_err(|_| io::Error::other("it does not speak HTTP"))?
        else {
            continue;
        };
        return match answer.code.unwrap_or_default() {
            101 => Ok(bytes.split_off(length)),
            code @ (401 | 403) => Err(io::Error::other(format!("it answered {code}: do both have the same CHORGEN_TOKEN?"))),
            code => Err(io::Error::other(format!("it answered {code} instead of upgrading the connection"))),
        };
    }
    Err(io::Error::other("its answer is too long"))
}

impl Transport {
    async fn connect(&self, url: &Url, socket: SocketAddr) -> io::Result<Box<dyn Stream>> {
        if let Some(network) = &self.dialling.network {
            return network(socket);
        }
        let connection = TcpStream::connect(socket).await?;
        connection.set_nodelay(true)?;
        match (url.scheme(), &self.dialling.tls) {
            ("https", Some(tls)) => tls(host(url), connection).await,
            ("https", None) => Err(io::Error::other("its URL is https, and this replica has no TLS settings")),
            _ => Ok(Box::new(connection)),
        }
    }

    async fn dial(self: &Arc<Self>, url: &str, socket: SocketAddr, role: &str) -> io::Result<Greeted> {
        let url = parse(url)?;
        within(self.handshake_timeout(), async {
            let mut stream = self.connect(&url, socket).await?;
            let (path, authority) = (url.path().trim_end_matches('/'), &url[Position::BeforeHost..Position::AfterPort]);
            let token =
                self.dialling.token.as_ref().map(|token| format!("Authorization: Bearer {token}\r\n")).unwrap_or_default();
            let upgrade = format!("Connection: Upgrade\r\nUpgrade: {LINK_PROTOCOL}\r\n");
            stream
                .write_all(format!("GET {path}{LINK_PATH} HTTP/1.1\r\nHost: {authority}\r\n{upgrade}{token}\r\n").as_bytes())
                .await?;
            stream.flush().await?;
            let read = read_answer(&mut stream).await?;
            self.shake_hands(stream, &read, Some(role)).await
        })
        .await
    }

    fn note_trouble(self: &Arc<Self>, role: &str, url: &str, error: &io::Error) {
        let trouble = format!("{url}: {error}");
        if self.with(|links| links.note_trouble(role, &trouble)) {
            tracing::debug!(peer = role, "cannot reach {trouble}");
        }
    }
}

/// Follows the addresses of a role's URLs. A name that fails to resolve keeps the addresses that it had.
pub(super) async fn discover(transport: Arc<Transport>, role: String) {
    let urls = transport.dialling.peers.get(&role).cloned().unwrap_or_default();
    let mut known = vec![Vec::new(); urls.len()];
    while !transport.with(|links| links.is_leaving()) {
        for (url, sockets) in urls.iter().zip(&mut known) {
            match within(transport.handshake_timeout(), resolve(url)).await {
                Ok(found) => *sockets = found.into_iter().map(|socket| Target { url: url.clone(), socket }).collect(),
                Err(error) => transport.note_trouble(&role, url, &error),
            }
        }
        for (target, endpoint) in transport.with(|links| links.set_targets(&role, known.concat())) {
            transport.spawn(keep(transport.clone(), role.clone(), target, endpoint));
        }
        transport.dials_changed.notify_waiters();
        sleep(if known.iter().any(Vec::is_empty) { LONGEST_PAUSE } else { RESOLVE_EVERY }).await;
    }
}

/// Keeps a link to whichever replica answers at one of a role's addresses.
async fn keep(transport: Arc<Transport>, role: String, target: Target, endpoint: u64) {
    let mut pause = Duration::ZERO;
    loop {
        let turn = |links: &mut Links| match links.is_connected(&role, endpoint) {
            Some(true) => None,
            Some(false) if !links.is_leaving() => Some(Some(links.next_serial())),
            _ => Some(None),
        };
        let Some(dial) = until(&transport.links_changed, || transport.with(turn)).await else { return };
        let hurry = transport.hurry.notified();
        let greeted = transport
            .dial(&target.url, target.socket, &role)
            .await
            .inspect_err(|error| transport.note_trouble(&role, &target.url, error));
        transport.with(|links| links.dialled(&role, endpoint, dial, greeted.as_ref().ok().map(|greeted| greeted.far.id)));
        transport.dials_changed.notify_waiters();
        pause = if greeted.is_ok_and(|greeted| greeted.up) { Duration::ZERO } else { longer(pause) };
        if !pause.is_zero() {
            sleep(FIRST_PAUSE).await;
            _ = timeout(pause - FIRST_PAUSE, hurry).await;
        }
    }
}

fn longer(pause: Duration) -> Duration {
    (pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE)
}

/// Keeps a connection to one replica, at its own URL or else among its role's, until the link is given up.
pub(super) async fn reach(transport: Arc<Transport>, far: Address, epoch: u64) {
    // `None` once there is no link to keep, else whether it is up and whether the replica has ever said hello.
    let look = |links: &mut Links| {
        let remote = links.remotes.get(&far.id).filter(|remote| remote.epoch == epoch && !links.is_leaving())?;
        Some((remote.link.is_up(), remote.entries.is_some()))
    };
    let (mut pause, mut dialler) = (Duration::ZERO, false);
    loop {
        let down = until(&transport.links_changed, || Some(transport.with(look)).filter(|link| !link.is_some_and(|(up, _)| up)));
        let Some((_, greeted)) = down.await else { return };
        // Whoever made the last connection goes first, since two at once would replace each other.
        let wait = if greeted && !dialler { LONGEST_PAUSE.min(transport.timeout / 10) } else { pause };
        if !wait.is_zero() {
            sleep(wait).await;
        }
        if transport.with(look).is_none_or(|(up, _)| up) {
            dialler = false;
            continue;
        }
        dialler = dial_replica(&transport, &far).await;
        pause = if dialler { Duration::ZERO } else { longer(pause) };
        if !dialler {
            transport.with(|links| {
                links.discover(&far.role);
                let remote = links.remotes.get_mut(&far.id).filter(|remote| greeted || !remote.address.url.is_empty());
                remote.into_iter().for_each(|remote| remote.unreachable = !remote.link.is_up());
            });
            transport.dials_changed.notify_waiters();
        }
    }
}

async fn dial_replica(transport: &Arc<Transport>, far: &Address) -> bool {
    for socket in within(transport.handshake_timeout(), resolve(&far.url)).await.unwrap_or_default() {
        match transport.dial(&far.url, socket, &far.role).await {
            Ok(greeted) if greeted.far.id == far.id => return greeted.up,
            Ok(other) => transport.with(|links| links.lose_predecessors(&other.far)),
            Err(error) => tracing::debug!(peer = %far.role, "cannot reach {}: {error}", far.url),
        }
    }
    false
}
