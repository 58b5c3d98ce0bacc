//! Measures a checkout's traffic over upgraded connections and over HTTP/2 streams.
//!
//! `cargo run --release -p chorgen-runtime --example transport [SECONDS] [TRIALS]`
//!
//! Three replicas run on a thread each, with the same links and batching either way. Only the stream below differs.

use std::collections::HashMap;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use bytes::Bytes;
use chorgen_runtime::internal::{Config, Node, Peer, Process, Role, Root, Run, Stream, Tls, Traffic};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpListener, TcpStream};

const ENTRY: u64 = 1;
const AT: &str = "checkout.chor";
/// So wide that HTTP/2's own flow control never waits.
const WINDOW: u32 = 1 << 30;

#[derive(Clone, Copy, Debug)]
enum Transport {
    Upgrade,
    Http2,
}

async fn shop(process: Process) -> Run<(bool, String)> {
    let inventory = process.place("Inventory", Traffic::Reliable, AT).await?;
    let payment = process.place("Payment", Traffic::Reliable, AT).await?;
    process.launch(&inventory, 0, Traffic::Reliable, &(process.me(), &payment), AT).await?;
    process.launch(&payment, 0, Traffic::Reliable, &(process.me(), &inventory), AT).await?;
    process.send(&inventory, "", "book", AT).await?;
    Ok((process.receive(&inventory, AT).await?, process.receive(&payment, AT).await?))
}

async fn inventory(process: Process, (shop, payment): (Peer, Peer)) -> Run<()> {
    let item: String = process.receive(&shop, AT).await?;
    process.send(&payment, "", &(item.len() as i64 * 100), AT).await?;
    process.send(&shop, "", &!item.is_empty(), AT).await
}

async fn payment(process: Process, (shop, inventory): (Peer, Peer)) -> Run<()> {
    let amount: i64 = process.receive(&inventory, AT).await?;
    process.send(&shop, "", &format!("paid {amount}"), AT).await
}

/// One two-way HTTP/2 stream.
struct Http2 {
    send: h2::SendStream<Bytes>,
    receive: h2::RecvStream,
    unread: Bytes,
}

