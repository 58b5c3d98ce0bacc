//! Runs the seller on a free port, and lets `buyer.py` buy from it.

#![cfg(test)]

use std::process::Command;

use system::{System, store};

async fn python_buyer(seller: &System, product: &str, budget: &str) -> String {
    let mut command = Command::new("python3");
    command.args(["../../buyer.py", product, budget, "--seller"]);
    command.arg(seller.url("Store")).env("no_proxy", "*");
    let output = tokio::task::spawn_blocking(move || command.output());
    let output = output.await.unwrap().expect("this test needs python3");
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

#[tokio::test]
async fn a_program_without_chorgen_can_be_the_buyer() {
    let seller = System::start([store::service(store::Logic::default())]);
    let seller = seller.await.unwrap();
    assert_eq!(python_buyer(&seller, "tv", "100").await, "too dear: 450");
    assert_eq!(python_buyer(&seller, "yacht", "100").await, "not for sale");
    let bought = python_buyer(&seller, "radio", "100").await;
    assert_eq!(bought, "paid 40; parcel 1 arrives in 1 day(s)");
}
