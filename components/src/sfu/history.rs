//! What a decoder has been given, and so what it can decode next.

use crate::{Descriptor, FrameNumber, LayerId};

/// How many spatial layers of each recent picture went to one decoder.
#[derive(Clone, Debug)]
pub struct History {
    pictures: [Option<(FrameNumber, u8)>; Self::PICTURES],
}

impl Default for History {
    fn default() -> Self {
        Self { pictures: [None; Self::PICTURES] }
    }
}

impl History {
    /// A descriptor's differences reach back no further than this.
    pub const PICTURES: usize = 64;

    pub(super) fn slot(frame: FrameNumber) -> usize {
        (frame.0 / FrameNumber::PER_PICTURE as u32) as usize % Self::PICTURES
    }

    /// The layers given of `frame`'s picture, or `None` if nothing is recorded for it.
    pub fn layers(&self, frame: FrameNumber) -> Option<u8> {
        self.pictures[Self::slot(frame)].filter(|(base, _)| *base == frame.base()).map(|(_, layers)| layers)
    }

    /// Whether `frame` was given.
    pub fn includes(&self, frame: FrameNumber) -> bool {
        self.layers(frame).is_some_and(|layers| frame.spatial() < layers)
    }

    /// Notes that this many layers of `frame`'s picture were given.
    pub fn record(&mut self, frame: FrameNumber, layers: u8) {
        self.pictures[Self::slot(frame)] = Some((frame.base(), layers));
    }

    /// How many of a picture's layers, up to `at_most`, have an unbroken chain behind them or,
    /// above the base layer, begin at a switch frame.
    pub fn decodable_layers(&self, descriptor: &Descriptor, at_most: u8) -> u8 {
        let is_broken = |&spatial: &u8| {
            descriptor.previous_in_chain(spatial).is_some_and(|it| !self.includes(it))
                && !(spatial > 0 && descriptor.is_switch(LayerId::new(spatial, 0)))
        };
        (0..at_most).find(is_broken).unwrap_or(at_most)
    }
}
