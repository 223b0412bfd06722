//! What the `police` job writes.

use bevy_ecs::prelude::*;

use crate::{Bitrate, Offences};

/// Beside [`Offences`]: what is done to the stream. The engine drops the packets, closes the stream
/// and tells its sender why.
///
/// It has its defaults at the start of each tick, so a sanction lasts while it is written.
#[derive(Component, Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sanctions {
    /// A limit on payloads, with seconds of burst. It is at least 32 kbit/s, and by default 1.25
    /// times what was declared.
    pub ceiling: Option<Bitrate>,
    /// A limit on the wire, with half a second of burst, under which the base layer is dropped
    /// last. It is at least 32 kbit/s. By default there is none.
    pub cap: Option<Bitrate>,
    /// Ends the stream. By default that is done if it [`Offences::is_banned`].
    pub close: bool,
    /// Ends the stream, and bans its sender from sending another of its sort, sound or video, in
    /// that room for ten minutes.
    pub ban: bool,
    /// What the sender is told after "because", in at most 200 bytes. By default it is the
    /// stream's offence, or its verdict's fault.
    pub reason: Option<&'static str>,
}

impl Sanctions {
    /// Nothing at all, not even a ceiling.
    pub const NONE: Self = Self { ceiling: None, cap: None, close: false, ban: false, reason: None };

    /// The least that a ceiling or a cap may be. Under it a burst would not hold a full packet.
    pub const LOWEST_RATE: Bitrate = Bitrate::kbps(32);

    /// The default ceiling, as a multiple of the declared rate. An encoder's overshoot needs room.
    #[doc(hidden)]
    pub const CEILING_FACTOR: f64 = 1.25;

    /// The defaults for a stream.
    #[doc(hidden)]
    pub fn usual(offences: &Offences) -> Self {
        let ceiling = (offences.declared * Self::CEILING_FACTOR).max(Self::LOWEST_RATE);
        Self { ceiling: Some(ceiling), close: offences.is_banned, ..Self::NONE }
    }
}
