//! The hotel's rooms. A folder stands in for a database, so this role runs as one replica.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use service::*;

const ROOMS: i64 = 2;
const PRICE_PER_NIGHT: i64 = 80;

/// A restart does not call `reserve` again once it has answered, so the rooms must be on disk.
pub struct Logic {
    /// Has an empty file for each booking.
    folder: Mutex<PathBuf>,
}

impl Default for Logic {
    /// Keeps the rooms beside the journal.
    fn default() -> Self {
        let data = std::env::var_os("CHORGEN_DATA").unwrap_or("data".into());
        Logic::new(PathBuf::from(data).join("rooms"))
    }
}

impl Logic {
    pub fn new(folder: PathBuf) -> Self {
        let folder = Mutex::new(folder);
        Logic { folder }
    }

    /// Takes or frees a booking's room. Doing so again, as after a crash, changes nothing.
    fn hold(&self, booking: &str, wanted: bool) -> Result<()> {
        let folder = self.folder.lock().unwrap();
        let (file, is_full) = (folder.join(booking), free(&folder)? <= 0);
        match (file.try_exists()?, wanted) {
            (false, true) if is_full => return Err("the hotel is full".into()),
            (false, true) => File::create(file)?.sync_all()?,
            (true, false) => fs::remove_file(file)?,
            _ => {}
        }
        Ok(File::open(&*folder)?.sync_all()?)
    }
}

fn free(folder: &Path) -> Result<i64> {
    fs::create_dir_all(folder)?;
    Ok(ROOMS - fs::read_dir(folder)?.count() as i64)
}

impl Hotel for Logic {
    async fn reserve(&self, _: &Context, booking: String, nights: i64) -> Result<i64> {
        if !(1..=30).contains(&nights) {
            return Err("a stay is of 1 to 30 nights".into());
        }
        self.hold(&booking, true)?;
        Ok(nights * PRICE_PER_NIGHT)
    }

    async fn release(&self, _: &Context, booking: String) -> Result<()> {
        self.hold(&booking, false)
    }

    async fn free_rooms(&self, _: &Context) -> Result<i64> {
        free(&self.folder.lock().unwrap())
    }
}
