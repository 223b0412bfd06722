//! Screens and windows on Linux, through the X server.

mod extensions;
mod list;

use std::env;

use x11rb::connection::Connection;
use x11rb::errors::{ReplyError, ReplyOrIdError};
use x11rb::protocol::xfixes::{ConnectionExt as _, GetCursorImageReply};
use x11rb::protocol::xproto::{
    ChangeWindowAttributesAux, ConnectionExt as _, EventMask, GetImageReply, ImageFormat, ImageOrder,
    Rectangle, Setup, Window,
};
use x11rb::rust_connection::RustConnection;

use self::extensions::Damage;
use self::list::{Monitor, clients, monitors};
use super::CLOSED;
use super::shot::Shot;
use super::subject::{UNPLUGGED, window_list};
use crate::edges::device::hardware::convert::Channels;
use crate::edges::device::hardware::fault::Fault;
use crate::edges::device::hardware::{DeviceInfo, catalogue};

const NO_DISPLAY: Fault =
    Fault::Explained("There is no display to share. Start Tactus from a desktop session.");
const ODD_DEPTH: Fault =
    Fault::Explained("Only a display with 24-bit colour can be shared. Change its colour depth.");
const NO_COMPOSITE: Fault = Fault::Final("This X server can't share one window. Share a whole screen.");

/// Whether this is a Wayland session, whose X server would show a black screen.
pub(super) fn is_wayland() -> bool {
    let Ok((server, root)) = connect() else {
        return env::var_os("WAYLAND_DISPLAY").is_some_and(|name| !name.is_empty());
    };
    // Before Xwayland 23 only its outputs' names give it away.
    let extension = server.query_extension(b"XWAYLAND").ok().and_then(|cookie| cookie.reply().ok());
    let outputs = monitors(&server, root).unwrap_or_default();
    extension.is_some_and(|it| it.present) || outputs.iter().any(|it| it.name.starts_with("XWAYLAND"))
}

/// X11 needs none.
pub(super) fn ask_permission() -> Result<(), Fault> {
    Ok(())
}

pub(super) fn screens() -> Result<Vec<DeviceInfo>, Fault> {
    let (server, root) = connect()?;
    let monitors = monitors(&server, root).map_err(Fault::from_text)?;
    let primary = monitors.iter().find(|monitor| monitor.is_primary).map(|monitor| monitor.name.as_str());
    let label = |Monitor { name, area, .. }: &Monitor| format!("{name} ({}x{})", area.width, area.height);
    Ok(catalogue(monitors.iter().map(|monitor| (monitor.name.clone(), label(monitor))), primary))
}

pub(super) fn windows() -> Result<Vec<DeviceInfo>, Fault> {
    let (server, root) = connect()?;
    let clients = clients(&server, root).map_err(Fault::from_text)?;
    Ok(window_list(clients.into_iter().map(|client| (client.id, client.title))))
}

/// The server and its root window.
fn connect() -> Result<(RustConnection, Window), Fault> {
    let (server, screen) = RustConnection::connect(None).map_err(|_| NO_DISPLAY)?;
    let root = server.setup().roots[screen].root;
    Ok((server, root))
}

pub(super) struct Display {
    server: RustConnection,
    root: Window,
    /// The root window, if a monitor is shared.
    window: Window,
    id: String,
    damage: Option<Damage>,
    /// The server leaves the pointer out of its images.
    pointer: Option<GetCursorImageReply>,
}

impl Display {
    pub fn screen(id: &str) -> Result<Self, Fault> {
        let (server, root) = connect()?;
        Self::watch(server, root, root, id).map_err(Fault::from_text)
    }

    pub fn window(id: &str) -> Result<Self, Fault> {
        let (server, root) = connect()?;
        let clients = clients(&server, root).map_err(Fault::from_text)?;
        let window = clients.iter().find(|client| client.id == id).ok_or(CLOSED)?.window;
        // Otherwise a window that lies over this one could be shared with it.
        if !extensions::keep_pixels(&server, window).map_err(Fault::from_text)? {
            return Err(NO_COMPOSITE);
        }
        Self::watch(server, root, window, id).map_err(Fault::from_text)
    }

