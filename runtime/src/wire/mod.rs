//! What travels on a link, and how it becomes bytes.

mod address;
mod batch;
mod codec;
mod ids;
mod record;

pub(crate) use address::Address;
pub use address::{Peer, Peers, PeersIter};
pub(crate) use batch::{Builder, Decoder, Header, MESSAGE_CEILING, Sealed};
pub use chorgen_values::blob;
#[cfg(feature = "durable")]
pub(crate) use codec::append_whole;
pub(crate) use codec::{Malformed, Payload};
pub(crate) use ids::{IdMap, Lane, NodeId, ProcessId, QueueId, mix, random};
pub use ids::{InstanceId, SessionId};
#[cfg(feature = "durable")]
pub(crate) use record::DURABLE;
pub use record::Trace;
pub(crate) use record::{Count, Hello, Record, Resume, Start, VERSION};

/// Feeds any bytes to the link decoder, in pieces of `step` bytes, and counts the records. It is here to be fuzzed.
pub fn decode_link(bytes: &[u8], step: usize) -> Option<usize> {
    let (mut decoder, mut records) = (Decoder::default(), Vec::new());
    for piece in bytes.chunks(step.max(1)) {
        decoder.space().extend_from_slice(piece);
        while decoder.next(&mut records).ok()?.is_some() {}
    }
    Some(records.len())
}
