//! A connection's bytes are batches: a header, records, then the records' large byte strings.

use std::collections::VecDeque;

use bytes::{Buf, BufMut, Bytes, BytesMut};

use super::{Malformed, Record, codec};

/// No setting allows a larger message.
pub(crate) const MESSAGE_CEILING: usize = 1 << 30;
const BATCH_CEILING: usize = MESSAGE_CEILING + (64 << 20);
const HEADER_BYTES: usize = 24;
const READ_BYTES: usize = 64 << 10;
/// A header alone makes the decoder set aside no more than this.
const RESERVE_BYTES: usize = 80 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    inline: usize,
    apart: usize,
    /// From 1 for batches that are resent until acknowledged, and 0 for others.
    pub sequence: u64,
    /// How many numbered batches the sender has received.
    pub acknowledged: u64,
}

impl Header {
    fn peek(mut bytes: &[u8]) -> Option<Header> {
        (bytes.len() >= HEADER_BYTES).then(|| Header {
            inline: bytes.get_u32_le() as usize,
            apart: bytes.get_u32_le() as usize,
            sequence: bytes.get_u64_le(),
            acknowledged: bytes.get_u64_le(),
        })
    }

    pub fn size(&self) -> usize {
        HEADER_BYTES.saturating_add(self.inline).saturating_add(self.apart)
    }
}

/// The batch that is being filled.
pub(crate) struct Builder {
    inline: Vec<u8>,
    blobs: VecDeque<Bytes>,
}

impl Default for Builder {
    fn default() -> Self {
        Builder { inline: vec![0; HEADER_BYTES], blobs: VecDeque::new() }
    }
}

impl Builder {
    /// The bytes of a batch with only this record, which is not resent.
    pub fn lone(record: &Record) -> Bytes {
        let mut builder = Builder::default();
        builder.push(record);
        builder.seal(0, 0).head
    }

    pub fn push(&mut self, record: &Record) {
        codec::append(record, &mut self.inline, &mut self.blobs).expect("postcard encodes every record");
    }

    /// Not counting the header.
    pub fn size(&self) -> usize {
        self.inline.len() - HEADER_BYTES + self.blobs.iter().map(Bytes::len).sum::<usize>()
    }

    pub fn seal(&mut self, sequence: u64, acknowledged: u64) -> Sealed {
        let (size, inline) = (self.size(), self.inline.len() - HEADER_BYTES);
        let mut header = &mut self.inline[..HEADER_BYTES];
        header.put_u32_le(inline as u32);
        header.put_u32_le((size - inline) as u32);
        header.put_u64_le(sequence);
        header.put_u64_le(acknowledged);
        let head = Bytes::copy_from_slice(&self.inline);
        self.inline.truncate(HEADER_BYTES);
        Sealed { head, blobs: std::mem::take(&mut self.blobs), size: HEADER_BYTES + size }
    }
}

pub(crate) struct Sealed {
    head: Bytes,
    blobs: VecDeque<Bytes>,
    pub size: usize,
}

impl Sealed {
    /// Adds the batch's bytes to `out`, without the first `skip`.
    pub fn write(&self, mut skip: usize, out: &mut VecDeque<Bytes>) {
        for piece in std::iter::once(&self.head).chain(&self.blobs) {
            if skip < piece.len() {
                out.push_back(piece.slice(skip..));
            }
            skip = skip.saturating_sub(piece.len());
        }
    }

    pub fn into_records(self, records: &mut Vec<Record>) {
        read_records(&self.head[HEADER_BYTES..], self.blobs, records).expect("a batch of our own decodes");
    }
}

fn read_records(mut inline: &[u8], mut blobs: VecDeque<Bytes>, records: &mut Vec<Record>) -> Result<(), Malformed> {
    while !inline.is_empty() {
        records.push(codec::take(&mut inline, &mut blobs)?);
    }
    if blobs.is_empty() { Ok(()) } else { Err(Malformed("a batch has bytes that belong to no record")) }
}

/// Cuts a connection's bytes into batches. It never panics, whatever they are.
#[derive(Default)]
pub(crate) struct Decoder {
    buffer: BytesMut,
}

impl Decoder {
    /// The size of the next batch, or 0 before its header has come.
    pub fn expected(&self) -> usize {
        Header::peek(&self.buffer).map_or(0, |header| header.size())
    }

    /// The buffer to append to, with room for a read, or for the whole of a large batch.
    pub fn space(&mut self) -> &mut BytesMut {
        let missing = self.expected().saturating_sub(self.buffer.len());
        let room = self.buffer.capacity() - self.buffer.len();
        if missing > READ_BYTES {
            if room < missing.min(RESERVE_BYTES / 2) {
                self.buffer.reserve(missing.min(RESERVE_BYTES) + READ_BYTES);
            }
        } else if room < READ_BYTES / 4 {
            self.buffer.reserve(READ_BYTES);
        }
        &mut self.buffer
    }

    /// Adds the records of the next batch to `records`, if all of it is here.
    pub fn next(&mut self, records: &mut Vec<Record>) -> Result<Option<Header>, Malformed> {
        let Some(header) = Header::peek(&self.buffer) else { return Ok(None) };
        let (size, records_end) = (header.size(), HEADER_BYTES.saturating_add(header.inline));
        if size > BATCH_CEILING {
            return Err(Malformed("a batch is too long"));
        } else if self.buffer.len() < size {
            return Ok(None);
        }
        if header.apart == 0 {
            read_records(&self.buffer[HEADER_BYTES..size], VecDeque::new(), records)?;
            self.buffer.advance(size);
        } else {
            let batch = self.buffer.split_to(size).freeze();
            read_records(&batch[HEADER_BYTES..records_end], [batch.slice(records_end..)].into(), records)?;
        }
        if size > 4 * READ_BYTES {
            // What follows must not keep the large allocation alive.
            self.buffer = BytesMut::from(&self.buffer[..]);
        }
        Ok(Some(header))
    }

    /// What has come of batch `sequence`, if the connection was cut within it.
    pub fn take_partial(&mut self, sequence: u64) -> BytesMut {
        let within = Header::peek(&self.buffer).is_some_and(|next| next.sequence == sequence && self.buffer.len() < next.size());
        if within { std::mem::take(&mut self.buffer) } else { BytesMut::new() }
    }

    /// Puts back what an earlier connection brought of the next batch.
    pub fn prepend(&mut self, mut partial: BytesMut) {
        if !partial.is_empty() {
            partial.extend_from_slice(&self.buffer);
            self.buffer = partial;
        }
    }
}
