//! To come.

use bevy_app::App;

pub(crate) fn plugin(_app: &mut App) {}
