//! The HTTP side of a role: entries, inputs, outsiders' sessions and the operator's routes.

mod answer;
pub(crate) mod client;
mod inputs;
pub(crate) mod observe;
pub(crate) mod outside;
mod request;
pub(crate) mod server;
