//! Projects that deal with each other as outsiders: a buyer, a seller, and the seller split in two.

use chorgen_runtime::description::{self, Accept, Edge, Payload, Project, Protocol, Role, Root, State, check};
use chorgen_runtime::internal::{self, Fault, Line, Process, Run};
use chorgen_runtime::{Channel, Limits, Service};
use serde::Deserialize;
use serde_json::{Value, json};

const AT: &str = "src/main.chor:3:1";
const BUYER: usize = 0;
const CATALOG: usize = 1;
const TRANSPORT: usize = 2;
const TEXT: Payload = Payload::Value(check::<String>);
const NUMBER: Payload = Payload::Value(check::<i64>);

const fn edge(name: &'static str, payload: Payload, next: usize) -> Edge {
    Edge { name, payload, next }
}

const STATES: &[State] = &[
    State::Step { from: BUYER, to: CATALOG, edges: &[edge("product", TEXT, 1)] },
    State::Step { from: CATALOG, to: BUYER, edges: &[edge("price", NUMBER, 2)] },
    State::Step { from: CATALOG, to: TRANSPORT, edges: &[edge("weight", NUMBER, 3)] },
    State::Step { from: BUYER, to: TRANSPORT, edges: &[edge("ok", Payload::Label, 4), edge("quit", Payload::Label, 5)] },
    State::Step { from: TRANSPORT, to: BUYER, edges: &[edge("days", NUMBER, 5)] },
    State::End,
];

static PURCHASE: Protocol =
    Protocol { name: "Purchase", fingerprint: "f1", parties: &["Buyer", "Catalog", "Transport"], states: STATES };

macro_rules! service {
    ($role:literal, $served_by:expr) => {{
        static PROJECT: Project = Project {
            name: $role,
            version: "0.1.0",
            roles: &[Role { name: $role, variable: "OWN", port: 0, replicas: 1 }],
            roots: &[Root { name: "order", fingerprint: 1, roles: &[0] }],
            channels: &[description::Channel { name: "electronics", variable: "ELECTRONICS", urls: &[], served_by: $served_by }],
            limits: Limits::DEFAULT,
            origins: &[],
            hosts: &[],
        };
        Service::new(&PROJECT, 0, "{}", internal::Role::new($role, $role, &[1]))
    }};
}

const fn accept(served: &'static [usize], lines: &'static [(usize, usize)]) -> Accept {
    Accept { root: 0, channel: "electronics", protocol: &PURCHASE, served, lines }
}

/// Quotes a price, and gives the product's weight.
async fn quote(process: &Process, buyer: &Line) -> Run<i64> {
    let product: String = process.receive(buyer, AT).await?;
    if product == "bomb" {
        return Err(Fault::new(AT, "not for sale"));
    }
    process.send(buyer, "price", &(product.len() * 100), AT).await?;
    Ok(product.len() as i64)
}

async fn ship(process: &Process, buyer: &Line, weight: i64) -> Run<()> {
    match process.offer(buyer, &["ok", "quit"], AT).await? {
        0 => process.send(buyer, "days", &(weight * 2), AT).await,
        _ if weight == 13 => Err(Fault::new(AT, "unlucky")),
        _ => Ok(()),
    }
}

pub fn seller() -> Service {
    static ACCEPT: Accept = accept(&[CATALOG, TRANSPORT], &[(CATALOG, BUYER), (TRANSPORT, BUYER)]);
    service!("Seller", &[0]).accept(&ACCEPT, async |process: Process, [catalog, transport]: [Line; 2]| {
        ship(&process, &transport, quote(&process, &catalog).await?).await
    })
}

pub fn catalog() -> Service {
    static ACCEPT: Accept = accept(&[CATALOG], &[(CATALOG, BUYER), (CATALOG, TRANSPORT)]);
    service!("Catalog", &[0]).accept(&ACCEPT, async |process: Process, [buyer, transport]: [Line; 2]| {
        process.send(&transport, "weight", &quote(&process, &buyer).await?, AT).await
    })
}

pub fn transport() -> Service {
    static ACCEPT: Accept = accept(&[TRANSPORT], &[(TRANSPORT, BUYER), (TRANSPORT, CATALOG)]);
    service!("Transport", &[0]).accept(&ACCEPT, async |process: Process, [buyer, catalog]: [Line; 2]| {
        ship(&process, &buyer, process.receive(&catalog, AT).await?).await
    })
}

#[derive(Deserialize)]
struct Order {
    seller: Channel,
    product: String,
}

/// The arguments of the buyer's entry. It gives twice the product's length, or nothing if that is above five.
pub fn order(seller: &str, product: &str) -> Value {
    json!({"seller": seller, "product": product})
}

pub fn buyer() -> Service {
    service!("Buyer", &[]).entry(0, async |process: Process, Order { seller, product }| {
        let [catalog, transport] = process.request(&seller, &PURCHASE, [(BUYER, CATALOG), (BUYER, TRANSPORT)], AT).await?;
        process.send(&catalog, "product", &product, AT).await?;
        match process.receive::<i64>(&catalog, AT).await? {
            0 => Err(Fault::new(AT, "too good to be true")),
            1..=500 => {
                process.select(&transport, "ok", AT).await?;
                process.receive::<i64>(&transport, AT).await.map(Some)
            }
            _ => process.select(&transport, "quit", AT).await.map(|()| None),
        }
    })
}
