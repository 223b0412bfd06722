//! Who estimates a caller's downlink.
//!
//! The page's is left to the engine's own jobs. Its RTP packets are logged in place of those that the pacer let
//! out, and its TWCC reports become the engine's. Their probes need a section for padding, which a WHEP tool
//! does not offer, so for a tool str0m estimates and probes.

use std::time::{Duration, Instant};

use bevy_ecs::prelude::*;
use str0m::media::Mid;
use str0m::rtp::rtcp::Twcc;
use tactus_components::{
    Bitrate, Clock, CounterOrigin, Deliveries, DesiredRate, Estimate, Feedback, Path, ProbeRequest,
    Selection, SentLog, StreamId, Subscription, Subscriptions, TICK, Time, TransportSeq,
};

use super::peer::{Peer, SentRtp};
use super::slots::Slots;
use super::{Caller, WebRtc};

/// Enough for a first picture, and little enough for a thin link. str0m probes upwards at once.
const FIRST_ESTIMATE: Bitrate = Bitrate::kbps(600);

/// str0m probes up to this many times what the link's streams could use.
const HEADROOM: f64 = 1.3;

/// A browser plays nothing past a gap. If the resends would take longer than this, a keyframe comes sooner.
const MAX_REPAIR: Duration = Duration::from_millis(200);

/// A congested link that has this much more than a round trip under way is losing it, or will bring it too late.
const MAX_UNDER_WAY: Duration = Duration::from_millis(500);

/// A report on more packets than this is not from a browser, and its rest is left unread.
const MAX_REPORTED: usize = 2 * Feedback::MAX_PACKETS;

pub(super) enum Bandwidth {
    Engine(Accounts),
    Str0m {
        estimate: Bitrate,
        desired: Bitrate,
    },
    /// The caller sends no TWCC reports, so it gets all that it asks for.
    Unknown,
}

impl Bandwidth {
    /// Takes the page's last video slot for padding.
    pub fn of(caller: Caller, offer: &str, slots: &mut Slots) -> Self {
        if caller == Caller::Page {
            let spare = if slots.video.len() > 1 { slots.video.pop() } else { None };
            Self::Engine(Accounts {
                padding: spare.map(|slot| slot.mid),
                zero: TransportSeq(0),
                owed: 0,
                abandoned: None,
            })
        } else if caller == Caller::Whep && offer.contains("transport-wide-cc") {
            Self::Str0m { estimate: FIRST_ESTIMATE, desired: Bitrate::ZERO }
        } else {
            Self::Unknown
        }
    }

    pub const fn padding(&self) -> Option<Mid> {
        if let Self::Engine(accounts) = self { accounts.padding } else { None }
    }
}

/// What ties the page's RTP packets to the link's [`SentLog`].
pub(super) struct Accounts {
    /// The section that carries padding and nothing else. A page with no video needs no probes.
    padding: Option<Mid>,
    /// The log's number for the packet whose TWCC number is zero.
    zero: TransportSeq,
    /// Bytes that were lost, and that the link can't have had time to resend.
    owed: usize,
    /// When repairs were last given up, until a later packet has been reported on.
    abandoned: Option<Time>,
}

impl Accounts {
    pub fn log(&mut self, sent: &SentRtp, now: Time, cluster: Option<u8>, log: &mut SentLog) {
        // Firefox takes no TWCC numbers on sound.
        if let Some(number) = sent.number {
            self.zero = log.log(CounterOrigin::default(), now, sent.size, cluster).plus(-i32::from(number));
        }
    }

