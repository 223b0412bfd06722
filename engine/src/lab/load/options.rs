//! What load to put on a relay.

use std::time::Duration;

use crate::edges::access::CallLink;

/// What load to put on a relay.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Load {
    /// Each link's room gets the senders and the viewers.
    pub links: Vec<CallLink>,
    /// How many publish in each room.
    pub senders: usize,
    /// How many only watch.
    pub viewers: usize,
    /// Those who only watch are browsers, which needs the `browsers` feature and a relay's plain web port.
    pub browsers: bool,
    /// The senders watch each other too, as in a meeting.
    pub senders_watch: bool,
    /// How many videos each viewer shows at most.
    pub tiles: usize,
    /// The height in pixels of each of those tiles.
    pub height: u32,
    /// How long to measure for, after the warm-up.
    pub duration: Duration,
}
