//! REMB, the receiver's own limit: what it is worked out from, and what it says of one stream.

use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{Bitrate, Estimate, StreamId, Time};

/// The REMB that this node reports to the peer for the whole link.
#[derive(Component, Clone, Copy, Debug)]
pub struct ReceiveLimit(pub Bitrate);

impl Default for ReceiveLimit {
    fn default() -> Self {
        Self(Estimate::MAX)
    }
}

/// On a link: how much of the peer's video this node can play.
#[derive(Component, Clone, Debug, Default)]
pub struct PlayoutLimits {
    /// The limit on all of it together.
    pub link: Option<Bitrate>,
    /// The limits on single streams, by the peer's ids.
    pub streams: Vec<(StreamId, Bitrate)>,
    /// Reports sent while there were any.
    reports: usize,
}

impl PlayoutLimits {
    /// The stream that the next report names, and its REMB. Every other report is for the whole
    /// link, and the streams take turns in the rest, so they cost no reports of their own.
    pub fn next_named(&mut self) -> Option<(StreamId, Bitrate)> {
        let place = (self.reports / 2).checked_rem(self.streams.len())?;
        self.reports = self.reports.wrapping_add(1);
        (self.reports % 2 == 1).then(|| self.streams[place])
    }
}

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
    /// The most that `buffer_fill` has been since then.
    pub peak_fill: f32,
    /// It rises with each revision that finds the jitter buffer too full or too late, and falls with the others.
    pub strain: u32,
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
