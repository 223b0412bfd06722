//! Finds and opens sound devices: through Linux's sound server if there is one, and otherwise through cpal.

use std::time::Duration;

use super::cleaner::Played;
use super::native::{self, Port};
#[cfg(target_os = "linux")]
use super::pulse::Server;
use crate::edges::device::hardware::DeviceInfo;
use crate::edges::device::hardware::fault::Fault;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::edges::device::hardware) enum Direction {
    Input,
    Output,
}

/// Takes what a microphone's callback heard, in mono. It neither locks nor allocates.
pub(super) trait Listener: Send + 'static {
    fn hear(&mut self, samples: impl Iterator<Item = f32>);
}

/// Gives what a speaker's callback plays, in mono. It neither locks nor allocates.
pub(super) trait Player: Send + 'static {
    /// The next `count` samples, of which the first is heard after `delay`.
    fn play(&mut self, count: usize, delay: Duration) -> impl Iterator<Item = f32>;
}

/// A running device. Dropping it stops the callbacks.
pub(super) trait Stream {
    fn check(&mut self) -> Result<(), Fault>;

    /// Whether the system said at the last check that it has muted the device.
    fn is_muted(&self) -> bool {
        false
    }
}

pub(in crate::edges::device::hardware) fn list(direction: Direction) -> Result<Vec<DeviceInfo>, Fault> {
    #[cfg(target_os = "linux")]
    if let Some(server) = Server::shared() {
        return server.list(direction);
    }
    native::list(direction)
}

/// Bare ALSA's default is fixed.
pub(super) fn default_can_change() -> bool {
    #[cfg(target_os = "linux")]
    return Server::shared().is_some();
    #[cfg(not(target_os = "linux"))]
    true
}

/// `make` is given the device's rate, and returns the callback's part and the caller's. `played` is
/// told whenever the device skips.
pub(super) fn record<L: Listener, T>(
    id: &str,
    played: &Played,
    make: impl Fn(u32) -> Result<(L, T), Fault>,
) -> Result<(Box<dyn Stream>, T), Fault> {
    #[cfg(target_os = "linux")]
    if let Some(server) = Server::shared() {
        return server.record(id, make);
    }
    Port::record(id, played, make)
}

/// As [`record`], for a speaker.
pub(super) fn play<P: Player, T>(
    id: &str,
    played: &Played,
    make: impl Fn(u32) -> Result<(P, T), Fault>,
) -> Result<(Box<dyn Stream>, T), Fault> {
    #[cfg(target_os = "linux")]
    if let Some(server) = Server::shared() {
        return server.play(id, played, make);
    }
    Port::play(id, played, make)
}

/// One sample that is not a number would silence the filters after it for good.
pub(super) fn clip(sample: f32) -> f32 {
    if sample.is_nan() { 0.0 } else { sample.clamp(-1.0, 1.0) }
}
