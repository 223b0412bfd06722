//! REMB: the most that this node can take of what a peer sends. A client's follows its jitter buffers
//! and its decoders, and a relay's follows its load. The network is the sender's to judge.

use bevy_ecs::prelude::*;
use smallvec::SmallVec;
use tactus_components::{
    Bitrate, Clock, Estimate, Feature, Inbound, Peer, PeerFeatures, PlayoutLimits, PlayoutLoad, ReceiveLimit,
    Serves, Shed, StreamId, StreamRate, Traffic,
};

/// Limits are revised every half second, which gives a sender time to follow the last revision.
const PERIOD_TICKS: u64 = 25;

/// A decoder with more pictures than this waiting, a fifth of a second's, is not keeping up.
const DECODER_BACKLOG: usize = 6;
/// A jitter buffer this full holds 0.8 s of a camera's pictures. Jitter and repairs need far fewer.
const FULL: f32 = 0.375;
/// With this share of its pictures too late to be shown, half the frame rate would show as many.
const LATE: f32 = 0.5;
/// A period in which it is full or late adds this much strain, and any other takes one off. So pictures
/// that come in bunches count, although the buffer runs empty between them.
const STRAIN_STEP: u32 = 3;
/// This much is an overload: four such periods in a row. The backlog of a stall or a fade is gone sooner.
const LASTING: u32 = 4 * STRAIN_STEP;

/// An overloaded receiver asks for this share of what it gets, and for this much more at each
/// revision after that. A step up that fails costs late pictures, so those are small.
const CUT: f64 = 0.75;
const RISE: f64 = 1.05;
/// A link keeps room for sound and small video, and a stream for a small picture.
const LINK_FLOOR: Bitrate = Bitrate::kbps(400);
const STREAM_FLOOR: Bitrate = Bitrate::kbps(100);
/// A limit ends when it is this many times what arrives, and over the second figure: a still
/// picture says nothing of what a moving one would cost.
const UNUSED: f64 = 3.0;
const AMPLE: Bitrate = Bitrate::kbps(3000);
/// Any more streams would each be named too seldom, and it is the machine that is short.
const MAX_NAMED: usize = 4;

/// A stream that is being played.
struct Played {
    id: StreamId,
    rate: Bitrate,
    is_overloaded: bool,
}

/// Lowers the REMB while a jitter buffer or a decoder can't cope, and lifts it again when all can.
pub fn limit_to_playout(
    clock: Res<Clock>,
    mut streams: Query<(&Inbound, &StreamRate, &mut PlayoutLoad)>,
    mut links: Query<(Entity, &Traffic, &PeerFeatures, &mut PlayoutLimits, &mut ReceiveLimit)>,
) {
    for (.., mut load) in &mut streams {
        load.peak_fill = load.peak_fill.max(load.buffer_fill);
    }
    if !clock.ticks().is_multiple_of(PERIOD_TICKS) {
        return;
    }
    for (link, traffic, features, mut limits, mut remb) in &mut links {
        let mut played = SmallVec::<[Played; 8]>::new();
        for (inbound, rate, mut load) in streams.iter_mut().filter(|(inbound, ..)| inbound.link == link) {
            let (rate, is_overloaded) = (rate.0.rate(clock.now()), is_overloaded(&mut load));
            played.push(Played { id: inbound.id, rate, is_overloaded });
        }
        let received = traffic.received.meter.rate(clock.now());
        revise(&mut limits, &played, received, features.has(Feature::StreamFeedback));
        remb.0 = limits.link.unwrap_or(Estimate::MAX);
    }
}

/// Lowers that REMB for each client of a room that is being shed. A trunk carries many clients'
/// streams, and is shed by what their viewers are given.
pub fn limit_to_load(
    clock: Res<Clock>,
    rooms: Query<&Shed>,
    mut links: Query<(&Peer, &Serves, &mut ReceiveLimit)>,
) {
    if !clock.ticks().is_multiple_of(PERIOD_TICKS) {
        return;
    }
    for (_, room, mut remb) in links.iter_mut().filter(|(peer, ..)| matches!(peer, Peer::Client { .. })) {
        remb.0 = remb.0.min(rooms.get(room.0).map_or(Estimate::MAX, Shed::remb));
    }
}

