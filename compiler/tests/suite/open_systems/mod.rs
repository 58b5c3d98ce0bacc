//! Generated projects as real processes: with each other, with plain HTTP clients, and with an operator.

#![cfg(unix)]

pub mod deployment;
mod json;

use deployment::{Built, Deployment, get, post, post_async};
use serde_json::{Value, json};
use std::process::Command;
use std::sync::LazyLock;

static SELLER: LazyLock<Built> =
    LazyLock::new(|| Built::new("open-seller", &["Catalog", "Transport"], "", include_str!("../../cases/partial/seller.chor")));
static WEBHOOK: LazyLock<Built> =
    LazyLock::new(|| Built::new("open-webhook", &["Shop"], "", include_str!("../../cases/partial/webhook.chor")));
static AGENT: LazyLock<Built> = LazyLock::new(|| Built::new("open-agent", &["Agent"], "", include_str!("agent.chor")));

/// One end of a line, as a plain client keeps it.
struct Line {
    url: String,
    sent: u64,
    received: u64,
}

impl Line {
    fn at(url: &Value) -> Line {
        Line { url: url.as_str().unwrap().to_owned(), sent: 0, received: 0 }
    }

    fn try_send(&self, op: &str, value: Value) -> (u16, Value) {
        post(&self.url, json!({"seq": self.sent, "op": op, "value": value}))
    }

    fn send(&mut self, op: &str, value: Value) {
        assert_eq!(self.try_send(op, value), (202, Value::Null));
        self.sent += 1;
    }

    fn receive(&mut self, op: &str) -> Value {
        let (status, message) = get(&format!("{}?seq={}", self.url, self.received));
        assert_eq!((status, message["op"].as_str()), (200, Some(op)), "{message}");
        self.received += 1;
        message["value"].clone()
    }
}

fn open(deployment: &Deployment, role: &str, channel: &str) -> Value {
    let (status, opened) = post(&deployment.url(role, &format!("/-/channels/{channel}")), json!({}));
    assert_eq!(status, 201, "{opened}");
    opened
}

/// Plays the buyer up to its `ok`, and gives the line to Transport.
fn agree_on_a_tv(seller: &Deployment) -> Line {
    let parties = &open(seller, "Catalog", "electronics")["parties"];
    let (mut catalog, mut transport) = (Line::at(&parties["Catalog"]), Line::at(&parties["Transport"]));
    catalog.send("product", json!("tv"));
    assert_eq!(catalog.receive("price"), 200);
    assert_eq!(transport.try_send("address", json!("early")).1["allowed"], json!(["ok", "quit"]));
    transport.send("ok", Value::Null);
    transport
}

#[test]
fn a_buyer_project_completes_200_concurrent_orders_with_a_seller_project() {
    let buyer = Built::new("open-buyer", &["User", "Department", "Registry"], "", include_str!("../../cases/partial/buyer.chor"));
    let seller = SELLER.start(&[]);
    let url = seller.url("Catalog", "");
    let buyer = buyer.start(&[("CHANNEL_ELECTRONICS", &url), ("CHANNEL_GROCERIES", &format!("{url}/-/channels/electronics"))]);
    std::thread::scope(|scope| {
        for n in 1..=200 {
            let (product, days) = [("tv", json!(n)), ("milk", json!(n)), ("caviar", Value::Null)][n % 3].clone();
            let url = buyer.url("User", "/order");
            scope.spawn(move || assert_eq!(post(&url, json!({"product": product, "address": "x".repeat(n)})), (200, days)));
        }
    });
    seller.wait_for_metric("Catalog", "instances_succeeded_total", 200);
}

#[test]
fn a_plain_client_plays_the_buyer() {
    let seller = SELLER.start(&[]);
    let mut transport = agree_on_a_tv(&seller);
    assert_eq!(transport.try_send("address", json!(7)).0, 400);
    transport.send("address", json!("1 High St"));
    assert_eq!(transport.receive("days"), 9);
}

#[test]
fn a_party_is_delegated_to_and_from_a_plain_client() {
    let seller = SELLER.start(&[]);
    let agent = AGENT.start(&[]);

    let mut errand = Line::at(&open(&agent, "Agent", "orders")["parties"]["Agent"]);
    errand.send("wish", json!(["tv", seller.url("Catalog", "/-/channels/electronics")]));
    let mut transport = Line::at(&errand.receive("purchase")["parties"]["Transport"]);
    transport.send("address", json!("home"));
    assert_eq!(transport.receive("days"), 4);

    let Line { url, sent, received } = agree_on_a_tv(&seller);
    let mut finish = Line::at(&open(&agent, "Agent", "finishing")["parties"]["Agent"]);
    assert_eq!(finish.try_send("purchase", json!({"parties": {}})).1["field"], "value.parties.Transport");
    assert_eq!(finish.try_send("purchase", json!({"parties": {"Transport": url.replace("127.0.0.1", "localhost")}})).0, 403);
    finish.send("purchase", json!({"parties": {"Transport": {"url": url, "send": sent, "receive": received}}}));
    assert_eq!(finish.receive("days"), "depot".len());
    agent.wait_for_metric("Agent", "instances_succeeded_total", 2);
}

#[test]
fn a_plain_client_plays_two_parties_of_a_loop() {
    let agent = AGENT.start(&[]);
    let lines = &open(&agent, "Agent", "summing")["lines"]["Agent"];
    let (mut first, mut second) = (Line::at(&lines["First"]), Line::at(&lines["Second"]));
    (0..100).for_each(|_| first.send("more", Value::Null));
    first.send("stop", Value::Null);
    for n in 1..=100 {
        second.receive("more");
        second.send("number", json!(n));
    }
    assert_eq!((second.receive("stop"), first.receive("sum")), (Value::Null, json!(5050)));
    agent.wait_for_metric("Agent", "instances_succeeded_total", 1);
}

