//! Linux has no one way to hold off idleness, so each service that is there is asked.

use zbus::blocking::Connection;
use zbus::zvariant::OwnedFd;

use super::{APPLICATION, REASON};

/// A bus name, an object and an interface.
type Service = (&'static str, &'static str, &'static str);

/// Each has `Inhibit`, which gives a cookie, and `UnInhibit`, which takes it back.
const DESKTOPS: [Service; 2] = [
    ("org.freedesktop.ScreenSaver", "/org/freedesktop/ScreenSaver", "org.freedesktop.ScreenSaver"),
    (
        "org.freedesktop.PowerManagement",
        "/org/freedesktop/PowerManagement/Inhibit",
        "org.freedesktop.PowerManagement.Inhibit",
    ),
];
const LOGIND: Service =
    ("org.freedesktop.login1", "/org/freedesktop/login1", "org.freedesktop.login1.Manager");

/// Gives what was granted, which dropping gives back.
pub fn inhibit(session: zbus::Result<Connection>, system: zbus::Result<Connection>) -> impl Sized {
    let cookies = DESKTOPS.map(|service| granted(service, Cookie::take(session.clone(), service)));
    (cookies, granted(LOGIND, idle_lock(system)))
}

fn granted<T>((name, ..): Service, answer: zbus::Result<T>) -> Option<T> {
    answer.inspect_err(|error| tracing::debug!("{name} does not keep the machine awake: {error}")).ok()
}

/// A lock on `sleep` would also keep a laptop running with its lid shut.
fn idle_lock(system: zbus::Result<Connection>) -> zbus::Result<OwnedFd> {
    let ((name, object, interface), request) = (LOGIND, ("idle", APPLICATION, REASON, "block"));
    system?.call_method(Some(name), object, Some(interface), "Inhibit", &request)?.body().deserialize()
}

struct Cookie {
    bus: Connection,
    service: Service,
    number: u32,
}

impl Cookie {
    fn take(bus: zbus::Result<Connection>, service: Service) -> zbus::Result<Self> {
        let (bus, (name, object, interface)) = (bus?, service);
        let answer =
            bus.call_method(Some(name), object, Some(interface), "Inhibit", &(APPLICATION, REASON))?;
        Ok(Self { bus, service, number: answer.body().deserialize()? })
    }
}

impl Drop for Cookie {
    fn drop(&mut self) {
        let (name, object, interface) = self.service;
        _ = self.bus.call_method(Some(name), object, Some(interface), "UnInhibit", &self.number);
    }
}
