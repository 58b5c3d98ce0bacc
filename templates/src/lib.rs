//! Templates for everything that `chorgen` writes and that is not Rust.
//!
//! Each struct holds one file's data, and its `Display` is the file. This crate knows nothing of the compiler.

pub mod deploy;
pub mod project;
pub mod runtime;
pub mod workspace;
