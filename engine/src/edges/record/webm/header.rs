//! All that comes before the first cluster. Each part has a fixed room, so it can be written over.

use super::cues::{self, Cues};
use super::ebml::*;
use crate::edges::codec::sequence::SequenceHeader;
use crate::edges::device::SAMPLE_RATE;
use crate::edges::record::voice::LOOKAHEAD;

/// Where each part starts in the segment.
const INFO_AT: usize = 64;
const TRACKS_AT: usize = 128;
const CUES_AT: usize = 512;
pub const CLUSTERS_AT: usize = CUES_AT + cues::ROOM;

/// A longer sequence header is left out here. Each keyframe has it anyway.
const MAX_SEQUENCE_BYTES: usize = 128;

/// The real rate varies. With none declared, FFmpeg may convert at a thousand pictures a second.
pub const PICTURE_RATE: u64 = 60;

const MILLISECOND: u64 = 1_000_000;
const SECOND: u64 = 1000 * MILLISECOND;

/// Each one's number, which is also its type in Matroska.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Track {
    Video = 1,
    Sound = 2,
}

pub fn header(millis: u64, video: Option<&SequenceHeader>, cues: &Cues, cluster_bytes: u64) -> Vec<u8> {
    let format =
        [element(DOC_TYPE, b"webm"), integer(DOC_TYPE_VERSION, 4), integer(DOC_TYPE_READ_VERSION, 2)];
    let seeks = [(INFO, INFO_AT), (TRACKS, TRACKS_AT), (CUES, CUES_AT)]
        .map(|(id, at)| parent(SEEK, &[integer(SEEK_ID, id.into()), integer(SEEK_POSITION, at as u64)]));
    let info = [
        integer(TIMESTAMP_SCALE, MILLISECOND),
        float(DURATION, millis as f64),
        element(MUXING_APP, b"Tactus"),
        element(WRITING_APP, b"Tactus"),
    ];
    let tracks = [video.map(video_track).unwrap_or_default(), sound_track()];
    [
        parent(EBML, &format),
        opening(SEGMENT, CLUSTERS_AT as u64 + cluster_bytes),
        padded(parent(SEEK_HEAD, &seeks), INFO_AT),
        padded(parent(INFO, &info), TRACKS_AT - INFO_AT),
        padded(parent(TRACKS, &tracks), CUES_AT - TRACKS_AT),
        padded(cues.element.clone(), cues::ROOM),
    ]
    .concat()
}

fn track(track: Track, codec: &str, private: &[u8], details: &[Vec<u8>]) -> Vec<u8> {
    let common = [
        [TRACK_NUMBER, TRACK_UID, TRACK_TYPE].map(|id| integer(id, track as u64)).concat(),
        integer(FLAG_LACING, 0),
        element(LANGUAGE, b"und"),
        element(CODEC_ID, codec.as_bytes()),
        element(CODEC_PRIVATE, private),
    ];
    parent(TRACK_ENTRY, &[&common, details].concat())
}

fn video_track(sequence: &SequenceHeader) -> Vec<u8> {
    // An `AV1CodecConfigurationRecord` for the main profile in 8-bit 4:2:0, which is all that is shown.
    let mut private = vec![0x81, sequence.level, sequence.tier << 7 | 0b1100, 0];
    if sequence.payload.len() <= MAX_SEQUENCE_BYTES {
        sequence.write(&mut private);
    }
    let (width, height) = sequence.largest_size;
    let size = parent(VIDEO, &[integer(PIXEL_WIDTH, width.into()), integer(PIXEL_HEIGHT, height.into())]);
    track(Track::Video, "V_AV1", &private, &[integer(DEFAULT_DURATION, SECOND / PICTURE_RATE), size])
}

fn sound_track() -> Vec<u8> {
    // RFC 7845 5.1: version 1, one channel, no gain and no channel mapping.
    let private =
        [&b"OpusHead\x01\x01"[..], &LOOKAHEAD.to_le_bytes(), &SAMPLE_RATE.to_le_bytes(), &[0; 3]].concat();
    let details = [
        integer(CODEC_DELAY, u64::from(LOOKAHEAD) * SECOND / u64::from(SAMPLE_RATE)),
        integer(SEEK_PRE_ROLL, 80 * MILLISECOND),
        parent(AUDIO, &[float(SAMPLING_FREQUENCY, SAMPLE_RATE.into()), integer(CHANNELS, 1)]),
    ];
    track(Track::Sound, "A_OPUS", &private, &details)
}
