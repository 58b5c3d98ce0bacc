//! A project of two roles, with entries and inputs.

use chorgen_runtime::description::{Field, FieldKind, Input, Location, Project, Role, Root, check};
use chorgen_runtime::internal::{self, Fault, Peer, Process, Traffic};
use chorgen_runtime::testing::System;
use chorgen_runtime::{Limits, Service};
use serde::Deserialize;
use serde_json::Value;

const AT: &str = "src/main.chor:7:5";

const fn root(name: &'static str) -> Root {
    Root { name, fingerprint: 1, roles: &[0] }
}

static PROJECT: Project = Project {
    name: "shop",
    version: "0.1.0",
    roles: &[
        Role { name: "Front", variable: "FRONT", port: 0, replicas: 1 },
        Role { name: "Back", variable: "BACK", port: 0, replicas: 1 },
    ],
    roots: &[root("echo"), root("double"), root("order"), root("track"), root("agent"), root("reroute")],
    channels: &[],
    limits: Limits::DEFAULT,
    origins: &["https://app.example"],
    hosts: &[],
};

#[derive(Deserialize)]
struct Payment {
    order_id: String,
    amount: i64,
}

#[derive(Deserialize)]
struct Scan {
    shop: String,
}

const ORDER_ID: Field = Field { name: "order_id", kind: FieldKind::String, location: Location::Json("order_id") };
static PAID: Input = Input { name: "paid", fields: &[ORDER_ID], check: check::<Payment> };
/// No process reads it.
static NOTED: Input = Input { name: "noted", fields: &[ORDER_ID], check: check::<Value> };
static SCANNED: Input = Input {
    name: "scanned",
    fields: &[
        Field { name: "shop", kind: FieldKind::String, location: Location::Header("X-Shop") },
        Field { name: "parcel", kind: FieldKind::Int, location: Location::Json("data.0.id") },
        Field { name: "user", kind: FieldKind::String, location: Location::Cookie("user") },
        Field { name: "express", kind: FieldKind::Bool, location: Location::Query("express") },
    ],
    check: check::<Scan>,
};

#[derive(Deserialize)]
struct Echo {
    value: Value,
}

#[derive(Deserialize)]
struct Double {
    n: i64,
}

#[derive(Deserialize)]
struct Order {
    id: String,
}

pub fn front() -> Service {
    Service::new(&PROJECT, 0, r#"{"openapi":"3.1.0"}"#, internal::Role::new("shop", "Front", &[1]))
        .entry(0, async |_, Echo { value }| Ok(value))
        .entry(1, async |process: Process, Double { n }| {
            let back = process.place("Back", Traffic::Reliable, AT).await?;
            process.launch(&back, 1, Traffic::Reliable, &(process.me(), n), AT).await?;
            process.receive::<i64>(&back, AT).await
        })
        .entry(2, async |process: Process, Order { id }| {
            process.correlate("order_id", id, AT).await?;
            let payment: Payment = process.input(&PAID, AT).await?;
            Ok(format!("{} paid {}", payment.order_id, payment.amount))
        })
        .entry(3, async |process: Process, Double { n }| {
            process.correlate("shop", "north", AT).await?;
            process.correlate("parcel", n, AT).await?;
            process.correlate("user", "ann", AT).await?;
            process.correlate("express", true, AT).await?;
            Ok(process.input::<Scan>(&SCANNED, AT).await?.shop)
        })
        .entry(4, async |process: Process, _: Value| {
            Ok(process.context().headers().get("user-agent").map(|agent| agent.to_str().unwrap().to_owned()))
        })
        .entry(5, async |process: Process, _: Value| {
            process.correlate_with_next("user", "ann", AT).await?;
            process.correlate_with_next("express", true, AT).await?;
            process.correlate_with_next("shop", "south", AT).await?;
            process.correlate_with_next("parcel", 1, AT).await?;
            process.correlate_with_next("shop", "north", AT).await?;
            process.correlate("parcel", 2, AT).await?;
            Ok(process.input::<Scan>(&SCANNED, AT).await?.shop)
        })
        .input(&PAID)
        .input(&NOTED)
        .input(&SCANNED)
}

pub fn back() -> Service {
    let double = async |process: Process, (front, n): (Peer, i64)| {
        process.send(&front, "", &n.checked_mul(2).ok_or(Fault::new(AT, "overflow"))?, AT).await
    };
    Service::new(&PROJECT, 1, "{}", internal::Role::new("shop", "Back", &[1]).routine(1, "double", &["Front"], double))
}

/// Once `/reroute` has claimed (south, 1) and (north, 2) at `holder`, `url` must find those and leave (north, 1) free.
pub async fn assert_reroute_claims_no_mixed_pair(holder: &str, url: &str) {
    use crate::support::{ASYNC, eventually, post_with, result_at};
    let scan = async |shop, id: i64| {
        let body = serde_json::json!({"data": [{"id": id}], "shop": shop});
        post_with(&format!("{url}/scanned?express=true"), &[("x-shop", shop), ("cookie", "user=ann")], body).await.status
    };
    for (shop, id) in [("south", 1), ("north", 2)] {
        let waiting = post_with(&format!("{holder}/reroute"), &[ASYNC], serde_json::json!({})).await;
        let waits = async || crate::support::get(&format!("{holder}/-/instances")).await.text.contains("scanned").then_some(());
        eventually(waits).await;
        assert_eq!([scan("north", 1).await, scan(shop, id).await], [404, 202]);
        assert_eq!(result_at(holder, &waiting).await.json, shop);
    }
}

/// Both roles, and the URL of the front.
pub async fn open(settings: &[(&str, &str)]) -> (System, String) {
    let system = crate::support::start(System::builder().service(front()).service(back()), settings).await;
    let url = system.url("Front");
    (system, url)
}
