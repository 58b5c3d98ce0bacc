//! Runs the buyer's roles in this process, against the seller's own binary.

#![cfg(test)]

use std::collections::BTreeSet;
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command};
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use system::{System, employee, json, purchasing};
use tokio::task::JoinSet;

struct Seller(Child);

impl Seller {
    /// Builds and starts the other project, and gives its URL.
    fn start() -> (Seller, String) {
        let cargo = |verb| {
            let mut command = Command::new(env!("CARGO"));
            command.args([verb, "--quiet", "--manifest-path"]);
            command.arg("../../seller/roles/store/Cargo.toml");
            command
        };
        assert!(cargo("build").status().unwrap().success());
        let free = TcpListener::bind("127.0.0.1:0").and_then(|port| port.local_addr());
        let address = free.unwrap().to_string();
        let mut seller = Seller(
            cargo("run")
                .env("CHORGEN_LISTEN", &address)
                .spawn()
                .unwrap(),
        );
        while TcpStream::connect(&address).is_err() {
            assert_eq!(seller.0.try_wait().unwrap(), None, "the seller has stopped");
            std::thread::sleep(Duration::from_millis(50));
        }
        (seller, format!("http://{address}"))
    }
}

impl Drop for Seller {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

async fn order(buyer: Arc<System>, product: &str) -> Value {
    let address = json!({"street": "1 High St", "country": "PT"});
    let order = json!({"product": product, "address": address});
    buyer.call("order", order).await.unwrap()
}

#[tokio::test]
async fn separately_built_projects_complete_concurrent_orders() {
    let (_seller, url) = Seller::start();
    let buyer = System::builder()
        .service(employee::service(employee::Logic::default()))
        .service(purchasing::service(purchasing::Logic::default()))
        .set("CHORGEN_CHANNEL_MARKET", &url);
    let buyer = Arc::new(buyer.start().await.unwrap());

    assert_eq!(order(buyer.clone(), "tv").await, Value::Null);
    assert_eq!(order(buyer.clone(), "yacht").await, Value::Null);

    let orders: JoinSet<_> = (0..50).map(|_| order(buyer.clone(), "radio")).collect();
    let shipments = orders.join_all().await;
    assert!(shipments.iter().all(|shipment| shipment["days"] == 5));
    let parcels = shipments.iter().map(|shipment| shipment["parcel"].as_i64());
    assert_eq!(
        parcels.collect::<BTreeSet<_>>(),
        (1..=50).map(Some).collect()
    );
}
