//! A client that is moving has two links on one path. Each would measure the other as congestion, or
//! else fill the path alone. So for that while they share out what was measured before, by the videos on each.

use bevy_ecs::prelude::*;
use tactus_components::{
    Clock, Estimate, Inherited, Path, ProbeRequest, Subscription, Subscriptions, Traffic, Window,
    WindowSource,
};

use super::window_for;

/// The rest is room for the keyframes that come over both links.
const SHARE: f64 = 0.8;

/// How many videos a link's peer asks for.
pub fn count_videos(of_link: Option<&Subscriptions>, subscriptions: &Query<&Subscription>) -> usize {
    let all = subscriptions.iter_many(of_link.into_iter().flat_map(Subscriptions::iter)).flatten();
    all.filter(|it| it.wanted.layer.is_some()).count()
}

/// Sets the estimate of each such link, and holds its probes back.
pub fn hold_inherited(
    clock: Res<Clock>,
    mut links: Query<(
        Entity,
        &Inherited,
        Option<&Subscriptions>,
        (&Path, &Traffic, &WindowSource),
        &mut Estimate,
        &mut Window,
    )>,
    subscriptions: Query<&Subscription>,
    mut commands: Commands,
) {
    for (link, &Inherited { downlink, since }, of_link, (path, traffic, source), mut estimate, mut window) in
        &mut links
    {
        if clock.now() - since > Inherited::LIFE {
            commands.entity(link).remove::<Inherited>().insert(ProbeRequest::default());
            continue;
        }
        commands.entity(link).remove::<ProbeRequest>();
        let videos = count_videos(of_link, &subscriptions).max(1);
        let part = videos as f64 / downlink.videos.max(videos) as f64;
        let rate = downlink.estimate.min(Inherited::MAX) * (SHARE * part)
            + traffic.audio.rate(clock.now()) * (1.0 - part);
        estimate.rate = rate.max(Estimate::MIN);
        if source.is_variant {
            *window = window_for(estimate.rate, *window, path);
        }
    }
}
