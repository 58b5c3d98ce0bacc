//! Runs all roles in one process, on free ports, and calls them over HTTP.

#![cfg(test)]

use std::path::PathBuf;
use std::sync::Arc;

use serde_json::Value;
use system::hotel::{Context, Result};
use system::{System, agency, airline, hotel, json};
use tokio::sync::Notify;
use tokio::task::JoinSet;

/// One test's folder for seats and rooms.
struct Disk(PathBuf);

impl Disk {
    fn new(test: &str) -> Disk {
        let name = format!("bookings-{}-{test}", std::process::id());
        Disk(std::env::temp_dir().join(name))
    }

    fn hotel(&self) -> hotel::Logic {
        hotel::Logic::new(self.0.join("rooms"))
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.0);
    }
}

async fn travel(disk: &Disk, hotel: impl hotel::Hotel) -> System {
    let services = [
        agency::service(agency::Logic::default()),
        airline::service(airline::Logic::new(disk.0.join("seats"))),
        hotel::service(hotel),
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
    let disk = Disk::new("failure");
    let travel = travel(&disk, disk.hotel()).await;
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
    let disk = Disk::new("race");
    let travel = Arc::new(travel(&disk, disk.hotel()).await);
    let attempt = |travel: Arc<System>| async move { travel.call("book", wish("Odense", 1)).await };
    let attempts: JoinSet<_> = (0..10).map(|_| attempt(travel.clone())).collect();
    let booked = attempts.join_all().await.iter().flatten().count();
    assert!(booked <= 2);
    let left = json!({"seats": 5 - booked, "rooms": 2 - booked});
    assert_eq!(vacancies(&travel).await, left);
}

/// A hotel that takes the room, tells the test so, and never answers.
struct Stuck(hotel::Logic, Arc<Notify>);

impl hotel::Hotel for Stuck {
    async fn reserve(&self, at: &Context, booking: String, nights: i64) -> Result<i64> {
        self.0.reserve(at, booking, nights).await?;
        self.1.notify_one();
        std::future::pending().await
    }

    async fn release(&self, at: &Context, booking: String) -> Result<()> {
        self.0.release(at, booking).await
    }

    async fn free_rooms(&self, at: &Context) -> Result<i64> {
        self.0.free_rooms(at).await
    }
}

#[tokio::test]
async fn a_booking_that_a_crash_interrupts_holds_one_room_or_is_released() {
    let within_budget = (2, Ok(json!(360)), json!({"seats": 4, "rooms": 1}));
    let above_it = (9, Err(500), json!({"seats": 5, "rooms": 2}));
    for (nights, price, left) in [within_budget, above_it] {
        let (disk, reserved) = (Disk::new("crash"), Arc::new(Notify::new()));
        let mut travel = travel(&disk, Stuck(disk.hotel(), reserved.clone())).await;
        let call = travel.begin("book", wish("Lisbon", nights)).await.unwrap();
        reserved.notified().await;

        travel.crash("Hotel").await;
        travel.restart(hotel::service(disk.hotel())).await.unwrap();

        let outcome = travel.outcome(&call).await.map_err(|error| error.status);
        assert_eq!(outcome.map(|trip| trip["price"].clone()), price);
        assert_eq!(vacancies(&travel).await, left);
    }
}
