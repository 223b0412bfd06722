//! How a link's video bandwidth is shared among its streams: the contract of `allocate`.

use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{Bitrate, Climb, Fit, LayerId, MediaKind, PerLayer, Time};

/// On a link: the room that it has for video, and the streams that want it. On a relay the link is one
/// viewer's downlink. On a client it is the uplink, and the streams are its own.
///
/// An `allocate` variant sets each claim's [`Claim::share`]. The engine then picks the layer that fits
/// each share, asks the senders for it, and tells the viewer of a pause.
#[derive(Component, Debug, Default)]
#[non_exhaustive]
pub struct Allocation {
    /// What the whole link is believed to carry.
    pub estimate: Bitrate,
    /// What is left of it for video after audio, resends and parity. Shares that add up to more are scaled down.
    pub for_video: Bitrate,
    /// How long the camera video that is waiting to be sent will take to leave.
    pub backlog: Duration,
    /// One for each video stream that the peer wants: pinned streams, then screens, then the current
    /// speaker, then the rest. They may be sorted, and one that is removed is paused.
    ///
    /// A link is allocated ten times a second, and at once when its estimate falls. On other ticks
    /// there are no claims, and every stream keeps what it has.
    pub claims: Vec<Claim>,
    /// **Write:** streams on a fixed ladder of layers may use each other's shares and whatever is left
    /// over, so that each gets its base layer before any gets the next. It starts as false.
    pub is_pooled: bool,
}

/// One video stream that a link's peer wants. All rates include packet overhead.
#[derive(Debug)]
#[non_exhaustive]
pub struct Claim {
    /// The entity with the stream's `Subscription` on this link. It is the same from tick to tick.
    pub subscription: Entity,
    /// A camera or a screen.
    pub kind: MediaKind,
    /// The height in pixels of the picture that fills the viewer's tile.
    pub height: u32,
    /// The viewer has pinned it.
    pub is_pinned: bool,
    /// Its sender's place among those whose sound is forwarded, who are three at most. `Some(0)` is the
    /// current speaker, or the last while nobody talks.
    pub speaker_rank: Option<usize>,
    /// The most that the viewer can use. A larger share is cut to this, and the rest goes to nobody.
    pub usable: Bitrate,
    /// The viewer has only just asked for it, or has shown it again after hiding it.
    pub is_new: bool,
    /// The layer that is being forwarded, if any is.
    pub current_layer: Option<LayerId>,
    /// The rate that it was last granted.
    pub current_rate: Bitrate,
    /// **Write:** its part of [`Allocation::for_video`]. It starts as zero, and under
    /// [`Self::MIN_SHARE`] the stream is paused.
    pub share: Bitrate,
    /// **Write, optionally:** one of [`Self::layers`], to forward at once whatever the share. The sender
    /// then codes that fixed ladder for all its viewers, and a share of zero stands for the layer's
    /// rate. It starts as `None`: the sender fits a layer to the share, and the engine picks it.
    pub target: Option<LayerId>,
    ladder: PerLayer<LayerCost>,
    count: usize,
}

impl Claim {
    /// The least that makes a moving picture.
    pub const MIN_SHARE: Bitrate = Bitrate::kbps(32);

    /// The layers that the sender declared, lowest first, up to the one that fills the tile. There is
    /// at least one.
    pub fn layers(&self) -> &[LayerCost] {
        &self.ladder[..self.count]
    }

    #[doc(hidden)]
    pub fn new(terms: &Terms, cost: impl Fn(LayerId) -> (u32, Bitrate)) -> Self {
        let mut ladder = PerLayer::<LayerCost>::default();
        for id in LayerId::all().take_while(|id| *id <= terms.cap) {
            let (height, rate) = cost(id);
            ladder[id.index()] = LayerCost { id, height, rate };
        }
        Self {
            subscription: terms.subscription,
            kind: terms.kind,
            height: 0,
            is_pinned: false,
            speaker_rank: None,
            usable: terms.usable,
            is_new: false,
            current_layer: None,
            current_rate: Bitrate::ZERO,
            share: Bitrate::ZERO,
            target: None,
            ladder,
            count: terms.cap.index() + 1,
        }
    }
}

/// One layer of a stream's fixed ladder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LayerCost {
    /// Which one it is.
    pub id: LayerId,
    /// In pixels.
    pub height: u32,
    /// What it takes of a link, with all that it builds on.
    pub rate: Bitrate,
}

/// On a link: what its last allocation stood on. It is out of the variant's reach, so that the answer
/// can be checked against it.
#[derive(Component, Debug, Default)]
pub struct Allocated {
    /// See [`Allocation::estimate`].
    pub estimate: Bitrate,
    /// See [`Allocation::for_video`].
    pub for_video: Bitrate,
    /// See [`Allocation::backlog`].
    pub backlog: Duration,
    /// The peer has since asked for something else.
    pub is_stale: bool,
    /// Until then the link's sound is expected to step down.
    pub squeezed_until: Time,
    /// One for each claim that awaits its answer, in order of priority.
    pub terms: Vec<Terms>,
}

/// What bounds the answer to one claim.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    /// See [`Claim::subscription`].
    pub subscription: Entity,
    /// The stream that it is for.
    pub stream: Entity,
    /// See [`Claim::kind`].
    pub kind: MediaKind,
    /// The highest layer that the peer can use.
    pub cap: LayerId,
    /// The most that there is room for beyond the peer.
    pub max_budget: Bitrate,
    /// See [`Claim::usable`].
    pub usable: Bitrate,
    /// The budget of the stream's best viewer, if that is someone else.
    pub rival: Option<Bitrate>,
    /// Whether the peer can take layers that are not the declared ladder's.
    pub takes_fitted: bool,
}

/// On a video subscription: the memory that keeps its layer steady.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct LayerChoice {
    /// It has been allocated since the peer last hid it.
    pub is_claimed: bool,
    /// While the stream is on a fixed ladder.
    pub climb: Climb,
    /// While its layers are fitted.
    pub fit: Fit,
}
