//! The accounts. They are kept in memory, so this role runs as one replica.

use std::collections::BTreeMap;
use std::sync::Mutex;

use service::types::{Change, Map};
use service::*;

const LARGEST_CHANGE: i64 = 1_000_000;

pub struct Logic {
    /// What each account can spend: its money, less what prepared changes would take.
    accounts: Mutex<BTreeMap<String, i64>>,
}

impl Default for Logic {
    fn default() -> Self {
        let accounts = ["cash", "savings", "rent"].map(|name| (name.to_owned(), 100));
        Logic {
            accounts: Mutex::new(accounts.into()),
        }
    }
}

impl Bank for Logic {
    async fn prepare(&self, _: &Context, change: Change) -> Result<bool> {
        let mut accounts = self.accounts.lock().unwrap();
        let Some(balance) = accounts.get_mut(&change.account) else {
            return Ok(false);
        };
        let possible = (-*balance..=LARGEST_CHANGE).contains(&change.amount);
        if possible {
            *balance += change.amount.min(0);
        }
        Ok(possible)
    }

    async fn settle(&self, _: &Context, change: Change, commit: bool) -> Result<()> {
        let (credit, held) = (change.amount.max(0), -change.amount.min(0));
        let mut accounts = self.accounts.lock().unwrap();
        let balance = accounts.get_mut(&change.account).ok_or("not prepared")?;
        *balance += if commit { credit } else { held };
        Ok(())
    }

    async fn balances(&self, _: &Context) -> Result<Map<String, i64>> {
        Ok(self.accounts.lock().unwrap().clone().into_iter().collect())
    }
}
