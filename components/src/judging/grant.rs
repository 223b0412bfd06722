//! What the `direct` job writes.

use std::ops::RangeInclusive;
use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::Profile;

/// Beside each [`crate::AudioSender`]: what it is to code. The engine orders it down, or asks it up.
#[derive(Component, Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AudioGrant {
    /// The profile of its sound. It starts at Good, and stays as it is until it is written.
    pub profile: Profile,
    /// The profile of a second, thin copy: at most Good, and below `profile`. It goes to the
    /// listeners that [`RoomGrant::thin_up_to`] names. It is `None` at the start of each tick.
    pub thin: Option<Profile>,
}

/// Beside [`crate::RoomClasses`]: how the room switches, and who hears which copy. It has its
/// defaults at the start of each tick.
#[derive(Component, Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RoomGrant {
    /// All senders switch as one, to the lowest of their grants, and one refusal holds them all.
    /// By default each consents and switches alone.
    pub together: bool,
    /// Listeners whose downlink has this class or a lower one get a sender's thin copy. By default
    /// nobody does.
    pub thin_up_to: Option<Profile>,
    /// Other relays are told every class among this node's listeners, and send it both copies.
    /// `thin_up_to` implies it. By default they are told only the weakest.
    pub picks_copies: bool,
    /// The delay that proposals name: from everyone's consent to the switch. It is from 250 ms to
    /// 4 s, and 1 s by default.
    pub notice: Duration,
}

impl RoomGrant {
    /// Less would not reach a distant client in time. More looks like a wrong clock to its peers.
    #[doc(hidden)]
    pub const NOTICES: RangeInclusive<Duration> = Duration::from_millis(250)..=Duration::from_secs(4);
}

impl Default for RoomGrant {
    fn default() -> Self {
        // Time for a confirmation to cross a trunk, be lost twice and still arrive.
        let notice = Duration::from_secs(1);
        Self { together: false, thin_up_to: None, picks_copies: false, notice }
    }
}
