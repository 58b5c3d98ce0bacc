//! The runtime of the services that `chorgen` generates.
//!
//! A role's `main` runs a [`Service`], its Rust methods take a [`Context`] and give a [`Result`], and its tests use
//! [`testing::System`]. The rest is for generated code.
#![cfg(feature = "library")]

mod answer;
mod client;
#[doc(hidden)]
pub mod description;
mod engine;
mod failure;
mod host;
mod inputs;
#[doc(hidden)]
pub mod internal;
mod json;
mod observe;
mod outside;
mod process;
mod request;
mod server;
mod service;
mod settings;
mod store;
mod sync;
mod tls;
mod transport;
pub mod value;
mod wire;

/// The allocator that a new role's `main.rs` installs.
pub use mimalloc::MiMalloc as Allocator;
pub use outside::Channel;
pub use process::{Context, Error, Result};
pub use service::{Service, testing};
#[doc(hidden)]
pub use settings::Limits;
pub use wire::InstanceId;
#[doc(no_inline)]
pub use {axum, reqwest, serde_json, tokio, tracing};
