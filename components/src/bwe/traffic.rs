//! What has crossed a link. All these rates include packet overhead.

use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::RateMeter;

/// Running totals for one direction of a link.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Flow {
    /// Packets whose fate is known.
    pub packets: u64,
    /// Those of them that were lost.
    pub lost: u64,
    /// The share of recent packets that were lost, from 0 to 1.
    pub loss: f32,
    /// How much the transit time varies from packet to packet.
    pub jitter: Duration,
    /// The rate over the last second.
    pub meter: RateMeter,
}

impl Flow {
    /// Loss is averaged over about this many packets: half a second of 720p, or 2.5 s of speech.
    const LOSS_MEMORY: f32 = 128.0;
    /// Jitter is averaged over about this many samples, as in RFC 3550.
    const JITTER_MEMORY: u32 = 16;
    /// One stall counts for no more jitter than this.
    const MAX_JITTER_STEP: Duration = Duration::from_millis(250);

    pub(super) fn count_fate(&mut self, is_lost: bool) {
        self.packets += 1;
        self.lost += u64::from(is_lost);
        self.loss += (f32::from(u8::from(is_lost)) - self.loss) / Self::LOSS_MEMORY;
    }

    pub(super) fn count_jitter(&mut self, change_micros: u64) {
        let change = Duration::from_micros(change_micros).min(Self::MAX_JITTER_STEP);
        self.jitter = (self.jitter * (Self::JITTER_MEMORY - 1) + change) / Self::JITTER_MEMORY;
    }
}

/// Both directions of a link, as this end sees them.
#[derive(Component, Clone, Debug, Default)]
#[non_exhaustive]
pub struct Traffic {
    /// From this node to the peer. Its loss and jitter come from the peer's feedback.
    pub sent: Flow,
    /// From the peer to this node.
    pub received: Flow,
    /// The part of `sent` that is resends.
    pub resent: RateMeter,
    /// The part of `sent` that is parity.
    pub parity: RateMeter,
    /// The part of `sent` that is audio.
    pub audio: RateMeter,
    /// The part of `sent` that is padding.
    pub padding: RateMeter,
}
