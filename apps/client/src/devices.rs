//! `tactus devices`, and whether there is a display.

use tactus_engine::{DeviceInfo, Devices};

use crate::terminal::{plain, say};

pub fn list() {
    let devices = Devices::list();
    section("Cameras (--video camera:NAME)", &devices.cameras, false);
    section("Screens (--screen display:N)", &devices.screens, true);
    section("Windows (--screen window:TITLE)", &devices.windows, false);
    section("Microphones (--audio mic:NAME)", &devices.microphones, false);
    section("Speakers", &devices.speakers, false);
}

fn section(title: &str, devices: &[DeviceInfo], numbered: bool) {
    say(title);
    if devices.is_empty() {
        say("  none found");
    }
    for (index, device) in devices.iter().enumerate() {
        let number = if numbered { format!("{index}: ") } else { String::new() };
        let default = if device.is_default { " (default)" } else { "" };
        say(format_args!("  {number}{}{default}", plain(&device.name)));
    }
}

/// A `DISPLAY` that was inherited from a session that has ended does not count.
#[cfg(target_os = "linux")]
pub fn has_display() -> bool {
    let is_set = |key| std::env::var_os(key).is_some_and(|value| !value.is_empty());
    is_set("WAYLAND_DISPLAY") || is_set("WAYLAND_SOCKET") || x11rb::connect(None).is_ok()
}

#[cfg(not(target_os = "linux"))]
pub fn has_display() -> bool {
    std::env::var_os("SSH_CONNECTION").is_none()
}
