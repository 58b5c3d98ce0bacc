//! Whole replicas over real sockets, with routines written as the compiler would write them.

mod chaos;
mod cluster;
mod failures;
mod faults;
mod frames;
mod partitions;
mod processes;
mod replicas;
mod sessions;
