//! Hands the newest picture from a device's thread to the schedule.

use std::sync::{Arc, Mutex};
use std::task::Waker;
use std::time::Instant;

use tactus_components::Picture;

use super::keeper::lock;
use crate::edges::device::Captured;

/// Holds one picture. One that nobody took in time is replaced, so a slow reader adds no delay.
#[derive(Clone, Default)]
pub(super) struct Latest(Arc<Mutex<Slot>>);

#[derive(Default)]
struct Slot {
    picture: Option<(Picture, Instant)>,
    waker: Option<Waker>,
}

impl Latest {
    pub fn put(&self, picture: Picture, taken_at: Instant) {
        let mut slot = lock(&self.0);
        let _stale = slot.picture.replace((picture, taken_at));
        let waker = slot.waker.clone();
        drop(slot);
        if let Some(waker) = waker {
            waker.wake();
        }
    }

    pub fn take(&self, waker: &Waker) -> Option<Captured> {
        let mut slot = lock(&self.0);
        slot.waker.get_or_insert_with(|| waker.clone()).clone_from(waker);
        let (picture, taken_at) = slot.picture.take()?;
        Some(Captured { picture: Arc::new(picture), age: taken_at.elapsed() })
    }
}
