//! The Rust generator: from projected routines to the sources of `generated/`.

pub mod names;
