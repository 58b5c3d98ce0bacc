//! Drives one connection. A request sets no timer: one timer for the connection looks now and then for progress.

use super::Server;
use super::watched::Watched;
use crate::transport::Stream;
use http_body_util::Either;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use std::convert::Infallible;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed, Ordering::SeqCst};
use std::task::Poll;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};

/// The most that a request's head may take.
const HEAD_BYTES: usize = 128 << 10;
/// How long a connection above the limit may stay without asking anything.
const CROWDED_PATIENCE: Duration = Duration::from_secs(2);
/// How long the rest of a refused body is discarded, so that its sender gets to read the refusal.
const LINGER: Duration = Duration::from_secs(5);
/// How often progress is looked for within one idle timeout.
const LOOKS: u32 = 4;

/// What a connection and its requests tell each other.
#[derive(Default)]
pub(super) struct Caller {
    pub may_link: bool,
    /// Whether the connection is above the limit.
    pub crowded: bool,
    /// Set when the answer is a link's upgrade.
    pub linked: AtomicBool,
    /// Whether a request waits for its answer.
    pub busy: AtomicBool,
    pub progressed: AtomicBool,
}

pub(super) async fn serve(server: &Arc<Server>, socket: TcpStream, crowded: bool) {
    let patience = if crowded { CROWDED_PATIENCE } else { server.settings.limits.idle_timeout };
    let _only_slower_without = socket.set_nodelay(true);
    let Ok(Ok(accepted)) = timeout(patience, server.security.accept(socket)).await else { return };
    let caller = &Caller { may_link: accepted.may_link, crowded, ..Caller::default() };
    let service = hyper::service::service_fn(|request: http::Request<hyper::body::Incoming>| async {
        caller.busy.store(true, Relaxed);
        let response = server.answer(caller, request.map(Either::Left)).await;
        caller.busy.store(false, Relaxed);
        Ok::<_, Infallible>(response)
    });
    let watched = TokioIo::new(Watched::new(accepted.stream, caller));
    let mut builder = http1::Builder::new();
    builder.writev(false).max_buf_size(HEAD_BYTES).keep_alive(!crowded).half_close(true);
    let mut connection = builder.serve_connection(watched, service);
    let ended = {
        let (mut look, mut closing) =
            (pin!(tokio::time::sleep(patience / LOOKS)), pin!(server.connections.on_closing.notified()));
        let (mut fresh, mut closed, mut idle_looks) = (true, false, 0);
        std::future::poll_fn(|context| {
            // The task's waker never changes, so these two need polling only to register it.
            if std::mem::take(&mut fresh) {
                let _ = (closing.as_mut().poll(context), look.as_mut().poll(context));
            }
            if server.connections.closing.load(SeqCst) && !std::mem::replace(&mut closed, true) {
                Pin::new(&mut connection).graceful_shutdown();
            }
            if let Poll::Ready(ended) = Pin::new(&mut connection).poll(context) {
                return Poll::Ready(!closed && !ended.is_err_and(|error| !error.is_parse()));
            }
            if look.is_elapsed() {
                let active = caller.progressed.swap(false, Relaxed) || caller.busy.load(Relaxed);
                idle_looks = if active { 0 } else { idle_looks + 1 };
                look.as_mut().reset(Instant::now() + patience / LOOKS);
                let _ = look.as_mut().poll(context);
            }
            if idle_looks < LOOKS { Poll::Pending } else { Poll::Ready(false) }
        })
        .await
    };
    let parts = connection.into_parts();
    let mut stream = parts.io.into_inner().stream;
    if caller.linked.load(Relaxed) {
        server.node.serve(stream, &parts.read_buf);
    } else if ended {
        drop(parts.read_buf);
        let _gone_either_way = timeout(LINGER, Box::pin(discard(&mut stream))).await;
    }
}

/// Closing a socket with unread bytes resets it, and the caller would lose the answer.
async fn discard(stream: &mut Box<dyn Stream>) -> std::io::Result<()> {
    stream.shutdown().await?;
    let mut scrap = [0; 4096];
    while stream.read(&mut scrap).await? > 0 {}
    Ok(())
}
