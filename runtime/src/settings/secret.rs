//! Text that must not reach a log.

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

#[derive(Clone)]
pub(crate) struct Secret {
    text: String,
    digest: [u8; 32],
}

impl Secret {
    pub(crate) fn new(text: &str) -> Secret {
        Secret { text: text.to_owned(), digest: Sha256::digest(text).into() }
    }

    pub(crate) fn reveal(&self) -> &str {
        &self.text
    }

    /// Compares digests in constant time, so that neither the content nor the length shows in the timing.
    pub(crate) fn matches(&self, presented: &[u8]) -> bool {
        Sha256::digest(presented).as_slice().ct_eq(&self.digest).into()
    }
}

impl std::fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("<secret>")
    }
}

/// 128 bits from the operating system, for names that must not be guessed.
pub(crate) fn unguessable() -> u128 {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).expect("the operating system has a source of randomness");
    u128::from_le_bytes(bytes)
}
