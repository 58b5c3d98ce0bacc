//! Analyses that follow a checked choreography along its paths and through its calls.

mod call_graph;
pub mod connections;
pub mod delivery;
mod endless;
pub(crate) mod labels;
pub mod linearity;
mod walk;

pub use call_graph::CallGraph;
#[doc(hidden)]
pub use call_graph::CallGraph as Plan;
pub use walk::StatementId;
