//! Runs the shop beside a local provider, and sends the provider's webhooks.

#![cfg(test)]

mod provider;

use std::sync::Arc;

use serde_json::Value;
use system::{System, json, shop};
use tokio::task::JoinSet;

async fn start() -> (Arc<System>, provider::Requests) {
    let (url, requests) = provider::start();
    let shop = System::start([shop::service(shop::Logic::new(&url))]);
    (Arc::new(shop.await.unwrap()), requests)
}

fn webhook(charge: &Value) -> Value {
    let succeeded = charge["cents"].as_i64().unwrap() % 2 == 0;
    let metadata = json!({"reference": charge["reference"]});
    json!({"type": "charge.settled", "succeeded": succeeded, "metadata": metadata})
}

#[tokio::test]
async fn each_waiting_order_gets_its_own_webhook() {
    let (shop, mut requests) = start().await;
    let (mut orders, mut charges) = (JoinSet::new(), Vec::new());
    for cents in 1..=20 {
        let (shop, order) = (shop.clone(), json!({"cents": cents, "patience": 60_000}));
        orders.spawn(async move { (cents, shop.call("order", order).await.unwrap()) });
        charges.push(requests.recv().await.unwrap().1);
    }
    for charge in charges.iter().rev() {
        shop.call("settled", webhook(charge)).await.unwrap();
    }
    for (cents, outcome) in orders.join_all().await {
        match cents % 2 {
            0 => assert_eq!(outcome, json!({"Paid": format!("ch_{cents}")})),
            _ => assert_eq!(outcome, "Declined"),
        }
    }
    assert!(requests.is_empty());
}

#[tokio::test]
async fn without_a_webhook_the_charge_is_cancelled_and_a_late_one_is_refused() {
    let (shop, mut requests) = start().await;
    let order = json!({"cents": 2, "patience": 10});
    assert_eq!(shop.call("order", order).await.unwrap(), "Expired");
    let (_, charge) = requests.try_recv().unwrap();
    let (path, cancelled) = requests.try_recv().unwrap();
    assert_eq!(path, "/cancellations");
    assert_eq!(cancelled["reference"], charge["reference"]);
    let late = shop.call("settled", webhook(&charge)).await;
    assert_eq!(late.unwrap_err().status, 404);
}

#[tokio::test]
async fn an_error_from_the_provider_fails_the_order_and_runs_its_compensation() {
    let (shop, mut requests) = start().await;
    let order = json!({"cents": 0, "patience": 60_000});
    assert_eq!(shop.call("order", order).await.unwrap_err().status, 500);
    assert_eq!(requests.try_recv().unwrap().0, "/charges");
    assert_eq!(requests.try_recv().unwrap().0, "/cancellations");
}

#[tokio::test]
async fn an_order_outlives_a_crash_and_is_charged_under_one_key() {
    let (url, mut requests) = provider::start();
    let service = || shop::service(shop::Logic::new(&url));
    let mut shop = System::start([service()]).await.unwrap();
    let order = json!({"cents": 2, "patience": 60_000});
    let call = shop.begin("order", order).await.unwrap();
    let charge = requests.recv().await.unwrap();
    assert!(charge.1["key"].is_string());

    shop.crash("Shop").await;
    shop.restart(service()).await.unwrap();

    shop.input("settled", webhook(&charge.1)).await.unwrap();
    assert_eq!(shop.outcome(&call).await.unwrap(), json!({"Paid": "ch_2"}));
    // If the crash came before the provider's answer was stored, the shop asked again.
    while let Ok(repeat) = requests.try_recv() {
        assert_eq!(repeat, charge);
    }
}
