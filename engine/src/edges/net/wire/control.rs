//! Control messages on the reliable stream: a 32-bit length, then a version byte and JSON.

use bytes::{Buf, BufMut, BytesMut};
use tactus_components::Control;

use super::VERSION;

const LENGTH_BYTES: usize = 4;

pub(crate) fn write_control(message: &Control, out: &mut BytesMut) {
    // Serialising fails only on a map with keys that are not text, and no message has one.
    let json = serde_json::to_vec(message).unwrap_or_default();
    out.put_u32(json.len() as u32 + 1);
    out.put_u8(VERSION);
    out.put_slice(&json);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ControlError {
    /// The message was skipped, and the next can be read.
    Malformed,
    /// Nothing more can be read.
    TooLong,
}

/// Cuts a stream of bytes into messages.
#[derive(Debug, Default)]
pub(crate) struct ControlReader {
    unread: BytesMut,
}

impl ControlReader {
    pub fn extend(&mut self, bytes: &[u8]) {
        self.unread.extend_from_slice(bytes);
    }

    /// The next whole message. One of another version reads as [`Control::Unknown`].
    pub fn next(&mut self, max_bytes: usize) -> Option<Result<Control, ControlError>> {
        let length = u32::from_be_bytes(*self.unread.first_chunk()?) as usize;
        if length > max_bytes {
            return Some(Err(ControlError::TooLong));
        }
        let message = match self.unread.get(LENGTH_BYTES..LENGTH_BYTES + length)? {
            [VERSION, json @ ..] => serde_json::from_slice(json).map_err(|_| ControlError::Malformed),
            _ => Ok(Control::Unknown),
        };
        self.unread.advance(LENGTH_BYTES + length);
        Some(message)
    }
}
