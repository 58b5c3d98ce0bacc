//! The compiler's integration tests, as one binary with a module for each topic.

mod cases;
mod evidence;
mod explain;
mod generate;
mod generator;
mod lossy;
mod run;
mod samples;
mod simulator;
mod support;
mod format;
mod project;
mod syntax;
mod endpoints;
