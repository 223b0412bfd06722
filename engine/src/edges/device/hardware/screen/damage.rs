//! The X server's DAMAGE extension, which says when anything was drawn.

use std::io::IoSlice;

use x11rb::connection::{Connection, RequestConnection};
use x11rb::errors::{ConnectionError, ReplyOrIdError};
use x11rb::protocol::xproto::Window;
use x11rb::rust_connection::RustConnection;

const QUERY_VERSION: u8 = 0;
const CREATE: u8 = 1;
const SUBTRACT: u8 = 3;
/// One event when the window goes from clean to drawn on, however much is drawn.
const REPORT_NON_EMPTY: u8 = 3;

pub(super) struct Damage {
    opcode: u8,
    id: u32,
}

impl Damage {
    /// `None` on a server without the extension.
    pub fn watch(server: &RustConnection, window: Window) -> Result<Option<Self>, ReplyOrIdError> {
        let Some(extension) = server.extension_information("DAMAGE")? else { return Ok(None) };
        let damage = Self { opcode: extension.major_opcode, id: server.generate_id()? };
        let version = damage.request(QUERY_VERSION, &[1, 1]);
        server.send_request_with_reply::<u32>(&[IoSlice::new(&version)], Vec::new())?.reply()?;
        let create =
            damage.request(CREATE, &[damage.id, window, u32::from_ne_bytes([REPORT_NON_EMPTY, 0, 0, 0])]);
        server.send_request_without_reply(&[IoSlice::new(&create)], Vec::new())?.check()?;
        Ok(Some(damage))
    }

    /// Whether anything was drawn since the last call. The connection gets no other events.
    pub fn take(&self, server: &RustConnection) -> Result<bool, ConnectionError> {
        let mut was_drawn = false;
        while server.poll_for_raw_event()?.is_some() {
            was_drawn = true;
        }
        if was_drawn {
            let clean = self.request(SUBTRACT, &[self.id, x11rb::NONE, x11rb::NONE]);
            server.send_request_without_reply(&[IoSlice::new(&clean)], Vec::new())?;
        }
        Ok(was_drawn)
    }

    fn request(&self, minor_opcode: u8, words: &[u32]) -> Vec<u8> {
        let mut bytes = vec![self.opcode, minor_opcode];
        bytes.extend((1 + words.len() as u16).to_ne_bytes());
        bytes.extend(words.iter().flat_map(|word| word.to_ne_bytes()));
        bytes
    }
}
