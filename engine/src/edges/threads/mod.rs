//! One relay on several threads, behind one port.
//!
//! Each thread is a whole node, and no connection ever moves between them. A caller is [placed](placement)
//! by the [hint](hint) in its first packet, and from then on its [connection ids](ids) name its thread. Where a
//! room spans threads they join it with trunks, as the relays of a cluster do, whose packets stay in memory.

mod hint;
mod ids;
mod placement;
pub(crate) mod port;
mod seats;
mod steer;
#[cfg(all(test, feature = "aom", feature = "cluster"))]
mod tests;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use bevy_app::App;
use bevy_ecs::prelude::*;

pub(crate) use self::hint::{Hint, RoomHint};
pub(crate) use self::ids::ThreadIds;
use self::placement::Placement;
pub(crate) use self::seats::{take_seat, tell_load};
pub(crate) use self::steer::{Handovers, is_sibling, sibling_address, steer_packets};
use crate::edges::access::Pin;
use crate::edges::net::Counts;
use crate::edges::net::tunnel::Inlet;

/// One byte of a connection id names a thread, and must leave some of its bits to chance.
pub(crate) const MAX_THREADS: usize = 64;

/// How often a thread tells the others how busy it is, and what connections it holds.
pub(crate) const TELL_TICKS: u64 = 5;

/// What the threads of a relay share.
pub(crate) struct Threads {
    count: usize,
    pin: Pin,
    /// Set once every thread has started.
    inlets: OnceLock<Vec<Inlet>>,
    placement: Mutex<Placement>,
    /// The thread of each address at which a browser has been heard, and whether it has answered a check there.
    browsers: Mutex<BTreeMap<SocketAddr, (usize, bool)>>,
    pub connections: Counts,
}

impl Threads {
    pub fn new(count: usize, pin: Pin) -> Arc<Self> {
        Arc::new(Self {
            count,
            pin,
            inlets: OnceLock::new(),
            placement: Mutex::new(Placement::new(count)),
            browsers: Mutex::default(),
            connections: Counts::new(count),
        })
    }

    /// Takes the way into each thread.
    pub fn connect(&self, inlets: Vec<Inlet>) {
        self.inlets.set(inlets).ok();
    }
}

/// On a node that is one of a relay's several threads.
#[derive(Resource, Clone)]
pub(crate) struct ThisThread {
    pub index: usize,
    pub all: Arc<Threads>,
}

pub(crate) fn prepare(app: &mut App) {
    app.init_resource::<Handovers>().add_observer(seats::leave_seat);
}

/// A panic in one thread must not take the others with it.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
