//! The bounds on what callers may ask of the web port.

use std::num::{NonZeroU32, NonZeroUsize};
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize};

/// For the admin port's connections, the sockets for calls and NATS, ACME and files.
const OTHER_FILES: u64 = 256;

/// A stranger is a connection that carries no admitted link yet.
#[derive(Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    #[serde(deserialize_with = "count")]
    pub strangers: usize,
    /// An office that reconnects all at once has this many handshakes under way.
    #[serde(deserialize_with = "count")]
    pub strangers_per_address: usize,
    /// Each takes up to a millisecond of the thread that also carries the tunnels.
    #[serde(deserialize_with = "number")]
    handshakes_per_second: u32,
    /// From the TCP connection to the end of its one request.
    #[serde(deserialize_with = "number")]
    request_seconds: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self { strangers: 1024, strangers_per_address: 256, handshakes_per_second: 400, request_seconds: 10 }
    }
}

impl Limits {
    pub(super) fn between_handshakes(&self) -> Duration {
        (Duration::from_secs(1) / self.handshakes_per_second).max(Duration::from_micros(1))
    }

    pub(super) fn request_time(&self) -> Duration {
        Duration::from_secs(self.request_seconds.into())
    }

    /// Raises the process's limit on open files as far as `calls` tunnels need, and returns how
    /// many connections fit in what it got.
    pub(super) fn claim_open_files(&self, calls: usize) -> usize {
        let wanted = (calls.saturating_add(self.strangers) as u64).saturating_add(OTHER_FILES);
        let files = raise_open_files(wanted);
        let connections = usize::try_from(files - OTHER_FILES.min(files / 2)).unwrap_or(usize::MAX);
        if files < wanted {
            tracing::warn!(
                files,
                wanted,
                connections,
                "the limit on open files leaves room for fewer tunnels"
            );
        }
        connections
    }
}

#[cfg(unix)]
fn raise_open_files(wanted: u64) -> u64 {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let (current, allowed) = (current.unwrap_or(u64::MAX), wanted.min(maximum.unwrap_or(u64::MAX)));
    let raise = || setrlimit(Resource::Nofile, Rlimit { current: Some(allowed), maximum }).is_ok();
    if allowed > current && raise() { allowed } else { current }
}

#[cfg(not(unix))]
fn raise_open_files(wanted: u64) -> u64 {
    wanted
}

fn count<'de, D: Deserializer<'de>>(input: D) -> Result<usize, D::Error> {
    NonZeroUsize::deserialize(input).map(NonZeroUsize::get)
}

fn number<'de, D: Deserializer<'de>>(input: D) -> Result<u32, D::Error> {
    NonZeroU32::deserialize(input).map(NonZeroU32::get)
}
