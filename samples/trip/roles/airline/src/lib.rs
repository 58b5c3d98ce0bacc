//! The airline's seats. They are kept in memory, so this role runs as one replica.

use std::collections::HashSet;
use std::sync::Mutex;

use service::*;

const SEATS: usize = 5;

#[derive(Default)]
pub struct Logic {
    bookings: Mutex<HashSet<String>>,
}

impl Airline for Logic {
    async fn reserve(&self, _: &Context, booking: String, city: String) -> Result<i64> {
        let price = match city.as_str() {
            "Odense" => 120,
            "Lisbon" => 200,
            _ => return Err(format!("there is no flight to {city}").into()),
        };
        let mut bookings = self.bookings.lock().unwrap();
        if bookings.len() == SEATS {
            return Err("the flight is full".into());
        }
        bookings.insert(booking);
        Ok(price)
    }

    async fn release(&self, _: &Context, booking: String) -> Result<()> {
        self.bookings.lock().unwrap().remove(&booking);
        Ok(())
    }

    async fn free_seats(&self, _: &Context) -> Result<i64> {
        Ok((SEATS - self.bookings.lock().unwrap().len()) as i64)
    }
}
