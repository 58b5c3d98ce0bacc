//! The runtime of the services that `chorgen` generates.

#[doc(hidden)]
pub mod description;
mod json;
mod outside;
mod settings;

pub use outside::Channel;
#[doc(hidden)]
pub use settings::Limits;
