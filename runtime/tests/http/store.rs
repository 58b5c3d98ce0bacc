//! These need a PostgreSQL server on loopback, named by `TEST_POSTGRES` (host:port). `tests/system/all-features` starts one.

use crate::shop;
use crate::support::*;
use chorgen_runtime::testing::{System, json};
use tokio::sync::{oneshot, watch};

const KEY: (&str, &str) = ("idempotency-key", "k-1");

fn server() -> String {
    std::env::var("TEST_POSTGRES").expect("TEST_POSTGRES names the server")
}

async fn execute(database: &str, statement: &str) {
    let url = format!("postgres://postgres@{}/{database}", server());
    let (client, driver) = tokio_postgres::connect(&url, tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(driver);
    client.batch_execute(statement).await.unwrap();
}

/// A new database behind a proxy, and the switch that cuts the proxy.
async fn database(name: &str) -> (String, watch::Sender<bool>) {
    execute("postgres", &format!("DROP DATABASE IF EXISTS {name}")).await;
    execute("postgres", &format!("CREATE DATABASE {name}")).await;
    let (cut, is_cut) = watch::channel(false);
    let life = move |_| {
        let mut is_cut = is_cut.clone();
        async move { drop(is_cut.wait_for(|cut| *cut).await) }
    };
    (format!("postgres://postgres@{}/{name}", proxy(server(), life).await), cut)
}

async fn replica(store: &str) -> (System, String) {
    let (system, url) = shop::open(&[("STORE", store), ("LIMIT_PEER_TIMEOUT", "4s")]).await;
    ready(&url, 200).await;
    (system, url)
}

async fn ready(url: &str, status: u16) {
    eventually(async || (get(&format!("{url}/-/ready")).await.status == status).then_some(())).await;
}

/// Starts an order, and waits until the other replica can find it.
async fn order(url: &str, other: &System, id: &str) -> Reply {
    let accepted = post_with(&format!("{url}/order"), &[ASYNC, ("idempotency-key", id)], json!({"id": id})).await;
    other.input("noted", json!({"order_id": id})).await.unwrap();
    accepted
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn any_replica_takes_a_webhook_a_repeated_key_or_a_poll() {
    let (store, _cut) = database("sharing").await;
    let ((_a, a), (other, b)) = tokio::join!(replica(&store), replica(&store));
    let accepted = order(&a, &other, KEY.1).await;
    assert_eq!(get(&format!("{b}{}", accepted.header("location"))).await.status, 202);
    assert_eq!(post_with(&format!("{b}/order"), &[KEY], json!({"id": "other"})).await.status, 422);
    assert!(other.call("order", json!({"id": KEY.1})).await.unwrap_err().to_string().contains("already claimed"));
    assert_eq!(post(&format!("{b}/paid"), json!({"order_id": "nobody", "amount": 1})).await.status, 404);
    let again = format!("{b}/order");
    let (repeat, paid) = tokio::join!(
        post_with(&again, &[KEY], json!({"id": KEY.1})),
        other.input("paid", json!({"order_id": KEY.1, "amount": 3}))
    );
    assert_eq!((repeat.json, paid, result_at(&b, &accepted).await.json), (json!("k-1 paid 3"), Ok(()), json!("k-1 paid 3")));
    // The claim has been released.
    let (second, _) =
        tokio::join!(other.call("order", json!({"id": KEY.1})), other.input("paid", json!({"order_id": KEY.1, "amount": 4})));
    assert_eq!(second.unwrap(), "k-1 paid 4");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_key_sent_to_both_replicas_at_once_starts_one_instance() {
    let (store, _cut) = database("racing").await;
    let ((_a, a), (_b, b)) = (replica(&store).await, replica(&store).await);
    let calls = (0..120).map(async |n| {
        let (url, key) = (format!("{}/double", if n % 2 == 0 { &a } else { &b }), (n / 4).to_string());
        assert_eq!(post_with(&url, &[("idempotency-key", &key)], json!({"n": n / 4})).await.json, n / 4 * 2);
    });
    futures_util::future::join_all(calls).await;
    assert_eq!(metric(&a, "instances_started_total").await + metric(&b, "instances_started_total").await, 30);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_outage_gives_503_and_loses_no_claim() {
    let (store, cut) = database("outage").await;
    let ((first, a), (other, b)) = (replica(&store).await, replica(&store).await);
    let accepted = order(&a, &other, "o").await;
    cut.send_replace(true);
    ready(&a, 503).await;
    let payment = json!({"order_id": "o", "amount": 1});
    assert_eq!(post(&format!("{b}/paid"), payment.clone()).await.status, 503);
    assert_eq!(post_with(&format!("{b}/echo"), &[KEY], json!({"value": 1})).await.status, 503);
    assert_eq!(get(&format!("{b}{}", accepted.header("location"))).await.status, 503);
    assert_eq!(other.call("order", json!({"id": "p"})).await.unwrap_err().status, 503);
    assert_eq!(first.call("echo", json!({"value": 1})).await.unwrap(), 1);
    // Longer than a replica may be silent.
    tokio::time::sleep(std::time::Duration::from_secs(5)).await;
    cut.send_replace(false);
    ready(&b, 200).await;
    assert_eq!(post(&format!("{b}/paid"), payment).await.status, 202);
    assert_eq!(result_at(&b, &accepted).await.json, "o paid 1");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn what_a_killed_replica_held_is_given_up() {
    let (store, _cut) = database("killed").await;
    let (other, b) = replica(&store).await;
    // On a runtime of its own, so that none of its tasks outlives it.
    let ((started, url), (kill, killed)) = (oneshot::channel(), oneshot::channel::<()>());
    std::thread::spawn(move || {
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
            let (system, url) = replica(&store).await;
            started.send(url).unwrap();
            let _ = killed.await;
            std::mem::forget(system);
        })
    });
    let accepted = order(&url.await.unwrap(), &other, "o").await;
    drop(kill);
    assert_eq!(result_at(&b, &accepted).await.status, 502);
    assert_eq!(post(&format!("{b}/paid"), json!({"order_id": "o", "amount": 1})).await.status, 404);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_database_that_cannot_be_used_stops_the_start() {
    let (store, _cut) = database("versioned").await;
    drop(replica(&store).await);
    execute("versioned", "UPDATE chorgen_schema SET version = 2").await;
    for (url, reason) in [
        (store.clone(), "version 2"),
        (store.replace("@", ":sesame@") + "_absent", "does not exist"),
        ("sesame".into(), "must be a URL"),
    ] {
        let error = System::builder().service(shop::front()).set("CHORGEN_STORE", &url).start().await.err().unwrap().to_string();
        assert!(error.contains(reason) && !error.contains("sesame"), "{error}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn consecutive_claims_reach_the_store_together() {
    let (store, _cut) = database("together").await;
    let ((_a, a), (_b, b)) = tokio::join!(replica(&store), replica(&store));
    shop::assert_reroute_claims_no_mixed_pair(&a, &b).await;
}
