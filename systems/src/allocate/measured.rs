//! `allocate=measured`: every stream gets a floor before any gets more, and the rest goes by weight.
//! Streams on a fixed ladder pool their shares, at the rates that their layers are measured at.

use std::time::Duration;

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use tactus_components::{Allocation, Bitrate, Claim, Clock, Job, MediaKind, Parameter, Time, Variants};

/// How many parts of a link a pinned stream gets, for each other's one.
pub const PINNED: Parameter = Parameter::new(Job::Allocate, "measured", "pinned_weight", 4.0, 0.1..=100.0);
/// The same for a screen.
pub const SCREEN: Parameter = Parameter::new(Job::Allocate, "measured", "screen_weight", 3.0, 0.1..=100.0);
/// The same for the current speaker.
pub const SPEAKER: Parameter = Parameter::new(Job::Allocate, "measured", "speaker_weight", 1.5, 0.1..=100.0);

const FLOOR: Bitrate = Claim::MIN_SHARE;

/// Each return from a pause costs everyone a keyframe, so it takes this many times the floor. After
/// a second pause within [`PAUSE_MEMORY`] it takes the second figure, for [`WARY`].
const RESUME: f64 = 1.3;
const WARY_RESUME: f64 = 3.0;
const PAUSE_MEMORY: Duration = Duration::from_secs(60);
const WARY: Duration = Duration::from_secs(20);

/// On a subscription: its record of pauses.
#[derive(Component, Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Pauses {
    is_paused: bool,
    last: Option<Time>,
    wary_until: Time,
}

impl Pauses {
    /// Whether the stream is to flow, with `left` of the link.
    fn admit(&mut self, left: Bitrate, now: Time) -> bool {
        let margin = match self.is_paused {
            false => 1.0,
            true if now < self.wary_until => WARY_RESUME,
            true => RESUME,
        };
        let was_paused = std::mem::replace(&mut self.is_paused, left < FLOOR * margin);
        if self.is_paused && !was_paused && self.last.replace(now).is_some_and(|at| now - at < PAUSE_MEMORY) {
            self.wary_until = now + WARY;
        }
        !self.is_paused
    }
}

/// Runs `allocate=measured`.
pub fn share_by_weight(
    clock: Res<Clock>,
    variants: Res<Variants>,
    mut links: Query<&mut Allocation>,
    mut pauses: Query<&mut Pauses>,
) {
    let [pinned, screen, speaker] = [PINNED, SCREEN, SPEAKER].map(|it| variants.value(&it));
    let weight = |claim: &Claim| match claim.kind {
        _ if claim.is_pinned => pinned,
        MediaKind::Screen => screen,
        _ if claim.speaker_rank == Some(0) => speaker,
        _ => 1.0,
    };
    for mut allocation in links.iter_mut().filter(|it| !it.claims.is_empty()) {
        allocation.is_pooled = true;
        let mut left = allocation.for_video;
        let mut served: SmallVec<[&mut Claim; 8]> = SmallVec::new();
        for claim in &mut allocation.claims {
            let Ok(mut pauses) = pauses.get_mut(claim.subscription) else { continue };
            if claim.is_new {
                *pauses = Pauses::default();
            }
            if pauses.admit(left, clock.now()) {
                left -= FLOOR;
                served.push(claim);
            }
        }
        // Those that can use the least go first, so that what they leave goes to the others.
        served.sort_by_key(|claim| (claim.usable - FLOOR) * (1.0 / weight(claim)));
        let mut weights: f64 = served.iter().map(|claim| weight(claim)).sum();
        for claim in served {
            let part = (claim.usable - FLOOR).min(left * (weight(claim) / weights).min(1.0));
            (left, weights) = (left - part, weights - weight(claim));
            claim.share = FLOOR + part;
        }
    }
}
