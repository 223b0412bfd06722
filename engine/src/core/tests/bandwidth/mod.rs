//! Estimation, probing and REMB in whole calls.

mod contracts;
mod estimates;
mod remb;

use std::ops::RangeInclusive;
use std::sync::Arc;

use bevy_app::App;
use bevy_ecs::prelude::*;
use tactus_components::{Bitrate, Deliveries, Estimate, Peer};

use crate::lab::{Conditions, HostId, Rig};

/// Ann sends to Bob through a relay. Both are on `link`.
struct Call {
    rig: Rig,
    relay: HostId,
    ann: HostId,
    bob: HostId,
}

impl Call {
    /// `extend` is applied to both clients.
    fn new(link: Conditions, extend: fn(&mut App)) -> Self {
        let mut rig = Rig::new(1);
        let relay = rig.relay();
        let [ann, bob] = ["ann", "bob"].map(|name| {
            rig.client_with(rig.invite(relay, true), name, link, move |options| {
                options.extensions.push(Arc::new(extend));
                options.camera.take_if(|_| name == "bob");
            })
        });
        Self { rig, relay, ann, bob }
    }

    /// Reads a component of a client's one link.
    fn read<C: Component, T>(&mut self, client: HostId, read: impl Fn(&C) -> T) -> T {
        let world = self.rig.world(client);
        read(world.query_filtered::<&C, With<Peer>>().single(world).unwrap())
    }

    fn uplink_kbps(&mut self) -> u64 {
        kbps(self.read(self.ann, |estimate: &Estimate| estimate.rate))
    }

    /// The lowest REMB for a whole link that `host` has been sent.
    fn remb_at(&mut self, host: HostId) -> u64 {
        let world = self.rig.world(host);
        kbps(world.query::<&Deliveries>().iter(world).map(|deliveries| deliveries.limit).min().unwrap())
    }
}

const NO_LIMIT: u64 = kbps(Estimate::MAX);

const fn kbps(rate: Bitrate) -> u64 {
    rate.as_bps() / 1000
}

#[track_caller]
fn assert_within(value: u64, range: RangeInclusive<u64>) {
    assert!(range.contains(&value), "{value} is not in {range:?}");
}
