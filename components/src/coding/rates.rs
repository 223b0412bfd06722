//! Frame rates, and what a layer takes of a link beyond its payload.

use crate::{Bitrate, LayerId, MediaKind, MediaPacket, PACKET_OVERHEAD, PACKET_ROOM};

/// Header and encryption on each frame.
const FRAME_OVERHEAD: usize = MediaPacket::VIDEO_HEADER + 20;

/// The share of a full packet that is payload.
const PAYLOAD_SHARE: f64 =
    (PACKET_ROOM - MediaPacket::VIDEO_HEADER) as f64 / (PACKET_ROOM + PACKET_OVERHEAD) as f64;

/// Pictures a second at T1.
pub const fn frame_rate(kind: MediaKind) -> f32 {
    if matches!(kind, MediaKind::Screen) { 15.0 } else { 30.0 }
}

/// Pictures from one T0 to the next.
pub const fn temporal_period(kind: MediaKind) -> u8 {
    if matches!(kind, MediaKind::Screen) { 3 } else { 2 }
}

/// T0's usual share of a layer's rate.
pub const fn t0_share(temporal_period: u8) -> f64 {
    match temporal_period {
        ..=1 => 1.0,
        2 => 0.65,
        3.. => 0.5,
    }
}

/// Pictures a second with the temporal layers up to `temporal`.
pub fn frame_rate_at(kind: MediaKind, temporal: u8) -> f32 {
    if temporal == 0 { frame_rate(kind) / f32::from(temporal_period(kind)) } else { frame_rate(kind) }
}

fn overhead(kind: MediaKind, layer: LayerId) -> Bitrate {
    let per_picture = PACKET_OVERHEAD / 2 + FRAME_OVERHEAD * usize::from(layer.spatial + 1);
    Bitrate::bps((per_picture as f32 * 8.0 * frame_rate_at(kind, layer.temporal)) as u64)
}

/// What `layer` takes of a link when it is coded at `payload`.
pub fn wire_rate(payload: Bitrate, kind: MediaKind, layer: LayerId) -> Bitrate {
    payload * (1.0 / PAYLOAD_SHARE) + overhead(kind, layer)
}

/// The payload rate at which `layer` takes `wire` of a link.
pub fn payload_rate(wire: Bitrate, kind: MediaKind, layer: LayerId) -> Bitrate {
    (wire - overhead(kind, layer)) * PAYLOAD_SHARE
}
