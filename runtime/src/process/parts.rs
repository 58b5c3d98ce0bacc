//! What processes need for inputs and outsiders.

use std::sync::{Arc, OnceLock};

use super::claims::{Claimant, Claims};
use super::outsiders::Outsiders;
use crate::failure::{At, Fault, Run};

/// A replica's.
#[derive(Clone, Default)]
pub(crate) struct Parts {
    claims: OnceLock<Arc<Claims>>,
    outsiders: OnceLock<Arc<dyn Outsiders>>,
}

/// One process's. They are dropped when it ends.
#[derive(Default)]
pub(crate) struct OwnParts {
    pub(super) claimant: Option<Box<Claimant>>,
}

impl Parts {
    /// The service calls this once, before any process starts.
    pub(crate) fn install(&self, claims: Arc<Claims>, outsiders: Arc<dyn Outsiders>) {
        let first = self.claims.set(claims).is_ok() && self.outsiders.set(outsiders).is_ok();
        debug_assert!(first, "a replica's parts are installed once");
    }

    #[cfg(feature = "simulation")]
    pub(crate) fn install_claims(&self, claims: Arc<Claims>) {
        _ = self.claims.set(claims);
    }

    /// A node that is not part of a service has no inputs.
    pub(super) fn claims(&self) -> &Arc<Claims> {
        self.claims.get_or_init(Arc::default)
    }

    pub(super) fn outsiders(&self, at: At) -> Run<Arc<dyn Outsiders>> {
        self.outsiders.get().cloned().ok_or_else(|| Fault::new(at, "this node is not part of a service"))
    }
}
