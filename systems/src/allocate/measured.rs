//! `allocate=measured`: every stream gets its base layer before any gets the next, at the rates
//! that the layers are measured at. It goes down at once, and up only on a sustained estimate.
//!
//! That is for streams on a fixed ladder. One whose layers are fitted gets its share of the link.

use std::time::Duration;

use bevy_ecs::prelude::*;
use smallvec::SmallVec;
use tactus_components::{Bitrate, LayerId, MediaKind, Target, Time};

use super::shares::{Fit, share_link};
use super::{Allocator, Claim, Purse};

/// A higher layer needs this much more than it costs, so that an estimate's usual swing does not
/// take it away again.
const CLIMB_MARGIN: f64 = 1.2;

/// With this much more there is no doubt about it, whatever happened before.
const CLEAR_MARGIN: f64 = 1.7;

/// How long the room for a higher layer must last.
const SUSTAIN: Duration = Duration::from_millis(600);

/// A new subscription takes what there is at once, so that a call is at its best from the start.
const FRESH_SPAN: Duration = Duration::from_secs(3);

/// After a size is lost within `HELD_LONG` of being gained, the wait for the next try grows.
const FIRST_PENALTY: Duration = Duration::from_secs(20);
const LONGEST_PENALTY: Duration = Duration::from_secs(180);
const HELD_LONG: Duration = Duration::from_secs(60);

/// One subscription's record of going up and down.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct Climb {
    began: Option<Time>,
    /// Since when there has been room for a higher layer.
    room_since: Option<Time>,
    grew: Option<Time>,
    paused: Option<Time>,
    /// The spatial layer that was last lost, when, and how long it is barred for.
    barred: Option<(u8, Time, Duration)>,
    pub(super) fit: Fit,
}

impl Climb {
    fn margin(&self, layer: LayerId, now: Time) -> f64 {
        let is_barred =
            self.barred.is_some_and(|(spatial, at, span)| layer.spatial >= spatial && now - at < span);
        if is_barred { CLEAR_MARGIN } else { CLIMB_MARGIN }
    }

    /// The layer to have now, when there is room for `affordable`.
    fn step(&mut self, current: Option<LayerId>, affordable: Option<LayerId>, now: Time) -> Option<LayerId> {
        let is_fresh = now - *self.began.get_or_insert(now) < FRESH_SPAN;
        if affordable > current && !is_fresh && now - *self.room_since.get_or_insert(now) < SUSTAIN {
            return current;
        }
        self.room_since = None;

        let (from, to) = (current.map(|it| it.spatial), affordable.map(|it| it.spatial));
        // Each return from a pause costs everyone a keyframe, but one pause may be a passing outage.
        let is_excused = to.is_none()
            && from.is_some()
            && self.paused.replace(now).is_none_or(|last| now - last >= HELD_LONG);
        if to > from {
            self.grew = Some(now);
        } else if let Some(from) = from.filter(|_| to < from && !is_excused) {
            let was_brief = self.grew.is_some_and(|grew| now - grew < HELD_LONG);
            let span = self
                .barred
                .filter(|_| was_brief)
                .map_or(FIRST_PENALTY, |(.., span)| (span * 6).min(LONGEST_PENALTY));
            self.barred = Some((from, now, span));
        }
        affordable
    }
}

pub fn allocate_by_measured_rates(mut allocator: Allocator) {
    allocator.run(share_out);
}

fn share_out(mut purse: Purse, claims: &mut [Claim]) {
    let unused = share_link(purse.for_video, claims, purse.now) * (1.0 / claims.len().max(1) as f64);
    let mut on_ladders: SmallVec<[&mut Claim; 8]> = SmallVec::new();
    for claim in claims {
        let layers = claim.costs.fitted();
        let Some(share) = claim.share.filter(|_| claim.takes_fitted && !layers.is_empty()) else {
            on_ladders.push(claim);
            continue;
        };
        let backlog = (claim.kind == MediaKind::Camera).then_some(purse.backlog);
        let layer =
            claim.climb.fit.choose(layers, claim.target.layer, share, share + unused, backlog, purse.now);
        // With no budget the stream counts as paused, and its viewer is told.
        let is_paused = share == Bitrate::ZERO || claim.climb.fit.is_in_vain(layer, purse.now);
        claim.target = if is_paused { Target::default() } else { Target { layer, budget: share } };
        purse.for_video -= share;
    }
    climb_ladders(purse, &mut on_ladders);
}

