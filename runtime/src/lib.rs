//! The runtime of the services that `chorgen` generates.
