//! Reads any bytes as a series of requests to the outsiders' routes. A fuzzer can include this file and `market.rs`.

use crate::market;
use chorgen_runtime::testing::System;
use futures_util::FutureExt;
use serde_json::Value;

const OPS: [&str; 6] = ["product", "price", "ok", "quit", "days", "weight"];
const VALUES: [&str; 6] =
    ["", r#","value":"tv""#, r#","value":7"#, r#","value":null"#, r#","value":[{}]"#, r#","value":"\ud800""#];

/// Panics if a route gives a status that it should not, or if a session fails without being abandoned. Returns how many
/// messages were accepted.
pub fn outsiders(data: &[u8]) -> usize {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(play(data))
}

async fn play(mut data: &[u8]) -> usize {
    // The only allowed host is one that cannot exist, so nothing in `data` leads to a connection.
    let system = System::builder().service(market::seller()).set("CHORGEN_PEER_OWN", "http://x.invalid").start().await.unwrap();
    let (mut paths, mut may_fail, mut accepted) = (Vec::<String>::new(), false, 0);
    while let Some((&[kind, place, a, b], rest)) = data.split_first_chunk() {
        let (raw, rest) = rest.split_at(if kind % 16 < 3 { rest.len().min(a.into()) } else { 0 });
        data = rest;
        let text = String::from_utf8_lossy(raw).to_lowercase();
        // Some products make the seller fail.
        may_fail |= (kind % 16 == 1 && (text.contains("value") || text.contains("\\u"))) || kind == 255;
        let path = paths.iter().rev().nth(usize::from(place % 4)).cloned();
        let (method, path, body) = match (kind % 16, path) {
            (_, None) | (3, _) => ("POST", "/-/channels/electronics".into(), Vec::new()),
            (0, _) if text.contains("invalid") => continue,
            (0, _) => ("POST", "/-/channels/electronics".into(), raw.to_vec()),
            (1, Some(path)) => ("POST", path, raw.to_vec()),
            (2, Some(path)) => ("GET", format!("{path}?seq={text}"), Vec::new()),
            (4..=6, Some(path)) => ("GET", format!("{path}?seq={}", a % 3), Vec::new()),
            (_, Some(path)) if kind == 255 => ("DELETE", path, Vec::new()),
            (_, Some(path)) => {
                let (op, value) = (OPS[usize::from(a) % OPS.len()], VALUES[usize::from(b) % VALUES.len()]);
                ("POST", path, format!(r#"{{"seq":{},"op":"{op}"{value}}}"#, b / 200).into_bytes())
            }
        };
        let Ok(request) = http::Request::builder().method(method).uri(path).body(body) else { continue };
        let mut answer = std::pin::pin!(system.answer(request).fuse());
        for _ in 0..4 {
            if let Some(response) = answer.as_mut().now_or_never() {
                let (status, body) = (response.status().as_u16(), serde_json::from_slice(response.body()).unwrap_or(Value::Null));
                assert!([200, 201, 202, 204, 400, 403, 409].contains(&status) || (status == 410 && may_fail), "{status} {body}");
                assert!(status < 400 || body["detail"].is_string(), "{status} is not a problem document");
                let urls = body["parties"].as_object().into_iter().flat_map(|parties| parties.values().flat_map(Value::as_str));
                paths.extend(urls.map(|url| url[url.find("/-/").unwrap()..].to_owned()));
                accepted += usize::from(status == 202);
                break;
            }
            tokio::task::yield_now().await;
        }
    }
    accepted
}
