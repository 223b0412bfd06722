//! The ScreenCast interface of xdg-desktop-portal.
//!
//! Each share has its own connection to the bus. When that closes, the portal takes its dialog
//! away and ends its session.

use std::collections::HashMap;
use std::os::fd::OwnedFd;

use futures_util::future::{Either, select};
use futures_util::{FutureExt, StreamExt};
use zbus::proxy::SignalStream;
use zbus::zvariant::{self, DynamicType, ObjectPath, OwnedValue, Value};
use zbus::{Connection, Proxy};

use crate::edges::device::hardware::fault::Fault;

const DESKTOP: &str = "org.freedesktop.portal.Desktop";
const PATH: &str = "/org/freedesktop/portal/desktop";

/// The kinds of source, as bits.
pub(super) const SCREENS: u32 = 1;
pub(super) const WINDOWS: u32 = 2;
/// The cursor mode in which the desktop draws the pointer into its pictures.
const EMBEDDED: u32 = 2;

const NO_PORTAL: Fault = Fault::Final(
    "Sharing under Wayland needs PipeWire, xdg-desktop-portal and your desktop's back end for it. Install them.",
);
const NO_WINDOWS: Fault = Fault::Final("This desktop can't share one window. Share a whole screen.");
const CANCELLED: Fault = Fault::Final("Nothing is shared, because the desktop's dialog was cancelled.");
const REFUSED: Fault =
    Fault::Final("Nothing is shared, because the desktop refused. Check its settings for screen sharing.");

type Options = HashMap<&'static str, Value<'static>>;
type Results = HashMap<String, OwnedValue>;

impl From<zbus::Error> for Fault {
    fn from(error: zbus::Error) -> Self {
        tracing::warn!("the desktop's portal failed: {:?}", error.to_string());
        REFUSED
    }
}

pub(super) struct Portal {
    screen_cast: Proxy<'static>,
    /// What this desktop can share.
    pub kinds: u32,
}

impl Portal {
    pub async fn find() -> Result<Self, Fault> {
        let find = async {
            let bus = Connection::session().await?;
            let screen_cast = Proxy::new(&bus, DESKTOP, PATH, "org.freedesktop.portal.ScreenCast").await?;
            zbus::Result::Ok(Self {
                kinds: screen_cast.get_property("AvailableSourceTypes").await?,
                screen_cast,
            })
        };
        find.await.ok().filter(|portal| portal.kinds != 0).ok_or(NO_PORTAL)
    }

    /// Shows the dialog. With the session comes a connection to PipeWire that sees only its node.
    pub async fn ask(self, kinds: u32) -> Result<(Session, OwnedFd), Fault> {
        let kinds = kinds & self.kinds;
        if kinds == 0 {
            return Err(NO_WINDOWS);
        }
        let named = Options::from([("session_handle_token", "tactus".into())]);
        let mut created = self.request("CreateSession", named, |options| (options,)).await?;
        let path = created.remove("session_handle").and_then(object_path).ok_or(REFUSED)?;
        let closed = self.signal(path.as_str(), "org.freedesktop.portal.Session", "Closed").await?;

        let mut sources = Options::from([("types", kinds.into())]);
        // Asking for a mode that the desktop lacks would close the session.
        let modes: u32 = self.screen_cast.get_property("AvailableCursorModes").await.unwrap_or(0);
        if modes & EMBEDDED != 0 {
            sources.insert("cursor_mode", EMBEDDED.into());
        }
        self.request("SelectSources", sources, |options| (&path, options)).await?;
        let mut started = self.request("Start", Options::new(), |options| (&path, "", options)).await?;
        let streams = started.remove("streams").and_then(|it| Vec::<(u32, Results)>::try_from(it).ok());
        let node = streams.and_then(|streams| Some(streams.first()?.0)).ok_or(REFUSED)?;
        let remote: zvariant::OwnedFd =
            self.screen_cast.call("OpenPipeWireRemote", &(&path, Options::new())).await?;
        Ok((Session { node, closed, _portal: self }, remote.into()))
    }

    /// Calls a method whose answer comes as a signal, once the user has had their say.
    async fn request<A: serde::Serialize + DynamicType>(
        &self,
        method: &'static str,
        mut options: Options,
        arguments: impl FnOnce(Options) -> A,
    ) -> Result<Results, Fault> {
        // The answer can come before the call returns, so its path is worked out beforehand.
        let sender = self.screen_cast.connection().unique_name().ok_or(NO_PORTAL)?;
        let path = format!("{PATH}/request/{}/{method}", sender.trim_start_matches(':').replace('.', "_"));
        let mut answers = self.signal(&path, "org.freedesktop.portal.Request", "Response").await?;
        let mut exits = self.screen_cast.receive_owner_changed().await?;
        options.insert("handle_token", method.into());
        self.screen_cast.call_method(method, &arguments(options)).await?;
        let Either::Left((Some(answer), _)) = select(answers.next(), exits.next()).await else {
            return Err(REFUSED);
        };
        match answer.body().deserialize::<(u32, Results)>()? {
            (0, results) => Ok(results),
            (1, _) => Err(CANCELLED),
            _ => Err(REFUSED),
        }
    }

    async fn signal(
        &self,
        path: &str,
        interface: &'static str,
        name: &'static str,
    ) -> zbus::Result<SignalStream<'static>> {
        let object = Proxy::new(self.screen_cast.connection(), DESKTOP, path.to_owned(), interface).await?;
        object.receive_signal(name).await
    }
}

/// The specification says a path, and the portal sends a string.
fn object_path(value: OwnedValue) -> Option<ObjectPath<'static>> {
    match Value::from(value) {
        Value::Str(text) => text.to_string().try_into().ok(),
        Value::ObjectPath(path) => Some(path),
        _ => None,
    }
}

pub(super) struct Session {
    /// PipeWire's id of what the user chose.
    pub node: u32,
    closed: SignalStream<'static>,
    _portal: Portal,
}

impl Session {
    pub fn is_closed(&mut self) -> bool {
        self.closed.next().now_or_never().is_some()
    }
}
