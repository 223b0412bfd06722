//! Merges the requests for new pictures (PLIs), and passes them on to the sender or to the local encoder.
//!
//! A receiver that lacks a layer says so on every tick until it has it. So any number of them make
//! one request, and a request that goes unanswered is repeated.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Audience, Awake, Clock, Counters, Datagram, Inbound, Outbox, Path, Peer, PictureRequests, Pli,
    Reassembly, Selection, SubscribedTo, Target, Time, Traffic,
};

use super::{LOSSY, loss};

/// A keyframe costs every viewer several pictures' worth of bits.
const KEYFRAME_INTERVAL: Duration = Duration::from_secs(1);

/// A refresh costs about two pictures, so it may come more often.
const REFRESH_INTERVAL: Duration = Duration::from_millis(400);

/// Requests that reach an encoder were limited on the way. This only lets its answer get out.
const ENCODER_INTERVAL: Duration = Duration::from_millis(300);

/// A lost request would cost a whole interval, so on a lossy link it goes again on the next ticks.
/// The sender takes them all for one.
const COPIES: u8 = 2;

/// Merges what a stream's viewers lack into one request.
pub fn collect_requests(
    subscriptions: Query<(&SubscribedTo, &Target, &Selection)>,
    mut streams: Query<(&mut PictureRequests, &Audience, Option<&Reassembly>)>,
) {
    for (stream, target, selection) in &subscriptions {
        if let Some(spatial) = target.layer.and_then(|target| selection.lacking(target))
            && let Ok((mut requests, ..)) = streams.get_mut(stream.0)
        {
            requests.lacking[usize::from(spatial)] = true;
        }
    }
    for (mut requests, audience, reassembly) in &mut streams {
        if let Some(spatial) = reassembly.and_then(Reassembly::lacking)
            && audience.demand.layer.is_some_and(|watched| spatial <= watched.spatial)
        {
            requests.lacking[usize::from(spatial)] = true;
        }
    }
}

/// Sends that request as a PLI, or hands it to the local encoder.
pub fn pass_on_requests(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut streams: Query<(&mut PictureRequests, Option<&Inbound>)>,
    mut links: Query<(&Path, &Traffic, &mut Outbox), With<Peer>>,
) {
    for (mut requests, inbound) in &mut streams {
        let Some(inbound) = inbound else {
            if let Some(spatial) = take_due(&mut requests, clock.now(), ENCODER_INTERVAL, ENCODER_INTERVAL) {
                requests.restart_from =
                    Some(requests.restart_from.map_or(spatial, |earlier| earlier.min(spatial)));
            }
            continue;
        };
        let Ok((path, traffic, mut outbox)) = links.get_mut(inbound.link) else { continue };
        let refresh_interval = REFRESH_INTERVAL.max(2 * path.rtt).min(KEYFRAME_INTERVAL);
        let due = take_due(&mut requests, clock.now(), KEYFRAME_INTERVAL, refresh_interval);
        if let Some(spatial) = due.filter(|_| !inbound.paused) {
            requests.keyframe_requests += u64::from(spatial == 0);
            counters.plis_sent += 1;
            requests.copies = (spatial, if loss(traffic) > LOSSY { 1 + COPIES } else { 1 });
        }
        if let (spatial, left @ 1..) = requests.copies {
            requests.copies.1 = left - 1;
            outbox.datagrams.push(Datagram::Pli(Pli { stream: inbound.id, spatial }));
            awake.sending.push(inbound.link);
        }
    }
}

/// The lowest lacking layer that may be asked for now. A restart from it serves all above it.
fn take_due(
    requests: &mut PictureRequests,
    now: Time,
    keyframe_interval: Duration,
    refresh_interval: Duration,
) -> Option<u8> {
    let lacking = std::mem::take(&mut requests.lacking);
    let has_passed = |last: Option<Time>, interval: Duration| last.is_none_or(|last| now - last >= interval);
    if lacking[0] && has_passed(requests.last_keyframe_request, keyframe_interval) {
        (requests.last_keyframe_request, requests.last_refresh_request) = (Some(now), Some(now));
        return Some(0);
    }
    let spatial = (1..lacking.len()).find(|spatial| lacking[*spatial])?;
    has_passed(requests.last_refresh_request, refresh_interval).then(|| {
        requests.last_refresh_request = Some(now);
        spatial as u8
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unanswered_keyframe_request_is_repeated_once_a_second() {
        let mut requests = PictureRequests::default();
        let asked: Vec<u64> = (0..2500)
            .step_by(20)
            .filter(|millis| {
                requests.lacking[0] = true;
                take_due(&mut requests, Time::from_millis(*millis), KEYFRAME_INTERVAL, REFRESH_INTERVAL)
                    == Some(0)
            })
            .collect();
        assert_eq!(asked, [0, 1000, 2000]);
    }
}