/// Judges a stream's last period, and begins its next.
fn is_overloaded(load: &mut PlayoutLoad) -> bool {
    let (played, late) = (std::mem::take(&mut load.played), std::mem::take(&mut load.late));
    let is_full = std::mem::take(&mut load.peak_fill) >= FULL;
    let is_strained = is_full || (late > 0 && late as f32 >= played as f32 * LATE);
    load.strain =
        if is_strained { (load.strain + STRAIN_STEP).min(LASTING) } else { load.strain.saturating_sub(1) };
    // With nothing to play, a backlog is what a stream left behind when it was paused.
    played > 0 && (load.strain == LASTING || load.decoder_backlog > DECODER_BACKLOG)
}

/// While some streams play well, only the others are limited, if the peer `takes_named` limits.
fn revise(limits: &mut PlayoutLimits, played: &[Played], received: Bitrate, takes_named: bool) {
    let spares_others = takes_named && played.iter().any(|it| !it.is_overloaded && it.rate > Bitrate::ZERO);
    limits.streams.retain_mut(|(id, limit)| {
        let stream = played.iter().find(|stream| stream.id == *id);
        let next = stream.and_then(|it| next_limit(Some(*limit), it.rate, it.is_overloaded, STREAM_FLOOR));
        next.map(|next| *limit = next).is_some()
    });
    let mut is_link_overloaded = false;
    for stream in played.iter().filter(|stream| stream.is_overloaded) {
        let is_named = limits.streams.iter().any(|(id, _)| *id == stream.id);
        if !spares_others || (!is_named && limits.streams.len() == MAX_NAMED) {
            is_link_overloaded = true;
        } else if !is_named {
            limits
                .streams
                .extend(next_limit(None, stream.rate, true, STREAM_FLOOR).map(|it| (stream.id, it)));
        }
    }
    limits.link = next_limit(limits.link, received, is_link_overloaded, LINK_FLOOR);
}

fn next_limit(
    limit: Option<Bitrate>,
    arriving: Bitrate,
    is_overloaded: bool,
    floor: Bitrate,
) -> Option<Bitrate> {
    if is_overloaded {
        return Some((arriving * CUT).max(floor).min(limit.unwrap_or(Estimate::MAX)));
    }
    limit.map(|limit| limit * RISE).filter(|limit| *limit < (arriving * UNUSED).max(AMPLE))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The revisions that find a stream overloaded, given its fill and its late pictures of 15 in each.
    fn overloads(periods: &[(f32, u32)]) -> usize {
        let mut load = PlayoutLoad::default();
        let overloaded = periods.iter().filter(|(peak_fill, late)| {
            load = PlayoutLoad { peak_fill: *peak_fill, played: 15, late: *late, ..load };
            is_overloaded(&mut load)
        });
        overloaded.count()
    }

    #[test]
    fn a_jitter_buffer_counts_when_it_stays_full_or_late() {
        assert_eq!([overloads(&[(0.6, 0); 6]), overloads(&[(0.1, 9); 6])], [3, 3]);
        assert_eq!(overloads(&[(0.3, 5); 20]), 0);
        let after_a_stall = [&[(0.9, 15); 3][..], &[(0.1, 0); 9]].concat();
        assert_eq!(overloads(&after_a_stall.repeat(5)), 0);
        assert_eq!(overloads(&[(0.6, 0), (0.1, 0)].repeat(10)), 5);
    }

    /// How many streams are named, and the link's limit in kbit/s, when `overloaded` of `count` are.
    fn limits(count: u16, overloaded: u16, takes_named: bool) -> (usize, Option<u64>) {
        let rate = Bitrate::kbps(1000);
        let stream = |id| Played { id: StreamId(id), rate, is_overloaded: id <= overloaded };
        let (mut limits, played) = (PlayoutLimits::default(), Vec::from_iter((1..=count).map(stream)));
        revise(&mut limits, &played, rate * f64::from(count), takes_named);
        (limits.streams.len(), limits.link.map(|limit| limit.as_bps() / 1000))
    }

    #[test]
    fn the_link_is_limited_only_where_naming_streams_will_not_do() {
        assert_eq!([limits(2, 0, true), limits(2, 1, true)], [(0, None), (1, None)]);
        assert_eq!([limits(2, 2, true), limits(2, 1, false)], [(0, Some(1500)); 2]);
        assert_eq!(limits(8, 5, true), (4, Some(6000)));
    }
}
