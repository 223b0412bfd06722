//! Lists an X server's monitors and windows.

use x11rb::errors::ReplyError;
use x11rb::protocol::randr::ConnectionExt as _;
use x11rb::protocol::xproto::{
    Atom, AtomEnum, ConnectionExt as _, GetPropertyReply, MapState, Rectangle, Window,
};
use x11rb::rust_connection::RustConnection;

use crate::edges::device::hardware::screen::subject::MAX_WINDOWS;

/// The most that is read of a property, in words of four bytes.
const LONGEST_PROPERTY: u32 = 4 * MAX_WINDOWS as u32;

x11rb::atom_manager! {
    Atoms: AtomsCookie {
        _NET_CLIENT_LIST,
        _NET_WM_NAME,
        _NET_WM_PID,
        _NET_WM_WINDOW_TYPE,
        _NET_WM_WINDOW_TYPE_DESKTOP,
        _NET_WM_WINDOW_TYPE_DOCK,
    }
}

pub(super) struct Monitor {
    pub name: String,
    pub area: Rectangle,
    pub is_primary: bool,
}

/// A server that lists none has one, the whole root window.
pub(super) fn monitors(server: &RustConnection, root: Window) -> Result<Vec<Monitor>, ReplyError> {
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

/// Another program's window.
pub(super) struct Client {
    pub window: Window,
    /// With its process, since a closed window's number soon goes to another program.
    pub id: String,
    pub title: String,
}

/// What the window manager lists, minimised or not. Without one, what is on the screen.
pub(super) fn clients(server: &RustConnection, root: Window) -> Result<Vec<Client>, ReplyError> {
    let atoms = Atoms::new(server)?.reply()?;
    let is_shown = |window: &Window| {
        let attributes = server.get_window_attributes(*window).ok().and_then(|cookie| cookie.reply().ok());
        attributes.is_some_and(|it| it.map_state == MapState::VIEWABLE && !it.override_redirect)
    };
    let windows: Vec<Window> = match property(server, root, atoms._NET_CLIENT_LIST)?.value32() {
        Some(managed) => managed.collect(),
        None => server.query_tree(root)?.reply()?.children.into_iter().filter(is_shown).collect(),
    };
    // Any of them may close meanwhile.
    Ok(windows.into_iter().filter_map(|window| describe(server, &atoms, window).ok()?).collect())
}

fn describe(server: &RustConnection, atoms: &Atoms, window: Window) -> Result<Option<Client>, ReplyError> {
    let first = |name| property(server, window, name).map(|reply| reply.value32()?.next());
    let (pid, kind) = (first(atoms._NET_WM_PID)?.unwrap_or(0), first(atoms._NET_WM_WINDOW_TYPE)?);
    let furniture = [atoms._NET_WM_WINDOW_TYPE_DESKTOP, atoms._NET_WM_WINDOW_TYPE_DOCK];
    if pid == std::process::id() || kind.is_some_and(|kind| furniture.contains(&kind)) {
        return Ok(None);
    }
    let mut title =
        String::from_utf8_lossy(&property(server, window, atoms._NET_WM_NAME)?.value).into_owned();
    if title.is_empty() {
        let latin_1 = property(server, window, AtomEnum::WM_NAME.into())?.value;
        title = latin_1.into_iter().map(char::from).collect();
    }
    Ok(Some(Client { window, id: format!("{window:#x}:{pid}"), title }))
}

fn property(server: &RustConnection, window: Window, name: Atom) -> Result<GetPropertyReply, ReplyError> {
    server.get_property(false, window, name, AtomEnum::ANY, 0, LONGEST_PROPERTY)?.reply()
}
