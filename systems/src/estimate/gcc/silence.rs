//! Notices that a path has stopped carrying packets, or their reports.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tactus_components::{Deliveries, Path, Time};

/// Reports that stay away this much longer than a round trip mean that the path is down. On a
/// thin link they come 250 ms apart.
const SILENCE: Duration = Duration::from_millis(400);
/// Less than this in flight may be one lost packet, which nothing will report until another is sent.
const IDLE_BYTES: usize = 1500;
/// A fading radio still lets the odd packet through. Reports count as an answer once they cover this
/// many bytes, which is about three full packets.
const ANSWER_BYTES: usize = 3200;
/// A thin link sends too little for that, so this fraction of the bytes in flight will do as well.
const ANSWER_FRACTION: usize = 8;
/// A queue lengthens the wait by no more than this. After a fade QUIC's round trip is seconds long.
const MAX_QUEUE: Duration = Duration::from_millis(200);

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Silence {
    /// When the peer last owed no answer, and the bytes that it has reported on since.
    answered: Time,
    reported_bytes: usize,
}

impl Silence {
    pub fn watch(&mut self, deliveries: &Deliveries, now: Time) {
        self.reported_bytes += deliveries.packets.iter().map(|packet| packet.size).sum::<usize>();
        let enough = ANSWER_BYTES.min(deliveries.in_flight / ANSWER_FRACTION);
        if deliveries.in_flight < IDLE_BYTES || self.reported_bytes >= enough {
            (self.answered, self.reported_bytes) = (now, 0);
        }
    }

    pub fn is_down(&self, path: &Path, now: Time) -> bool {
        now - self.answered > SILENCE + path.rtt.min(path.min_rtt + MAX_QUEUE)
    }
}
