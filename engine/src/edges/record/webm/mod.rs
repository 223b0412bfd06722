//! A WebM file of AV1 and Opus that is whole after every write.
//!
//! Each write adds one cluster, and then a header with the new length, tracks and index. The sound
//! has no holes, because Chromium keeps time by counting its samples. Stamps are in milliseconds.

mod cues;
pub(super) mod ebml;
mod header;
mod pictures;

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use bytes::Bytes;

use self::cues::{Cue, Cues};
use self::header::{CLUSTERS_AT, Track, header};
use self::pictures::{Picture, Pictures};
use super::growing::GrowingFile;
use super::unit::Unit;
use super::voice::SILENCE;
use crate::edges::codec::sequence::SequenceHeader;

/// Sound and pictures come in up to this long after their stamps, so writing keeps as far behind.
pub(super) const HOLD: u64 = 250;

/// The length of an Opus frame.
const FRAME: u64 = 20;
/// The longest cluster, and the distance between cues while there is only sound.
const STRIDE: u64 = 5000;

pub(super) struct Webm {
    pub file: GrowingFile,
    /// Opus packets that wait for their cluster, by the number of their frame.
    packets: BTreeMap<u64, Bytes>,
    pictures: Pictures,
    /// The first keyframe's.
    sequence: Option<SequenceHeader>,
    cues: Cues,
    /// How long the file is, and how long it will be once all that waits is written.
    written: u64,
    length: u64,
    cluster_bytes: u64,
}

impl Webm {
    pub fn new(file: GrowingFile) -> Self {
        let (packets, pictures, cues) = Default::default();
        Self { file, packets, pictures, sequence: None, cues, written: 0, length: 0, cluster_bytes: 0 }
    }

    pub fn sound(&mut self, frame: u64, packet: Bytes) {
        if frame * FRAME >= self.written {
            self.packets.insert(frame, packet);
            self.last_until((frame + 1) * FRAME);
        }
    }

    pub fn picture(&mut self, stamp: u64, unit: &Unit) {
        if let Some(stamp) = self.pictures.push(stamp.max(self.written), unit) {
            self.sequence = self.sequence.take().or_else(|| unit.sequence.clone());
            self.last_until(stamp + FRAME);
        }
    }

    pub fn last_until(&mut self, stamp: u64) {
        self.length = self.length.max(stamp);
    }

    /// The picture is black from then until the next keyframe.
    pub fn break_off(&mut self, stamp: u64) {
        self.pictures.break_off(stamp);
    }

    pub const fn lacks_keyframe(&self) -> bool {
        self.pictures.lacks_keyframe()
    }

    /// What can't be written is given up, and a later write puts silence and black in its place.
    pub fn write_until(&mut self, stamp: u64) -> io::Result<()> {
        let (until, mut outcome) = (stamp.min(self.length), Ok(()));
        while outcome.is_ok() && self.written < until {
            let mut span = self.written..until.min(self.written + STRIDE);
            let pictures = self.pictures.take(&mut span);
            outcome = self.write_cluster(span, &pictures);
            if outcome.is_err() && (!pictures.is_empty() || self.pictures.has_any_before(until)) {
                self.pictures.lose(self.written);
            }
        }
        self.packets = self.packets.split_off(&until.div_ceil(FRAME));
        outcome
    }

    fn write_cluster(&mut self, span: Range<u64>, pictures: &[Picture]) -> io::Result<()> {
        let cluster = self.cluster(&span, pictures);
        let longer = self.cue(&span, pictures).map(|cue| self.cues.with(cue));
        let cues = longer.as_ref().unwrap_or(&self.cues);
        // A player waits for the first picture of a track that is declared, so it is not until it has one.
        let video =
            self.sequence.as_ref().filter(|_| cues.last().is_some_and(|cue| cue.track == Track::Video));
        let cluster_bytes = self.cluster_bytes + cluster.len() as u64;
        self.file.extend(self.cluster_bytes, &cluster, &header(span.end, video, cues, cluster_bytes))?;
        (self.written, self.cluster_bytes) = (span.end, cluster_bytes);
        if let Some(longer) = longer {
            self.cues = longer;
        }
        Ok(())
    }

    fn cluster(&self, span: &Range<u64>, pictures: &[Picture]) -> Vec<u8> {
        let sound = (span.start.div_ceil(FRAME)..span.end.div_ceil(FRAME)).map(|frame| {
            (frame * FRAME, Track::Sound, true, self.packets.get(&frame).map_or(SILENCE, |packet| packet))
        });
        let video = pictures.iter().map(|it| (it.stamp, Track::Video, it.is_key, &it.data[..]));
        let mut blocks: Vec<_> = video.chain(sound).collect();
        blocks.sort_by_key(|&(stamp, track, ..)| (stamp, track));
        let mut children = vec![ebml::integer(ebml::TIMESTAMP, span.start)];
        children.extend(blocks.into_iter().map(|(stamp, track, is_key, data)| {
            let [high, low] = ((stamp - span.start) as i16).to_be_bytes();
            let head = [0x80 | track as u8, high, low, u8::from(is_key) << 7];
            ebml::element(ebml::SIMPLE_BLOCK, &[&head, data].concat())
        }));
        ebml::parent(ebml::CLUSTER, &children)
    }

    /// Once there is video only keyframes are cued, since some players seek to a cue of any track.
    fn cue(&self, span: &Range<u64>, pictures: &[Picture]) -> Option<Cue> {
        let position = CLUSTERS_AT as u64 + self.cluster_bytes;
        if pictures.first().is_some_and(|picture| picture.is_key) {
            return Some(Cue { stamp: span.start, track: Track::Video, position });
        }
        let stamp = span.start.next_multiple_of(FRAME);
        let is_due = |last: &Cue| last.track == Track::Sound && stamp >= last.stamp + STRIDE;
        (stamp < span.end && self.cues.last().is_none_or(is_due)).then_some(Cue {
            stamp,
            track: Track::Sound,
            position,
        })
    }
}
