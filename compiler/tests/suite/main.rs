//! The compiler's integration tests, as one binary with a module for each topic.

mod explain;
mod generator;
mod support;
