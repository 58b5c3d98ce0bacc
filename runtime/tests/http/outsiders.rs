use crate::market;
use crate::support::*;
use chorgen_runtime::testing::{System, json};
use serde_json::Value;
use std::time::Duration;

/// Opens a session as a plain client, and gives the URLs of Catalog and Transport.
async fn open(url: &str) -> [String; 2] {
    let opened = post(&format!("{url}/-/channels/electronics"), json!({})).await;
    assert_eq!((opened.status, opened.json.as_object().unwrap().len()), (201, 2), "{}", opened.text);
    ["Catalog", "Transport"].map(|party| opened.json["parties"][party].as_str().unwrap().to_owned())
}

async fn read(url: &str, seq: u64) -> Reply {
    eventually(async || Some(get(&format!("{url}?seq={seq}")).await).filter(|reply| reply.status != 204)).await
}

fn product(name: &str) -> Value {
    json!({"seq": 0, "op": "product", "value": name})
}

async fn buy_a_tv([catalog, transport]: &[String; 2]) {
    assert_eq!(post(catalog, product("tv")).await.status, 202);
    assert_eq!(read(catalog, 0).await.json, json!({"seq": 0, "op": "price", "value": 200}));
    assert_eq!(post(transport, json!({"seq": 0, "op": "ok"})).await.status, 202);
    assert_eq!(read(transport, 0).await.json, json!({"seq": 0, "op": "days", "value": 4}));
}

#[tokio::test]
async fn wrong_messages_are_turned_away_and_do_no_harm() {
    let system = System::start([market::seller()]).await.unwrap();
    let session = open(&system.url("Seller")).await;
    let [catalog, transport] = &session;
    for (url, message, status, member, value) in [
        (catalog, json!({"seq": 0, "op": "price", "value": 1}), 409, "allowed", json!(["product"])),
        (catalog, json!({"seq": 1, "op": "product", "value": "tv"}), 409, "allowed", json!(["product"])),
        (transport, product("tv"), 409, "allowed", json!(["ok", "quit"])),
        (catalog, json!({"seq": 0, "op": "product", "value": 5}), 400, "field", json!("value")),
        (catalog, json!({"seq": 0, "op": "product"}), 400, "field", json!("value")),
        (catalog, json!({"seq": -1, "op": "product"}), 400, "field", json!("seq")),
        (transport, json!({"seq": 0, "op": "ok", "value": 1}), 400, "field", json!("value")),
    ] {
        let reply = post(url, message).await;
        assert_eq!((reply.status, &reply.json[member]), (status, &value), "{}", reply.text);
    }
    assert_eq!(get(catalog).await.json["field"], "seq");
    assert_eq!(get(&format!("{}/-/sessions/{:032}?seq=0", system.url("Seller"), 0)).await.status, 404);
    buy_a_tv(&session).await;
}

#[tokio::test]
async fn a_repeat_has_no_effect_and_a_message_stays_until_the_next_is_asked_for() {
    let system = System::start([market::seller()]).await.unwrap();
    let session = open(&system.url("Seller")).await;
    buy_a_tv(&session).await;
    metric_reaches(&system.url("Seller"), "instances_succeeded_total", 1).await;
    assert_eq!(post(&session[0], product("radio")).await.status, 202);
    buy_a_tv(&session).await;
    assert_eq!((read(&session[0], 1).await.status, read(&session[0], 0).await.status), (409, 409));
}

#[tokio::test]
async fn a_failed_an_abandoned_and_an_expired_session_answer_410() {
    let system = start(System::builder().service(market::seller()), &[("LIMIT_SESSION_TIMEOUT", "2s")]).await;
    let url = system.url("Seller");
    let [catalog, transport] = open(&url).await;
    post(&catalog, product("bomb")).await;
    assert_eq!(read(&transport, 0).await.status, 410);
    assert_eq!(post(&catalog, product("bomb")).await.detail(), "not for sale");

    let [catalog, transport] = open(&url).await;
    post(&catalog, product("thirteen long")).await;
    post(&transport, json!({"seq": 0, "op": "quit"})).await;
    eventually(async || (read(&catalog, 0).await.detail() == "unlucky").then_some(())).await;

    let [catalog, transport] = open(&url).await;
    assert_eq!((send("DELETE", &catalog, &[], "").await.status, read(&transport, 0).await.status), (204, 410));

    let [catalog, _] = open(&url).await;
    assert_eq!(get(&format!("{catalog}?seq=0")).await.status, 204);
    metric_reaches(&url, "instances", 0).await;
    let expired = post(&catalog, product("tv")).await;
    assert!(expired.status == 410 && expired.detail().contains("expired"), "{}", expired.text);
}

#[tokio::test]
async fn another_protocol_or_party_is_refused_at_the_start() {
    let system = System::start([market::seller()]).await.unwrap();
    let channel = format!("{}/-/channels/electronics", system.url("Seller"));
    for opening in
        [json!({"fingerprint": "f2"}), json!({"as": ["Catalog"]}), json!({"wanted": ["Transport"]}), json!({"as": ["Thief"]})]
    {
        assert_eq!(post(&channel, opening).await.status, 409);
    }
    assert_eq!(post(&channel, json!({"fingerprint": null})).await.json["field"], "fingerprint");
    assert_eq!(metric(&system.url("Seller"), "instances_started_total").await, 0);
}

