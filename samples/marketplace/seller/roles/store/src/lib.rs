//! The seller's shipping.

use std::sync::atomic::{AtomicI64, Ordering};

use service::types::{Address, Shipment};
use service::*;

#[derive(Default)]
pub struct Logic {
    parcels: AtomicI64,
}

impl Store for Logic {
    async fn ship(&self, _context: &Context, address: Address) -> Result<Shipment> {
        Ok(Shipment {
            parcel: self.parcels.fetch_add(1, Ordering::Relaxed) + 1,
            days: if address.country == "DK" { 1 } else { 5 },
        })
    }
}
