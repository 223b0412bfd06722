//! What load to put on a relay.

use std::time::Duration;

use crate::edges::access::CallLink;

/// What load to put on a relay.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Load {
    /// Each link's room gets the senders and the viewers.
    pub links: Vec<CallLink>,
    pub senders: usize,
    pub viewers: usize,
    /// The senders watch each other too, as in a meeting.
    pub senders_watch: bool,
    /// How many videos each viewer shows at most, and how many pixels high.
    pub tiles: usize,
    pub height: u32,
    /// How long to measure for, after the warm-up.
    pub duration: Duration,
}
