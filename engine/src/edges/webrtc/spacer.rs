//! Spaces out the RTP packets of whole pictures.
//!
//! The pacer has set the rate, but a picture is cut for RTP only when its last packet has come through. A
//! keyframe would then leave in one burst, and overflow the bottleneck's queue.

use std::collections::VecDeque;
use std::time::Duration;

use str0m::media::Mid;
use tactus_components::{Bitrate, LeakyBucket, PacerRate, Time};

use super::outgoing::OutgoingRtp;

/// Faster than the pacer, so that only a large picture waits here, and not for long.
const PACE: f64 = 1.3;

/// A usual picture leaves at once, as one batch.
const BURST: Duration = Duration::from_millis(35);

#[derive(Default)]
pub(super) struct Spacer {
    waiting: VecDeque<OutgoingRtp>,
    bucket: LeakyBucket,
}

impl Spacer {
    /// Several seconds of the largest video. The pacer is slower, so this is reached only if the estimate collapses.
    const MAX_WAITING: usize = 4096;

    /// Then the next tick empties it, and the viewer starts again at a keyframe.
    pub fn is_full(&self) -> bool {
        self.waiting.len() > Self::MAX_WAITING
    }

    pub fn push(&mut self, packet: OutgoingRtp) {
        self.waiting.push_back(packet);
    }

    pub fn forget(&mut self, mid: Mid) {
        self.waiting.retain(|packet| packet.mid != mid);
    }

    /// The next packet that may leave `now`, on a link that is believed to carry `estimate`.
    pub fn pop(&mut self, estimate: Bitrate, now: Time) -> Option<OutgoingRtp> {
        let packet = self.waiting.pop_front_if(|_| self.bucket.paid_at <= now)?;
        self.bucket.spend(packet.payload.len(), PacerRate { rate: estimate * PACE, burst: BURST }, now);
        Some(packet)
    }

    pub fn due(&self) -> Option<Time> {
        self.waiting.front().map(|_| self.bucket.paid_at)
    }
}
