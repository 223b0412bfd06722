//! Keeps a device open for as long as it is wanted.
//!
//! Device libraries can block for ever, so each attempt has a thread of its own and shows signs
//! of life. The keeper's thread watches them, and walks away from an attempt that hangs.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::DeviceInfo;
use super::failover::Failover;
use super::fault::{Fault, contain};

/// Waits are counted in looks, not read from a clock, so that waking from sleep is no stall.
const LOOK: Duration = Duration::from_millis(50);
/// 1.2 s: longer than a slow camera's gap, and leaves time to open another within 2 s.
const LOOKS_TO_STALL: u32 = 24;
/// 8 s: cameras and Bluetooth headsets are slow to start.
const LOOKS_TO_START: u32 = 160;
/// 1 s between retries, and between searches for a better device.
const LOOKS_TO_RETRY: u32 = 20;
/// 0.5 s for a busy device, whose last user is often this process and about to let go.
const LOOKS_WHILE_BUSY: u32 = 10;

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

/// One attempt's right to hold a device.
#[derive(Default)]
pub(super) struct Lease {
    ended: AtomicBool,
    alive: AtomicBool,
}

impl Lease {
    pub fn is_held(&self) -> bool {
        !self.ended.load(Relaxed)
    }

    /// Says that the device has just delivered or taken something.
    pub fn renew(&self) {
        self.alive.store(true, Relaxed);
    }
}

/// Dropping it releases the device, without waiting for that.
pub(super) struct Keeper(Arc<Status>);

#[derive(Default)]
struct Status {
    dropped: AtomicBool,
    problem: Mutex<Option<String>>,
}

impl Keeper {
    pub fn start<D: Driver>(driver: D, wanted: Option<&str>) -> Self {
        let status = Arc::new(Status::default());
        let watch = Watch {
            driver: Arc::new(driver),
            failover: Failover::new(wanted),
            status: status.clone(),
            abandoned: Vec::new(),
        };
        if let Err(error) = thread::Builder::new().name(format!("keep-{}", D::NOUN)).spawn(|| watch.run()) {
            *lock(&status.problem) = Some(Fault::from_text(error).in_words(D::NOUN));
        }
        Self(status)
    }

    pub fn problem(&self) -> Option<String> {
        lock(&self.0.problem).clone()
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

type Attempt = JoinHandle<Result<(), Fault>>;

struct Watch<D> {
    driver: Arc<D>,
    failover: Failover,
    status: Arc<Status>,
    /// By device id. A device gets no new thread while its last one hangs.
    abandoned: Vec<(String, Attempt)>,
}

impl<D: Driver> Watch<D> {
    fn run(mut self) {
        while self.is_wanted() {
            let Err(fault) = self.use_next_device() else { continue };
            if self.failover.preferred(&self.list().unwrap_or_default()).is_none() {
                self.report(Some(&fault));
                (0..LOOKS_TO_RETRY).take_while(|_| self.is_wanted()).for_each(|_| thread::sleep(LOOK));
            }
            thread::sleep(LOOK);
        }
    }

    fn use_next_device(&mut self) -> Result<(), Fault> {
        let present = self.list()?;
        let device = self.failover.next_to_try(&present).ok_or(Fault::Missing)?;
        let stands_in_for = self.failover.stands_in_for(device, &present).map(str::to_owned);
        self.attempt(device, stands_in_for.as_deref()).inspect_err(|_| self.failover.note_failure(&device.id))
    }

    fn attempt(&mut self, device: &DeviceInfo, stands_in_for: Option<&str>) -> Result<(), Fault> {
        self.abandoned.retain(|(_, attempt)| !attempt.is_finished());
        if self.abandoned.iter().any(|(id, _)| *id == device.id) {
            return Err(Fault::Stalled);
        }
        let lease = Arc::new(Lease::default());
        let attempt = self.spawn(device.id.clone(), lease.clone())?;
        let outcome = self.watch(device, stands_in_for, &attempt, &lease);
        lease.ended.store(true, Relaxed);
        if attempt.is_finished() {
            return attempt.join().unwrap_or(Err(Fault::Stalled));
        }
        self.abandoned.push((device.id.clone(), attempt));
        outcome
    }

    fn spawn(&self, id: String, lease: Arc<Lease>) -> Result<Attempt, Fault> {
        let driver = self.driver.clone();
        let work = move || {
            for _ in 0..LOOKS_WHILE_BUSY {
                match contain(|| driver.run(&id, &lease)) {
                    Err(Fault::Busy) if lease.is_held() => thread::sleep(LOOK),
                    outcome => return outcome,
                }
            }
            Err(Fault::Busy)
        };
        thread::Builder::new().name(D::NOUN.into()).spawn(work).map_err(Fault::from_text)
    }

    /// Returns when the attempt ends or stalls, a better device appears, or the keeper is dropped.
    fn watch(
        &mut self,
        device: &DeviceInfo,
        stands_in_for: Option<&str>,
        attempt: &Attempt,
        lease: &Lease,
    ) -> Result<(), Fault> {
        let may_be_bettered = stands_in_for.is_some() || self.driver.default_can_change();
        let (mut patience, mut started) = (LOOKS_TO_START, false);
        for look in (1..=LOOKS_TO_RETRY).cycle() {
            thread::sleep(LOOK);
            if attempt.is_finished() || !self.is_wanted() {
                break;
            }
            if lease.alive.swap(false, Relaxed) {
                patience = LOOKS_TO_STALL;
                if !std::mem::replace(&mut started, true) {
                    self.note_start(device, stands_in_for);
                }
            }
            patience = patience.checked_sub(1).ok_or(Fault::Stalled)?;
            if look == LOOKS_TO_RETRY && started && may_be_bettered {
                let present = self.list().unwrap_or_default();
                if self.failover.preferred(&present).is_some_and(|best| best.id != device.id) {
                    break;
                }
            }
        }
        Ok(())
    }

    fn note_start(&mut self, device: &DeviceInfo, stands_in_for: Option<&str>) {
        self.failover.note_success(&device.id);
        self.report(None);
        match stands_in_for {
            Some(wanted) => {
                tracing::warn!("the {} {wanted:?} is not available; using {:?}", D::NOUN, device.name)
            }
            None => tracing::debug!("using the {} {:?}", D::NOUN, device.name),
        }
    }

    fn list(&self) -> Result<Vec<DeviceInfo>, Fault> {
        contain(|| self.driver.list())
    }

    fn is_wanted(&self) -> bool {
        !self.status.dropped.load(Relaxed)
    }

    fn report(&self, fault: Option<&Fault>) {
        *lock(&self.status.problem) = fault.map(|fault| fault.in_words(D::NOUN));
    }
}

#[cfg(test)]
mod tests;
