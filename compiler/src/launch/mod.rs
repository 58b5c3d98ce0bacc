//! Builds a generated workspace and runs its roles on this machine.

mod cargo;
mod client;
mod error;
mod example;
mod group;
mod services;
mod watch;

pub use cargo::{Built, build};
pub use client::{call, curl};
pub use error::Error;
pub use example::arguments as example_arguments;
pub use services::{Role, Services};
pub use watch::Snapshot;
