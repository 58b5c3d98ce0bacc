//! The `traceparent` header of W3C Trace Context.

use crate::process::Process;
use crate::settings::unguessable;
use crate::wire::Trace;
use http::{HeaderMap, HeaderName};

pub(crate) const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

/// The caller's trace. Failing that, a role that exports spans begins one, whose root has no parent.
pub(crate) fn of_request(headers: &HeaderMap, exports: bool) -> Option<Trace> {
    let given = headers.get(TRACEPARENT).and_then(|value| parse(value.to_str().ok()?));
    given.or_else(|| exports.then(|| Trace { trace_id: unguessable().to_be_bytes(), parent: [0; 8], sampled: true }))
}

/// The header for a request that `process` makes.
pub(crate) fn header(process: &Process) -> Option<String> {
    let (trace, span) = (process.trace()?, u64::from_be_bytes(process.span_id()));
    Some(format!("00-{:032x}-{span:016x}-{:02x}", u128::from_be_bytes(trace.trace_id), u8::from(trace.sampled)))
}

fn parse(text: &str) -> Option<Trace> {
    let mut fields = text.split('-');
    let mut hex = |digits| {
        let field = fields.next().filter(|field| field.len() == digits && field.bytes().all(|byte| byte.is_ascii_hexdigit()));
        u128::from_str_radix(field?, 16).ok()
    };
    let (version, trace, parent, flags) = (hex(2)?, hex(32)?, hex(16)?, hex(2)?);
    let valid = version != 0xff && trace != 0 && parent != 0 && (version > 0 || fields.next().is_none());
    valid.then(|| Trace { trace_id: trace.to_be_bytes(), parent: (parent as u64).to_be_bytes(), sampled: flags & 1 == 1 })
}

#[test]
fn only_a_well_formed_header_is_continued() {
    let good = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    let trace = parse(good).unwrap();
    assert_eq!((trace.trace_id[0], trace.parent[7], trace.sampled), (0x0a, 0x31, true));
    for bad in [&good[1..], &format!("{good}-x"), &good.replace("00-", "ff-"), &good.replace("b7ad6b7169203331", &"0".repeat(16))]
    {
        assert!(parse(bad).is_none(), "{bad}");
    }
}
