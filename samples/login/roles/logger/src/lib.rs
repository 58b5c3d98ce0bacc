//! The logging service. It notes each reading, and only the secret log shows those notes.

use std::collections::VecDeque;
use std::sync::Mutex;

use service::*;

const KEPT: usize = 100;

#[derive(Default)]
pub struct Logic {
    readings: Mutex<VecDeque<&'static str>>,
}

impl Logic {
    /// Notes a reading, and gives the latest ones.
    fn note(&self, reading: &'static str) -> Vec<String> {
        let mut readings = self.readings.lock().unwrap();
        if readings.len() == KEPT {
            readings.pop_front();
        }
        readings.push_back(reading);
        readings.iter().map(|entry| entry.to_string()).collect()
    }
}

impl Logger for Logic {
    async fn public_log(&self, _context: &Context) -> Result<Vec<String>> {
        let readings = self.note("the public log was read");
        Ok(vec![format!("recent readings: {}", readings.len())])
    }

    async fn secret_log(&self, _context: &Context) -> Result<Vec<String>> {
        Ok(self.note("the secret log was read"))
    }
}
