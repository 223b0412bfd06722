//! The last word on a packet that leaves the pacer.

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use tactus_components::{Counters, DropReason, Queued, Seq, StreamId, Subscription, Time};

#[derive(SystemParam)]
pub struct Departures<'w, 's> {
    subscriptions: Query<'w, 's, &'static mut Subscription>,
    counters: ResMut<'w, Counters>,
}

impl Departures<'_, '_> {
    /// Numbers a packet that is about to leave. `None` means that it must not.
    pub fn stamp(&mut self, queued: &Queued, _now: Time) -> Option<(StreamId, Seq)> {
        let Ok(mut subscription) = self.subscriptions.get_mut(queued.subscription) else {
            self.counters.drop(DropReason::Expired);
            return None;
        };
        let seq = queued.resend_of.unwrap_or(subscription.next_seq);
        if queued.resend_of.is_none() {
            subscription.next_seq = seq.plus(1);
        }
        Some((subscription.stream_id, seq))
    }

    /// Gives up on a packet that waited too long.
    pub fn expire(&mut self, _queued: &Queued) {
        self.counters.drop(DropReason::Expired);
    }
}
