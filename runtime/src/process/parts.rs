//! What processes need for inputs and outsiders.

/// A replica's.
#[derive(Default)]
pub(crate) struct Parts {}

/// One process's. They are dropped when it ends.
#[derive(Default)]
pub(crate) struct OwnParts {}
