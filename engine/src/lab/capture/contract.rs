//! Turns a capture's lines back into the components that `estimate` and `allocate` read.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Bitrate, Claim, Deliveries, Delivery, Estimate, Flow, LayerId, Path, ProbeResult, ProbeStatus, RateMeter,
    Terms, Traffic, Window,
};

use crate::edges::capture::format::{Claimed, Estimated, FlowState, Reported, Tick};

impl Tick {
    /// All that `estimate` reads.
    pub fn inputs(&self) -> (Deliveries, Path, Traffic, ProbeStatus) {
        (self.to_deliveries(), self.to_path(), self.to_traffic(), self.to_probe())
    }

    /// The rate of a meter that held `bytes` on this tick.
    pub fn rate(&self, bytes: u32) -> Bitrate {
        self.meter(bytes).rate(self.at)
    }

    fn meter(&self, bytes: u32) -> RateMeter {
        let mut meter = RateMeter::default();
        meter.record(bytes as usize, self.at);
        meter
    }

    fn to_deliveries(&self) -> Deliveries {
        let delivery =
            |it: &Reported| Delivery::new(it.sent, it.arrived, it.size.into(), it.cluster, it.total);
        let mut deliveries = Deliveries::default();
        deliveries.packets = self.deliveries.iter().map(delivery).collect();
        (deliveries.limit, deliveries.last_report) = (self.feedback.limit, self.feedback.last_report);
        deliveries.in_flight = self.feedback.in_flight as usize;
        deliveries
    }

    fn to_path(&self) -> Path {
        let mut path = Path::default();
        [path.rtt, path.min_rtt] = [self.path.rtt_ns, self.path.min_rtt_ns].map(Duration::from_nanos);
        (path.window, path.last_heard) = (self.path.window, self.path.last_heard);
        (path.is_marked, path.is_tunnelled) = (self.path.marked, self.path.tunnelled);
        path
    }

    fn to_traffic(&self) -> Traffic {
        let flow = |state: FlowState| {
            let mut flow = Flow::default();
            (flow.packets, flow.lost, flow.loss) = (state.packets, state.lost, state.loss);
            (flow.jitter, flow.meter) =
                (Duration::from_nanos(state.jitter_ns.into()), self.meter(state.bytes));
            flow
        };
        let (mut traffic, state) = (Traffic::default(), self.traffic);
        (traffic.sent, traffic.received) = (flow(state.sent), flow(state.received));
        [traffic.resent, traffic.parity, traffic.audio, traffic.padding] =
            [state.resent, state.parity, state.audio, state.padding].map(|bytes| self.meter(bytes));
        traffic
    }

    fn to_probe(&self) -> ProbeStatus {
        let mut status = ProbeStatus::default();
        (status.is_pending, status.has_ended) = (self.probe.pending, self.probe.ended);
        status.result = self.probe.result.map(|outcome| {
            let mut result = ProbeResult::new(outcome.sent, outcome.arrived);
            result.is_blurred = outcome.blurred;
            result
        });
        status
    }
}

impl Estimated {
    pub fn to_components(self) -> (Estimate, Window) {
        let mut estimate = Estimate::default();
        (estimate.rate, estimate.limit, estimate.random_loss) = (self.rate, self.limit, self.random_loss);
        (estimate.congested, estimate.is_policed) = (self.congested, self.policed);
        (estimate, Window(self.window))
    }
}

impl Claimed {
    pub fn to_claim(&self, subscription: Entity) -> Claim {
        let terms = Terms {
            subscription,
            stream: Entity::PLACEHOLDER,
            kind: self.kind,
            cap: LayerId::all().take(self.layers.len()).last().unwrap_or_default(),
            max_budget: self.usable,
            usable: self.usable,
            rival: None,
            takes_fitted: true,
        };
        let mut claim =
            Claim::new(&terms, |layer| self.layers.get(layer.index()).copied().unwrap_or_default());
        (claim.height, claim.is_pinned, claim.is_new) = (self.height, self.pinned, self.new);
        claim.speaker_rank = self.speaker_rank.map(usize::from);
        (claim.current_layer, claim.current_rate) = (self.current_layer, self.current_rate);
        claim
    }
}
