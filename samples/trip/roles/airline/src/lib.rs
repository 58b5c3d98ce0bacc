//! The airline's seats. A folder stands in for a database, so this role runs as one replica.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use service::*;

const SEATS: i64 = 5;

/// A restart does not call `reserve` again once it has answered, so the seats must be on disk.
pub struct Logic {
    /// Has an empty file for each booking.
    folder: Mutex<PathBuf>,
}

impl Default for Logic {
    /// Keeps the seats beside the journal.
    fn default() -> Self {
        let data = std::env::var_os("CHORGEN_DATA").unwrap_or("data".into());
        Logic::new(PathBuf::from(data).join("seats"))
    }
}

impl Logic {
    pub fn new(folder: PathBuf) -> Self {
        let folder = Mutex::new(folder);
        Logic { folder }
    }

    /// Takes or frees a booking's seat. Doing so again, as after a crash, changes nothing.
    fn hold(&self, booking: &str, wanted: bool) -> Result<()> {
        let folder = self.folder.lock().unwrap();
        let (file, is_full) = (folder.join(booking), free(&folder)? <= 0);
        match (file.try_exists()?, wanted) {
            (false, true) if is_full => return Err("the flight is full".into()),
            (false, true) => File::create(file)?.sync_all()?,
            (true, false) => fs::remove_file(file)?,
            _ => {}
        }
        Ok(File::open(&*folder)?.sync_all()?)
    }
}

fn free(folder: &Path) -> Result<i64> {
    fs::create_dir_all(folder)?;
    Ok(SEATS - fs::read_dir(folder)?.count() as i64)
}

impl Airline for Logic {
    async fn reserve(&self, _: &Context, booking: String, city: String) -> Result<i64> {
        let price = match city.as_str() {
            "Odense" => 120,
            "Lisbon" => 200,
            _ => return Err(format!("there is no flight to {city}").into()),
        };
        self.hold(&booking, true)?;
        Ok(price)
    }

    async fn release(&self, _: &Context, booking: String) -> Result<()> {
        self.hold(&booking, false)
    }

    async fn free_seats(&self, _: &Context) -> Result<i64> {
        free(&self.folder.lock().unwrap())
    }
}
