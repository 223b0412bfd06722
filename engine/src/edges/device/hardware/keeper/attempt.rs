//! One try at running a device, on a thread of its own.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use super::{Driver, LOOK, lock};
use crate::edges::device::hardware::fault::{Fault, contain};

/// 0.5 s for a busy device, whose last user is often this process and about to let go.
const LOOKS_WHILE_BUSY: u32 = 10;

/// One attempt's right to hold a device.
#[derive(Default)]
pub(in crate::edges::device::hardware) struct Lease {
    ended: AtomicBool,
    in_use: AtomicBool,
    alive: AtomicBool,
    remark: Mutex<Option<&'static str>>,
}

impl Lease {
    pub fn is_held(&self) -> bool {
        !self.ended.load(Relaxed)
    }

    /// Whether the call's media goes through this device. Until then it is only on trial, beside
    /// the one that stands in for it.
    pub fn is_in_use(&self) -> bool {
        self.in_use.load(Relaxed) && self.is_held()
    }

    /// Says that the device has just delivered or taken something.
    pub fn renew(&self) {
        self.alive.store(true, Relaxed);
    }

    /// What the user should know of a device that works.
    pub fn remark(&self, remark: Option<&'static str>) {
        *lock(&self.remark) = remark;
    }
}

pub(super) struct Attempt {
    pub id: String,
    lease: Arc<Lease>,
    thread: JoinHandle<Result<(), Fault>>,
}

impl Attempt {
    /// It starts on trial.
    pub fn start<D: Driver>(driver: Arc<D>, id: &str) -> Result<Self, Fault> {
        let lease = Arc::new(Lease::default());
        let (device, held) = (id.to_owned(), lease.clone());
        let work = move || {
            for _ in 0..LOOKS_WHILE_BUSY {
                match contain(|| driver.run(&device, &held)) {
                    Err(Fault::Busy) if held.is_held() => thread::sleep(LOOK),
                    outcome => return outcome,
                }
            }
            Err(Fault::Busy)
        };
        let thread = thread::Builder::new().name(D::NOUN.into()).spawn(work).map_err(Fault::from_text)?;
        Ok(Self { id: id.into(), lease, thread })
    }

    pub fn put_to_use(&self) {
        self.lease.in_use.store(true, Relaxed);
    }

    /// Whether the lease was renewed since this was last asked.
    pub fn has_shown_life(&self) -> bool {
        self.lease.alive.swap(false, Relaxed)
    }

    pub fn remark(&self) -> Option<&'static str> {
        *lock(&self.lease.remark)
    }

    pub fn end_lease(&self) {
        self.lease.ended.store(true, Relaxed);
    }

    pub fn is_finished(&self) -> bool {
        self.thread.is_finished()
    }

    /// Blocks until it is finished.
    pub fn outcome(self) -> Result<(), Fault> {
        self.thread.join().unwrap_or(Err(Fault::Stalled))
    }
}
