//! Screens on Linux, through the X server.

use std::env;

use x11rb::connection::Connection;
use x11rb::errors::ReplyError;
use x11rb::protocol::randr::ConnectionExt as _;
use x11rb::protocol::xfixes::{ConnectionExt as _, GetCursorImageReply};
use x11rb::protocol::xproto::{ConnectionExt as _, ImageFormat, ImageOrder, Rectangle, Window};
use x11rb::rust_connection::RustConnection;

use super::Shot;
use super::damage::Damage;
use crate::edges::device::hardware::convert::Channels;
use crate::edges::device::hardware::fault::Fault;
use crate::edges::device::hardware::{DeviceInfo, catalogue};

const WAYLAND: &str = "Screen sharing does not work under Wayland. Log in to an X11 (Xorg) session to share.";
const NO_DISPLAY: &str = "There is no display to share. Start Tactus from a desktop session.";
const ODD_DEPTH: &str = "Only a display with 24-bit colour can be shared. Change its colour depth.";

pub(in crate::edges::device::hardware) fn list() -> Result<Vec<DeviceInfo>, Fault> {
    let (server, screen) = connect()?;
    let monitors = monitors(&server, server.setup().roots[screen].root).map_err(Fault::from_text)?;
    let primary = monitors.iter().find(|monitor| monitor.is_primary).map(|monitor| monitor.name.as_str());
    let label = |Monitor { name, area, .. }: &Monitor| format!("{name} ({}x{})", area.width, area.height);
    Ok(catalogue(monitors.iter().map(|monitor| (monitor.name.clone(), label(monitor))), primary))
}

fn connect() -> Result<(RustConnection, usize), Fault> {
    let Ok((server, screen)) = RustConnection::connect(None) else {
        return Err(Fault::Explained(if env::var_os("WAYLAND_DISPLAY").is_some() {
            WAYLAND
        } else {
            NO_DISPLAY
        }));
    };
    // Xwayland would show a black screen. Before version 23 only its outputs' names give it away.
    let extension = server.query_extension(b"XWAYLAND").ok().and_then(|cookie| cookie.reply().ok());
    let outputs = monitors(&server, server.setup().roots[screen].root).unwrap_or_default();
    if extension.is_some_and(|it| it.present) || outputs.iter().any(|it| it.name.starts_with("XWAYLAND")) {
        return Err(Fault::Explained(WAYLAND));
    }
    Ok((server, screen))
}

struct Monitor {
    name: String,
    area: Rectangle,
    is_primary: bool,
}

/// A server that lists none has one, the whole root window.
fn monitors(server: &RustConnection, root: Window) -> Result<Vec<Monitor>, ReplyError> {
    let listed = server.randr_get_monitors(root, true).ok().and_then(|cookie| cookie.reply().ok());
    let mut monitors = Vec::new();
    for info in listed.map(|reply| reply.monitors).unwrap_or_default() {
        let name = String::from_utf8_lossy(&server.get_atom_name(info.name)?.reply()?.name).into_owned();
        let area = Rectangle { x: info.x, y: info.y, width: info.width, height: info.height };
        monitors.push(Monitor { name, area, is_primary: info.primary });
    }
    if monitors.is_empty() {
        let size = server.get_geometry(root)?.reply()?;
        let area = Rectangle { x: 0, y: 0, width: size.width, height: size.height };
        monitors.push(Monitor { name: "screen".into(), area, is_primary: true });
    }
    Ok(monitors)
}

pub(super) struct Display {
    server: RustConnection,
    root: Window,
    monitor: String,
    channels: Channels,
    damage: Option<Damage>,
    /// The server leaves the pointer out of its images.
    pointer: Option<GetCursorImageReply>,
}

