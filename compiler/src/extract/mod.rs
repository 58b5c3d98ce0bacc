//! Fuses endpoints into entries, on syntax trees.
//!
//! It turns each endpoint's blocks into a graph of statements, runs those graphs together, and writes the result as blocks.

pub(crate) mod catalog;
pub(crate) mod direct;
mod fuse;
pub(crate) mod graph;
mod names;
pub(crate) mod parts;

pub use fuse::fuse;
pub(crate) use fuse::fuse_telling_copies_apart;
