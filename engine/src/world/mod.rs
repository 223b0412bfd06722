//! What a variant is written with: Bevy, and the components that each job reads and writes.

mod bandwidth;
mod media;
mod quality;
mod video;

pub use bevy_app::App;
pub use bevy_ecs;
pub use tactus_components::{Clock, Link, Path, TICK};

pub use self::bandwidth::*;
pub use self::media::*;
pub use self::quality::*;
pub use self::video::*;
