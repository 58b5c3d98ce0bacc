//! The runtime of the services that `chorgen` generates.
//!
//! A role's `main` runs a [`Service`], its Rust methods take a [`Context`] and give a [`Result`], and its tests use
//! [`testing::System`]. The rest is for generated code.

#[doc(hidden)]
pub mod description;
#[cfg(feature = "durable")]
mod durable;
mod engine;
mod failure;
mod host;
mod http;
#[doc(hidden)]
pub mod internal;
mod json;
mod process;
mod service;
mod settings;
mod storage;
mod sync;
mod transport;
pub mod value;
mod wire;

/// The allocator that a new role's `main.rs` installs.
pub use mimalloc::MiMalloc as Allocator;
pub use process::{Channel, Context, Error, Result};
pub use service::{Service, testing};
#[doc(hidden)]
pub use settings::Limits;
pub use wire::InstanceId;
#[doc(no_inline)]
pub use {axum, reqwest, serde_json, tokio, tracing};
