//! Runs both roles in one process, on free ports, and calls them over HTTP.

#![cfg(test)]

use serde_json::Value;
use system::{System, bank, coordinator, json};

async fn bank() -> System {
    let services = [
        coordinator::service(coordinator::Logic::default()),
        bank::service(bank::Logic::default()),
    ];
    System::start(services).await.unwrap()
}

async fn transfer(bank: &System, from: &str, to: &str, amount: i64) -> bool {
    let changes = json!([{"account": from, "amount": -amount}, {"account": to, "amount": amount}]);
    let committed = bank.call("transfer", json!({"changes": changes})).await;
    committed.unwrap().as_bool().unwrap()
}

async fn balances(bank: &System) -> Value {
    bank.call("balances", json!({})).await.unwrap()
}

#[tokio::test]
async fn one_veto_leaves_every_account_as_it_was() {
    let bank = bank().await;
    assert!(transfer(&bank, "cash", "rent", 70).await);
    assert!(!transfer(&bank, "cash", "rent", 70).await);
    assert!(!transfer(&bank, "savings", "nowhere", 70).await);
    let expected = json!({"cash": 30, "rent": 170, "savings": 100});
    assert_eq!(balances(&bank).await, expected);
}

#[tokio::test]
async fn transfers_that_race_spend_the_money_once() {
    let bank = bank().await;
    let attempt = || transfer(&bank, "cash", "savings", 60);
    let outcomes = <[bool; 3]>::from(tokio::join!(attempt(), attempt(), attempt()));
    assert_eq!(outcomes.iter().filter(|committed| **committed).count(), 1);
    let expected = json!({"cash": 40, "rent": 100, "savings": 160});
    assert_eq!(balances(&bank).await, expected);
}
