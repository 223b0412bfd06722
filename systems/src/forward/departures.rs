//! The last word on a packet, as it leaves the pacer.

use std::time::Duration;

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use tactus_components::{
    Counters, DropReason, Queued, Selection, SentPackets, Seq, StreamId, Subscription, Target, Time,
};

/// A packet of a layer that has been taken away still goes if it has waited less than this, since
/// that completes its picture. One that has waited longer is only lengthening a queue.
const GRACE: Duration = Duration::from_millis(60);

/// The pacers and counters that a forwarded packet goes to.
#[derive(SystemParam)]
pub struct Departures<'w, 's> {
    subscriptions: Query<
        'w,
        's,
        (
            &'static mut Subscription,
            Option<(&'static Target, &'static mut Selection, &'static mut SentPackets)>,
        ),
    >,
    counters: ResMut<'w, Counters>,
}

impl Departures<'_, '_> {
    /// Numbers a packet that is leaving now, or returns `None` if it is no longer worth sending.
    /// Numbers are given here and not earlier, so that what is dropped on purpose leaves no gap.
    pub fn stamp(&mut self, queued: &Queued, now: Time) -> Option<(StreamId, Seq)> {
        let (mut subscription, video) = self.subscriptions.get_mut(queued.subscription).ok()?;
        let seq = queued.resend_of.unwrap_or(subscription.next_seq);
        if let (Some((target, selection, mut sent)), Some(fragment)) = (video, &queued.packet.fragment) {
            let frame = fragment.descriptor.frame;
            let is_taken_away = target.layer.is_none_or(|layer| {
                frame.spatial() > layer.spatial && frame.spatial() > selection.top_for(layer)
            });
            // After a fall in capacity, repairing the layers that overflowed would keep the queue full.
            if queued.resend_of.is_some() {
                if is_taken_away || !selection.includes(frame) {
                    self.expire(queued);
                    return None;
                }
                return Some((subscription.stream_id, seq));
            }
            if !selection.includes(frame) || (is_taken_away && now - queued.since > GRACE) {
                self.expire(queued);
                return None;
            }
            sent.record(seq, queued, now);
        }
        subscription.next_seq = seq.plus(1);
        Some((subscription.stream_id, seq))
    }

    /// Notes that a packet will never be sent.
    pub fn expire(&mut self, queued: &Queued) {
        self.counters.drop(DropReason::Expired);
        if let (Ok((_, Some((_, mut selection, _)))), Some(fragment), None) =
            (self.subscriptions.get_mut(queued.subscription), &queued.packet.fragment, queued.resend_of)
        {
            selection.withdraw(&fragment.descriptor);
        }
    }
}
