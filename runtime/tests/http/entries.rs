use crate::shop;
use crate::support::*;
use chorgen_runtime::testing::{System, json};
use tokio::io::AsyncWriteExt;

#[tokio::test]
async fn an_entry_answers_with_its_result_or_with_the_failure() {
    let (system, url) = shop::open(&[]).await;
    assert_eq!(system.call("double", json!({"n": 21})).await.unwrap(), 42);
    assert_eq!(system.call("double", json!({"n": 21.0})).await.unwrap(), 42);
    let failed = post(&format!("{url}/double"), json!({"n": i64::MAX})).await;
    assert_eq!((failed.status, failed.header("content-type")), (500, "application/problem+json"));
    assert_eq!(
        (failed.detail(), &failed.json["role"], &failed.json["source"]),
        ("overflow", &json!("Back"), &json!("src/main.chor:7:5"))
    );
}

#[tokio::test]
async fn a_role_that_is_not_there_gives_502() {
    let system = start(System::builder().service(shop::front()), &[("LIMIT_PEER_TIMEOUT", "300ms")]).await;
    assert_eq!(system.call("double", json!({"n": 1})).await.unwrap_err().status, 502);
}

#[tokio::test]
async fn a_body_may_have_any_byte_order_mark_and_no_content_type() {
    let (_system, url) = shop::open(&[]).await;
    let text = "\u{feff}{\"value\": \"é\"}\r\n";
    let wide = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
    for body in [text.into(), wide(u16::to_le_bytes), wide(u16::to_be_bytes)] {
        assert_eq!(send("POST", &format!("{url}/echo"), &[], body).await.json, "é");
    }
    assert_eq!(send("POST", &format!("{url}/agent"), &[("user-agent", "me")], "").await.json, "me");
}

