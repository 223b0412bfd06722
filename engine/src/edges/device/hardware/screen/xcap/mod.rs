//! Screens and windows on macOS and Windows, through xcap.

#[cfg_attr(target_os = "macos", path = "macos.rs")]
#[cfg_attr(target_os = "windows", path = "windows.rs")]
mod system;

use ::xcap::{Monitor, Window, XCapResult};

pub(super) use self::system::ask_permission;
use super::CLOSED;
use super::arrow::{self, Place};
use super::shot::Shot;
use super::subject::{UNPLUGGED, window_list};
use crate::edges::device::hardware::convert::Channels;
use crate::edges::device::hardware::fault::{Fault, contain};
use crate::edges::device::hardware::{DeviceInfo, catalogue};

/// A Mac lists its menu bar and each icon in it as windows.
const LOWEST_WINDOW: u32 = 50;

pub(super) fn screens() -> Result<Vec<DeviceInfo>, Fault> {
    let monitors = Monitor::all().map_err(Fault::from_text)?;
    let primary = monitors.iter().find(|monitor| monitor.is_primary().unwrap_or(false)).and_then(screen_id);
    let name_of = |monitor: &Monitor| monitor.friendly_name().unwrap_or_else(|_| "Screen".into());
    let found = monitors.iter().filter_map(|monitor| Some((screen_id(monitor)?, name_of(monitor))));
    Ok(catalogue(found, primary.as_deref()))
}

pub(super) fn windows() -> Result<Vec<DeviceInfo>, Fault> {
    let all = Window::all().map_err(Fault::from_text)?;
    let suits = |window: &&Window| {
        window.pid().is_ok_and(|pid| pid != std::process::id())
            && window.height().is_ok_and(|height| height >= LOWEST_WINDOW)
    };
    Ok(window_list(all.iter().filter(suits).filter_map(|it| Some((window_id(it)?, it.title().ok()?)))))
}

fn screen_id(monitor: &Monitor) -> Option<String> {
    monitor.id().ok().map(|id| id.to_string())
}

/// With its process, since a closed window's number is used again.
fn window_id(window: &Window) -> Option<String> {
    Some(format!("{:#x}:{}", window.id().ok()?, window.pid().ok()?))
}

pub(super) enum Display {
    Screen(Monitor),
    Window { window: Window, pid: u32 },
}

impl Display {
    pub fn screen(id: &str) -> Result<Self, Fault> {
        let mut monitors = Monitor::all().map_err(Fault::from_text)?.into_iter();
        monitors.find(|monitor| screen_id(monitor).as_deref() == Some(id)).map(Self::Screen).ok_or(UNPLUGGED)
    }

    pub fn window(id: &str) -> Result<Self, Fault> {
        let mut windows = Window::all().map_err(Fault::from_text)?.into_iter();
        let window = windows.find(|window| window_id(window).as_deref() == Some(id)).ok_or(CLOSED)?;
        Ok(Self::Window { pid: window.pid().map_err(|_| CLOSED)?, window })
    }

    /// xcap does not report changes.
    pub fn may_have_changed(&mut self) -> Result<bool, Fault> {
        Ok(true)
    }

    /// `None` while a window is hidden.
    pub fn shoot(&mut self) -> Result<Option<Shot>, Fault> {
        match &*self {
            Self::Screen(_) => self.capture().map(Some).map_err(Fault::from_text),
            Self::Window { window, pid } if !system::exists(window, *pid) => Err(CLOSED),
            // On a Mac xcap knows nothing of a window that is off the screen, and panics if one
            // leaves while it is captured.
            Self::Window { window, .. } if window.is_minimized().unwrap_or(true) => Ok(None),
            Self::Window { .. } => Ok(contain(|| self.capture().map_err(Fault::from_text)).ok()),
        }
    }

    fn capture(&self) -> XCapResult<Shot> {
        let (image, left, top, width) = match self {
            Self::Screen(it) => (it.capture_image()?, it.x()?, it.y()?, it.width()?),
            Self::Window { window: it, .. } => (it.capture_image()?, it.x()?, it.y()?, it.width()?),
        };
        let place = Place { left: left.into(), top: top.into(), width: width.into() };
        let (width, height) = image.dimensions();
        let mut shot = Shot { width, height, channels: Channels::Rgba, pixels: image.into_raw() };
        if let Some(pointer) = system::pointer() {
            arrow::draw(&mut shot, place, pointer);
        }
        Ok(shot)
    }
}
