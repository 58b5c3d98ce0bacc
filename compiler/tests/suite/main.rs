//! The compiler's integration tests, as one binary with a module for each topic.

mod cases;
mod explain;
mod generate;
mod generator;
mod lossy;
mod run;
mod samples;
mod support;
mod format;
mod project;
mod syntax;
mod endpoints;