impl AsyncRead for Http2 {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        if self.unread.is_empty() {
            let data = ready!(self.receive.poll_data(context)).transpose().map_err(io::Error::other)?.unwrap_or_default();
            self.receive.flow_control().release_capacity(data.len()).map_err(io::Error::other)?;
            self.unread = data;
        }
        let length = self.unread.len().min(buffer.remaining());
        buffer.put_slice(&self.unread.split_to(length));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Http2 {
    fn poll_write(mut self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Poll::Ready(self.send.send_data(Bytes::copy_from_slice(bytes), false).map(|()| bytes.len()).map_err(io::Error::other))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

async fn dial_http2(socket: TcpStream) -> Result<Box<dyn Stream>, h2::Error> {
    let handshake =
        h2::client::Builder::new().initial_window_size(WINDOW).initial_connection_window_size(WINDOW).handshake(socket);
    let (mut client, connection) = handshake.await?;
    tokio::spawn(connection);
    let (response, send) = client.send_request(http::Request::post("http://peer/").body(()).expect("a request"), false)?;
    Ok(Box::new(Http2 { send, receive: response.await?.into_body(), unread: Bytes::new() }))
}

async fn accept_http2(socket: TcpStream) -> Result<Box<dyn Stream>, h2::Error> {
    let handshake =
        h2::server::Builder::new().initial_window_size(WINDOW).initial_connection_window_size(WINDOW).handshake(socket);
    let mut connection = handshake.await?;
    let (request, mut respond) = connection.accept().await.ok_or(h2::Reason::CANCEL)??;
    let send = respond.send_response(http::Response::new(()), false)?;
    tokio::spawn(async move { while let Some(Ok(_)) = connection.accept().await {} });
    Ok(Box::new(Http2 { send, receive: request.into_body(), unread: Bytes::new() }))
}

async fn take_link(node: Node, socket: TcpStream, transport: Transport) -> io::Result<()> {
    socket.set_nodelay(true)?;
    let mut stream: Box<dyn Stream> = match transport {
        Transport::Upgrade => Box::new(socket),
        Transport::Http2 => accept_http2(socket).await.map_err(io::Error::other)?,
    };
    let mut request = Vec::new();
    while !request.ends_with(b"\r\n\r\n") {
        request.push(stream.read_u8().await?);
    }
    stream.write_all(b"HTTP/1.1 101 Switching Protocols\r\n\r\n").await?;
    node.serve(stream, &[]);
    Ok(())
}

/// Runs a replica on a thread of its own. HTTP/2 takes the place that TLS has in a real one.
fn boot(
    role: Role,
    listener: std::net::TcpListener,
    config: Config,
    transport: Transport,
) -> io::Result<(Node, tokio::runtime::Handle)> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    let _entered = handle.enter();
    let tls: Tls = Arc::new(|_, socket| Box::pin(async { dial_http2(socket).await.map_err(io::Error::other) }));
    listener.set_nonblocking(true)?;
    let (node, listener) = (Node::new(role, Config { tls: Some(tls), ..config }), TcpListener::from_std(listener)?);
    let server = node.clone();
    std::thread::spawn(move || {
        runtime.block_on(async {
            while let Ok((socket, _)) = listener.accept().await {
                tokio::spawn(take_link(server.clone(), socket, transport));
            }
        })
    });
    Ok((node, handle.clone()))
}

/// Starts the three roles, and returns the shop.
fn deploy(transport: Transport) -> io::Result<(Node, tokio::runtime::Handle)> {
    let scheme = if matches!(transport, Transport::Http2) { "https" } else { "http" };
    let (mut peers, mut sites) = (HashMap::new(), Vec::new());
    for name in ["Shop", "Inventory", "Payment"] {
        let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
        peers.insert(name.to_owned(), vec![format!("{scheme}://{}", listener.local_addr()?)]);
        sites.push((name, listener));
    }
    let mut nodes = Vec::new();
    for (name, listener) in sites {
        let role = match (name, Role::new("transport", name, &[ENTRY])) {
            ("Inventory", role) => role.routine(0, "inventory", &["Shop"], inventory),
            ("Payment", role) => role.routine(0, "payment", &["Shop"], payment),
            (_, role) => role,
        };
        let config = Config { advertise: Some(peers[name][0].clone()), peers: peers.clone(), ..Config::default() };
        nodes.push(boot(role, listener, config, transport)?);
    }
    Ok(nodes.swap_remove(0))
}

async fn call_until(node: Node, end: Instant) -> u64 {
    let mut calls = 0;
    while Instant::now() < end {
        let running = node.start(Root { entry: ENTRY, name: "shop", ..Root::default() }, shop).expect("the shop has room");
        assert_eq!(running.await, Ok((true, "paid 400".to_owned())));
        calls += 1;
    }
    calls
}

fn rate((node, runtime): &(Node, tokio::runtime::Handle), callers: usize, length: Duration) -> f64 {
    let began = Instant::now();
    let tasks: Vec<_> = (0..callers).map(|_| runtime.spawn(call_until(node.clone(), began + length))).collect();
    let calls: u64 = tasks.into_iter().map(|task| runtime.block_on(task).expect("every call succeeds")).sum();
    calls as f64 / began.elapsed().as_secs_f64()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let length = Duration::try_from_secs_f64(arguments.next().map_or(Ok(2.0), |seconds| seconds.parse())?)?;
    let trials = arguments.next().map_or(Ok(5), |trials| trials.parse::<usize>())?.max(1);
    let transports = [Transport::Upgrade, Transport::Http2];
    let shops = [deploy(transports[0])?, deploy(transports[1])?];
    for callers in [1, 64] {
        let interleaved: Vec<_> = (0..trials).map(|_| shops.each_ref().map(|shop| rate(shop, callers, length))).collect();
        for (position, transport) in transports.iter().enumerate() {
            let mut rates: Vec<_> = interleaved.iter().map(|trial| trial[position]).collect();
            rates.sort_by(f64::total_cmp);
            println!("{callers:2} callers, {transport:?}: median {:.0} calls/s", rates[trials / 2]);
        }
    }
    Ok(())
}
