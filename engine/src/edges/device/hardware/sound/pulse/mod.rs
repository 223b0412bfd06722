//! Sound through the PulseAudio protocol, which PipeWire also serves.
//!
//! cpal speaks it too, but cuts the server's buffers to one callback, which loses whatever a device
//! moves beyond that at once. Nor does it say which sources are monitors, or muted.

mod streams;

use std::ffi::{CStr, CString};
use std::fs;
use std::os::unix::net::UnixStream;
use std::sync::Mutex;
use std::time::Duration;

use pulseaudio::protocol::PulseError;
use pulseaudio::{Client, ClientError};

use super::host::Direction;
use crate::edges::device::hardware::fault::Fault;
use crate::edges::device::hardware::keeper::lock;
use crate::edges::device::hardware::wait::within;
use crate::edges::device::hardware::{DeviceInfo, catalogue};

const LONGEST_ANSWER: Duration = Duration::from_secs(3);
/// Sent by a user who has no cookie. Their own server knows them by their credentials.
const NO_COOKIE: [u8; 256] = [0; 256];

/// One for the process, since the library leaves an idle connection open for ever.
static SHARED: Mutex<Option<Server>> = Mutex::new(None);

#[derive(Clone)]
pub(super) struct Server(Client);

impl Server {
    /// `None` where none is running.
    pub fn shared() -> Option<Self> {
        let mut shared = lock(&SHARED);
        if shared.is_none() {
            *shared = Self::connect();
        }
        shared.clone()
    }

    fn connect() -> Option<Self> {
        let socket = UnixStream::connect(pulseaudio::socket_path_from_env()?).ok()?;
        socket.set_read_timeout(Some(LONGEST_ANSWER)).ok()?;
        let cookie = pulseaudio::cookie_path_from_env().and_then(|path| fs::read(path).ok());
        Client::new_unix(c"Tactus", socket, Some(cookie.as_deref().unwrap_or(&NO_COOKIE))).ok().map(Self)
    }

    pub fn list(&self, direction: Direction) -> Result<Vec<DeviceInfo>, Fault> {
        let defaults = answer(self.0.server_info()).inspect_err(|fault| {
            // A server that has gone away is connected to afresh next time.
            lock(&SHARED).take_if(|_| *fault != Fault::Stalled);
        })?;
        let id = |name: Option<CString>| name.as_deref().map(text);
        Ok(match direction {
            Direction::Output => {
                let sinks = answer(self.0.list_sinks())?.into_iter();
                catalogue(
                    sinks.map(|it| named(&it.name, it.description)),
                    id(defaults.default_sink_name).as_deref(),
                )
            }
            Direction::Input => {
                let sources = answer(self.0.list_sources())?.into_iter();
                let sources =
                    sources.map(|it| (named(&it.name, it.description), it.monitor_of_sink_index.is_some()));
                inputs(sources.collect(), id(defaults.default_source_name).as_deref())
            }
        })
    }
}

/// Each source comes with whether it is a monitor, which hears all that the computer plays. The server
/// makes one its default where it has no microphone, and that is nobody's choice.
fn inputs(mut sources: Vec<((String, String), bool)>, default_id: Option<&str>) -> Vec<DeviceInfo> {
    sources.sort_by_key(|(_, is_monitor)| *is_monitor);
    let microphones = sources.partition_point(|(_, is_monitor)| !is_monitor);
    let mut inputs = catalogue(sources.into_iter().map(|(source, _)| source), default_id);
    for monitor in &mut inputs[microphones..] {
        monitor.is_listed = false;
        monitor.is_default &= microphones > 0;
    }
    inputs
}

/// Its id and its label.
fn named(name: &CStr, description: Option<CString>) -> (String, String) {
    (text(name), text(description.as_deref().unwrap_or(name)))
}

fn text(name: &CStr) -> String {
    name.to_string_lossy().into_owned()
}

fn answer<T>(question: impl Future<Output = Result<T, ClientError>>) -> Result<T, Fault> {
    within(LONGEST_ANSWER, question).ok_or(Fault::Stalled)?.map_err(|error| match error {
        ClientError::ServerError(PulseError::NoEntity) | ClientError::Disconnected => Fault::Missing,
        ClientError::ServerError(PulseError::AccessDenied) => Fault::Forbidden,
        other => Fault::from_text(other),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each input's id, whether it is listed, and whether it is the default.
    fn found(ids: &[&str], default: &str) -> Vec<(String, bool, bool)> {
        let sources = ids.iter().map(|id| ((id.to_string(), id.to_string()), id.ends_with(".monitor")));
        inputs(sources.collect(), Some(default))
            .into_iter()
            .map(|it| (it.id, it.is_listed, it.is_default))
            .collect()
    }

    #[test]
    fn a_monitor_is_not_offered_and_is_the_default_only_by_the_users_choice() {
        let (microphone, monitor) = (|is| ("usb".into(), true, is), |is| ("hdmi.monitor".into(), false, is));
        assert_eq!(found(&["hdmi.monitor", "usb"], "usb"), [microphone(true), monitor(false)]);
        assert_eq!(found(&["hdmi.monitor", "usb"], "hdmi.monitor"), [microphone(false), monitor(true)]);
        assert_eq!(found(&["hdmi.monitor"], "hdmi.monitor"), [monitor(false)]);
    }
}
