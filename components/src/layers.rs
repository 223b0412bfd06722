//! What a sender codes, and what it goes by. Every variant of `layers` meets here.

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::{Bitrate, LayerId, LayerSpec, MAX_SPATIAL, MediaKind, Time, payload_rate};

/// Spatial layers, smallest first.
pub type LayerSpecs = SmallVec<[LayerSpec; MAX_SPATIAL]>;

/// What one viewer of a stream can use, or the least that each of several can.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Viewer {
    /// The wire rate that there is room for.
    pub budget: Bitrate,
    /// The height that fills its tile.
    pub height: u32,
}

impl Viewer {
    /// Takes the fields in their order.
    pub const fn new(budget: Bitrate, height: u32) -> Self {
        Self { budget, height }
    }
}

/// A stream's viewers in a few groups, the slowest first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<Viewer>", into = "Vec<Viewer>")]
pub struct Viewers {
    groups: [Viewer; Self::MAX + 1],
    count: usize,
}

impl Viewers {
    /// One more than there can be layers, so that the sender has a choice.
    pub const MAX: usize = MAX_SPATIAL + 1;

    /// The slowest first.
    pub fn groups(&self) -> &[Viewer] {
        &self.groups[..self.count]
    }

    /// Whether no viewer is listed.
    pub const fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Adds a viewer, and merges the nearest two groups if there are then too many.
    pub fn add(&mut self, viewer: Viewer) {
        let place = self.groups().partition_point(|group| group.budget < viewer.budget);
        self.groups.copy_within(place..self.count, place + 1);
        (self.groups[place], self.count) = (viewer, self.count + 1);
        self.merge(Self::MAX, 1.0);
    }

    /// Merges the nearest groups until there are `at_most`, each with over `ratio` times the budget
    /// of the one before. A group has the least budget and the largest tile of its members.
    pub fn merge(&mut self, at_most: usize, ratio: f64) {
        let step = |pair: &[Viewer]| pair[1].budget.as_bps() as f64 / pair[0].budget.as_bps().max(1) as f64;
        while let Some((place, least)) =
            self.groups().windows(2).map(step).enumerate().min_by(|a, b| a.1.total_cmp(&b.1))
            && (self.count > at_most || least <= ratio)
        {
            self.groups[place].height = self.groups[place].height.max(self.groups[place + 1].height);
            self.groups.copy_within(place + 2..self.count, place + 1);
            self.count -= 1;
            self.groups[self.count] = Viewer::default();
        }
    }
}

impl FromIterator<Viewer> for Viewers {
    fn from_iter<I: IntoIterator<Item = Viewer>>(all: I) -> Self {
        let mut viewers = Self::default();
        all.into_iter().for_each(|viewer| viewers.add(viewer));
        viewers
    }
}

impl From<Vec<Viewer>> for Viewers {
    fn from(all: Vec<Viewer>) -> Self {
        all.into_iter().collect()
    }
}

impl From<Viewers> for Vec<Viewer> {
    fn from(viewers: Viewers) -> Self {
        viewers.groups().to_vec()
    }
}

/// On a client's link: the most that the node which admitted it lets a video stream declare.
#[derive(Component, Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VideoLimits {
    /// The most that it may send.
    pub rate: Bitrate,
    /// The most pixels in a picture.
    pub pixels: u64,
}

/// Whether new streams declare as much as their source and the relay allow, and not the usual
/// ladder. It is true unless the `layers` job says otherwise on each tick. A stream is published anew
/// if its ladder would differ, so a variant may change its mind only once in 5 s.
#[derive(Resource, Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeclareAll(pub bool);

/// On a local video stream: what it declared. No plan can exceed it.
#[derive(Component, Clone, Debug, PartialEq, Eq)]
#[component(immutable)]
#[require(EncoderStatus, Watchers, LayerPlan, AdoptedPlan)]
#[non_exhaustive]
pub struct Ladder {
    /// A camera or a screen.
    pub kind: MediaKind,
    /// Never empty. Each is half the size of the next.
    pub layers: LayerSpecs,
    /// The most payload rate.
    pub max_rate: Bitrate,
}

impl Ladder {
    #[doc(hidden)]
    pub const fn new(kind: MediaKind, max_rate: Bitrate, layers: LayerSpecs) -> Self {
        Self { kind, layers, max_rate }
    }

    /// The largest layer.
    pub fn top(&self) -> LayerSpec {
        self.layers.last().copied().unwrap_or_default()
    }
}

/// On a local video stream: who watches it, and what they have room for. The sender's own uplink
/// is allowed for in every budget.
#[derive(Component, Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Watchers {
    /// There are none if nobody watches, or if a relay on the way knows only the declared ladder.
    pub viewers: Viewers,
    /// The highest declared layer that is watched.
    pub layer: Option<LayerId>,
    /// The wire rate that the best viewer has room for. `None` is no limit.
    pub budget: Option<Bitrate>,
}

