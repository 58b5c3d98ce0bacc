//! Runs all roles in one process, on free ports, and calls them over HTTP.

#![cfg(test)]

use serde_json::Value;
use system::{System, buyer, friend, json, seller};

async fn bookshop() -> System {
    let services = [
        buyer::service(buyer::Logic::default()),
        friend::service(friend::Logic::default()),
        seller::service(seller::Logic::default()),
    ];
    System::start(services).await.unwrap()
}

async fn buy(shop: &System, title: &str, budget: i64) -> Value {
    let order = json!({"title": title, "budget": budget, "address": "1 Main St"});
    shop.call("buy", order).await.unwrap()
}

#[tokio::test]
async fn the_friend_pays_a_share_and_the_budget_decides() {
    let shop = bookshop().await;
    assert_eq!(buy(&shop, "TAPL", 49).await, json!({"TooDear": 50}));
    let receipt = json!({"paid": 50, "friend_paid": 30, "parcel": 1});
    assert_eq!(buy(&shop, "TAPL", 50).await, json!({"Bought": receipt}));
    assert_eq!(buy(&shop, "Unwritten", 50).await, "Unavailable");
}

#[tokio::test]
async fn the_last_copy_is_sold_once() {
    let shop = bookshop().await;
    let attempt = || buy(&shop, "Pi-Calculus", 100);
    let results = <[Value; 3]>::from(tokio::join!(attempt(), attempt(), attempt()));
    let refused = results.iter().filter(|result| *result == "Unavailable");
    assert_eq!(refused.count(), 2, "{results:?}");
}
