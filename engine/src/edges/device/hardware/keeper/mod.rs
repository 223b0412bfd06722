//! Keeps a device open for as long as it is wanted.
//!
//! Device libraries can block for ever, so each attempt has a thread of its own and shows signs
//! of life. The keeper's thread watches them, and walks away from an attempt that hangs.

mod attempt;
mod watch;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

pub(super) use self::attempt::Lease;
pub(super) use self::watch::keep;
use super::DeviceInfo;
use super::fault::{Fault, contain};

/// Waits are counted in looks, not read from a clock, so that waking from sleep is no stall.
const LOOK: Duration = Duration::from_millis(50);

/// One kind of device.
pub(super) trait Driver: Send + Sync + 'static {
    /// What the user calls it.
    const NOUN: &'static str;

    fn list(&self) -> Result<Vec<DeviceInfo>, Fault>;

    /// Whether the user can pick another default while this one works.
    fn default_can_change(&self) -> bool {
        false
    }

    /// Opens a device and runs it until `lease` ends or the device fails.
    fn run(&self, id: &str, lease: &Lease) -> Result<(), Fault>;
}

/// Dropping it releases the device, without waiting for that.
pub(super) struct Keeper(Arc<Status>);

/// What a keeper shares with its thread.
#[derive(Default)]
pub(super) struct Status {
    dropped: AtomicBool,
    ended: AtomicBool,
    problem: Mutex<Option<String>>,
}

impl Status {
    pub fn is_wanted(&self) -> bool {
        !self.dropped.load(Relaxed)
    }

    pub fn say(&self, problem: Option<String>) {
        *lock(&self.problem) = problem;
    }

    fn end(&self, fault: &Fault, noun: &str) {
        self.say(Some(fault.in_words(noun)));
        self.ended.store(true, Release);
    }
}

impl Keeper {
    pub fn start<D: Driver>(driver: D, wanted: Option<&str>) -> Self {
        let wanted = wanted.map(str::to_owned);
        Self::run(D::NOUN, move |status| keep(driver, wanted.as_deref(), status))
    }

    /// Runs `work` once, on a thread. Its fault is the keeper's last word.
    pub fn run(noun: &'static str, work: impl FnOnce(&Status) -> Result<(), Fault> + Send + 'static) -> Self {
        let keeper = Self(Arc::default());
        let status = keeper.0.clone();
        let run = move || contain(|| work(&status)).unwrap_or_else(|fault| status.end(&fault, noun));
        if let Err(error) = thread::Builder::new().name(format!("keep-{noun}")).spawn(run) {
            keeper.0.end(&Fault::from_text(error), noun);
        }
        keeper
    }

    pub fn problem(&self) -> Option<String> {
        lock(&self.0.problem).clone()
    }

    pub fn has_ended(&self) -> bool {
        self.0.ended.load(Acquire)
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.0.dropped.store(true, Relaxed);
    }
}

/// What these locks guard is replaced whole, so a panic elsewhere can't leave it half made.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests;
