//! Whole replicas over real sockets.
