//! The ladder of layers that a stream declares.

use tactus_components::{
    Bitrate, Ladder, LayerId, LayerSpec, LayerSpecs, MAX_SPATIAL, MediaKind, VideoLimits,
};

use super::{full_rate, pixels};

/// Pixels, and the usual kbit/s for a layer of that size with all below it.
const CAMERA_RATES: &[(f64, f64)] =
    &[(320.0 * 180.0, 110.0), (640.0 * 360.0, 400.0), (1280.0 * 720.0, 1650.0)];
const SCREEN_RATES: &[(f64, f64)] = &[(960.0 * 540.0, 400.0), (1920.0 * 1080.0, 1500.0)];

/// Below this an encoder makes nothing worth seeing, however small the picture.
pub const MIN_RATE: Bitrate = Bitrate::kbps(40);

/// The smallest side that the encoders take.
pub const MIN_SIDE: u32 = 16;

/// The least short side of the lower of two fitted layers.
const MIN_FITTED_SIDE: u32 = 120;

/// What a stream declares for a source: the usual ladder, or else as much as `limits` allow, up to
/// 1080p for a camera and 4K for a screen.
pub fn ladder_for(kind: MediaKind, width: u32, height: u32, limits: Option<VideoLimits>) -> Ladder {
    let Some(limits) = limits else {
        let layers = layers_for(kind, width, height);
        return Ladder::new(kind, max_rate(&layers), layers);
    };
    let largest = if kind == MediaKind::Screen { 2160 } else { 1080 };
    let ladders = [2160, 1440, 1080, 720, 540, 360, 180].into_iter().filter(|side| *side <= largest);
    let mut ladders = ladders.map(|side| layers_within(kind, width, height, side, true));
    let is_allowed = |layers: &LayerSpecs| layers.iter().all(|layer| pixels(layer) <= limits.pixels);
    let mut layers = ladders.find(is_allowed).unwrap_or_else(|| layers_for(kind, width, height));
    let full = layers.last().map_or(MIN_RATE, |top| full_rate(kind, pixels(top)).max(top.rate));
    let max_rate = full.min(limits.rate);
    layers.iter_mut().for_each(|layer| layer.rate = layer.rate.min(max_rate));
    Ladder::new(kind, max_rate, layers)
}

/// The usual ladder for a source: up to 720p for a camera and 1080p for a screen.
pub fn layers_for(kind: MediaKind, width: u32, height: u32) -> LayerSpecs {
    layers_within(kind, width, height, if kind == MediaKind::Screen { 1080 } else { 720 }, false)
}

/// The layers that fit a source, and a 16:9 picture `max_short` high. Its shape is kept and it is
/// never scaled up, unless it is too small to code at all. With `is_fitted` even a small one gets
/// a second layer, without which a slow viewer could not be served beside a fast one.
fn layers_within(kind: MediaKind, width: u32, height: u32, max_short: u32, is_fitted: bool) -> LayerSpecs {
    let (rates, min_short) =
        if kind == MediaKind::Screen { (SCREEN_RATES, 360) } else { (CAMERA_RATES, 120) };
    let (max_long, max_short) = (f64::from(max_short * 16 / 9), f64::from(max_short));
    let (long, short) = (f64::from(width.max(height).max(1)), f64::from(width.min(height).max(1)));
    let scale = (max_long / long).min(max_short / short).min(1.0);
    let halvings = (1..MAX_SPATIAL as u32)
        .take_while(|n| {
            (short * scale).round() as u32 >> n
                >= if is_fitted && *n == 1 { MIN_FITTED_SIDE } else { min_short }
        })
        .count() as u32;
    // Every layer's sides are even, for the sake of the chroma planes.
    let step = 2 << halvings;
    let fit = |side: u32| ((f64::from(side) * scale).round() as u32 / step * step).max(MIN_SIDE);
    let sizes = (0..=halvings).rev().map(|n| (fit(width) >> n, fit(height) >> n));
    sizes.map(|(width, height)| LayerSpec::new(width, height, usual_rate(rates, width * height))).collect()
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
    fn a_source_is_declared_at_its_own_size_within_the_relays_limits() {
        let declared = |kind, width, height, kbps, pixels| {
            let ladder =
                ladder_for(kind, width, height, Some(VideoLimits { rate: Bitrate::kbps(kbps), pixels }));
            assert!(ladder.layers.iter().all(|layer| layer.rate <= ladder.max_rate));
            (ladder.layers.iter().map(|it| it.height).collect::<Vec<_>>(), ladder.max_rate.as_bps() / 1000)
        };
        assert_eq!(declared(MediaKind::Camera, 1920, 1080, 8000, u64::MAX), (vec![270, 540, 1080], 4592));
        assert_eq!(declared(MediaKind::Screen, 3840, 2160, 8000, u64::MAX), (vec![540, 1080, 2160], 7071));
        assert_eq!(declared(MediaKind::Camera, 1920, 1080, 1500, 1280 * 720), (vec![180, 360, 720], 1500));
    }
}