    /// Whether what is missing would take longer to make up for than to start again.
    fn is_beyond_repair(
        &mut self,
        deliveries: &Deliveries,
        estimate: &Estimate,
        path: &Path,
        now: Time,
    ) -> bool {
        let since = self.abandoned;
        let news = deliveries.packets.iter().filter(|it| since.is_none_or(|since| it.sent > since));
        self.abandoned.take_if(|_| news.clone().next().is_some());
        let lost: usize =
            news.filter(|it| it.arrived.is_none() && it.cluster.is_none()).map(|it| it.size).sum();
        self.owed = (self.owed + lost).saturating_sub(estimate.rate.bytes_in(TICK));
        let is_swamped =
            estimate.congested && deliveries.in_flight > estimate.rate.bytes_in(path.rtt + MAX_UNDER_WAY);
        let is_beyond =
            self.abandoned.is_none() && (is_swamped || self.owed > estimate.rate.bytes_in(MAX_REPAIR));
        if is_beyond {
            (self.owed, self.abandoned) = (0, Some(now));
        }
        is_beyond
    }

    pub fn report(&self, twcc: Twcc, any_time: Instant) -> Feedback {
        // Negative deltas can reach back before the report's reference time.
        let zero = any_time + Duration::from_secs(1 << 16);
        let units = |at: Instant| ((at - any_time).as_micros() / u128::from(Feedback::UNIT_MICROS)) as u32;
        let base = twcc.base_seq;
        let arrivals = twcc.into_iter(zero, u64::from(base).into()).take(MAX_REPORTED);
        Feedback {
            stream: StreamId::WHOLE_LINK,
            base: self.zero.plus(base.into()),
            arrivals: arrivals.map(|(_, _, at)| at.map(units)).collect(),
            limit: Estimate::MAX,
        }
    }
}

/// On a tool's link the job has no feedback to go by, so its estimate is replaced.
pub(crate) fn adopt_estimates(mut links: Query<(&mut WebRtc, &mut Estimate, &DesiredRate)>) {
    for (mut rtc, mut adopted, wanted) in &mut links {
        let WebRtc { bandwidth, peer, .. } = &mut *rtc;
        let rate = match bandwidth {
            Bandwidth::Engine(_) => continue,
            Bandwidth::Unknown => Estimate::MAX,
            Bandwidth::Str0m { estimate, desired } => {
                ask_for_probes(peer, desired, wanted.0 * HEADROOM);
                *estimate
            }
        };
        *adopted = Estimate::default();
        adopted.rate = rate.clamp(Estimate::MIN, Estimate::MAX);
    }
}

fn ask_for_probes(peer: &mut Peer, told: &mut Bitrate, desired: Bitrate) {
    if desired > *told * 1.1 || desired < *told * 0.8 {
        *told = desired;
        peer.with(|rtc| {
            rtc.bwe().set_bitrate(str0m::bwe::Bitrate::ZERO, desired.as_bps().into());
            Ok(())
        });
    }
}

/// After a fall in capacity, starts a viewer again at a keyframe, and resends nothing from before it.
pub(crate) fn abandon_repairs(
    clock: Res<Clock>,
    mut links: Query<(&mut WebRtc, &Deliveries, &Estimate, &Path, &Subscriptions)>,
    mut videos: Query<(&Subscription, &mut Selection)>,
) {
    for (mut rtc, deliveries, estimate, path, subscriptions) in &mut links {
        let WebRtc { bandwidth, downlink, peer, .. } = &mut *rtc;
        let is_hopeless = match bandwidth {
            Bandwidth::Engine(accounts) => accounts.is_beyond_repair(deliveries, estimate, path, clock.now()),
            _ => false,
        };
        let is_full = downlink.spacer.is_full();
        for entity in subscriptions.iter() {
            let Ok((subscription, mut selection)) = videos.get_mut(entity) else { continue };
            if is_hopeless || is_full {
                selection.break_off();
            }
            if selection.is_waiting() {
                downlink.forget_sent(subscription.stream_id, peer);
            }
        }
    }
}

/// The first probes decide how soon the picture is sharp, so they wait until the page can report on them.
pub(crate) fn allow_probes(links: Query<(Entity, &WebRtc), Without<ProbeRequest>>, mut commands: Commands) {
    for (link, _) in
        links.iter().filter(|(_, rtc)| rtc.channel.id.is_some() && rtc.bandwidth.padding().is_some())
    {
        commands.entity(link).try_insert(ProbeRequest::default());
    }
}
