//! The pictures that wait for their cluster, with black wherever the video broke off.

use std::collections::VecDeque;
use std::ops::Range;

use bytes::Bytes;

use super::header::PICTURE_RATE;
use crate::edges::codec::obu::TEMPORAL_DELIMITER;
use crate::edges::record::unit::Unit;

/// A black keyframe of 320x180, as libaom codes it.
const BLACK: &[u8] =
    b"\x0a\x0b\x00\x00\x00\x04\x3c\xfe\xcc\xda\xf9\x00\x40\x32\x22\x10\x00\x80\xa0\x00\x00\x80\x00\x20\
    \xb4\x4a\x28\x10\x12\xab\x22\xfe\x9f\x5f\x84\x3b\x3a\x1c\xf5\x5b\xb9\xc7\x08\x91\xfb\x57\xb5\x62\x80";
/// It is repeated at this many milliseconds, so that seeking is quick while a camera is off.
const BLACK_INTERVAL: u64 = 5000;

/// A picture is put off by up to this many milliseconds to be as far from the last. FFmpeg complains of
/// two that fall on one step of the declared rate.
const SPACING: u64 = 1000_u64.div_ceil(PICTURE_RATE);

/// Each picture takes a millisecond of its own, so a flood would wait for ever longer. It is cut off
/// when it has run this far ahead.
const MAX_LEAD: u64 = 1000;

const NEVER: u64 = u64::MAX;

pub struct Picture {
    pub stamp: u64,
    pub is_key: bool,
    pub data: Bytes,
}

pub struct Pictures {
    waiting: VecDeque<Picture>,
    /// From the next black picture to the keyframe that ends them.
    black: Range<u64>,
    earliest_stamp: u64,
}

impl Default for Pictures {
    fn default() -> Self {
        Self { waiting: VecDeque::new(), black: NEVER..NEVER, earliest_stamp: 0 }
    }
}

impl Pictures {
    pub const fn lacks_keyframe(&self) -> bool {
        self.black.end == NEVER
    }

    pub fn has_any_before(&self, stamp: u64) -> bool {
        self.waiting.front().is_some_and(|picture| picture.stamp < stamp)
    }

    /// Returns the stamp that it got, unless it is of no use.
    pub fn push(&mut self, wanted: u64, unit: &Unit) -> Option<u64> {
        let spaced = self.earliest_stamp.checked_sub(1).map_or(0, |last| last + SPACING);
        let stamp = spaced.clamp(wanted, wanted + SPACING).max(self.earliest_stamp);
        let is_key = unit.sequence.is_some();
        if stamp > wanted + MAX_LEAD {
            self.break_off(stamp);
            return None;
        }
        if self.lacks_keyframe() {
            self.black.end = is_key.then_some(stamp)?;
        }
        let delimiter =
            if unit.bytes.starts_with(&TEMPORAL_DELIMITER) { TEMPORAL_DELIMITER.len() } else { 0 };
        self.waiting.push_back(Picture { stamp, is_key, data: unit.bytes.slice(delimiter..) });
        self.earliest_stamp = stamp + 1;
        Some(stamp)
    }

    /// From then on it is black until a keyframe comes.
    pub fn break_off(&mut self, stamp: u64) {
        if !self.lacks_keyframe() {
            self.black = stamp.max(self.earliest_stamp)..NEVER;
        }
    }

    /// The same, when pictures were taken and not written. Those that wait may need them.
    pub fn lose(&mut self, since: u64) {
        self.waiting.clear();
        self.black = since..NEVER;
    }

    /// Takes those of one cluster, whose `span` is cut short at a keyframe so that it begins the next.
    pub fn take(&mut self, span: &mut Range<u64>) -> Vec<Picture> {
        let stamp = self.black.start.max(span.start);
        if stamp < self.black.end.min(span.end) {
            let place = self.waiting.partition_point(|picture| picture.stamp < stamp);
            self.waiting.insert(place, Picture { stamp, is_key: true, data: BLACK.into() });
            self.black.start = stamp + BLACK_INTERVAL;
            self.earliest_stamp = self.earliest_stamp.max(stamp + 1);
        }
        let next_key = self.waiting.iter().find(|picture| picture.is_key && picture.stamp > span.start);
        span.end = span.end.min(next_key.map_or(NEVER, |picture| picture.stamp));
        self.waiting.drain(..self.waiting.partition_point(|picture| picture.stamp < span.end)).collect()
    }
}
