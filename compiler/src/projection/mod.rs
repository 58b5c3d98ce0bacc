//! Endpoint projection: from choreographies to what each process does.

pub mod endpoint;
pub mod structure;
