//! The dependency descriptor: all that a relay knows about a video frame.

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::FrameNumber;

/// The most spatial layers (SVC) that a stream has.
pub const MAX_SPATIAL: usize = 3;
/// The most temporal layers.
pub const MAX_TEMPORAL: usize = 2;

/// A layer of scalable video (SVC), and also the decode target that consists of it and all below it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct LayerId {
    /// Its size, from 0 for the smallest: S0, S1 or S2.
    pub spatial: u8,
    /// Its frame rate: 0 for T0 alone, and 1 for the full rate.
    pub temporal: u8,
}

impl LayerId {
    /// The smallest size at the lower frame rate.
    pub const BASE: Self = Self::new(0, 0);
    /// The largest size that a stream can have, at the full frame rate.
    pub const TOP: Self = Self::new(MAX_SPATIAL as u8 - 1, MAX_TEMPORAL as u8 - 1);

    /// The layer S`spatial` T`temporal`.
    pub const fn new(spatial: u8, temporal: u8) -> Self {
        Self { spatial, temporal }
    }

    /// Every layer, smallest first.
    pub fn all() -> impl DoubleEndedIterator<Item = Self> + Clone {
        (0..MAX_SPATIAL * MAX_TEMPORAL).map(|i| Self::new((i / MAX_TEMPORAL) as u8, (i % MAX_TEMPORAL) as u8))
    }

    /// This layer's place in [`Self::all`].
    pub const fn index(self) -> usize {
        self.spatial as usize * MAX_TEMPORAL + self.temporal as usize
    }

    /// Whether frames of `other` belong to this decode target.
    pub const fn includes(self, other: Self) -> bool {
        other.spatial <= self.spatial && other.temporal <= self.temporal
    }

    /// This layer, lowered to lie within `limit`.
    pub fn within(self, limit: Self) -> Self {
        Self::new(self.spatial.min(limit.spatial), self.temporal.min(limit.temporal))
    }
}

/// What a frame is to one decode target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Indication {
    /// The frame is not in the target, or the target is not being coded.
    NotPresent = 0,
    /// No other frame of the target depends on it.
    Discardable = 1,
    /// Whoever can decode this frame can decode the target from here on.
    Switch = 2,
    /// Later frames of the target may depend on it, and it is no place to begin.
    Required = 3,
}

/// An [`Indication`] for each decode target: two bits each, in the order of [`LayerId::all`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Indications(pub u16);

impl Indications {
    /// Asks `indication` about each decode target.
    pub fn from_fn(indication: impl Fn(LayerId) -> Indication) -> Self {
        Self(LayerId::all().map(|target| (indication(target) as u16) << (2 * target.index())).sum())
    }

    /// What the frame is to `target`.
    pub fn of(self, target: LayerId) -> Indication {
        match self.0.checked_shr(2 * target.index() as u32).unwrap_or(0) & 3 {
            0 => Indication::NotPresent,
            1 => Indication::Discardable,
            2 => Indication::Switch,
            _ => Indication::Required,
        }
    }
}

/// Distances back to other frames, in frame numbers.
pub type Differences = SmallVec<[u8; 8]>;

/// Describes one frame. Every packet of the frame carries a copy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Descriptor {
    /// An index into the stream's [`Templates`].
    pub template: u8,
    /// The frame's number.
    pub frame: FrameNumber,
    /// The frames that this one is predicted from, where they differ from the template's.
    pub dependencies: Option<Differences>,
    /// What it is to each decode target.
    pub indications: Indications,
    /// Chain `s` is the T0 frames of spatial layer `s`. This is the distance back to its last
    /// frame in an earlier picture, or 0 if this picture needs none.
    pub chains: [u8; MAX_SPATIAL],
}

impl Descriptor {
    /// The frame of chain `spatial` that this picture builds on.
    pub fn previous_in_chain(&self, spatial: u8) -> Option<FrameNumber> {
        let difference = *self.chains.get(usize::from(spatial))?;
        (difference > 0).then(|| self.frame.plus(-i32::from(difference)))
    }

    /// Whether the frame belongs to decode target `target`.
    pub fn is_in(&self, target: LayerId) -> bool {
        self.indications.of(target) != Indication::NotPresent
    }

    /// Whether whoever can decode this frame can decode `target` from here on.
    pub fn is_switch(&self, target: LayerId) -> bool {
        self.indications.of(target) == Indication::Switch
    }

    /// Whether the frame belongs to its spatial layer's lower frame rate.
    pub fn is_t0(&self) -> bool {
        self.is_in(LayerId::new(self.frame.spatial(), 0))
    }

    /// Whether no later frame of its own spatial layer needs it.
    pub fn is_discardable(&self) -> bool {
        self.indications.of(LayerId::new(self.frame.spatial(), LayerId::TOP.temporal))
            == Indication::Discardable
    }

    /// A bit for each higher spatial layer that is under way and does without this frame, as in
    /// K-SVC and simulcast.
    pub fn bypassed_by(&self) -> u8 {
        let bypasses = |&spatial: &u8| {
            self.previous_in_chain(spatial).is_some()
                && !self.is_in(LayerId::new(spatial, LayerId::TOP.temporal))
        };
        (self.frame.spatial() + 1..MAX_SPATIAL as u8).filter(bypasses).map(|spatial| 1 << spatial).sum()
    }

    /// How many spatial layers the sender coded in this picture.
    pub fn coded_layers(&self) -> u8 {
        let is_coded = |spatial: &u8| {
            self.indications.of(LayerId::new(*spatial, LayerId::TOP.temporal)) != Indication::NotPresent
        };
        (0..MAX_SPATIAL as u8).rev().find(is_coded).unwrap_or(0) + 1
    }

    /// Whether this picture needs nothing that came before it in layer `spatial`: a keyframe for
    /// layer 0, a layer refresh above it.
    pub fn restarts(&self, spatial: u8) -> bool {
        spatial < self.coded_layers() && self.previous_in_chain(spatial).is_none()
    }
}

/// What frames of one kind have in common.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Template {
    /// The layer of the frames that name this template.
    #[serde(flatten)]
    pub layer: LayerId,
    /// How far back their references are.
    pub dependencies: Differences,
}

/// A video stream's template table, fixed when it is published.
#[derive(Component, Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Templates(pub Vec<Template>);

impl Templates {
    /// The frame's layer, or `None` if the descriptor does not fit this table.
    pub fn layer(&self, descriptor: &Descriptor) -> Option<LayerId> {
        let layer = self.0.get(usize::from(descriptor.template))?.layer;
        (LayerId::TOP.includes(layer) && layer.spatial == descriptor.frame.spatial()).then_some(layer)
    }

    /// The frames that must be decoded before this one.
    pub fn dependencies<'a>(&'a self, descriptor: &'a Descriptor) -> impl Iterator<Item = FrameNumber> + 'a {
        let usual = self.0.get(usize::from(descriptor.template)).map(|template| &template.dependencies);
        let differences = descriptor.dependencies.as_ref().or(usual).into_iter().flatten();
        differences.map(|difference| descriptor.frame.plus(-i32::from(*difference)))
    }
}
