//! What Core Graphics knows and xcap does not pass on.

use std::sync::Once;

use objc2_core_graphics::{
    CGEvent, CGPreflightScreenCaptureAccess, CGRequestScreenCaptureAccess, CGWindowListCopyWindowInfo,
    CGWindowListOption,
};
use xcap::Window;

use crate::edges::device::hardware::fault::Fault;

const FORBIDDEN: Fault = Fault::Final(
    "Tactus may not record the screen. Allow it in System Settings, under Privacy & Security, and start it again.",
);

/// Without the permission a capture succeeds, and shows only the wallpaper.
pub(in crate::edges::device::hardware::screen) fn ask_permission() -> Result<(), Fault> {
    static ASK: Once = Once::new();
    if CGPreflightScreenCaptureAccess() {
        return Ok(());
    }
    ASK.call_once(|| _ = CGRequestScreenCaptureAccess());
    Err(FORBIDDEN)
}

/// In points from the main screen's top left corner.
pub(super) fn pointer() -> Option<(f64, f64)> {
    let now = CGEvent::new(None)?;
    let at = CGEvent::location(Some(&now));
    Some((at.x, at.y))
}

pub(super) fn exists(window: &Window, _pid: u32) -> bool {
    let described = |id| CGWindowListCopyWindowInfo(CGWindowListOption::OptionIncludingWindow, id);
    window.id().ok().and_then(described).is_some_and(|found| found.count() > 0)
}
