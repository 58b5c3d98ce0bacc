//! Reads a request's body as JSON text, within the limits on its size, its depth and its time.

use crate::http::answer::Problem;
use crate::json::{self, Invalid};
use crate::settings::Limits;
use bytes::Bytes;
use futures_util::FutureExt;
use http::StatusCode;
use http_body_util::{BodyExt, Either};
use hyper::body::Body as _;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A body straight from the connection, or one that has passed through the user's layers.
pub(super) type Body = Either<hyper::body::Incoming, axum::body::Body>;

/// All unfinished bodies together may hold as much as this many of the largest size.
const LARGEST_AT_ONCE: usize = 16;
/// A low limit on one body should not lower the number of callers as well.
const SMALLEST_BUDGET: usize = 64 << 20;

/// The bytes of all bodies that are still arriving.
#[derive(Default)]
pub(crate) struct Budget(AtomicUsize);

struct Share<'a> {
    budget: &'a Budget,
    bytes: usize,
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        self.budget.0.fetch_sub(self.bytes, Relaxed);
    }
}

/// An empty body stands for `{}`.
pub(super) async fn read(mut body: Body, limits: &Limits, budget: &Budget) -> Result<Bytes, Problem> {
    if body.size_hint().lower() > limits.body_bytes as u64 {
        return Err(too_large(limits));
    }
    // A small body has arrived with its head, and needs no timer and no copy.
    let first = next(&mut body).now_or_never().transpose()?;
    let mut text = match first {
        Some(None) => Bytes::new(),
        Some(Some(whole)) if body.is_end_stream() && whole.len() <= limits.body_bytes => whole,
        _ => {
            let rest = Box::pin(tokio::time::timeout(limits.body_timeout, gather(first.flatten(), body, limits, budget))).await;
            let late = |_| format!("the body did not arrive within {:?}", limits.body_timeout);
            rest.map_err(|elapsed| Problem::new(StatusCode::REQUEST_TIMEOUT, late(elapsed)))??
        }
    };
    match text[..] {
        [0xFF, 0xFE, ..] => text = from_utf16(&text[2..], u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] => text = from_utf16(&text[2..], u16::from_be_bytes)?,
        _ => {}
    }
    let found = json::body(&text, limits.json_depth)?;
    Ok(if std::ptr::eq(found, &*text) { text } else { Bytes::copy_from_slice(found) })
}

async fn next(body: &mut Body) -> Result<Option<Bytes>, Invalid> {
    let frame = body.frame().await.transpose().map_err(|error| Invalid::new("", format!("cannot read the body: {error}")))?;
    Ok(frame.map(|frame| frame.into_data().unwrap_or_default()))
}

async fn gather(first: Option<Bytes>, mut body: Body, limits: &Limits, budget: &Budget) -> Result<Bytes, Problem> {
    let (mut text, mut share, mut chunk) = (Vec::new(), Share { budget, bytes: 0 }, Some(first.unwrap_or_default()));
    while let Some(bytes) = chunk {
        share.bytes += bytes.len();
        let all = budget.0.fetch_add(bytes.len(), Relaxed) + bytes.len();
        if share.bytes > limits.body_bytes {
            return Err(too_large(limits));
        } else if all > limits.body_bytes.saturating_mul(LARGEST_AT_ONCE).max(SMALLEST_BUDGET) {
            return Err(Problem::unavailable("too many large bodies are arriving at once"));
        }
        text.extend_from_slice(&bytes);
        drop(bytes);
        chunk = next(&mut body).await?;
    }
    Ok(text.into())
}

fn too_large(limits: &Limits) -> Problem {
    Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is above the limit of {} bytes", limits.body_bytes))
}

/// Windows PowerShell writes files so.
fn from_utf16(text: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Bytes, Invalid> {
    let (units, odd) = text.as_chunks::<2>();
    let decoded =
        char::decode_utf16(units.iter().copied().map(unit)).collect::<Result<String, _>>().ok().filter(|_| odd.is_empty());
    decoded.map(Bytes::from).ok_or_else(|| Invalid::new("", "the body has the byte-order mark of UTF-16, but is not UTF-16"))
}
