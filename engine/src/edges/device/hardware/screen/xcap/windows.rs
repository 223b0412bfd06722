//! What Windows knows and xcap does not pass on.

use windows::Win32::UI::WindowsAndMessaging::{CURSOR_SHOWING, CURSORINFO, GetCursorInfo};
use xcap::Window;

use crate::edges::device::hardware::fault::Fault;

/// Windows needs none.
pub(in crate::edges::device::hardware::screen) fn ask_permission() -> Result<(), Fault> {
    Ok(())
}

/// In pixels from the main screen's top left corner. `None` while it is hidden.
#[expect(unsafe_code, reason = "neither xcap nor the `windows` crate has a safe way to ask")]
pub(super) fn pointer() -> Option<(f64, f64)> {
    let mut info = CURSORINFO { cbSize: size_of::<CURSORINFO>() as u32, ..CURSORINFO::default() };
    // SAFETY: the call writes only to `info`, which outlives it and states its own size.
    unsafe { GetCursorInfo(&raw mut info) }.ok()?;
    (info.flags.0 & CURSOR_SHOWING.0 != 0).then(|| (info.ptScreenPos.x.into(), info.ptScreenPos.y.into()))
}

/// A handle that was closed belongs to no process.
pub(super) fn exists(window: &Window, pid: u32) -> bool {
    window.pid().is_ok_and(|owner| owner == pid)
}
