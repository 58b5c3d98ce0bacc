//! The hotel's rooms. They are kept in memory, so this role runs as one replica.

use std::sync::Mutex;

use service::*;

const PRICE_PER_NIGHT: i64 = 80;

#[derive(Default)]
pub struct Logic {
    /// The booking that holds each room.
    rooms: Mutex<[Option<String>; 2]>,
}

impl Hotel for Logic {
    async fn reserve(&self, _: &Context, booking: String, nights: i64) -> Result<i64> {
        if !(1..=30).contains(&nights) {
            return Err("a stay is of 1 to 30 nights".into());
        }
        let mut rooms = self.rooms.lock().unwrap();
        let free = rooms.iter_mut().find(|room| room.is_none());
        *free.ok_or("the hotel is full")? = Some(booking);
        Ok(nights * PRICE_PER_NIGHT)
    }

    async fn release(&self, _: &Context, booking: String) -> Result<()> {
        for room in self.rooms.lock().unwrap().iter_mut() {
            room.take_if(|holder| *holder == booking);
        }
        Ok(())
    }

    async fn free_rooms(&self, _: &Context) -> Result<i64> {
        let rooms = self.rooms.lock().unwrap();
        Ok(rooms.iter().filter(|room| room.is_none()).count() as i64)
    }
}
