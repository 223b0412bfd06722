//! The two copies that an audio stream may be sent in. They share its id, its key and its block
//! numbers, so a listener can be moved from one to the other.

use std::sync::Arc;

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{Bitrate, Demand, MediaPacket, Profile};

/// Which copy an audio packet belongs to. It travels in [`crate::Hop::top`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AudioCopy {
    /// The stream has no other.
    Only = 0,
    /// The better of two.
    Full = 1,
    /// Each of its frames ends where one of the full copy's does, and is sent after that one.
    Thin = 2,
}

impl AudioCopy {
    /// Reads a header's field. An unknown value is taken for the only copy.
    pub const fn from_top(top: u8) -> Self {
        match top {
            1 => Self::Full,
            2 => Self::Thin,
            _ => Self::Only,
        }
    }
}

/// On audio streams, in place of [`crate::Fresh`].
#[derive(Component, Debug, Default)]
pub struct FreshAudio {
    /// Ready to be forwarded, in the order in which they came.
    pub packets: Vec<(AudioCopy, Arc<MediaPacket>)>,
    /// The last packet to be forwarded was one of two copies.
    pub has_thin_copy: bool,
}

/// On a link: what it is sent of a stream that has two copies. The `direct` job decides.
#[derive(Component, Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Pick {
    /// The better copy.
    #[default]
    Full,
    /// The thin copy.
    Thin,
    /// The peer picks for those behind it.
    Both,
}

/// Asks for a thin copy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ThinDemand {
    /// What it is to be coded at.
    pub profile: Profile,
    /// As in a [`Demand`], for this copy's listeners.
    pub budget: Option<Bitrate>,
    /// As in a [`Demand`], for this copy's listeners.
    pub loss: u8,
}

impl From<ThinDemand> for Demand {
    fn from(ThinDemand { budget, loss, .. }: ThinDemand) -> Self {
        Self { budget, loss, ..Self::default() }
    }
}