/// On a local video stream: what its encoder can do, and how it has fared.
#[derive(Component, Clone, Copy, Debug)]
#[non_exhaustive]
pub struct EncoderStatus {
    /// Whether it can code several spatial layers.
    pub is_layered: bool,
    /// The most pixels of one picture, over all its layers, that there is processor time for.
    pub max_pixels: u64,
    /// For each layer: how hard its pictures have lately been to code, where 1 is handheld footage.
    pub complexity: [f64; MAX_SPATIAL],
    /// Keyframes are at least a second apart, so another number of layers may have to wait.
    pub last_keyframe: Option<Time>,
}

impl Default for EncoderStatus {
    fn default() -> Self {
        Self { is_layered: true, max_pixels: u64::MAX, complexity: [1.0; MAX_SPATIAL], last_keyframe: None }
    }
}

/// On a local video stream: what is to be coded. The `layers` job writes it.
#[derive(Component, Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LayerPlan {
    /// A `rate` is the payload rate of that layer with all below it. Sizes and rates may change at
    /// any time. Another number of layers costs a keyframe.
    pub layers: LayerSpecs,
    /// The highest layer to code. `None` codes nothing.
    pub top: Option<LayerId>,
    /// Every picture is T0, also at the full frame rate. That codes best, but a relay can't thin it.
    pub is_flat: bool,
    /// The layers are not those of the [`Ladder`], so receivers must be told of them. The engine sets it
    /// if their sizes differ.
    pub is_fitted: bool,
}

impl LayerPlan {
    /// One spatial layer for each of `groups`, smallest first: of its height and the source's
    /// shape, at the full frame rate, and filling its budget. With no groups nothing is coded.
    pub fn fitted(ladder: &Ladder, groups: impl IntoIterator<Item = Viewer>) -> Self {
        let largest = ladder.top();
        let layer = |(spatial, group): (u8, Viewer)| {
            let height = group.height.min(largest.height);
            let width = u64::from(largest.width) * u64::from(height) / u64::from(largest.height.max(1));
            let rate = payload_rate(group.budget, ladder.kind, LayerId::new(spatial, LayerId::TOP.temporal));
            // A budget that the headers would fill is a slow link, and no mistake of the variant's.
            LayerSpec { width: width as u32, height, rate: rate.max(group.budget * 0.25) }
        };
        let layers: LayerSpecs = (0..=MAX_SPATIAL as u8).zip(groups).map(layer).collect();
        let top = (layers.len() as u8).checked_sub(1).map(|it| LayerId::new(it, LayerId::TOP.temporal));
        Self { is_flat: layers.len() == 1, layers, top, is_fitted: true }
    }
}

/// On a local video stream: the plan that its encoder follows.
#[derive(Component, Debug, Default)]
pub struct AdoptedPlan {
    /// The job's plan, after its checks.
    pub plan: LayerPlan,
    /// No picture is coded before this.
    pub not_before: Time,
    /// When the number of layers last changed.
    pub restructured: Option<Time>,
    /// When receivers were last told what the layers cost.
    pub announced: Time,
}

/// What it takes of a link to get one spatial layer with all below it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FittedLayer {
    /// With both temporal layers.
    pub rate: Bitrate,
    /// The same without T1.
    pub t0_rate: Bitrate,
}

/// On a video stream: the layers that its sender has fitted to its viewers, smallest first. There
/// are none while it follows the ladder that it declared.
#[derive(Component, Clone, Debug, Default, PartialEq, Eq)]
pub struct FittedLayers(pub SmallVec<[FittedLayer; MAX_SPATIAL]>);

/// On video subscriptions: the wire rate that the stream could have, were its layers made to fit.
/// An `allocate` variant that leaves it at `None` gets the declared ladder from the sender.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct Share(pub Option<Bitrate>);

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn every_viewer_has_a_group_that_it_can_afford_and_that_fills_its_tile(
            all in prop::collection::vec((prop_oneof![0..5_000_000u64, any::<u64>()], any::<u32>()), 1..40),
        ) {
            let all: Vec<_> = all.into_iter().map(|(bps, height)| Viewer { budget: Bitrate::bps(bps), height }).collect();
            let viewers = Viewers::from(all.clone());
            prop_assert!(viewers.groups().len() <= Viewers::MAX);
            prop_assert!(viewers.groups().is_sorted_by_key(|group| group.budget));
            for viewer in all {
                prop_assert!(viewers.groups().iter().any(|it| it.budget <= viewer.budget && it.height >= viewer.height));
            }
        }
    }

    #[test]
    fn the_nearest_budgets_are_merged_first() {
        let mut viewers: Viewers = [2000, 300, 1000, 330, 2400]
            .map(|kbps| Viewer { budget: Bitrate::kbps(kbps), height: 720 })
            .into_iter()
            .collect();
        viewers.merge(3, 1.0);
        assert!(viewers.groups().iter().map(|group| group.budget).eq([300, 1000, 2000].map(Bitrate::kbps)));
    }
}
