//! The runtime of the services that `chorgen` generates.

mod context;
#[doc(hidden)]
pub mod description;
mod failure;
#[doc(hidden)]
pub mod internal;
mod json;
mod link;
mod node;
mod outside;
mod process;
mod settings;
mod state;
mod wire;

pub use context::{Context, Error, Result};
pub use outside::Channel;
#[doc(hidden)]
pub use settings::Limits;
pub use wire::InstanceId;
