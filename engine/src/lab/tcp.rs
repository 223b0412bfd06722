//! Cross traffic that behaves like TCP Reno with selective acknowledgements: it fills the queue
//! until a packet is lost, halves its window, and grows it again by one packet a round trip.

use std::time::Duration;

use fastrand::Rng;
use tactus_components::Time;

use crate::edges::emulator::wire::{Fate, Wire};

const SEGMENT: usize = 1500;
/// RFC 6928.
const INITIAL_WINDOW: f64 = 10.0;
/// A 6 MB socket buffer.
const MAX_WINDOW: f64 = 4000.0;
/// A sender's own scheduling noise. Without any, flows lock in phase with a drop-tail queue.
const NOISE: Duration = Duration::from_millis(2);

#[derive(Clone, Copy, Debug)]
pub(crate) struct TcpPlan {
    pub from: Time,
    pub until: Time,
    /// The round trip when the queue is empty.
    pub rtt: Duration,
    /// Without these the flow is one endless download.
    pub files: Option<Files>,
}

/// Downloads with pauses between them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Files {
    /// The mean size. Sizes lie evenly within a quarter of it.
    pub bytes: usize,
    /// The mean pause, which is distributed exponentially.
    pub idle: Duration,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Event {
    Start,
    Acknowledged { sent: Time },
    Missed { sent: Time },
}

pub(super) struct TcpFlow {
    plan: TcpPlan,
    random: Rng,
    /// In segments, as are the next three.
    window: f64,
    threshold: f64,
    in_flight: usize,
    unsent: usize,
    /// Losses of packets sent before this belong to a reduction that has been made.
    reduced: Time,
}

impl TcpFlow {
    pub fn new(plan: TcpPlan, random: Rng) -> Self {
        Self { plan, random, window: 0.0, threshold: 0.0, in_flight: 0, unsent: 0, reduced: Time::ZERO }
    }

    pub fn first_start(&mut self) -> Time {
        self.plan.from + self.pause()
    }

    /// Sends what the window allows, and returns the bytes that got through.
    pub fn handle(
        &mut self,
        now: Time,
        event: Event,
        wire: &mut Wire,
        mut then: impl FnMut(Time, Event),
    ) -> u64 {
        if now >= self.plan.until {
            return 0;
        }
        self.react(now, event);
        let size = SEGMENT.min(wire.conditions.mtu);
        let mut delivered = 0;
        while self.unsent > 0 && self.in_flight < self.window as usize {
            self.unsent -= 1;
            self.in_flight += 1;
            let fate = wire.carry(now, size, false);
            let answered = now + wire.backlog(now) + self.plan.rtt + NOISE.mul_f64(self.random.f64());
            if let Fate::Arrives { .. } = fate {
                delivered += size as u64;
                then(answered, Event::Acknowledged { sent: now });
            } else {
                then(answered, Event::Missed { sent: now });
            }
        }
        if self.in_flight == 0 {
            then(now + self.pause(), Event::Start);
        }
        delivered
    }

    fn react(&mut self, now: Time, event: Event) {
        match event {
            Event::Start => {
                let size = |files: Files| self.random.usize(files.bytes * 3 / 4..=files.bytes * 5 / 4);
                self.unsent = self.plan.files.map(size).unwrap_or(usize::MAX).div_ceil(SEGMENT);
                (self.window, self.threshold) = (INITIAL_WINDOW, MAX_WINDOW);
            }
            Event::Acknowledged { sent } => {
                self.in_flight -= 1;
                if sent >= self.reduced {
                    let step = if self.window < self.threshold { 1.0 } else { 1.0 / self.window };
                    self.window = (self.window + step).min(MAX_WINDOW);
                }
            }
            Event::Missed { sent } => {
                self.in_flight -= 1;
                self.unsent += 1;
                if sent >= self.reduced {
                    self.threshold = (self.window / 2.0).max(2.0);
                    (self.window, self.reduced) = (self.threshold, now);
                }
            }
        }
    }

    fn pause(&mut self) -> Duration {
        let mean = self.plan.files.map_or(Duration::ZERO, |files| files.idle);
        mean.mul_f64((1.0 - self.random.f64()).ln().abs())
    }
}