#[tokio::test]
async fn a_wrong_request_is_told_what_is_wrong() {
    let (_system, url) = shop::open(&[]).await;
    for (body, field, detail) in [
        ("{}", "n", "missing"),
        (r#"{"n": "1"}"#, "n", "expected a 64-bit integer"),
        ("[1]", "", "object"),
        ("n=1", "", "not valid JSON"),
    ] {
        let reply = send("POST", &format!("{url}/double"), &[], body).await;
        assert_eq!((reply.status, reply.json["field"].as_str().unwrap_or_default()), (400, field), "{body}");
        assert!(reply.detail().contains(detail), "{}", reply.text);
    }
    let reply = get(&format!("{url}/double")).await;
    assert_eq!((reply.status, reply.header("allow")), (405, "POST"));
    assert_eq!(post(&format!("{url}/triple"), json!({})).await.json["status"], 404);
}

#[tokio::test]
async fn depth_is_limited() {
    let (_system, url) = shop::open(&[]).await;
    for (depth, status) in [(200, 200), (256, 400), (1_000_000, 400)] {
        let body = format!(r#"{{"value": {}{}}}"#, "[".repeat(depth), "]".repeat(depth));
        assert_eq!(send("POST", &format!("{url}/echo"), &[], body).await.status, status);
    }
}

#[tokio::test]
async fn a_large_body_is_refused_before_it_is_read() {
    let (_system, url) = shop::open(&[("LIMIT_BODY_BYTES", "1MiB")]).await;
    let head = "POST /echo HTTP/1.1\r\nhost: x\r\ncontent-length: 20000000\r\n\r\n";
    assert!(hear(&mut connect(&url, head).await).await.starts_with("HTTP/1.1 413"));
    // Many clients write the whole body before they read.
    let mut socket = connect(&url, head).await;
    socket.write_all(&vec![b' '; 20_000_000]).await.unwrap();
    assert!(hear(&mut socket).await.starts_with("HTTP/1.1 413"));
    let chunked =
        format!("POST /echo HTTP/1.1\r\nhost: x\r\ntransfer-encoding: chunked\r\n\r\n200000\r\n{}", " ".repeat(0x200000));
    assert!(hear(&mut connect(&url, &chunked).await).await.starts_with("HTTP/1.1 413"));
    let fits = "x".repeat(1_000_000);
    assert_eq!(post(&format!("{url}/echo"), json!({"value": fits})).await.json, fits);
}

#[tokio::test]
async fn slow_and_idle_callers_are_cut_off_but_a_waiting_one_is_not() {
    let (system, url) = shop::open(&[("LIMIT_BODY_TIMEOUT", "200ms"), ("LIMIT_IDLE_TIMEOUT", "1s")]).await;
    let mut waiting = connect(&url, "POST /order HTTP/1.1\r\nhost: x\r\ncontent-length: 10\r\n\r\n{\"id\":\"a\"}").await;
    let mut slow_body = connect(&url, "POST /echo HTTP/1.1\r\nhost: x\r\ncontent-length: 10\r\n\r\n{").await;
    let (mut slow_head, mut silent) = (connect(&url, "POST /echo HTTP/1.1\r\nho").await, connect(&url, "").await);
    assert!(hear(&mut slow_body).await.starts_with("HTTP/1.1 408"));
    assert_eq!((hear(&mut slow_head).await, hear(&mut silent).await), Default::default());
    system.input("paid", json!({"order_id": "a", "amount": 1})).await.unwrap();
    assert!(hear(&mut waiting).await.ends_with("\"a paid 1\""));
}

#[tokio::test]
async fn a_caller_that_hangs_up_does_not_stop_the_instance() {
    let (system, url) = shop::open(&[]).await;
    let caller = connect(&url, "POST /order HTTP/1.1\r\nhost: x\r\ncontent-length: 10\r\n\r\n{\"id\":\"a\"}").await;
    metric_reaches(&url, "claims", 1).await;
    drop(caller);
    metric_reaches(&url, "connections", 1).await;
    system.input("paid", json!({"order_id": "a", "amount": 1})).await.unwrap();
    metric_reaches(&url, "instances_succeeded_total", 1).await;
}

#[tokio::test]
async fn a_caller_that_closes_its_sending_side_gets_every_answer() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let (system, url) = shop::open(&[]).await;
    let request = |path: &str, body: &str| format!("POST {path} HTTP/1.1\r\nhost: x\r\ncontent-length: 10\r\n\r\n{body}");
    let (order, double) = (request("/order", r#"{"id":"a"}"#), request("/double", r#"{"n":  21}"#));
    for (requests, orders, statuses, last) in [
        (order.clone(), true, &["200"][..], r#""a paid 1""#),
        (format!("{double}{order}{double}"), true, &["200"; 3], "42"),
        (request("/double", "{"), false, &["400"], "}"),
    ] {
        let (mut caller, mut heard) = (connect(&url, &requests).await, String::new());
        caller.shutdown().await.unwrap();
        if orders {
            // The role is asking by now whether the caller is still there.
            heard = hear(&mut caller).await;
            system.input("paid", json!({"order_id": "a", "amount": 1})).await.unwrap();
        }
        caller.read_to_string(&mut heard).await.unwrap();
        assert_eq!(heard.split("HTTP/1.1 ").skip(1).map(|answer| &answer[..3]).collect::<Vec<_>>(), statuses, "{heard}");
        assert!(heard.starts_with("HTTP/1.1 ") && heard.ends_with(last), "{heard}");
    }
}

#[tokio::test]
async fn a_full_role_answers_503_and_recovers() {
    let (system, url) = shop::open(&[("LIMIT_INSTANCES", "1")]).await;
    let first = post_with(&format!("{url}/order"), &[ASYNC], json!({"id": "a"})).await;
    let refused = post(&format!("{url}/echo"), json!({"value": 1})).await;
    assert_eq!((refused.status, refused.header("retry-after")), (503, "1"));
    system.input("paid", json!({"order_id": "a", "amount": 1})).await.unwrap();
    result_at(&url, &first).await;
    assert_eq!(system.call("echo", json!({"value": 1})).await.unwrap(), 1);
}

#[tokio::test]
async fn above_the_limit_on_connections_only_what_frees_a_caller_is_served() {
    let (system, url) = shop::open(&[("LIMIT_CONNECTIONS", "1")]).await;
    let mut waiting = connect(&url, "POST /order HTTP/1.1\r\nhost: x\r\ncontent-length: 10\r\n\r\n{\"id\":\"a\"}").await;
    assert_eq!(post(&format!("{url}/echo"), json!({"value": 1})).await.status, 503);
    assert_eq!(get(&format!("{url}/-/healthy")).await.status, 200);
    system.input("paid", json!({"order_id": "a", "amount": 1})).await.unwrap();
    assert!(hear(&mut waiting).await.starts_with("HTTP/1.1 200"));
}

#[tokio::test]
async fn a_draining_role_refuses_entries_and_lets_instances_finish() {
    let (system, url) = shop::open(&[]).await;
    let order = format!("{url}/order");
    let caller = tokio::spawn(async move { post(&order, json!({"id": "a"})).await });
    metric_reaches(&url, "claims", 1).await;
    let stopping = tokio::spawn(system.stop());
    metric_reaches(&url, "draining", 1).await;
    assert_eq!((get(&format!("{url}/-/ready")).await.status, get(&format!("{url}/-/healthy")).await.status), (503, 200));
    assert_eq!(post(&format!("{url}/echo"), json!({"value": 1})).await.status, 503);
    assert_eq!(post(&format!("{url}/paid"), json!({"order_id": "a", "amount": 2})).await.status, 202);
    assert_eq!(caller.await.unwrap().json, "a paid 2");
    stopping.await.unwrap();
}

#[tokio::test]
async fn layers_wrap_entries_and_own_routes_but_not_links_or_health() {
    use axum::{extract::Request, middleware, response::IntoResponse};
    let guard =
        middleware::from_fn(async |request: Request, next: middleware::Next| match request.headers().contains_key("x-pass") {
            true => next.run(request).await,
            false => http::StatusCode::IM_A_TEAPOT.into_response(),
        });
    let routes = axum::Router::new().route("/hello", axum::routing::get(async || "hello"));
    let system = System::start([shop::front().layer(guard.clone()).routes(routes), shop::back().layer(guard)]).await.unwrap();
    let (url, pass) = (system.url("Front"), [("x-pass", "1")]);
    assert_eq!(
        (get(&format!("{url}/hello")).await.status, post(&format!("{url}/double"), json!({"n": 1})).await.status),
        (418, 418)
    );
    assert_eq!(send("GET", &format!("{url}/hello"), &pass, "").await.text, "hello");
    assert_eq!(post_with(&format!("{url}/double"), &pass, json!({"n": 1})).await.json, 2);
    assert_eq!(get(&format!("{url}/-/healthy")).await.status, 200);
}
