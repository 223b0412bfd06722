//! The wire format, as docs/protocol.md describes it. Integers are big-endian.

mod control;
mod datagram;
mod feedback;
mod pieces;
#[cfg(test)]
mod tests;

pub(crate) use control::{ControlError, ControlReader, write_control};
pub(crate) use datagram::{read_datagram, write_datagram};
pub(crate) use pieces::{Cutter, Joiner};

/// The version of every message that this release sends.
const VERSION: u8 = 1;

/// A datagram that does not parse, or is of a kind or version that this release does not know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Malformed;

impl From<bytes::TryGetError> for Malformed {
    fn from(_: bytes::TryGetError) -> Self {
        Self
    }
}
