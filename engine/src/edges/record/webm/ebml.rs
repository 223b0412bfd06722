//! EBML (RFC 8794), and the elements of Matroska (RFC 9559) that a recording has.

pub const EBML: u32 = 0x1a45_dfa3;
pub const DOC_TYPE: u32 = 0x4282;
pub const DOC_TYPE_VERSION: u32 = 0x4287;
pub const DOC_TYPE_READ_VERSION: u32 = 0x4285;
pub const VOID: u32 = 0xec;
pub const SEGMENT: u32 = 0x1853_8067;

pub const SEEK_HEAD: u32 = 0x114d_9b74;
pub const SEEK: u32 = 0x4dbb;
pub const SEEK_ID: u32 = 0x53ab;
pub const SEEK_POSITION: u32 = 0x53ac;

pub const INFO: u32 = 0x1549_a966;
pub const TIMESTAMP_SCALE: u32 = 0x2a_d7b1;
pub const DURATION: u32 = 0x4489;
pub const MUXING_APP: u32 = 0x4d80;
pub const WRITING_APP: u32 = 0x5741;

pub const TRACKS: u32 = 0x1654_ae6b;
pub const TRACK_ENTRY: u32 = 0xae;
pub const TRACK_NUMBER: u32 = 0xd7;
pub const TRACK_UID: u32 = 0x73c5;
pub const TRACK_TYPE: u32 = 0x83;
pub const FLAG_LACING: u32 = 0x9c;
pub const LANGUAGE: u32 = 0x22_b59c;
pub const DEFAULT_DURATION: u32 = 0x23_e383;
pub const CODEC_ID: u32 = 0x86;
pub const CODEC_PRIVATE: u32 = 0x63a2;
pub const CODEC_DELAY: u32 = 0x56aa;
pub const SEEK_PRE_ROLL: u32 = 0x56bb;
pub const VIDEO: u32 = 0xe0;
pub const PIXEL_WIDTH: u32 = 0xb0;
pub const PIXEL_HEIGHT: u32 = 0xba;
pub const AUDIO: u32 = 0xe1;
pub const SAMPLING_FREQUENCY: u32 = 0xb5;
pub const CHANNELS: u32 = 0x9f;

pub const CUES: u32 = 0x1c53_bb6b;
pub const CUE_POINT: u32 = 0xbb;
pub const CUE_TIME: u32 = 0xb3;
pub const CUE_TRACK_POSITIONS: u32 = 0xb7;
pub const CUE_TRACK: u32 = 0xf7;
pub const CUE_CLUSTER_POSITION: u32 = 0xf1;

pub const CLUSTER: u32 = 0x1f43_b675;
pub const TIMESTAMP: u32 = 0xe7;
pub const SIMPLE_BLOCK: u32 = 0xa3;

pub fn element(id: u32, data: &[u8]) -> Vec<u8> {
    // A size of all ones would mean that it is unknown.
    let width = (data.len() as u64 + 1).ilog2() as usize / 7 + 1;
    [&shortest(id.into()), &size(data.len() as u64, width), data].concat()
}

pub fn parent(id: u32, children: &[Vec<u8>]) -> Vec<u8> {
    element(id, &children.concat())
}

pub fn integer(id: u32, value: u64) -> Vec<u8> {
    element(id, &shortest(value))
}

pub fn float(id: u32, value: f64) -> Vec<u8> {
    element(id, &value.to_be_bytes())
}

/// What comes before an element's data, at the same length whatever `bytes` grows to.
pub fn opening(id: u32, bytes: u64) -> Vec<u8> {
    [shortest(id.into()), size(bytes, 8)].concat()
}

/// Fills up `room` with a void, so that what follows stays in place when `bytes` changes.
pub fn padded(mut bytes: Vec<u8>, room: usize) -> Vec<u8> {
    let spare = room - bytes.len() - opening(VOID, 0).len();
    bytes.extend(opening(VOID, spare as u64));
    bytes.resize(room, 0);
    bytes
}

fn size(bytes: u64, width: usize) -> Vec<u8> {
    (bytes | 1 << (7 * width)).to_be_bytes()[8 - width..].into()
}

fn shortest(value: u64) -> Vec<u8> {
    value.to_be_bytes()[(value | 1).leading_zeros() as usize / 8..].into()
}
