//! The sizes and rates of a stream's layers.

use smallvec::SmallVec;
use tactus_components::{
    Bitrate, LayerId, LayerSpec, MAX_SPATIAL, MediaKind, MediaPacket, PACKET_OVERHEAD, PACKET_ROOM,
};

/// Pixels, and the usual kbit/s for a layer of that size with all below it.
const CAMERA_RATES: &[(f64, f64)] =
    &[(320.0 * 180.0, 110.0), (640.0 * 360.0, 400.0), (1280.0 * 720.0, 1650.0)];
const SCREEN_RATES: &[(f64, f64)] = &[(960.0 * 540.0, 400.0), (1920.0 * 1080.0, 1500.0)];

/// Below this an encoder makes nothing worth seeing, however small the picture.
const MIN_RATE: Bitrate = Bitrate::kbps(40);

/// The smallest side that the encoders take.
const MIN_SIDE: u32 = 16;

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

pub fn frame_rate_at(kind: MediaKind, temporal: u8) -> f32 {
    if temporal == 0 { frame_rate(kind) / f32::from(temporal_period(kind)) } else { frame_rate(kind) }
}

/// The layers that fit a source, smallest first. Its shape is kept and it is never scaled up,
/// unless it is too small to code at all.
pub fn layers_for(kind: MediaKind, width: u32, height: u32) -> SmallVec<[LayerSpec; MAX_SPATIAL]> {
    let (rates, max_long, max_short, min_short) = if kind == MediaKind::Screen {
        (SCREEN_RATES, 1920.0, 1080.0, 360)
    } else {
        (CAMERA_RATES, 1280.0, 720.0, 120)
    };
    let (long, short) = (f64::from(width.max(height).max(1)), f64::from(width.min(height).max(1)));
    let scale = (max_long / long).min(max_short / short).min(1.0);
    let halvings = (1..rates.len() as u32)
        .take_while(|n| (short * scale).round() as u32 >> n >= min_short)
        .count() as u32;
    // Every layer's sides are even, for the sake of the chroma planes.
    let step = 2 << halvings;
    let fit = |side: u32| ((f64::from(side) * scale).round() as u32 / step * step).max(MIN_SIDE);
    let sizes = (0..=halvings).rev().map(|n| (fit(width) >> n, fit(height) >> n));
    sizes
        .map(|(width, height)| LayerSpec { width, height, rate: usual_rate(rates, width * height) })
        .collect()
}

fn usual_rate(rates: &[(f64, f64)], pixels: u32) -> Bitrate {
    let distance = |(size, _): &&(f64, f64)| (size / f64::from(pixels)).ln().abs();
    let nearest = rates.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
    nearest.map_or(MIN_RATE, |(size, kbps)| {
        Bitrate::bps((kbps * 1000.0 * f64::from(pixels) / size) as u64).max(MIN_RATE)
    })
}

/// The least payload rate at which `layer` looks better than the one below would.
pub fn floor(layers: &[LayerSpec], kind: MediaKind, layer: LayerId) -> Bitrate {
    let usual = layers.get(usize::from(layer.spatial)).map_or(MIN_RATE, |spec| spec.rate);
    let share = match (kind, layer.spatial, layer.temporal) {
        (MediaKind::Screen, 0, 0) => 0.12,
        (_, 0, 0) => 0.36,
        (_, _, 0) => 0.42,
        _ => 0.55,
    };
    usual * share
}

/// The most payload rate that spatial layer `spatial` is given when it is the top one. Below the
/// last layer it stretches until the next would fit, so that no capacity in between goes unused.
pub fn ceiling(layers: &[LayerSpec], kind: MediaKind, spatial: u8) -> Bitrate {
    let usual = layers.get(usize::from(spatial)).map_or(MIN_RATE, |spec| spec.rate);
    let has_next = usize::from(spatial) + 1 < layers.len();
    if has_next { usual.max(floor(layers, kind, LayerId::new(spatial + 1, 1)) * 1.3) } else { usual }
}

