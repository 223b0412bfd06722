//! Sums up what the listeners of each copy of a sound can use, for its sender.

use std::time::Duration;

use bevy_ecs::prelude::*;
use smallvec::SmallVec;
use tactus_components::{
    Audience, AudioGrant, Bitrate, Clock, Demand, Estimate, Feature, Frames, FreshAudio, Inbound, Lean, Over,
    Path, Peer, PeerFeatures, Pick, ReportedUplink, Speakers, Stream, Subscribers, Subscription, ThinDemand,
    Traffic,
};

const PERIOD: Duration = Duration::from_millis(200);

/// Above this a listener's link is no limit to audio, and the sender need not hear of it.
const AMPLE: Bitrate = Bitrate::kbps(250);

/// The share of an estimate that audio may have, leaving the rest for feedback.
const USABLE: f64 = 0.85;

/// The same on a lean link, where repeats come out of the picture. It has room for a few if the
/// loss is its own, and hardly any for another listener's.
const LEAN_AND_LOSSY: f64 = 0.4;
const LEAN_AND_LOSSLESS: f64 = 0.25;

/// Less loss than this calls for no repeats.
const LOSSLESS: f32 = 0.005;

/// The thin copy's share of a link that carries both.
const THIN_SHARE: f64 = 0.35;

/// A copy's redundancy and rate must suit the worst of its listeners.
#[derive(Clone, Copy, Debug)]
struct Worst {
    delivered: f32,
    budget: Bitrate,
}

impl Worst {
    const NOBODY: Self = Self { delivered: 1.0, budget: AMPLE };

    /// Adds a link with `loss` and `room`, and whatever lies `beyond` it.
    fn add(&mut self, loss: f32, room: Bitrate, beyond: Demand) {
        let delivered = (1.0 - loss) * (1.0 - f32::from(beyond.loss.min(100)) / 100.0);
        self.delivered = self.delivered.min(delivered);
        self.budget = self.budget.min(room).min(beyond.budget.unwrap_or(AMPLE));
    }

    fn loss_and_budget(self) -> (u8, Option<Bitrate>) {
        ((100.0 * (1.0 - self.delivered)).round() as u8, (self.budget < AMPLE).then_some(self.budget))
    }
}

/// Notes which copies of each sender's sound are listened to.
pub fn gather_listeners(
    clock: Res<Clock>,
    mut streams: Query<(Entity, &Stream, &FreshAudio, &mut Audience, Option<&Subscribers>, Has<Frames>)>,
    subscriptions: Query<(&Subscription, &Over)>,
    links: Query<(&Peer, &Path, &Estimate, &Traffic, &Pick, Option<&Lean>)>,
    origins: Query<(&PeerFeatures, Option<(&AudioGrant, &Lean, &ReportedUplink)>)>,
    rooms: Query<&Speakers>,
    inbound: Query<&Inbound>,
) {
    let origin = |stream: Entity| inbound.get(stream).ok().map(|inbound| inbound.link);
    for (entity, stream, fresh, mut audience, subscribers, is_played) in &mut streams {
        if !clock.is_turn_of(entity, PERIOD) {
            continue;
        }
        let speakers = rooms.get(stream.room).into_iter().flat_map(|speakers| &speakers.0);
        let speakers: SmallVec<[_; 4]> = speakers.map(|speaker| origin(*speaker)).collect();
        let (mut full, mut thin) = (Worst::NOBODY, Worst::NOBODY);
        let (mut thin_profile, mut long_frames) = (None, false);
        for (subscription, &Over(link)) in
            subscriptions.iter_many(subscribers.into_iter().flat_map(Subscribers::iter)).flatten()
        {
            let Ok((peer, path, estimate, traffic, pick, lean)) = links.get(link) else { continue };
            // A client has no links beyond it to speak for.
            let beyond =
                if matches!(peer, Peer::Client { .. }) { Demand::default() } else { subscription.wanted };
            // TCP resends by itself, so repeats would only add load.
            let loss = if path.is_tunnelled { 0.0 } else { traffic.sent.loss };
            let is_lean = lean.is_some_and(|lean| lean.downlink);
            let voices = speakers.iter().filter(|from| **from != Some(link)).count().max(1);
            let usable = match (is_lean, loss < LOSSLESS) {
                (false, _) => USABLE,
                (true, false) => LEAN_AND_LOSSY,
                (true, true) => LEAN_AND_LOSSLESS,
            };
            let room = estimate.rate * (usable / voices as f64);
            match (pick, beyond.thin) {
                (Pick::Thin, _) => {
                    thin.add(loss, room, beyond);
                    thin_profile = thin_profile.or(Some(Default::default()));
                    if fresh.has_thin_copy {
                        continue;
                    }
                    full.add(loss, room, beyond);
                }
                (Pick::Both, Some(asked)) => {
                    thin.add(loss, room * THIN_SHARE, asked.into());
                    thin_profile = Some(asked.profile);
                    full.add(
                        loss,
                        if fresh.has_thin_copy { room * (1.0 - THIN_SHARE) } else { room },
                        beyond,
                    );
                }
                _ => full.add(loss, room, beyond),
            }
            long_frames |= is_lean || beyond.long_frames;
        }

        // Only a sender's own judge knows whether its uplink has room for a thin copy. It asks even
        // of those who are not being forwarded, so that their first words fit too.
        if let Some((features, judged)) = origin(entity).and_then(|link| origins.get(link).ok()) {
            if let Some((grant, lean, uplink)) = judged {
                (thin_profile, long_frames) = (grant.thin, long_frames || lean.uplink);
                if lean.uplink {
                    full.budget = full.budget.min(uplink.rate() * LEAN_AND_LOSSY);
                }
            }
            if !features.has(Feature::ThinAudio) {
                (thin_profile, long_frames) = (None, false);
            }
        }
        let (loss, budget) = thin.loss_and_budget();
        let thin = thin_profile.map(|profile| ThinDemand { profile, budget, loss });
        // Someone who is not being forwarded keeps the repeats that their next words will need.
        audience.demand = if subscribers.is_some() || is_played {
            let (loss, budget) = full.loss_and_budget();
            Demand { loss, budget, thin, long_frames, ..Demand::default() }
        } else {
            Demand { thin, long_frames, ..audience.demand }
        };
    }
}
