//! Runs all roles in one process, on free ports, and calls them over HTTP.

#![cfg(test)]

use std::sync::Arc;

use serde_json::Value;
use system::{System, agency, airline, hotel, json};
use tokio::task::JoinSet;

async fn travel() -> System {
    let services = [
        agency::service(agency::Logic::default()),
        airline::service(airline::Logic::default()),
        hotel::service(hotel::Logic::default()),
    ];
    System::start(services).await.unwrap()
}

fn wish(city: &str, nights: i64) -> Value {
    json!({"city": city, "nights": nights, "budget": 400})
}

async fn vacancies(travel: &System) -> Value {
    travel.call("vacancies", json!({})).await.unwrap()
}

#[tokio::test]
async fn a_failure_at_any_role_releases_what_was_reserved() {
    let travel = travel().await;
    let trip = travel.call("book", wish("Lisbon", 2)).await.unwrap();
    assert_eq!(trip["price"], 360);
    let failures = [
        (wish("Atlantis", 2), "Airline"),
        (wish("Lisbon", 0), "Hotel"),
        (wish("Lisbon", 9), "Agency"),
    ];
    for (wish, role) in failures {
        let error = travel.call("book", wish).await.unwrap_err();
        assert_eq!((error.status, &error.problem["role"]), (500, &json!(role)));
        assert_eq!(vacancies(&travel).await, json!({"seats": 4, "rooms": 1}));
    }
}

#[tokio::test]
async fn travellers_who_race_hold_both_a_seat_and_a_room_or_neither() {
    let travel = Arc::new(travel().await);
    let attempt = |travel: Arc<System>| async move { travel.call("book", wish("Odense", 1)).await };
    let attempts: JoinSet<_> = (0..10).map(|_| attempt(travel.clone())).collect();
    let booked = attempts.join_all().await.iter().flatten().count();
    assert!(booked <= 2);
    let left = json!({"seats": 5 - booked, "rooms": 2 - booked});
    assert_eq!(vacancies(&travel).await, left);
}
