//! Reads recordings back, and fails on anything that a player might trip over.

use std::collections::BTreeMap;

use bytes::Buf;

use super::*;
use crate::edges::codec::av1::Dav1dDecoder;
use crate::edges::codec::video::VideoDecoder;
use crate::edges::record::webm::ebml::*;

/// The brightness of black.
pub const BLACK: u8 = 16;

/// The stamps and temporal units of an IVF file.
pub fn ivf(path: &Path) -> Vec<(u64, Bytes)> {
    let mut rest = Bytes::from(fs::read(path).unwrap()).split_off(32);
    let unit = || {
        let (size, stamp) = (rest.try_get_u32_le().ok()?, rest.get_u64_le());
        Some((stamp, rest.split_to(size as usize)))
    };
    std::iter::from_fn(unit).collect()
}

/// When each picture is shown, and how bright it is. All must decode.
pub fn brightness(units: &[(u64, Bytes)]) -> Vec<(u64, u8)> {
    let mut decoder = Dav1dDecoder::new(u64::MAX).unwrap();
    units.iter().map(|(stamp, unit)| (*stamp, decoder.decode(unit).unwrap().data[0])).collect()
}

/// The children of an element, by where they start in it.
struct Children(BTreeMap<u64, (u32, Bytes)>);

impl Children {
    fn of(mut rest: Bytes) -> Self {
        let (whole, mut children) = (rest.len(), BTreeMap::new());
        while !rest.is_empty() {
            let at = (whole - rest.len()) as u64;
            let id = rest.get_uint(rest[0].leading_zeros() as usize + 1) as u32;
            let width = rest[0].leading_zeros() as usize + 1;
            let size = rest.get_uint(width) ^ 1 << (7 * width);
            children.insert(at, (id, rest.split_to(size as usize)));
        }
        Self(children)
    }

    fn all(&self, id: u32) -> impl Iterator<Item = Bytes> {
        self.0.values().filter(move |child| child.0 == id).map(|child| child.1.clone())
    }

    fn open(&self, id: u32) -> Self {
        Self::of(self.all(id).next().unwrap())
    }

    fn integer(&self, id: u32) -> u64 {
        self.all(id).next().unwrap().iter().fold(0, |value, byte| value << 8 | u64::from(*byte))
    }
}

/// What a WebM file holds.
#[derive(Default)]
pub struct Film {
    pub millis: u64,
    pub codecs: Vec<Bytes>,
    pub cues: Vec<u64>,
    pub pictures: Vec<(u64, Bytes)>,
    pub packets: Vec<Bytes>,
}

impl Film {
    pub fn read(path: &Path) -> Self {
        let segment = Children::of(fs::read(path).unwrap().into()).open(SEGMENT);
        for seek in segment.open(SEEK_HEAD).all(SEEK).map(Children::of) {
            assert_eq!(u64::from(segment.0[&seek.integer(SEEK_POSITION)].0), seek.integer(SEEK_ID));
        }
        let tracks = segment.open(TRACKS);
        let mut film = Self {
            millis: f64::from_bits(segment.open(INFO).integer(DURATION)) as u64,
            codecs: tracks.all(TRACK_ENTRY).filter_map(|it| Children::of(it).all(CODEC_ID).next()).collect(),
            ..Self::default()
        };
        let mut last = 0;
        for (track, stamp, is_key, data) in segment.all(CLUSTER).flat_map(blocks) {
            assert!(std::mem::replace(&mut last, stamp) <= stamp && stamp < film.millis);
            if track == 1 {
                assert_eq!(is_key, unit::is_keyframe(&data));
                assert!(film.pictures.last().map_or(is_key, |before| before.0 < stamp));
                film.pictures.push((stamp, data));
            } else {
                assert_eq!(stamp, 20 * film.packets.len() as u64, "the sound has a hole");
                film.packets.push(data);
            }
        }
        assert_eq!(film.packets.len() as u64, film.millis.div_ceil(20));
        for cue in segment.open(CUES).all(CUE_POINT).map(Children::of) {
            let (stamp, place) = (cue.integer(CUE_TIME), cue.open(CUE_TRACK_POSITIONS));
            let cluster = blocks(segment.0[&place.integer(CUE_CLUSTER_POSITION)].1.clone());
            assert!(cluster.iter().any(|it| (it.0, it.1, it.2) == (place.integer(CUE_TRACK), stamp, true)));
            film.cues.push(stamp);
        }
        film
    }

    pub fn samples(&self) -> Vec<f32> {
        let mut decoder = opus::Decoder::new(48_000, opus::Channels::Mono).unwrap();
        let mut samples = vec![0.0; 960 * self.packets.len()];
        for (packet, frame) in self.packets.iter().zip(samples.chunks_mut(960)) {
            assert_eq!(decoder.decode_float(packet, frame, false).unwrap(), 960);
        }
        samples.split_off(voice::LOOKAHEAD.into())
    }
}

/// Each one's track, stamp, keyframe flag and data.
fn blocks(cluster: Bytes) -> Vec<(u64, u64, bool, Bytes)> {
    let cluster = Children::of(cluster);
    let start = cluster.integer(TIMESTAMP);
    let block = |mut data: Bytes| {
        let (track, stamp) = (data.get_u8() & 127, start.strict_add_signed(data.get_i16().into()));
        (track.into(), stamp, data.get_u8() == 128, data)
    };
    cluster.all(SIMPLE_BLOCK).map(block).collect()
}
