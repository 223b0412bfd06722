//! Real cameras, screens, microphones and speakers.
//!
//! Opening one never fails or blocks. Each runs on a thread of its own under a [`keeper`], which
//! says what is wrong, keeps trying, and replaces a device that is lost.

mod camera;
mod convert;
mod failover;
mod fault;
mod keeper;
mod latest;
mod screen;
mod sound;
#[cfg(target_os = "linux")]
mod wait;

pub use camera::Camera;
pub use screen::Screen;
pub use sound::AudioDevices;

/// One camera, screen, window, microphone or speaker.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// No other device of its kind has this name.
    pub name: String,
    /// The system's own choice.
    pub is_default: bool,
    id: String,
    /// False for one that is used only when it is named in full.
    is_listed: bool,
}

impl DeviceInfo {
    /// What the platform calls it. A window keeps this when its title changes.
    pub fn id(&self) -> &str {
        &self.id
    }
}

/// What this machine has.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Devices {
    /// Cameras that can be opened.
    pub cameras: Vec<DeviceInfo>,
    /// In the order that [`Screen::open`] counts them.
    pub screens: Vec<DeviceInfo>,
    /// Other programs' windows, by title.
    pub windows: Vec<DeviceInfo>,
    /// The desktop asks the user what to share, as under Wayland. `screens` and `windows` then have
    /// one entry each, if it can share that kind.
    pub desktop_picks: bool,
    /// Sound inputs, without the monitors of outputs.
    pub microphones: Vec<DeviceInfo>,
    /// Sound outputs.
    pub speakers: Vec<DeviceInfo>,
}

impl Devices {
    /// Asks the platform, which can take a moment. A kind that it can't list comes back empty.
    pub fn list() -> Self {
        let screen::Offer { screens, windows, desktop_picks } =
            fault::contain(|| Ok(screen::offer())).unwrap_or_default();
        let mut microphones = fault::contain(|| sound::list(sound::Direction::Input)).unwrap_or_default();
        microphones.retain(|microphone| microphone.is_listed);
        Self {
            cameras: fault::contain(camera::list).unwrap_or_default(),
            screens,
            windows,
            desktop_picks,
            microphones,
            speakers: fault::contain(|| sound::list(sound::Direction::Output)).unwrap_or_default(),
        }
    }
}

/// Makes a list from pairs of id and name. Two of one model are told apart by a number, and the
/// first device stands in for a default that is not among them.
fn catalogue(found: impl IntoIterator<Item = (String, String)>, default_id: Option<&str>) -> Vec<DeviceInfo> {
    let mut devices: Vec<DeviceInfo> = Vec::new();
    for (id, label) in found {
        let label = label.trim().replace(char::is_control, " ");
        let mut name = label.clone();
        let mut copies = 1;
        while devices.iter().any(|device| device.name == name) {
            copies += 1;
            name = format!("{label} ({copies})");
        }
        devices.push(DeviceInfo { name, is_default: false, id, is_listed: true });
    }
    let default = devices.iter().position(|device| Some(device.id.as_str()) == default_id);
    if let Some(device) = devices.get_mut(default.unwrap_or(0)) {
        device.is_default = true;
    }
    devices
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_of_one_model_get_different_names() {
        let devices = catalogue(["0", "2", "4"].map(|id| (id.into(), "Webcam\n".into())), Some("2"));
        let listed: Vec<_> = devices.iter().map(|device| (device.name.as_str(), device.is_default)).collect();
        assert_eq!(listed, [("Webcam", false), ("Webcam (2)", true), ("Webcam (3)", false)]);
    }
}
