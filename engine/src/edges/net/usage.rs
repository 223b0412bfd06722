//! How much of its rate limits a client has used.

use std::time::Duration;

use tactus_components::{Control, Limits, TICK};

/// A client may save up this long's worth of its rate limits, as a stalled network does for it.
const BURST: Duration = Duration::from_secs(2);

/// A publication is large and goes to the whole room, so it uses this long's worth of messages.
const PUBLICATION_COST: Duration = Duration::from_millis(125);

/// Each stream that a client is told of earns it this many demands: to ask for it, and to fit it
/// to its tile. Otherwise a large room, or others' publishing, would push it over its limit.
const DEMANDS_PER_STREAM: u16 = 2;
const MAX_FREE_DEMANDS: u16 = 8192;

#[derive(Default)]
pub(crate) struct Usage {
    messages: f32,
    datagrams: f32,
    max_datagrams: f32,
    free_demands: u16,
}

fn allowance(per_second: usize, span: Duration) -> f32 {
    per_second as f32 * span.as_secs_f32()
}

impl Usage {
    /// Counts a datagram, and says whether it is within the limit.
    pub fn admit_datagram(&mut self) -> bool {
        self.datagrams += 1.0;
        self.datagrams <= self.max_datagrams
    }

    /// Counts a message, readable or not, and says whether it is within the limit.
    pub fn admit_message(&mut self, message: Option<&Control>, limits: &Limits) -> bool {
        match message {
            Some(Control::Demand { .. }) if self.free_demands > 0 => self.free_demands -= 1,
            Some(Control::Publish(_)) => {
                self.messages += allowance(limits.messages_per_second, PUBLICATION_COST)
            }
            _ => self.messages += 1.0,
        }
        self.messages <= allowance(limits.messages_per_second, BURST)
    }

    pub fn note_sent(&mut self, message: &Control) {
        if matches!(message, Control::Publish(_)) {
            self.free_demands = (self.free_demands + DEMANDS_PER_STREAM).min(MAX_FREE_DEMANDS);
        }
    }

    /// Lets a tick pass, and names a limit that was exceeded.
    pub fn tick(&mut self, limits: &Limits) -> Result<(), String> {
        self.max_datagrams = allowance(limits.datagrams_per_second, BURST);
        for (used, limit, name) in [
            (&mut self.messages, limits.messages_per_second, "messages"),
            (&mut self.datagrams, limits.datagrams_per_second, "datagrams"),
        ] {
            if *used > allowance(limit, BURST) {
                return Err(format!("too many {name} (limit {name}_per_second = {limit})"));
            }
            *used = (*used - allowance(limit, TICK)).max(0.0);
        }
        Ok(())
    }
}
