//! The sizes that a fitted layer may have, and the bits that each needs.

use smallvec::SmallVec;
use tactus_components::{Bitrate, LayerSpec, MediaKind};

/// The short sides of a camera's layers. Each has about twice the pixels of the one before.
const CAMERA_SIDES: [u32; 8] = [90, 136, 180, 270, 360, 540, 720, 1080];

/// A screen is only ever halved, which keeps its text legible for longest.
const SCREEN_HALVINGS: u32 = 3;
const MIN_SCREEN_SIDE: u32 = 120;

const HD_PIXELS: f64 = 1280.0 * 720.0;

/// At one quantizer, the bits of a picture grow with this power of its pixels.
pub const SIZE_EXPONENT: f64 = 0.75;

/// A rise of this much in AV1's quantizer index saves a factor of e.
pub const QUANTIZER_PER_E: f64 = 47.0;

/// Handheld footage takes these bits for a 720p picture at this quantizer index, and has this much
/// detail. Any coarser, and 540p looks better.
const HD_BITS: f64 = 13_500.0;
const HD_QUANTIZER: f64 = 120.0;
const USUAL_DETAIL: f64 = 0.75;

/// The smaller a picture, the more it loses by being scaled down again. So it bears a quantizer
/// that is this much coarser for each factor of e in its pixels, up to the second figure.
const TOLERANCE_PER_E: f64 = 55.0;
const MAX_TOLERANCE: f64 = 95.0;

/// Fine detail loses more by being scaled down too: it is worth this power of itself in bits.
const DETAIL_EXPONENT: f64 = 0.75;

/// More than this for a 720p camera, or a 1080p screen, is hard to see in any content.
const FULL_RATE: Bitrate = Bitrate::kbps(2500);

/// In one picture of this layer.
pub fn pixels(layer: &LayerSpec) -> u64 {
    u64::from(layer.width) * u64::from(layer.height)
}

/// The sizes for a stream whose largest is `top`, smallest first. Their rates are [`full_rate`]s.
pub fn sizes(kind: MediaKind, top: LayerSpec) -> SmallVec<[LayerSpec; 9]> {
    let short = top.width.min(top.height).max(1);
    let sides: SmallVec<[u32; 8]> = if kind == MediaKind::Screen {
        (1..=SCREEN_HALVINGS).rev().map(|n| short >> n).filter(|side| *side >= MIN_SCREEN_SIDE).collect()
    } else {
        // A size within a tenth of the largest would save too little to be worth its scaling.
        CAMERA_SIDES.into_iter().filter(|side| side + side / 10 < short).collect()
    };
    let scaled = |length: u32, side: u32| (u64::from(length) * u64::from(side) / u64::from(short)) as u32;
    let even = |length: u32| length.saturating_add(length % 2);
    let size = |side: u32| {
        let size = LayerSpec::new(even(scaled(top.width, side)), even(scaled(top.height, side)), top.rate);
        size.at(full_rate(kind, pixels(&size)))
    };
    sides.into_iter().chain([short]).map(size).collect()
}

/// The most payload rate that a picture of this many pixels is given.
pub fn full_rate(kind: MediaKind, pixels: u64) -> Bitrate {
    let usual = if kind == MediaKind::Screen { 1920.0 * 1080.0 } else { HD_PIXELS };
    FULL_RATE * (pixels as f64 / usual).powf(SIZE_EXPONENT)
}

/// What handheld footage takes for a picture of this size, at [`HD_QUANTIZER`].
fn usual_bits(pixels: u64) -> f64 {
    HD_BITS * (pixels as f64 / HD_PIXELS).powf(SIZE_EXPONENT)
}

/// The bits of a picture under which the next smaller size looks better, at a complexity of 1.
pub fn bits_needed(pixels: u64) -> f64 {
    let tolerance = (TOLERANCE_PER_E * (HD_PIXELS / pixels as f64).ln()).clamp(0.0, MAX_TOLERANCE);
    usual_bits(pixels) * (-tolerance / QUANTIZER_PER_E).exp()
}

/// How many times [`bits_needed`] this content needs, from what one picture took. `detail` is the
/// mean difference between neighbouring samples of its source, where that is known.
pub fn complexity(pixels: u64, bits: f64, quantizer: u8, detail: f64) -> f64 {
    let hardness =
        bits / usual_bits(pixels) * ((f64::from(quantizer) - HD_QUANTIZER) / QUANTIZER_PER_E).exp();
    hardness / (detail / USUAL_DETAIL).max(1.0).powf(DETAIL_EXPONENT)
}

/// The quantizer index at which a picture of complexity 1 takes `bits`.
pub fn quantizer_for(pixels: u64, bits: f64) -> u8 {
    (HD_QUANTIZER - QUANTIZER_PER_E * (bits / usual_bits(pixels)).ln()) as u8
}
