//! Makes each client's once-a-second report.

use bevy_ecs::prelude::*;
use tactus_components::{
    Audience, Clock, Flow, Inbound, InboundStreams, MediaKind, Path, Serves, Speakers, Stream, Subscription,
    Subscriptions, Target, Time, Traffic,
};

use super::conditions::{Conditions, Leg, OpenReport, REPORT_INTERVAL, Report};

pub fn sample_links(
    clock: Res<Clock>,
    mut links: Query<(
        Entity,
        &mut Conditions,
        &Path,
        &Traffic,
        &Serves,
        &InboundStreams,
        Option<&Subscriptions>,
    )>,
    rooms: Query<&Speakers>,
    streams: Query<(&Stream, Option<&Inbound>)>,
    audiences: Query<&Audience>,
    video: Query<&Subscription, With<Target>>,
) {
    let now = clock.now();
    for (link, mut conditions, path, traffic, room, inbound, subscriptions) in &mut links {
        conditions.is_fresh = false;
        let open = conditions.open.get_or_insert_with(|| begin(now, path, traffic));
        open.lowest_rtt = open.lowest_rtt.min(path.rtt);
        if now < open.due {
            continue;
        }
        let ended = std::mem::replace(open, begin(now, path, traffic));

        let sent = || streams.iter_many(inbound.0.values()).flatten().map(|(stream, _)| stream.kind);
        let up = Leg {
            audio_streams: sent().filter(|kind| *kind == MediaKind::Audio).count().min(1) as u8,
            has_video: audiences
                .iter_many(inbound.0.values())
                .flatten()
                .any(|it| it.wanted || it.demand.layer.is_some()),
            ..leg(&traffic.received, ended.up, now)
        };
        let speakers = rooms.get(room.0).into_iter().flat_map(|speakers| &speakers.0);
        let heard =
            streams.iter_many(speakers).flatten().filter(|(_, from)| from.is_none_or(|it| it.link != link));
        let mut watched = video.iter_many(subscriptions.into_iter().flat_map(|all| all.iter())).flatten();
        let down = Leg {
            audio_streams: heard.count() as u8,
            has_video: watched.any(|subscription| subscription.wanted.layer.is_some()),
            ..leg(&traffic.sent, ended.down, now)
        };
        let jitter = traffic.sent.jitter.max(traffic.received.jitter);
        conditions.push(Report { rtt: path.rtt, lowest_rtt: ended.lowest_rtt, jitter, up, down });
    }
}

fn begin(now: Time, path: &Path, traffic: &Traffic) -> OpenReport {
    OpenReport {
        due: now + REPORT_INTERVAL,
        lowest_rtt: path.rtt,
        up: (traffic.received.packets, traffic.received.lost),
        down: (traffic.sent.packets, traffic.sent.lost),
    }
}

fn leg(flow: &Flow, (packets, lost): (u64, u64), now: Time) -> Leg {
    Leg {
        packets: flow.packets.saturating_sub(packets) as u32,
        lost: flow.lost.saturating_sub(lost) as u32,
        carried: flow.meter.rate(now),
        ..Leg::default()
    }
}
