//! The Rust of `Inventory`. This file is yours: chorgen does not write it again.

use std::collections::HashMap;

use service::*;

/// The role's state. All its processes share one, and call it at the same time.
pub struct Logic {
    prices: HashMap<&'static str, i64>,
}

impl Default for Logic {
    fn default() -> Self {
        let prices = HashMap::from([("book", 1200), ("pen", 150), ("example", 100)]);
        Logic { prices }
    }
}

impl Inventory for Logic {
    async fn price(&self, _context: &Context, item: String) -> Result<Option<i64>> {
        Ok(self.prices.get(item.as_str()).copied())
    }
}
