//! What modelled decoders refuse.

use std::sync::{Arc, Mutex, PoisonError};

/// What decoders have refused, for whoever runs the call to collect.
#[derive(Clone, Debug, Default)]
pub(in crate::lab) struct Faults(Arc<Mutex<Vec<String>>>);

impl Faults {
    pub(super) fn report(&self, fault: String) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(fault);
    }

    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