fn climb_ladders(purse: Purse, claims: &mut [&mut Claim]) {
    let mut left = purse.for_video;
    let mut affordable: SmallVec<[(Option<LayerId>, Bitrate); 8]> =
        claims.iter().map(|_| (None, Bitrate::ZERO)).collect();
    for layer in LayerId::all() {
        for (claim, (granted, reserved)) in
            claims.iter().zip(&mut affordable).filter(|(claim, _)| claim.offers(layer))
        {
            let is_higher = Some(layer) > claim.target.layer;
            let margin = if is_higher { claim.climb.margin(layer, purse.now) } else { 1.0 };
            let needed = claim.costs.cost(layer, claim.rival) * margin;
            if needed <= left + *reserved {
                (left, *granted, *reserved) = (left + *reserved - needed, Some(layer), needed);
            }
        }
    }
    let mut spare = purse.for_video;
    for (claim, (affordable, _)) in claims.iter_mut().zip(affordable) {
        // A tile that shrinks is no sign of a weak link.
        let current = claim.target.layer.min(Some(claim.cap));
        let layer = claim.climb.step(current, affordable, purse.now);
        claim.target = Target {
            layer,
            budget: layer.map_or(Bitrate::ZERO, |layer| claim.costs.cost(layer, claim.rival)),
        };
        spare -= claim.target.budget;
    }
    share_spare(spare, claims);
}

/// Shares what is left evenly among the streams, up to what each can use.
fn share_spare(mut spare: Bitrate, claims: &mut [&mut Claim]) {
    let mut hungry: SmallVec<[(Bitrate, &mut Claim); 8]> = claims
        .iter_mut()
        .filter_map(|claim| {
            let layer = claim.target.layer?;
            let usable =
                if layer == claim.cap { claim.costs.usual(layer) } else { claim.costs.ceiling(layer) };
            Some((usable - claim.target.budget, &mut **claim))
        })
        .collect();
    hungry.sort_by_key(|(hunger, _)| *hunger);
    let count = hungry.len();
    for (served, (hunger, claim)) in hungry.into_iter().enumerate() {
        let share = hunger.min(spare * (1.0 / (count - served) as f64));
        spare -= share;
        claim.target.budget = (claim.target.budget + share).min(claim.max_budget);
    }
}

