//! How a link comes to be in a room: one end dials and joins, and the other admits it.

mod admit;
mod attempt;
mod dial;
mod membership;
mod moving;
mod pass;
mod race;
mod referral;
mod reroute;
mod setback;
#[cfg(all(test, feature = "lab"))]
mod tests;
mod ways;

#[cfg(feature = "browsers")]
pub(crate) use admit::Join;
pub(crate) use admit::{Door, Leaving, admit_clients};
use bevy_ecs::prelude::*;
pub(crate) use dial::{Dialer, dial, follow_link};
pub use membership::{Connection, Route};
pub(crate) use membership::{Membership, Notices, Redraw};
pub(crate) use moving::{begin_move, finish_move};
pub(crate) use pass::renew_passes;
pub(crate) use referral::{Referrals, refuse_silent_callers};
use ring::digest;
use subtle::ConstantTimeEq;
use tactus_components::ParticipantId;

/// On a client's link: the hash of the key that it joined with.
#[derive(Component, Clone, Copy, Eq)]
pub(crate) struct KeyHash(pub [u8; 32]);

impl PartialEq for KeyHash {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl KeyHash {
    fn of(key: &str) -> Self {
        Self(
            digest::digest(&digest::SHA256, key.as_bytes())
                .as_ref()
                .first_chunk()
                .copied()
                .unwrap_or_default(),
        )
    }

    fn participant(self) -> ParticipantId {
        ParticipantId(self.0.first_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes)) >> 11)
    }
}

/// The one room that a rooms link opens for the holder of `key`. Nobody else can name it as theirs, and
/// every relay agrees on it with nothing kept.
pub(crate) fn own_room(key: &str) -> String {
    KeyHash::of(&format!("tactus/1 room {key}")).0[..10].iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Only the holder of `key` can be this participant, and the id gives nothing of the key away.
pub(crate) fn participant_id(key: &str) -> ParticipantId {
    KeyHash::of(key).participant()
}
