//! Analyses that follow a checked choreography along its paths and through its calls.

pub mod connections;
pub mod delivery;
mod endless;
pub(crate) mod labels;
pub mod linearity;
mod plan;
mod walk;

pub use plan::Plan;
pub use walk::StatementId;