    fn watch(server: RustConnection, root: Window, window: Window, id: &str) -> Result<Self, ReplyOrIdError> {
        // XFIXES answers nothing until it is asked its version. Without it there is only no pointer.
        drop(server.xfixes_query_version(4, 0));
        let changes = ChangeWindowAttributesAux::new().event_mask(EventMask::STRUCTURE_NOTIFY);
        server.change_window_attributes(window, &changes)?.check()?;
        let damage = Damage::watch(&server, window)?;
        Ok(Self { server, root, window, id: id.into(), damage, pointer: None })
    }

    /// Every event means that the window was drawn on, moved, hidden or closed.
    pub fn may_have_changed(&mut self) -> Result<bool, Fault> {
        let pointer = self.server.xfixes_get_cursor_image().ok().and_then(|cookie| cookie.reply().ok());
        let state = |pointer: &GetCursorImageReply| (pointer.x, pointer.y, pointer.cursor_serial);
        let has_moved = pointer.as_ref().map(state) != self.pointer.as_ref().map(state);
        self.pointer = pointer;
        let mut has_news = false;
        while self.server.poll_for_raw_event().map_err(Fault::from_text)?.is_some() {
            has_news = true;
        }
        let Some(damage) = &self.damage else { return Ok(true) };
        if has_news {
            damage.reset(&self.server).map_err(Fault::from_text)?;
        }
        Ok(has_news || has_moved)
    }

    /// `None` while a window is hidden.
    pub fn shoot(&mut self) -> Result<Option<Shot>, Fault> {
        let is_screen = self.window == self.root;
        let (area, image) = match self.image() {
            Ok(found) => found.ok_or(UNPLUGGED)?,
            Err(ReplyError::X11Error(_)) if !is_screen => {
                let clients = clients(&self.server, self.root).map_err(Fault::from_text)?;
                return if clients.iter().any(|client| client.id == self.id) {
                    Ok(None)
                } else {
                    Err(CLOSED)
                };
            }
            Err(error) => return Err(Fault::from_text(error)),
        };
        let channels = channels(self.server.setup(), &image).ok_or(ODD_DEPTH)?;
        let mut shot =
            Shot { width: area.width.into(), height: area.height.into(), channels, pixels: image.data };
        if let Some(pointer) = &self.pointer {
            let left = i32::from(pointer.x) - i32::from(pointer.xhot) - i32::from(area.x);
            let top = i32::from(pointer.y) - i32::from(pointer.yhot) - i32::from(area.y);
            shot.overlay((left, top), pointer.width.into(), &pointer.cursor_image);
        }
        Ok(Some(shot))
    }

    /// With its area on the root window, which is looked up each time since it can move or be resized.
    fn image(&self) -> Result<Option<(Rectangle, GetImageReply)>, ReplyError> {
        let (area, x, y) = if self.window == self.root {
            let mut monitors = monitors(&self.server, self.root)?.into_iter();
            let Some(Monitor { area, .. }) = monitors.find(|it| it.name == self.id) else { return Ok(None) };
            (area, area.x, area.y)
        } else {
            let size = self.server.get_geometry(self.window)?.reply()?;
            let at = self.server.translate_coordinates(self.window, self.root, 0, 0)?.reply()?;
            (Rectangle { x: at.dst_x, y: at.dst_y, width: size.width, height: size.height }, 0, 0)
        };
        let image =
            self.server.get_image(ImageFormat::Z_PIXMAP, self.window, x, y, area.width, area.height, !0)?;
        Ok(Some((area, image.reply()?)))
    }
}

fn channels(setup: &Setup, image: &GetImageReply) -> Option<Channels> {
    let mut visuals = setup.roots.iter().flat_map(|screen| &screen.allowed_depths).flat_map(|it| &it.visuals);
    let red_mask = visuals.find(|visual| visual.visual_id == image.visual)?.red_mask;
    let format = setup.pixmap_formats.iter().find(|format| format.depth == image.depth)?;
    match (format.bits_per_pixel, setup.image_byte_order, red_mask) {
        (32, ImageOrder::LSB_FIRST, 0xff_0000) => Some(Channels::Bgra),
        (32, ImageOrder::LSB_FIRST, 0xff) => Some(Channels::Rgba),
        _ => None,
    }
}
