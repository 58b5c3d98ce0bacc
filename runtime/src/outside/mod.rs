//! Sessions with outsiders, served and requested over plain HTTP.

mod channel;

pub use channel::Channel;
