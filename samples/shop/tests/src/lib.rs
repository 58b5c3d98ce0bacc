//! Runs all roles in one process, on free ports, and calls them over HTTP.

#![cfg(test)]

use system::inventory::{Context, Inventory, Result};
use system::{System, inventory, json, payment, storefront};

async fn shop(stock: impl Inventory) -> System {
    let services = [
        storefront::service(storefront::Logic::default()),
        inventory::service(stock),
        payment::service(payment::Logic::default()),
    ];
    System::start(services).await.unwrap()
}

#[tokio::test]
async fn an_order_is_priced_and_paid() {
    let shop = shop(inventory::Logic::default()).await;
    let order = json!({"item": "book", "count": 2});
    let outcome = shop.call("checkout", order).await.unwrap();
    assert_eq!(outcome["Paid"]["total"], 2400);
}

#[tokio::test]
async fn an_unknown_item_is_refused() {
    let shop = shop(inventory::Logic::default()).await;
    let order = json!({"item": "tea", "count": 1});
    let outcome = shop.call("checkout", order).await.unwrap();
    assert_eq!(outcome, json!({"Refused": "we do not sell tea"}));
}

/// A fake, to stand in for the real inventory.
struct Broken;

impl Inventory for Broken {
    async fn price(&self, _context: &Context, _item: String) -> Result<Option<i64>> {
        Err("the database is down".into())
    }
}

#[tokio::test]
async fn a_failure_in_one_role_reaches_the_caller() {
    let shop = shop(Broken).await;
    let order = json!({"item": "book", "count": 1});
    let error = shop.call("checkout", order).await.unwrap_err();
    assert_eq!(error.problem["role"], "Inventory");
}
