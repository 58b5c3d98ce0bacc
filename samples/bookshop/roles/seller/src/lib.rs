//! The seller's stock. It is kept in memory, so this role runs as one replica.

use std::collections::HashMap;
use std::sync::Mutex;

use service::runtime::tracing::info;
use service::*;

pub struct Logic {
    shop: Mutex<Shop>,
}

struct Shop {
    books: HashMap<&'static str, Book>,
    parcels: i64,
}

struct Book {
    price: i64,
    copies: u32,
}

impl Default for Logic {
    fn default() -> Self {
        let stock = [("TAPL", 80, 3), ("SICP", 40, 10), ("Pi-Calculus", 120, 1)];
        let books = stock.map(|(title, price, copies)| (title, Book { price, copies }));
        let shop = Mutex::new(Shop {
            books: books.into(),
            parcels: 0,
        });
        Logic { shop }
    }
}

impl Seller for Logic {
    async fn quote(&self, _context: &Context, title: String) -> Result<Option<i64>> {
        let shop = self.shop.lock().unwrap();
        let book = shop.books.get(title.as_str());
        Ok(book.filter(|book| book.copies > 0).map(|book| book.price))
    }

    async fn ship(&self, _: &Context, title: String, address: String) -> Result<Option<i64>> {
        let mut shop = self.shop.lock().unwrap();
        match shop.books.get_mut(title.as_str()) {
            Some(book) if book.copies > 0 => book.copies -= 1,
            _ => return Ok(None),
        }
        shop.parcels += 1;
        info!(title, address, parcel = shop.parcels, "shipped");
        Ok(Some(shop.parcels))
    }
}
