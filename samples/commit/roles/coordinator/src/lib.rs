//! The Rust of `Coordinator`. This file is yours: chorgen does not write it again.

use service::*;

/// The role's state. All its processes share one, and call it at the same time.
#[derive(Default)]
pub struct Logic {}

impl Coordinator for Logic {}
