//! The identity provider's accounts.

use std::collections::HashMap;

use service::*;

/// Two accounts to try. A real provider keeps salted hashes in a database.
pub struct Logic {
    passwords: HashMap<&'static str, &'static str>,
}

impl Default for Logic {
    fn default() -> Self {
        let passwords = HashMap::from([("admin", "open sesame"), ("guest", "welcome")]);
        Logic { passwords }
    }
}

impl Identity for Logic {
    async fn verify(&self, _context: &Context, name: String, password: String) -> Result<bool> {
        Ok(self.passwords.get(name.as_str()) == Some(&password.as_str()))
    }
}
