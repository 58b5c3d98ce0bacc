//! A caller's stream, as hyper sees it. It notes progress, and tells a caller that has gone from one that has only closed
//! its sending side.
//!
//! Those two look alike until something is written to them. So the first bytes of the answer, which are always the same,
//! are sent early, one at a time. A caller that has gone resets the connection, and the next byte fails.

use super::connection::Caller;
use crate::transport::Stream;
use std::io::Result;
use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Sleep;

/// How every answer begins.
const OPENING: &[u8] = b"HTTP/1.";
/// The pause after the first early byte. Each further one is four times as long.
const FIRST_PAUSE: Duration = Duration::from_millis(20);

pub(super) struct Watched<'a> {
    pub stream: Box<dyn Stream>,
    caller: &'a Caller,
    /// A byte that was read in looking for the end.
    ahead: Option<u8>,
    /// How many bytes of the next answer have been sent.
    early: usize,
    /// Once the caller has stopped sending: the time until the next early byte.
    pause: Option<Pin<Box<Sleep>>>,
}

impl Watched<'_> {
    pub(super) fn new(stream: Box<dyn Stream>, caller: &Caller) -> Watched<'_> {
        Watched { stream, caller, ahead: None, early: 0, pause: None }
    }

    /// Ready when the caller has stopped sending, and no request of its is left to read.
    fn poll_end(&mut self, context: &mut Context<'_>) -> Poll<()> {
        if self.ahead.is_none() {
            let mut byte = [0];
            let mut buffer = ReadBuf::new(&mut byte);
            let _an_error_is_an_end_too = ready!(Pin::new(&mut *self.stream).poll_read(context, &mut buffer));
            let Some(&byte) = buffer.filled().first() else { return Poll::Ready(()) };
            self.ahead = Some(byte);
            // hyper may be waiting for just this byte.
            context.waker().wake_by_ref();
        }
        Poll::Pending
    }

    /// Ready with an error if the caller has gone.
    fn poll_gone(&mut self, context: &mut Context<'_>) -> Poll<Result<()>> {
        while self.early < OPENING.len() {
            match &mut self.pause {
                Some(pause) => ready!(pause.as_mut().poll(context)),
                None => ready!(self.poll_end(context)),
            }
            let written = ready!(Pin::new(&mut *self.stream).poll_write(context, &OPENING[self.early..][..1]))?;
            self.pause = Some(Box::pin(tokio::time::sleep(FIRST_PAUSE * 4u32.pow(self.early as u32))));
            self.early += written;
        }
        Poll::Pending
    }
}

/// Reads are no progress, or a head that trickles in could hold a connection for ever.
impl AsyncRead for Watched<'_> {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        let Some(byte) = self.ahead.take() else { return Pin::new(&mut *self.stream).poll_read(context, buffer) };
        buffer.put_slice(&[byte]);
        let _the_next_read_finds_an_error_again = Pin::new(&mut *self.stream).poll_read(context, buffer);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Watched<'_> {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        let sent = self.early.min(bytes.len());
        self.early -= sent;
        let written = if sent > 0 { Ok(sent) } else { ready!(Pin::new(&mut *self.stream).poll_write(context, bytes)) };
        self.caller.progressed.store(true, Relaxed);
        Poll::Ready(written)
    }

    /// hyper calls this whenever it has run and has nothing left to write, so here the next byte is an answer's first.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        if self.caller.busy.load(Relaxed) {
            let _still_there = self.poll_gone(context)?;
        }
        Pin::new(&mut *self.stream).poll_flush(context)
    }

    /// The stream outlives hyper's use of it, as a link or to linger.
    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        Pin::new(&mut *self.stream).poll_flush(context)
    }
}
