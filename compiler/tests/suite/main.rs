//! The compiler's integration tests, as one binary with a module for each topic.

mod advice;
mod assist;
mod cases;
mod compose;
mod delivery;
mod diagram;
mod emitted;
mod endpoints;
mod evidence;
mod explain;
mod fingerprint;
mod format;
mod generate;
mod generator;
mod lossy;
mod lsp;
mod manual;
mod open_systems;
mod outside;
mod project;
mod run;
mod samples;
mod simulator;
mod soundness;
mod support;
mod syntax;
