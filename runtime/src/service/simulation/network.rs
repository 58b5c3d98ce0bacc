//! Connections in memory, which delay, cut, swallow and repeat bytes as a seed says.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream, duplex, split};

use super::{Weather, World};
use crate::host::Node;
use crate::transport::Stream;
use crate::wire::Decoder;

/// What holds for all connections of one run.
pub(super) struct Network {
    /// Each direction of a connection is cut after fewer bytes than this.
    cut_within: Option<u64>,
    longest_delay_millis: u64,
    buffer_bytes: usize,
}

impl Network {
    pub fn draw(weather: Weather, mut below: impl FnMut(u64) -> u64) -> Network {
        let cut_within = [Some(2_000), Some(16_000), Some(200_000)][below(3) as usize];
        Network {
            cut_within: cut_within.filter(|_| weather == Weather::Cuts || weather == Weather::Crashes && below(2) == 0),
            longest_delay_millis: [0, 3, 20, 20][below(4) as usize],
            buffer_bytes: [4 << 10, 256 << 10][below(2) as usize],
        }
    }
}

impl World {
    pub(super) fn connect(self: &Arc<Self>, node: Node) -> Box<dyn Stream> {
        let (near, far) = duplex(self.network.buffer_bytes);
        tokio::spawn(self.clone().accept(far, node));
        Box::new(near)
    }

    async fn accept(self: Arc<Self>, mut caller: DuplexStream, node: Node) -> io::Result<()> {
        let mut head = Vec::new();
        while !head.ends_with(b"\r\n\r\n") {
            head.push(caller.read_u8().await?);
        }
        caller.write_all(b"HTTP/1.1 101 Switching Protocols\r\n\r\n").await?;
        let (near, far) = duplex(self.network.buffer_bytes);
        node.serve(Box::new(far), &[]);
        let ((from_caller, mut to_caller), (from_node, mut to_node)) = (split(caller), split(near));
        let cut = tokio::select! {
            biased;
            cut = self.carry(from_caller, &mut to_node) => cut,
            cut = self.carry(from_node, &mut to_caller) => cut,
        };
        // One end may hear of the cut long after the other.
        let first: &mut (dyn AsyncWrite + Send + Unpin) = if self.below(2) == 0 { &mut to_caller } else { &mut to_node };
        first.shutdown().await?;
        self.delay().await;
        cut
    }

    async fn delay(&self) {
        match self.below(self.network.longest_delay_millis + 1) {
            0 => tokio::task::yield_now().await,
            millis => tokio::time::sleep(Duration::from_millis(millis)).await,
        }
    }

    async fn carry(&self, mut from: impl AsyncRead + Unpin, mut to: impl AsyncWrite + Unpin) -> io::Result<()> {
        let mut budget = self.network.cut_within.map_or(usize::MAX, |within| self.below(within) as usize);
        let (mut buffer, mut swallows) = (vec![0; self.network.buffer_bytes.min(budget)], false);
        while budget > 0 {
            let length = from.read(&mut buffer).await?;
            if length == 0 {
                break;
            }
            self.delay().await;
            let bytes = &buffer[..length.min(budget)];
            budget -= bytes.len();
            self.note(bytes.len());
            swallows |= self.weather == Weather::Crashes && self.below(300) == 0;
            if swallows {
                continue;
            }
            to.write_all(bytes).await?;
            if self.weather == Weather::Repeats && self.below(20) == 0 && is_one_reliable_batch(bytes) {
                self.count(|report| report.repeats += 1);
                to.write_all(bytes).await?;
            }
        }
        Ok(())
    }
}

/// A link has no checksum, so only a whole batch can be repeated without passing for other data.
fn is_one_reliable_batch(bytes: &[u8]) -> bool {
    let mut decoder = Decoder::default();
    decoder.space().extend_from_slice(bytes);
    decoder.next(&mut Vec::new()).is_ok_and(|header| header.is_some_and(|it| it.sequence != 0 && it.size() == bytes.len()))
}