impl Claim<'_> {
    /// A camera's full size at half its frame rate looks worse than the size below at full rate.
    fn offers(&self, layer: LayerId) -> bool {
        let is_poor_trade = self.kind == MediaKind::Camera && layer == LayerId::new(2, 0);
        layer == self.cap || (layer < self.cap && !is_poor_trade)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::allocate::LayerCosts;
    use crate::encode::layers_for;

    fn camera() -> LayerCosts {
        LayerCosts::new(MediaKind::Camera, &layers_for(MediaKind::Camera, 1280, 720), Bitrate::kbps(2500))
    }

    fn claim(costs: &LayerCosts, cap: LayerId) -> Claim<'_> {
        let max_budget = Bitrate::kbps(100_000);
        Claim {
            kind: MediaKind::Camera,
            cap,
            max_budget,
            costs,
            rival: None,
            usable: costs.usable(costs.height_of(cap), LayerId::TOP),
            weight: 1.0,
            takes_fitted: true,
            share: None,
            target: Target::default(),
            climb: Climb::default(),
        }
    }

    fn run(claims: &mut [Claim], kbps: u64, millis: u64) -> Vec<Option<(u8, u8)>> {
        let rate = Bitrate::kbps(kbps);
        share_out(
            Purse {
                estimate: rate,
                for_video: rate,
                backlog: Duration::ZERO,
                now: Time::from_millis(millis),
            },
            claims,
        );
        assert!(claims.iter().map(|claim| claim.target.budget).sum::<Bitrate>() <= rate);
        claims.iter().map(|claim| claim.target.layer.map(|it| (it.spatial, it.temporal))).collect()
    }

    #[test]
    fn everyone_gets_a_base_layer_before_the_first_gets_more() {
        let costs = camera();
        let three = || [(); 3].map(|()| claim(&costs, LayerId::TOP));
        assert_eq!(run(&mut three(), 130, 0), [Some((0, 0)), Some((0, 0)), None]);
        assert_eq!(run(&mut three(), 240, 0), [Some((0, 1)), Some((0, 0)), Some((0, 0))]);
        assert_eq!(run(&mut three(), 2000, 0), [Some((2, 1)), Some((1, 1)), Some((1, 1))]);
    }

    #[test]
    fn shares_follow_weights_and_what_a_small_tile_leaves_goes_to_the_others() {
        let costs = camera();
        let screen = Claim { weight: 3.0, ..claim(&costs, LayerId::TOP) };
        let mut claims = [screen, claim(&costs, LayerId::TOP), claim(&costs, LayerId::new(0, 1))];
        run(&mut claims, 2500, 0);
        let [large, usual, small] = claims.map(|claim| claim.share.unwrap().as_bps() / 1000);
        assert!((340..370).contains(&small) && (2497..=2500).contains(&(large + usual + small)));
        assert!((large - 32).abs_diff(3 * (usual - 32)) <= 3);
    }

    #[test]
    fn a_rich_rival_does_not_price_a_new_viewer_out_of_the_base_layer() {
        let costs = camera();
        let mut claims = [Claim { rival: Some(Bitrate::kbps(1800)), ..claim(&costs, LayerId::TOP) }];
        assert_eq!(run(&mut claims, 200, 0), [Some((0, 1))]);
    }

    #[test]
    fn a_small_tile_gets_no_more_than_it_shows() {
        let costs = camera();
        let mut claims = [claim(&costs, costs.layer_for(200))];
        assert_eq!(run(&mut claims, 5000, 0), [Some((0, 1))]);
        assert!((130..150).contains(&(claims[0].target.budget.as_bps() / 1000)));
    }

    #[test]
    fn video_that_is_paused_twice_waits_for_clear_room_or_a_while() {
        let costs = camera();
        let is_back = |pauses: u64, kbps: u64, after: u64| {
            let mut claims = [claim(&costs, LayerId::TOP)];
            for pause in 0..pauses {
                for (kbps, millis) in [(70, 0), (70, 1000), (30, 4000)] {
                    run(&mut claims, kbps, pause * 5000 + millis);
                }
            }
            run(&mut claims, kbps, pauses * 5000 + after);
            run(&mut claims, kbps, pauses * 5000 + after + 1000)[0].is_some()
        };
        assert_eq!(
            [is_back(1, 70, 0), is_back(2, 70, 0), is_back(2, 300, 0), is_back(2, 70, 20_000)],
            [true, false, true, true]
        );
    }

    #[test]
    fn it_falls_at_once_and_climbs_only_on_lasting_room() {
        let costs = camera();
        let mut claims = [claim(&costs, LayerId::TOP)];
        let steps = [
            (2000, 0),
            (500, 5000),
            (2000, 5100),
            (2000, 5600),
            (2000, 5700),
            (500, 6000),
            (1400, 7000),
            (1400, 30_000),
        ];
        assert_eq!(
            steps.map(|(kbps, millis)| run(&mut claims, kbps, millis)[0].unwrap().0),
            [2, 1, 1, 1, 2, 1, 1, 1]
        );
    }
}
