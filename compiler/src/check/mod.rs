//! Checks names and types, and builds the program's model.

pub mod data;
