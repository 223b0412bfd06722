//! Sound through cpal: Core Audio, WASAPI, and ALSA where Linux has no sound server.

mod stream;

use cpal::traits::{DeviceTrait, HostTrait};
use cpal::{Device, DeviceDirection, ErrorKind, SupportedStreamConfig};

pub(super) use self::stream::Port;
use super::host::Direction;
use crate::edges::device::hardware::fault::Fault;
use crate::edges::device::hardware::{DeviceInfo, catalogue};

impl Direction {
    /// The device's own format or, if cpal has no name for that, the most usual that it accepts.
    fn config(self, device: &Device) -> Result<SupportedStreamConfig, Fault> {
        let own = match self {
            Self::Input => device.default_input_config(),
            Self::Output => device.default_output_config(),
        };
        own.or_else(|error| {
            let accepted: Vec<_> = match self {
                Self::Input => device.supported_input_configs()?.collect(),
                Self::Output => device.supported_output_configs()?.collect(),
            };
            let best = accepted.into_iter().max_by(|a, b| a.cmp_default_heuristics(b)).ok_or(error)?;
            Ok(best.try_with_standard_sample_rate().unwrap_or_else(|| best.with_max_sample_rate()))
        })
    }

    fn suits(self, device: &Device) -> bool {
        match device.description().map(|description| description.direction()) {
            Ok(DeviceDirection::Input) => self == Self::Input,
            Ok(DeviceDirection::Output) => self == Self::Output,
            Ok(DeviceDirection::Duplex) => true,
            _ => self.config(device).is_ok(),
        }
    }
}

impl From<cpal::Error> for Fault {
    fn from(error: cpal::Error) -> Self {
        match error.kind() {
            ErrorKind::DeviceBusy => Self::Busy,
            ErrorKind::PermissionDenied => Self::Forbidden,
            ErrorKind::DeviceNotAvailable | ErrorKind::HostUnavailable => Self::Missing,
            _ => Self::from_text(error),
        }
    }
}

pub(super) fn list(direction: Direction) -> Result<Vec<DeviceInfo>, Fault> {
    let (devices, default_id) = devices(direction)?;
    let named = |(id, device): (String, Device)| Some((id, device.description().ok()?.name().to_owned()));
    Ok(catalogue(devices.into_iter().filter_map(named), default_id.as_deref()))
}

fn find(direction: Direction, id: &str) -> Result<Device, Fault> {
    let found = devices(direction)?.0.into_iter().find(|(found, _)| found == id);
    found.map(|(_, device)| device).ok_or(Fault::Missing)
}

/// Each with its id, and the id of the default.
fn devices(direction: Direction) -> Result<(Vec<(String, Device)>, Option<String>), Fault> {
    // ALSA would print its complaints on standard error. This keeps them back, on this thread.
    #[cfg(target_os = "linux")]
    drop(alsa::Output::local_error_handler());

    let with_id = |device: Device| Some((device.id().ok()?.id().to_owned(), device));
    let host = cpal::default_host();
    let all = host.devices()?;
    let mut devices: Vec<_> = all.filter(|device| direction.suits(device)).filter_map(with_id).collect();
    let default = match direction {
        Direction::Input => host.default_input_device(),
        Direction::Output => host.default_output_device(),
    };
    let default = default.and_then(with_id);
    let default_id = default.as_ref().map(|(id, _)| id.clone());
    if cfg!(target_os = "linux") {
        // ALSA lists each card under many plugins, and claims a default even with no card at all.
        devices.retain(|(id, _)| id.starts_with("sysdefault:") || id.starts_with("hdmi:"));
        let exists = |device| matches!(direction.config(device), Ok(_) | Err(Fault::Busy | Fault::Forbidden));
        if default.as_ref().is_some_and(|(_, device)| exists(device)) {
            devices.splice(..0, default);
        }
    }
    Ok((devices, default_id))
}
