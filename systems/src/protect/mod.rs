//! The `protect` job: forward error correction (FEC) for video, hop by hop beside NACK.
//!
//! The active variant writes each link's [`Protection`]. As video leaves, the link's [`Encoder`]
//! adds that much parity, and at the far end each stream's [`Decoder`] rebuilds what was lost. The
//! code is linear over a sliding window, so parity that follows a later picture still helps an
//! earlier one. It takes payloads as they are, encrypted or not.

pub mod adaptive;
mod code;
mod decoder;
mod encoder;
mod equations;
#[cfg(test)]
mod tests;

use bevy_ecs::prelude::*;
pub use decoder::{Decoder, Recovered};
pub use encoder::Encoder;
use tactus_components::{Awake, Clock, Counters, DropReason, Feature, PeerFeatures, Protection};

/// `protect=off`: loss is repaired by resends alone. Parity that arrives is still used.
pub fn off(mut links: Query<&mut Protection>) {
    links.iter_mut().for_each(|mut protection| *protection = Protection::default());
}

/// Hands the job's decision to each link's encoder.
pub fn apply_protection(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut links: Query<(Entity, &Protection, &PeerFeatures, &mut Encoder)>,
) {
    for (link, protection, features, mut encoder) in &mut links {
        let protection = if features.has(Feature::Parity) { *protection } else { Protection::default() };
        encoder.follow(protection, clock.now());
        if encoder.has_parity() {
            awake.sending.push(link);
        }
    }
}

pub fn rest_decoders(clock: Res<Clock>, mut counters: ResMut<Counters>, mut decoders: Query<&mut Decoder>) {
    for mut decoder in &mut decoders {
        counters.drop_many(DropReason::ParityUnsolved, decoder.tick(clock.now()));
    }
}
