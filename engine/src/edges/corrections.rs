//! Tells the log, and a client's user, when a variant's nonsense has been corrected.

use bevy_ecs::prelude::*;
use tactus_components::{Clock, Corrections};

use super::session::Notices;

/// Each kind is logged once. Its notice stays for as long as it goes on.
pub(crate) fn tell_of_corrections(
    clock: Res<Clock>,
    corrections: Res<Corrections>,
    mut notices: Option<ResMut<Notices>>,
    mut told: Local<Vec<u64>>,
) {
    told.resize(corrections.0.len(), 0);
    for (correction, told) in corrections.0.iter().zip(&mut *told).filter(|(it, told)| it.count > **told) {
        if std::mem::replace(told, correction.count) == 0 {
            tracing::warn!("{correction}");
        }
        if let Some(notices) = &mut notices {
            notices.post(correction.to_string(), clock.now());
        }
    }
}
