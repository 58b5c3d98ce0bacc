//! Two ends of a link on a virtual clock.
