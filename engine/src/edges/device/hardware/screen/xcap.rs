//! Screens on macOS and Windows, through xcap.

use xcap::Monitor;

use super::Shot;
use crate::edges::device::hardware::convert::Channels;
use crate::edges::device::hardware::fault::Fault;
use crate::edges::device::hardware::{DeviceInfo, catalogue};

pub(in crate::edges::device::hardware) fn list() -> Result<Vec<DeviceInfo>, Fault> {
    let monitors = Monitor::all().map_err(Fault::from_text)?;
    let primary = monitors.iter().find(|monitor| monitor.is_primary().unwrap_or(false)).and_then(id_of);
    let name_of = |monitor: &Monitor| monitor.friendly_name().unwrap_or_else(|_| "Screen".into());
    let found = monitors.iter().filter_map(|monitor| Some((id_of(monitor)?, name_of(monitor))));
    Ok(catalogue(found, primary.as_deref()))
}

fn id_of(monitor: &Monitor) -> Option<String> {
    monitor.id().ok().map(|id| id.to_string())
}

pub(super) struct Display(Monitor);

impl Display {
    pub fn open(id: &str) -> Result<Self, Fault> {
        let mut monitors = Monitor::all().map_err(Fault::from_text)?.into_iter();
        monitors.find(|monitor| id_of(monitor).as_deref() == Some(id)).map(Self).ok_or(Fault::Missing)
    }

    pub fn channels(&self) -> Channels {
        Channels::Rgba
    }

    /// xcap does not report changes.
    pub fn may_have_changed(&mut self) -> Result<bool, Fault> {
        Ok(true)
    }

    pub fn shoot(&mut self) -> Result<Shot, Fault> {
        let image = self.0.capture_image().map_err(Fault::from_text)?;
        Ok(Shot { width: image.width(), height: image.height(), pixels: image.into_raw() })
    }
}
