//! Checks names, types, protocols and ownership, and builds the program's model.

mod body;
mod channels;
pub mod data;
mod driver;
mod duties;
mod effects;
mod errors;
mod inference;
mod instance;
mod mentions;
mod protocol_warnings;
mod protocols;
mod signature;

pub(crate) use driver::check_apart;
pub use driver::{Checked, Health, check};