#[tokio::test]
async fn a_failure_on_either_side_ends_the_other() {
    let system = System::start([market::buyer(), market::seller()]).await.unwrap();
    let refused = system.call("order", market::order("electronics", "bomb")).await.unwrap_err();
    assert!(refused.status == 502 && refused.to_string().contains("410"), "{refused}");
    assert_eq!(system.call("order", market::order("electronics", "")).await.unwrap_err().status, 500);
    metric_reaches(&system.url("Seller"), "instances_failed_total", 2).await;
}

#[tokio::test]
async fn the_last_message_is_delivered_before_the_caller_is_answered() {
    let seller = System::start([market::seller()]).await.unwrap();
    let buyer = start(System::builder().service(market::buyer()), &[("CHANNEL_ELECTRONICS", &seller.url("Seller"))]).await;
    assert_eq!(buyer.call("order", market::order("electronics", "grand piano")).await.unwrap(), Value::Null);
    drop(buyer);
    metric_reaches(&seller.url("Seller"), "instances_succeeded_total", 1).await;
}

#[tokio::test]
async fn parties_in_separate_projects_talk_to_each_other() {
    let system = System::start([market::buyer(), market::catalog(), market::transport()]).await.unwrap();
    assert_eq!(system.call("order", market::order("electronics", "tv")).await.unwrap(), 4);
    for role in ["Catalog", "Transport"] {
        buy_a_tv(&open(&system.url(role)).await).await;
    }
    // Here the sellers know nothing of each other, and the buyer brings them together.
    let apart = System::builder().service(market::buyer()).service(market::transport()).service(market::catalog());
    let apart =
        apart.set_for("Catalog", "CHORGEN_CHANNEL_ELECTRONICS", "").set_for("Transport", "CHORGEN_CHANNEL_ELECTRONICS", "");
    let apart = apart.start().await.unwrap();
    assert_eq!(apart.call("order", market::order("electronics", "lamp")).await.unwrap(), 8);
    metric_reaches(&apart.url("Catalog"), "instances_succeeded_total", 1).await;
}

#[tokio::test]
async fn a_party_that_no_one_plays_is_named_and_the_rest_are_released() {
    let system = System::start([market::buyer(), market::catalog()]).await.unwrap();
    let error = system.call("order", market::order("electronics", "tv")).await.unwrap_err();
    assert!(error.status == 502 && error.to_string().contains("no one plays Transport"), "{error}");
    metric_reaches(&system.url("Catalog"), "instances_failed_total", 1).await;
}

#[tokio::test]
async fn replicas_of_a_seller_take_turns() {
    let system = System::start([market::buyer(), market::seller(), market::seller()]).await.unwrap();
    for _ in 0..4 {
        system.call("order", market::order("electronics", "tv")).await.unwrap();
    }
    for url in system.urls("Seller") {
        assert_eq!(metric(&url, "instances_started_total").await, 2);
    }
}

#[tokio::test]
async fn a_requester_repeats_what_a_bad_network_loses() {
    let seller = System::start([market::seller()]).await.unwrap();
    let url = seller.url("Seller");
    // Two of three connections are cut within 10 ms: before the request, before the answer, or between requests.
    let life = |count| tokio::time::sleep(Duration::from_millis(if count % 3 == 2 { 60_000 } else { count as u64 % 10 }));
    let (target, proxy) = (url.clone(), format!("http://{}", proxy(url.replace("http://", ""), life).await));
    let open = async move || {
        let opened = post(&format!("{target}/-/channels/electronics"), json!({})).await;
        (http::StatusCode::CREATED, opened.text.replace(&target, &proxy))
    };
    let channel = mock(axum::Router::new().route("/-/channels/electronics", axum::routing::post(open))).await;
    let buyer = start(System::builder().service(market::buyer()), &[("CHANNEL_ELECTRONICS", &channel)]).await;
    let orders = (0..30).map(async |n| buyer.call("order", market::order("electronics", &"x".repeat(n % 5 + 1))).await.unwrap());
    assert_eq!(futures_util::future::join_all(orders).await, (0..30).map(|n| json!((n % 5 + 1) * 2)).collect::<Vec<_>>());
    metric_reaches(&url, "instances_succeeded_total", 30).await;
}

#[tokio::test]
async fn a_session_is_asked_for_once_and_never_on_a_connection_that_may_be_closing() {
    use tokio::io::AsyncWriteExt;
    let seller = System::start([market::seller()]).await.unwrap();
    let (url, listener) = (seller.url("Seller"), tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap());
    let (channel, target) = (format!("http://{}", listener.local_addr().unwrap()), format!("{url}/-/channels/electronics"));
    // It closes each connection at its second request. The fourth session is opened, but its answer is lost.
    tokio::spawn(async move {
        for count in 1.. {
            let (mut socket, mut request) = (listener.accept().await.unwrap().0, String::new());
            while !request.ends_with('}') {
                request += &hear(&mut socket).await;
            }
            let opened = post(&target, json!({})).await.text;
            if count != 4 {
                let answer = format!("HTTP/1.1 201 Created\r\ncontent-length: {}\r\n\r\n{opened}", opened.len());
                socket.write_all(answer.as_bytes()).await.unwrap();
                tokio::spawn(async move { hear(&mut socket).await });
            }
        }
    });
    let buyer = start(System::builder().service(market::buyer()), &[("CHANNEL_ELECTRONICS", &channel)]).await;
    for expected in [Ok(json!(4)), Ok(json!(4)), Ok(json!(4)), Err(502)] {
        assert_eq!(buyer.call("order", market::order("electronics", "tv")).await.map_err(|error| error.status), expected);
    }
    assert_eq!(metric(&url, "instances_started_total").await, 4);
}
