//! CoDel (RFC 8289): signals congestion, ever more often, while a queue stands.

use std::time::Duration;

use tactus_components::Time;

/// The RFC's standing queue, and the time for which it may be exceeded.
const TARGET: Duration = Duration::from_millis(5);
const INTERVAL: Duration = Duration::from_millis(100);
/// A queue that is back within this many intervals is met at the rate that last cleared it.
const MEMORY: u32 = 16;

#[derive(Debug, Default)]
pub(crate) struct Codel {
    above_since: Option<Time>,
    is_signalling: bool,
    next_signal: Time,
    count: u32,
    /// The count when signalling last began.
    first_count: u32,
}

impl Codel {
    /// Whether to mark or drop a packet that reaches the head of the queue `now`. One full packet,
    /// which takes `packet_time`, is never a queue.
    pub fn signals(&mut self, now: Time, waited: Duration, packet_time: Duration) -> bool {
        if waited <= TARGET.max(packet_time) {
            (self.above_since, self.is_signalling) = (None, false);
            return false;
        }
        if self.is_signalling {
            if now < self.next_signal {
                return false;
            }
            self.count += 1;
        } else {
            if now - *self.above_since.get_or_insert(now) < INTERVAL {
                return false;
            }
            let is_recent = now - self.next_signal < INTERVAL * MEMORY;
            self.count = if is_recent { (self.count - self.first_count).max(1) } else { 1 };
            (self.is_signalling, self.first_count, self.next_signal) = (true, self.count, now);
        }
        self.next_signal += INTERVAL.div_f64(f64::from(self.count).sqrt());
        true
    }
}
