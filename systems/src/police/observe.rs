//! `police=observe`: streams are scored and logged, and nothing is dropped or closed.

use bevy_ecs::prelude::*;
use tactus_components::Sanctions;

/// Runs `police=observe`.
pub fn police(mut streams: Query<&mut Sanctions>) {
    for mut sanctions in &mut streams {
        *sanctions = Sanctions::NONE;
    }
}
