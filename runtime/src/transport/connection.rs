//! One connection of a link: its handshake, then one task that reads and writes.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use bytes::{Buf, Bytes};
use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::link::{ConnectionId, Resumed};
use super::links::{Links, Outlet, Remote};
use super::{Stream, Transport};
use crate::sync::lock;
use crate::wire::{Address, Builder, Decoder, Header, IdMap, Malformed, NodeId, Record};

/// After this many reads in a row, the task writes and lets others run.
const READS_IN_A_ROW: usize = 8;
const PIECES_IN_A_WRITE: usize = 64;
const HANDSHAKE_BYTES: usize = 1 << 20;

/// Who answered, and whether the connection became the link's.
pub(super) struct Greeted {
    pub far: Address,
    pub up: bool,
}

impl Transport {
    /// Takes a connection that a peer has opened and whose token has been checked.
    pub fn serve(self: &Arc<Self>, stream: Box<dyn Stream>, already_read: &[u8]) {
        let (transport, already_read) = (self.clone(), already_read.to_vec());
        self.spawn(async move {
            if let Err(error) = within(transport.handshake_timeout(), transport.shake_hands(stream, &already_read, None)).await {
                tracing::debug!("turned a link away: {error}");
            }
        });
    }

    /// Short enough to try again before the peer is given up.
    pub(super) fn handshake_timeout(&self) -> Duration {
        self.timeout / 3
    }

    pub(super) async fn shake_hands(
        self: &Arc<Self>,
        mut stream: Box<dyn Stream>,
        read: &[u8],
        role: Option<&str>,
    ) -> io::Result<Greeted> {
        let mut decoder = Decoder::default();
        decoder.space().extend_from_slice(read);
        let opening = self.with(|links| (!links.is_leaving()).then(|| (links.next_serial(), links.hello())));
        let (id, hello) = opening.ok_or_else(|| io::Error::other("this replica is exiting"))?;
        write_record(&mut stream, &hello).await?;
        let Record::Hello(hello) = read_record(&mut stream, &mut decoder).await? else {
            return Err(Malformed("it did not say hello").into());
        };
        let far = hello.address.clone();
        if role.is_some_and(|role| role != &*far.role) {
            return Err(io::Error::other(format!("it is a replica of {}", far.role)));
        }
        if let Some(offer) = self.with(|links| links.greet(id, *hello)).map_err(io::Error::other)? {
            write_record(&mut stream, &Record::Resume(offer)).await?;
        }
        let Record::Resume(resume) = read_record(&mut stream, &mut decoder).await? else {
            return Err(Malformed("it did not say where the link stands").into());
        };
        let resumed = self.with(|links| links.resume(id, far.id, resume, &mut decoder));
        match resumed {
            Resumed::Up => Connection::start(self, id, far.clone(), stream, decoder),
            Resumed::Refused(Some(answer)) => write_record(&mut stream, &Record::Resume(answer)).await?,
            Resumed::Refused(None) | Resumed::Forgotten => {}
        }
        Ok(Greeted { far, up: resumed == Resumed::Up })
    }
}

pub(super) async fn within<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    tokio::time::timeout(limit, work).await.unwrap_or_else(|_| Err(io::Error::new(io::ErrorKind::TimedOut, "it did not answer")))
}

pub(super) fn closed() -> io::Error {
    io::Error::new(io::ErrorKind::UnexpectedEof, "the connection was closed")
}

async fn write_record(stream: &mut Box<dyn Stream>, record: &Record) -> io::Result<()> {
    stream.write_all(&Builder::lone(record)).await?;
    stream.flush().await
}

async fn read_record(stream: &mut Box<dyn Stream>, decoder: &mut Decoder) -> io::Result<Record> {
    let mut records = Vec::new();
    while decoder.next(&mut records)?.is_none() {
        if decoder.expected() > HANDSHAKE_BYTES {
            return Err(Malformed("it does not speak the link format").into());
        } else if stream.read_buf(decoder.space()).await? == 0 {
            return Err(closed());
        }
    }
    records.pop().ok_or(Malformed("its handshake is empty").into())
}

struct Connection {
    transport: Arc<Transport>,
    id: ConnectionId,
    far: Address,
    /// Locked before the links, never after.
    socket: Mutex<Socket>,
}

struct Socket {
    stream: Box<dyn Stream>,
    out: VecDeque<Bytes>,
    unflushed: bool,
    task: Waker,
}

impl Socket {
    fn poll_write(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while let Some(first) = self.out.front() {
            let mut written = if self.out.len() == 1 {
                ready!(Pin::new(&mut self.stream).poll_write(context, first))?
            } else {
                let pieces: Vec<_> = self.out.iter().take(PIECES_IN_A_WRITE).map(|piece| IoSlice::new(piece)).collect();
                ready!(Pin::new(&mut self.stream).poll_write_vectored(context, &pieces))?
            };
            if written == 0 {
                return Poll::Ready(Err(closed()));
            }
            self.unflushed = true;
            while let Some(piece) = self.out.front_mut().filter(|_| written > 0) {
                let step = written.min(piece.len());
                piece.advance(step);
                written -= step;
                if piece.is_empty() {
                    self.out.pop_front();
                }
            }
        }
        if self.unflushed {
            ready!(Pin::new(&mut self.stream).poll_flush(context))?;
            self.unflushed = false;
        }
        Poll::Ready(Ok(()))
    }
}

