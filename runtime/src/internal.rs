//! What only generated code calls. It can change with any version of the compiler.

pub use crate::engine::Counters;
pub use crate::failure::{At, Cause, Failure, Fault, Run};
pub use crate::host::{Config, Node, Role, Root, Running, Waiting};
pub use crate::process::{
    Call, Correlation, Ends, Label, Line, Observer, Port, Process, ReceiveEnd, Rounds, SendEnd, Server, Step, Traffic,
};
#[cfg(feature = "simulation")]
pub use crate::service::simulation;
pub use crate::transport::{LINK_PATH, LINK_PROTOCOL, Stream, Tls};
pub use crate::wire::{Peer, Peers, PeersIter, SessionId, Trace, blob, decode_link};
