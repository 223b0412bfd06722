//! How a link comes to be in a room: one end dials and joins, and the other admits it.

mod admit;
mod dial;

pub(crate) use admit::{Door, admit_clients};
pub(crate) use dial::{Dialer, dial, follow_link};
use ring::digest;
use tactus_components::ParticipantId;

/// Only the holder of `key` can be this participant, and the id gives nothing of the key away.
pub(crate) fn participant_id(key: &str) -> ParticipantId {
    let hash = digest::digest(&digest::SHA256, key.as_bytes());
    ParticipantId(hash.as_ref().first_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes)) >> 11)
}