impl Connection {
    /// It is an outlet at once, since a long computation may come before its task's first turn.
    fn start(transport: &Arc<Transport>, id: ConnectionId, far: Address, stream: Box<dyn Stream>, decoder: Decoder) {
        let socket = Mutex::new(Socket { stream, out: VecDeque::new(), unflushed: false, task: Waker::noop().clone() });
        let connection = Arc::new(Connection { transport: transport.clone(), id, far, socket });
        let outlet = Arc::downgrade(&connection) as Weak<dyn Outlet>;
        _ = transport.with(|links| connection.remote(&mut links.remotes).map(|remote| remote.outlet = Some(outlet)));
        transport.spawn(connection.run(decoder));
    }

    fn remote<'a>(&self, remotes: &'a mut IdMap<NodeId, Remote>) -> io::Result<&'a mut Remote> {
        let remote = remotes.get_mut(&self.far.id).filter(|remote| remote.link.uses(self.id));
        remote.ok_or_else(|| io::Error::other("the link no longer uses the connection"))
    }

    async fn run(self: Arc<Self>, mut decoder: Decoder) {
        let task = poll_fn(|context| Poll::Ready(context.waker().clone())).await;
        lock(&self.socket).task = task;
        let mut records = Vec::new();
        let error =
            poll_fn(|context| self.turn(context, &mut decoder, &mut records).err().map_or(Poll::Pending, Poll::Ready)).await;
        tracing::debug!(peer = %self.far.role, "a connection has ended: {error}");
        self.transport.with(|links| {
            let Some(remote) = links.remotes.get_mut(&self.far.id) else { return };
            // Resending what could not be understood would never end.
            if error.get_ref().is_some_and(|inner| inner.is::<Malformed>()) && remote.link.uses(self.id) {
                return links.lose(self.far.id, &error.to_string());
            }
            remote.link.disconnect(self.id, &mut decoder);
            links.note_change();
        });
    }

    fn turn(&self, context: &mut Context<'_>, decoder: &mut Decoder, records: &mut Vec<Record>) -> io::Result<()> {
        let (mut socket, mut read) = (lock(&self.socket), 0);
        for round in 0.. {
            while let Some(header) = decoder.next(records)? {
                self.deliver(header, records)?;
            }
            if round == READS_IN_A_ROW {
                context.waker().wake_by_ref();
                break;
            }
            match pin!(socket.stream.read_buf(decoder.space())).poll(context)? {
                Poll::Ready(0) => return Err(closed()),
                Poll::Ready(bytes) => read += bytes,
                Poll::Pending => break,
            }
        }
        self.write(&mut socket, context, read)
    }

    fn deliver(&self, header: Header, records: &mut Vec<Record>) -> io::Result<()> {
        let accept = |links: &mut Links| {
            let remote = self.remote(&mut links.remotes)?;
            remote.link.receive(header)?;
            if !remote.link.is_congested() {
                remote.unblock();
            }
            io::Result::Ok(!links.news.is_empty())
        };
        // Otherwise the link's next connection could overtake this batch.
        let _delivery = lock(&self.transport.delivery);
        if self.transport.change(accept).0? {
            self.transport.announce();
        }
        let (receiver, mut has_news) = (self.transport.receiver.upgrade().ok_or_else(closed)?, false);
        while let Some(end) = records.iter().position(Record::is_notice) {
            receiver.receive(&self.far, records.drain(..end));
            has_news |= self.transport.change(|links| links.take_notice(self.far.id, &records.remove(0))).1;
        }
        receiver.receive(&self.far, records.drain(..));
        if has_news {
            self.transport.announce();
        }
        Ok(())
    }

    fn write(&self, socket: &mut Socket, context: &mut Context<'_>, read: usize) -> io::Result<()> {
        let free = socket.poll_write(context)?.is_ready();
        self.transport.with(|links| {
            let remote = self.remote(&mut links.remotes)?;
            if !remote.task.as_ref().is_some_and(|task| task.will_wake(context.waker())) {
                remote.task = Some(context.waker().clone());
            }
            if read > 0 {
                remote.link.hear(links.now);
                links.bytes_received += read as u64;
            }
            if free {
                remote.link.transmit(&mut socket.out, links.now);
                links.bytes_sent += socket.out.iter().map(|piece| piece.len() as u64).sum::<u64>();
            }
            io::Result::Ok(())
        })?;
        if free && !socket.out.is_empty() {
            _ = socket.poll_write(context)?;
            if self.transport.busy_poll.begins() {
                self.transport.spawn(self.transport.busy_poll.clone().keep());
            }
        }
        Ok(())
    }
}

impl Outlet for Connection {
    /// The task meets any error again when it runs.
    fn flush(&self) {
        if let Ok(mut socket) = self.socket.try_lock() {
            let task = socket.task.clone();
            _ = self.write(&mut socket, &mut Context::from_waker(&task), 0);
            task.wake();
        }
    }
}