#[test]
fn a_plain_client_chooses_among_receivers_with_a_label_that_carries_a_value() {
    let agent = AGENT.start(&[]);
    let parties = &open(&agent, "Agent", "dealing")["parties"];
    let (mut left, mut right) = (Line::at(&parties["Left"]), Line::at(&parties["Right"]));
    assert_eq!(right.try_send("card", json!("ace")).0, 400);
    assert_eq!(right.try_send("card", Value::Null).0, 400);
    assert_eq!(post(&right.url, json!({"seq": 0, "op": "card", "value": 4, "exact": 5})).0, 202);
    assert_eq!(left.try_send("card", json!(4)).1["allowed"], json!(["pass"]));
    left.send("pass", Value::Null);
    assert_eq!(right.receive("kept"), 40);
    agent.wait_for_metric("Agent", "instances_succeeded_total", 1);
}

#[test]
fn projects_exchange_channels_delegate_and_request_with_two_parties() {
    let customer = Built::new("open-customer", &["Customer", "Helper"], "", include_str!("customer.chor"));
    let (seller, agent) = (SELLER.start(&[]), AGENT.start(&[]));
    let (sells, acts) = (seller.url("Catalog", ""), agent.url("Agent", ""));
    let agents = ["CHANNEL_ORDERS", "CHANNEL_ADDING", "CHANNEL_DEALING"].map(|channel| (channel, acts.as_str()));
    let right = customer.start(&[&agents[..], &[("CHANNEL_ELECTRONICS", &sells)]].concat());
    for (n, kept) in [(2, 3), (7, 70)] {
        assert_eq!(post(&right.url("Customer", "/deal"), json!({"n": n})), (200, json!(kept)));
    }
    assert_eq!(post(&right.url("Customer", "/order"), json!({"product": "tv", "address": "far away"})), (200, json!(8)));
    assert_eq!(post(&right.url("Customer", "/add"), json!({"n": 5})), (200, json!(105)));

    let wrong = customer.start(&[("CHANNEL_ADDING", &format!("{acts}/-/channels/summing"))]);
    let (status, problem) = post(&wrong.url("Customer", "/add"), json!({"n": 5}));
    assert!(status == 502 && problem["detail"].as_str().unwrap().contains("fingerprints differ"), "{problem}");
}

#[test]
fn a_thousand_waiting_instances_each_get_their_own_webhook() {
    let shop = WEBHOOK.start(&[]);
    let order = |n| post_async(&shop.url("Shop", "/order"), json!({"id": format!("o-{n}"), "patience": 600_000}));
    let mut waiting: Vec<_> = (0..1000).map(|n| (n, order(n))).collect();
    shop.wait_for_metric("Shop", "claims", 1000);
    fastrand::Rng::with_seed(4).shuffle(&mut waiting);
    for (n, _) in &waiting {
        assert_eq!(post(&shop.url("Shop", "/paid"), json!({"order_id": format!("o-{n}"), "amount": n, "new": true})).0, 202);
    }
    for (n, location) in &waiting {
        assert_eq!(get(&shop.url("Shop", location)), (200, json!(format!("o-{n} paid {n}"))));
    }
    shop.wait_for_metric("Shop", "claims", 0);
}

#[test]
fn on_sigterm_a_role_fails_what_outlasts_the_grace_and_logs_it_without_the_token() {
    let mut shop = WEBHOOK.start(&[("LIMIT_GRACE", "300ms"), ("LOG_FORMAT", "json"), ("LOG", "trace"), ("TOKEN", "sesame")]);
    let url = shop.url("Shop", "/order");
    let caller = std::thread::spawn(move || post(&url, json!({"id": "o", "patience": 600_000})));
    shop.wait_for_metric("Shop", "claims", 1);
    assert!(Command::new("kill").arg(shop.child("Shop").id().to_string()).status().unwrap().success());
    let (status, problem) = caller.join().unwrap();
    assert_eq!((status, shop.exit("Shop").code()), (503, Some(0)));
    let log = shop.log("Shop");
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(problem["instance"].is_string() && lines.iter().any(|line| line["instance"] == problem["instance"]), "{log}");
    assert!(!log.contains("sesame"));
}

#[test]
fn a_role_answers_its_command_line_and_ends_with_its_parent() {
    let run = |arguments: &[&str]| {
        let output = Command::new(WEBHOOK.binary("Shop")).args(arguments).output().unwrap();
        (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    };
    let mut shop = WEBHOOK.start(&[]);
    let taken = shop.url("Shop", "").replace("http://", "--listen=");
    for (arguments, status, text) in [
        (&["--help"][..], 0, "--peer-shop VALUE, CHORGEN_PEER_SHOP"),
        (&["--store", "postgres://127.0.0.1/x"], 2, "without the `store` feature"),
        (&[&taken], 1, "cannot listen on"),
        (&[&taken, "--probe"], 0, ""),
    ] {
        let found = run(arguments);
        assert!(found.0 == status && found.1.contains(text), "{arguments:?}: {found:?}");
    }
    drop(shop.child("Shop").stdin.take());
    assert!(shop.exit("Shop").success());
    assert_eq!(run(&[&taken, "--probe"]).0, 1);
}
