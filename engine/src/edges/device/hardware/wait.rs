//! Waits for a server's answer on a device's thread, but not for ever.

use std::pin::pin;
use std::time::{Duration, Instant};

use async_io::Timer;
use futures_util::future::{Either, select};

/// How soon a wait is given up, once it should be.
const LOOK: Duration = Duration::from_millis(50);

pub(super) fn within<T>(limit: Duration, work: impl Future<Output = T>) -> Option<T> {
    let start = Instant::now();
    unless(|| start.elapsed() > limit, work)
}

pub(super) fn unless<T>(give_up: impl Fn() -> bool, work: impl Future<Output = T>) -> Option<T> {
    let watch = async {
        while !give_up() {
            Timer::after(LOOK).await;
        }
    };
    match async_io::block_on(select(pin!(work), pin!(watch))) {
        Either::Left((outcome, _)) => Some(outcome),
        Either::Right(_) => None,
    }
}