/// What a stream with these layers declares.
pub fn max_rate(layers: &[LayerSpec]) -> Bitrate {
    layers.last().map_or(MIN_RATE, |top| top.rate)
}

fn overhead(kind: MediaKind, layer: LayerId) -> Bitrate {
    let per_picture = PACKET_OVERHEAD / 2 + FRAME_OVERHEAD * usize::from(layer.spatial + 1);
    Bitrate::bps((per_picture as f32 * 8.0 * frame_rate_at(kind, layer.temporal)) as u64)
}

/// What `layer` takes of a link when it is coded at `payload`.
pub fn wire_rate(payload: Bitrate, kind: MediaKind, layer: LayerId) -> Bitrate {
    payload * (1.0 / PAYLOAD_SHARE) + overhead(kind, layer)
}

/// The layers with the rates to code them at, so that `top` fits a wire rate of `budget`. Those
/// below keep their usual rate for the viewers who depend on them, as far as that leaves enough.
pub fn layer_rates(
    layers: &[LayerSpec],
    kind: MediaKind,
    top: LayerId,
    budget: Bitrate,
) -> SmallVec<[LayerSpec; MAX_SPATIAL]> {
    let payload = (budget - overhead(kind, top)) * PAYLOAD_SHARE;
    let mut rate = payload.min(ceiling(layers, kind, top.spatial)).max(MIN_RATE * 0.75);
    let mut rated: SmallVec<[LayerSpec; MAX_SPATIAL]> = layers.into();
    for (spatial, layer) in rated.iter_mut().enumerate().rev() {
        if spatial < usize::from(top.spatial) {
            rate = layer.rate.min(rate * 0.45);
        }
        layer.rate = rate;
    }
    rated
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn described(kind: MediaKind, width: u32, height: u32) -> Vec<(u32, u32, u64)> {
        layers_for(kind, width, height)
            .iter()
            .map(|it| (it.width, it.height, it.rate.as_bps() / 1000))
            .collect()
    }

    #[test]
    fn common_sources_get_the_layers_that_fit() {
        let hd = [(320, 180, 110), (640, 360, 400), (1280, 720, 1650)];
        assert_eq!(described(MediaKind::Camera, 1280, 720), hd);
        assert_eq!(described(MediaKind::Camera, 3840, 2160), hd);
        assert_eq!(described(MediaKind::Camera, 640, 360), hd[..2]);
        assert_eq!(
            described(MediaKind::Camera, 1080, 1920),
            hd.map(|(width, height, rate)| (height, width, rate))
        );
        assert_eq!(described(MediaKind::Screen, 2560, 1440), [(960, 540, 400), (1920, 1080, 1500)]);
    }

    proptest! {
        #[test]
        fn any_source_gets_even_layers_that_double(width in 0..10_000u32, height in 0..10_000u32) {
            let layers = layers_for(MediaKind::Camera, width, height);
            let top = layers.last().unwrap();
            prop_assert!(top.width <= width.max(MIN_SIDE) && top.height <= height.max(MIN_SIDE));
            prop_assert!(layers.iter().all(|it| it.width % 2 == 0 && it.height % 2 == 0 && it.width.min(it.height) >= MIN_SIDE));
            prop_assert!(layers.windows(2).all(|it| it[1].width == 2 * it[0].width && it[1].rate >= it[0].rate));
        }
    }

    #[test]
    fn the_top_layer_takes_the_budget_and_the_others_keep_their_rates() {
        let layers = layers_for(MediaKind::Camera, 1280, 720);
        let rated = layer_rates(&layers, MediaKind::Camera, LayerId::TOP, Bitrate::kbps(1200));
        assert_eq!(rated[..2], layers[..2]);
        let wire = wire_rate(rated[2].rate, MediaKind::Camera, LayerId::TOP);
        assert!((1_199_000..=1_200_000).contains(&wire.as_bps()));
    }
}
