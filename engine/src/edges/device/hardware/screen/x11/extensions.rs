//! The few requests that are needed of the X server's DAMAGE and Composite extensions.

use std::io::IoSlice;

use x11rb::connection::{Connection, RequestConnection};
use x11rb::errors::{ConnectionError, ReplyError, ReplyOrIdError};
use x11rb::protocol::xproto::Window;
use x11rb::rust_connection::RustConnection;

/// Its major opcode.
struct Extension(u8);

impl Extension {
    const QUERY_VERSION: u8 = 0;

    /// `None` on a server without it.
    fn find(
        server: &RustConnection,
        name: &'static str,
        version: [u32; 2],
    ) -> Result<Option<Self>, ReplyError> {
        let Some(info) = server.extension_information(name)? else { return Ok(None) };
        let extension = Self(info.major_opcode);
        let query = extension.request(Self::QUERY_VERSION, &version);
        server.send_request_with_reply::<u32>(&[IoSlice::new(&query)], Vec::new())?.reply()?;
        Ok(Some(extension))
    }

    fn ask(&self, server: &RustConnection, minor_opcode: u8, words: &[u32]) -> Result<(), ReplyError> {
        let request = self.request(minor_opcode, words);
        server.send_request_without_reply(&[IoSlice::new(&request)], Vec::new())?.check()
    }

    fn request(&self, minor_opcode: u8, words: &[u32]) -> Vec<u8> {
        let mut bytes = vec![self.0, minor_opcode];
        bytes.extend((1 + words.len() as u16).to_ne_bytes());
        bytes.extend(words.iter().flat_map(|word| word.to_ne_bytes()));
        bytes
    }
}

/// Has the server keep all of a window's pixels, whatever covers it, for as long as the connection
/// lasts. False on a server that can't.
pub(super) fn keep_pixels(server: &RustConnection, window: Window) -> Result<bool, ReplyError> {
    const REDIRECT_WINDOW: u8 = 1;
    /// The server goes on drawing it on the screen.
    const AUTOMATIC: u32 = 0;
    let Some(composite) = Extension::find(server, "Composite", [0, 2])? else { return Ok(false) };
    composite.ask(server, REDIRECT_WINDOW, &[window, AUTOMATIC]).map(|()| true)
}

/// Says when anything was drawn.
pub(super) struct Damage {
    extension: Extension,
    id: u32,
}

impl Damage {
    const CREATE: u8 = 1;
    const SUBTRACT: u8 = 3;
    /// One event when the window goes from clean to drawn on, however much is drawn.
    const REPORT_NON_EMPTY: u32 = u32::from_ne_bytes([3, 0, 0, 0]);

    /// `None` on a server without the extension.
    pub fn watch(server: &RustConnection, window: Window) -> Result<Option<Self>, ReplyOrIdError> {
        let Some(extension) = Extension::find(server, "DAMAGE", [1, 1])? else { return Ok(None) };
        let id = server.generate_id()?;
        extension.ask(server, Self::CREATE, &[id, window, Self::REPORT_NON_EMPTY])?;
        Ok(Some(Self { extension, id }))
    }

    /// Makes the next drawing send an event again.
    pub fn reset(&self, server: &RustConnection) -> Result<(), ConnectionError> {
        let clean = self.extension.request(Self::SUBTRACT, &[self.id, x11rb::NONE, x11rb::NONE]);
        server.send_request_without_reply(&[IoSlice::new(&clean)], Vec::new()).map(drop)
    }
}