impl Display {
    pub fn open(id: &str) -> Result<Self, Fault> {
        let (server, screen) = connect()?;
        let (setup, screen) = (server.setup(), &server.setup().roots[screen]);
        let mut visuals = screen.allowed_depths.iter().flat_map(|depth| &depth.visuals);
        let red_mask = visuals.find(|visual| visual.visual_id == screen.root_visual).map(|it| it.red_mask);
        let format = setup.pixmap_formats.iter().find(|format| format.depth == screen.root_depth);
        let channels = match (format.map(|it| it.bits_per_pixel), setup.image_byte_order, red_mask) {
            (Some(32), ImageOrder::LSB_FIRST, Some(0xff_0000)) => Channels::Bgra,
            (Some(32), ImageOrder::LSB_FIRST, Some(0xff)) => Channels::Rgba,
            _ => return Err(Fault::Explained(ODD_DEPTH)),
        };
        let root = screen.root;
        // XFIXES answers nothing until it is asked its version. Without it there is only no pointer.
        drop(server.xfixes_query_version(4, 0));
        let damage = Damage::watch(&server, root).map_err(Fault::from_text)?;
        Ok(Self { server, root, monitor: id.into(), channels, damage, pointer: None })
    }

    pub fn channels(&self) -> Channels {
        self.channels
    }

    pub fn may_have_changed(&mut self) -> Result<bool, Fault> {
        let pointer = self.server.xfixes_get_cursor_image().ok().and_then(|cookie| cookie.reply().ok());
        let state = |pointer: &GetCursorImageReply| (pointer.x, pointer.y, pointer.cursor_serial);
        let has_moved = pointer.as_ref().map(state) != self.pointer.as_ref().map(state);
        self.pointer = pointer;
        let was_drawn = self.damage.as_ref().map_or(Ok(true), |damage| damage.take(&self.server));
        Ok(was_drawn.map_err(Fault::from_text)? || has_moved)
    }

    /// The monitor is looked up each time, since it can be moved or resized while it is shared.
    pub fn shoot(&mut self) -> Result<Shot, Fault> {
        let monitors = monitors(&self.server, self.root).map_err(Fault::from_text)?;
        let area = monitors.iter().find(|monitor| monitor.name == self.monitor).ok_or(Fault::Missing)?.area;
        let Rectangle { x, y, width, height } = area;
        let request = self.server.get_image(ImageFormat::Z_PIXMAP, self.root, x, y, width, height, !0);
        let image = request.map_err(Fault::from_text)?.reply().map_err(Fault::from_text)?;
        let mut shot = Shot { width: width.into(), height: height.into(), pixels: image.data };
        if let Some(pointer) = &self.pointer {
            draw_pointer(&mut shot, area, pointer, self.channels);
        }
        Ok(shot)
    }
}

fn draw_pointer(shot: &mut Shot, area: Rectangle, pointer: &GetCursorImageReply, channels: Channels) {
    let left = i32::from(pointer.x) - i32::from(pointer.xhot) - i32::from(area.x);
    let top = i32::from(pointer.y) - i32::from(pointer.yhot) - i32::from(area.y);
    let (width, pixels) = (i32::from(area.width), shot.pixels.as_chunks_mut::<4>().0);
    for (y, row) in (top..).zip(pointer.cursor_image.chunks(usize::from(pointer.width.max(1)))) {
        for (x, argb) in (left..).zip(row).filter(|(x, _)| y >= 0 && (0..width).contains(x)) {
            let Some(pixel) = pixels.get_mut(y as usize * width as usize + x as usize) else { return };
            // Its colours are already multiplied by its alpha.
            let [blue, green, red, alpha] = argb.to_le_bytes();
            let colour = match channels {
                Channels::Bgra => [blue, green, red],
                Channels::Rgba => [red, green, blue],
            };
            for (under, over) in pixel.iter_mut().zip(colour) {
                *under = over.saturating_add((u16::from(*under) * u16::from(255 - alpha) / 255) as u8);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pointer_is_blended_in_and_cut_at_the_monitors_edge() {
        let mut shot = Shot { width: 2, height: 2, pixels: vec![100; 16] };
        let cursor_image = vec![0x80_80_00_00; 4];
        let pointer = GetCursorImageReply {
            x: 11,
            y: 0,
            yhot: 1,
            width: 2,
            height: 2,
            cursor_image,
            ..Default::default()
        };
        draw_pointer(&mut shot, Rectangle { x: 10, y: 0, width: 2, height: 2 }, &pointer, Channels::Bgra);
        assert_eq!(shot.pixels, [[100; 4], [49, 49, 177, 100], [100; 4], [100; 4]].concat());
    }
}
