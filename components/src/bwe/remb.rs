//! REMB, the receiver's own limit: what it is worked out from, and what it says of one stream.

use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{Bitrate, Estimate, Time};

/// On a video stream that this node plays: how its jitter buffer and its decoder are coping.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct PlayoutLoad {
    /// Pictures that wait for the decoder.
    pub decoder_backlog: usize,
    /// How full the jitter buffer is, from 0 to 1.
    pub buffer_fill: f32,
    /// Pictures that have left the jitter buffer since the REMB was last revised.
    pub played: u32,
    /// Those of them that were too late to be shown.
    pub late: u32,
}

/// On a video subscription: the REMB that the peer has reported for this stream alone.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct StreamRemb(Option<(Bitrate, Time)>);

impl StreamRemb {
    /// A limit that is not repeated ends after this long, so none outlives a lost report. On the
    /// thinnest link each is repeated twice in that time.
    const LIFE: Duration = Duration::from_secs(5);

    /// Notes a report that came at `at`.
    pub fn set(&mut self, limit: Bitrate, at: Time) {
        self.0 = Some((limit, at));
    }

    /// The most wire rate that the peer can take of the stream. [`Estimate::MAX`] is no limit.
    pub fn at(&self, now: Time) -> Bitrate {
        self.0.filter(|(_, at)| now - *at < Self::LIFE).map_or(Estimate::MAX, |(limit, _)| limit)
    }
}
