//! Notes what `estimate` and `allocate` read and wrote, at their contracts. A replay does the reverse.

use bevy_ecs::prelude::*;
use tactus_components::{
    Allocation, Claim, Clock, Deliveries, Estimate, Flow, Path, ProbeStatus, RateMeter, StreamId,
    Subscription, Traffic, Window,
};

use super::Captured;
use super::format::{
    Allotment, Answer, Claimed, Estimated, FeedbackState, FlowState, Granted, PathState, ProbeOutcome,
    ProbeState, Reported, TrafficState,
};

/// It runs after `estimate`, which changes none of what it reads, and before `probe`, which does.
pub(crate) fn note_estimates(
    clock: Res<Clock>,
    mut links: Query<(&mut Captured, &Deliveries, &Path, &Traffic, &ProbeStatus, &Estimate, &Window)>,
) {
    let bytes = |meter: &RateMeter| meter.bytes(clock.now()) as u32;
    let flow = |it: &Flow| FlowState {
        packets: it.packets,
        lost: it.lost,
        loss: it.loss,
        jitter_ns: it.jitter.as_nanos() as u32,
        bytes: bytes(&it.meter),
    };
    for (mut captured, deliveries, path, traffic, probe, estimate, window) in &mut links {
        let tick = &mut captured.tick;
        tick.deliveries.extend(deliveries.packets.iter().map(|it| Reported {
            sent: it.sent,
            arrived: it.arrived,
            size: it.size as u16,
            cluster: it.cluster,
            total: it.total,
        }));
        let Deliveries { limit, last_report, in_flight, .. } = *deliveries;
        tick.feedback = FeedbackState { limit, last_report, in_flight: in_flight as u32 };
        tick.path = PathState {
            rtt_ns: path.rtt.as_nanos() as u64,
            min_rtt_ns: path.min_rtt.as_nanos() as u64,
            window: path.window,
            last_heard: path.last_heard,
            marked: path.is_marked,
            tunnelled: path.is_tunnelled,
        };
        tick.traffic = TrafficState {
            sent: flow(&traffic.sent),
            received: flow(&traffic.received),
            resent: bytes(&traffic.resent),
            parity: bytes(&traffic.parity),
            audio: bytes(&traffic.audio),
            padding: bytes(&traffic.padding),
        };
        let result = probe.result.map(|it| ProbeOutcome {
            sent: it.sent,
            arrived: it.arrived,
            blurred: it.is_blurred,
        });
        tick.probe = ProbeState { pending: probe.is_pending, ended: probe.has_ended, result };
        tick.estimate = Estimated::of(estimate, *window);
    }
}

/// It runs before the variant, which may sort the claims.
pub(crate) fn note_claims(
    mut links: Query<(&mut Captured, &Allocation)>,
    subscriptions: Query<&Subscription>,
) {
    let claimed = |claim: &Claim| Claimed {
        stream: stream_of(claim, &subscriptions),
        kind: claim.kind,
        height: claim.height,
        pinned: claim.is_pinned,
        speaker_rank: claim.speaker_rank.map(|rank| rank as u8),
        usable: claim.usable,
        new: claim.is_new,
        current_layer: claim.current_layer,
        current_rate: claim.current_rate,
        layers: claim.layers().iter().map(|layer| (layer.height, layer.rate)).collect(),
    };
    for (mut captured, allocation) in links.iter_mut().filter(|(_, it)| !it.claims.is_empty()) {
        captured.tick.allocation = Some(Allotment {
            estimate: allocation.estimate,
            for_video: allocation.for_video,
            backlog_us: allocation.backlog.as_micros() as u64,
            claims: allocation.claims.iter().map(claimed).collect(),
            answer: Answer::default(),
        });
    }
}

pub(crate) fn note_shares(
    mut links: Query<(&mut Captured, &Allocation)>,
    subscriptions: Query<&Subscription>,
) {
    for (mut captured, allocation) in &mut links {
        if let Some(allotment) = &mut captured.tick.allocation {
            allotment.answer = Answer::of(allocation, |claim| stream_of(claim, &subscriptions));
        }
    }
}

fn stream_of(claim: &Claim, subscriptions: &Query<&Subscription>) -> StreamId {
    subscriptions.get(claim.subscription).map_or(StreamId::WHOLE_LINK, |it| it.stream_id)
}

impl Estimated {
    pub const fn of(estimate: &Estimate, window: Window) -> Self {
        let Estimate { rate, limit, random_loss, congested, is_policed, .. } = *estimate;
        Self { rate, limit, random_loss, window: window.0, congested, policed: is_policed }
    }
}

impl Answer {
    pub fn of(allocation: &Allocation, stream_of: impl Fn(&Claim) -> StreamId) -> Self {
        let granted = |it: &Claim| Granted { stream: stream_of(it), share: it.share, target: it.target };
        let mut shares: Vec<_> = allocation.claims.iter().map(granted).collect();
        shares.sort_by_key(|it| it.stream);
        Self { pooled: allocation.is_pooled, shares }
    }
}
