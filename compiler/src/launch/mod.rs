//! Builds a generated workspace and runs its roles on this machine, and asks running roles about their instances.

mod cargo;
mod client;
mod error;
mod example;
mod group;
mod operator;
mod services;
mod state;
mod watch;

pub use cargo::{Built, build};
pub use client::{call, curl};
pub use error::Error;
pub use example::arguments as example_arguments;
pub(crate) use operator::{Operator, Refusal, printable};
pub(crate) use services::Settings;
pub use services::{Role, Services};
pub(crate) use state::journals;
pub use watch::Snapshot;
