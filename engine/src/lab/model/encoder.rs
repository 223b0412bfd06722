//! Encoders that make frames of realistic sizes and with real dependencies, out of no pixels.

use std::collections::VecDeque;
use std::sync::Arc;

use fastrand::Rng;
use tactus_components::{CodedPicture, EncodeRequest, LayerSpec, MAX_SPATIAL, Picture, Timestamp, t0_share};

use tactus_systems::encode::{pixels, quantizer_for};

use super::bitstream::Header;
use crate::edges::codec::video::{CodecError, VideoEncoder};

/// Sizes against a usual frame's.
const KEYFRAME: f64 = 3.6;
const REFRESH: f64 = 2.0;
/// The standard deviation of a frame's size, as a share of it.
const NOISE: f64 = 0.15;
/// Seconds over which rate control makes up for frames that were too large or too small.
const BUFFER: f64 = 0.33;
/// A frame in which nothing changed.
const STILL_BYTES: f64 = 40.0;

/// One layer's rate control.
#[derive(Clone, Copy, Default)]
struct RateControl {
    /// Bytes spent beyond the rate.
    debt: f64,
}

impl RateControl {
    /// The size of a frame that is `weight` times as hard to code as the mean.
    fn spend(&mut self, rate: f64, frame_rate: f64, weight: f64) -> f64 {
        let correction = (1.0 - self.debt / (rate * BUFFER)).clamp(0.5, 1.1);
        let allowance = rate / frame_rate;
        let size = allowance * weight * correction;
        self.debt = (self.debt + size - allowance).clamp(-0.05 * rate, rate * BUFFER / 2.0);
        size
    }
}

/// How an encoder treats keyframes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Keyframes {
    AsAsked,
    Only,
}

/// Like libaom in real time: every layer that is asked for, with no delay.
pub(super) struct Layered {
    random: Rng,
    keyframes: Keyframes,
    picture: u32,
    /// The last T0 picture of each layer, or 0.
    references: [u32; MAX_SPATIAL],
    controls: [RateControl; MAX_SPATIAL],
    last_source: Option<Arc<Picture>>,
}

impl Layered {
    pub fn new(seed: u64, keyframes: Keyframes) -> Self {
        let mut random = Rng::with_seed(seed);
        let picture = random.u32(1..1 << 31);
        let references = [0; MAX_SPATIAL];
        Self { random, keyframes, picture, references, controls: Default::default(), last_source: None }
    }

    fn code(&mut self, request: &EncodeRequest, layers: &[LayerSpec]) -> CodedPicture {
        let restart_from = match self.keyframes {
            Keyframes::AsAsked if self.references[0] != 0 => request.restart_from,
            Keyframes::AsAsked | Keyframes::Only => Some(0),
        };
        let temporal = if restart_from.is_some() { 0 } else { request.temporal };
        let is_still = self.last_source.as_ref().is_some_and(|last| Arc::ptr_eq(last, &request.picture));
        self.last_source = Some(request.picture.clone());
        self.picture += 1;

        // The sum of three even draws is close to a normal one.
        let noise = 1.0 + NOISE * 2.0 * (self.random.f64() + self.random.f64() + self.random.f64() - 1.5);
        let period = f64::from(request.temporal_period.max(1));
        let t0_share = t0_share(request.temporal_period);
        let usual = noise * period * if temporal == 0 { t0_share } else { (1.0 - t0_share) / (period - 1.0) };
        let frame_rate = f64::from(request.frame_rate).max(1.0);
        let mut rate_below = 0.0;
        let frames = (0..).zip(layers).map(|(spatial, layer)| {
            let index = usize::from(spatial);
            let restarts = restart_from.is_some_and(|from| spatial >= from);
            let rate = layer.rate.as_bps() as f64 / 8.0;
            let target = (rate - std::mem::replace(&mut rate_below, rate)).max(STILL_BYTES);
            let weight = match restart_from {
                // An encoder that makes nothing else fits its keyframes to the rate.
                _ if self.keyframes == Keyframes::Only => noise,
                Some(0) => KEYFRAME * noise,
                _ if restarts => REFRESH * noise,
                _ if is_still => STILL_BYTES * frame_rate / target,
                _ => usual,
            };
            let size = self.controls[index].spend(target, frame_rate, weight);
            let previous = if restarts { 0 } else { self.references[index].max(1) };
            if temporal == 0 {
                self.references[index] = self.picture;
            }
            let (picture, width, height) = (self.picture, layer.width as u16, layer.height as u16);
            Header { picture, previous, spatial, temporal, width, height }.frame(size as usize)
        });
        let mut coded = CodedPicture::new(request.captured, frames);
        self.controls[layers.len()..].fill(RateControl::default());
        let quantizer = |layer: &LayerSpec| {
            if is_still { 0 } else { quantizer_for(pixels(layer), layer.rate.as_bps() as f64 / frame_rate) }
        };
        coded.quantizers = layers.iter().map(quantizer).collect();
        (coded.temporal, coded.restart_from) = (temporal, restart_from);
        coded
    }
}

impl VideoEncoder for Layered {
    fn encode(&mut self, request: &EncodeRequest) -> Result<Option<CodedPicture>, CodecError> {
        Ok(Some(self.code(request, active_layers(request)?)))
    }
}

fn active_layers(request: &EncodeRequest) -> Result<&[LayerSpec], CodecError> {
    let layers = request.layers.get(..request.active.into()).filter(|layers| !layers.is_empty());
    layers.ok_or_else(|| {
        CodecError::new(format!("{} layers of {} were asked for", request.active, request.layers.len()))
    })
}

/// Like rav1e: one layer, pictures held back, and a keyframe for every change of size or rate.
pub(super) struct Single {
    coder: Layered,
    /// What it is coding at, and since when.
    setting: Option<(LayerSpec, Timestamp)>,
    held: VecDeque<CodedPicture>,
}

impl Single {
    const HELD_BACK: usize = 4;
    /// A new rate is taken up when it is past this ratio to the old, after so many milliseconds.
    const FALL: (f64, i32) = (0.75, 1000);
    const RISE: (f64, i32) = (1.4, 5000);

    pub fn new(coder: Layered) -> Self {
        Self { coder, setting: None, held: VecDeque::new() }
    }

    fn serves(&self, wanted: LayerSpec, request: &EncodeRequest) -> Option<LayerSpec> {
        let (layer, since) = self.setting?;
        let change = wanted.rate.as_bps() as f64 / layer.rate.as_bps() as f64;
        let age = request.captured.since(since);
        let is_stale =
            (change < Self::FALL.0 && age >= Self::FALL.1) || (change > Self::RISE.0 && age >= Self::RISE.1);
        let needs_keyframe =
            request.restart_from.is_some() && self.held.iter().all(|it| it.restart_from.is_none());
        (wanted.height == layer.height && !is_stale && !needs_keyframe).then_some(layer)
    }
}

impl VideoEncoder for Single {
    fn is_layered(&self) -> bool {
        false
    }

    fn encode(&mut self, request: &EncodeRequest) -> Result<Option<CodedPicture>, CodecError> {
        let wanted = active_layers(request)?.last().copied().unwrap_or_default();
        let kept = self.serves(wanted, request);
        if kept.is_none() {
            self.setting = Some((wanted, request.captured));
            self.coder.controls = Default::default();
        }
        let restart_from = kept.is_none().then_some(0);
        let mut flat = request.clone();
        (flat.temporal, flat.temporal_period, flat.restart_from) = (0, 1, restart_from);
        self.held.push_back(self.coder.code(&flat, &[kept.unwrap_or(wanted)]));
        Ok(if self.held.len() > Self::HELD_BACK { self.held.pop_front() } else { None })
    }
}

#[cfg(test)]
mod tests {
    use tactus_components::Bitrate;

    use super::super::Faults;
    use super::super::bitstream::ModelDecoder;
    use super::*;
    use crate::edges::codec::video::VideoDecoder;

    /// Ten seconds of a camera, with a refresh of the upper layers at picture 100.
    fn clip(mut encoder: impl VideoEncoder) -> Vec<CodedPicture> {
        let layer = |(height, kbps)| LayerSpec::new(height * 16 / 9, height, Bitrate::kbps(kbps));
        let request = |number: u32| {
            let layers = [(180, 110), (360, 400), (720, 1650)].map(layer).into();
            let mut request = EncodeRequest::new(Arc::default(), Timestamp(number * 33), layers);
            (request.temporal, request.temporal_period) = ((number % 2) as u8, 2);
            request.restart_from = (number == 100).then_some(1);
            request
        };
        (0..300).filter_map(|number| encoder.encode(&request(number)).unwrap()).collect()
    }

    fn size(picture: &CodedPicture) -> f64 {
        picture.frames.concat().len() as f64
    }

    #[test]
    fn sizes_meet_the_rate_with_large_keyframes_and_t0_over_t1() {
        let clip = clip(Layered::new(1, Keyframes::AsAsked));
        let total: f64 = clip.iter().map(size).sum();
        let t1: f64 = clip.iter().filter(|picture| picture.temporal == 1).map(size).sum();
        assert!((1620.0..1680.0).contains(&(total * 8.0 / 10_000.0)), "{total}");
        assert!((0.32..0.38).contains(&(t1 / total)));
        assert!((2.5..5.0).contains(&(size(&clip[0]) * 300.0 / total)));
        assert!((1.3..2.8).contains(&(size(&clip[100]) * 300.0 / total)));
    }

    #[test]
    fn the_decoder_takes_exactly_the_subsets_that_are_whole() {
        let clip = clip(Layered::new(1, Keyframes::AsAsked));
        let play = |layers: fn(usize) -> std::ops::Range<usize>| {
            let faults = Faults::default();
            let mut decoder = ModelDecoder::new(faults.clone());
            let units =
                clip.iter().enumerate().map(|(number, picture)| picture.frames[layers(number)].concat());
            let heights: Result<Vec<_>, _> = units
                .filter(|unit| !unit.is_empty())
                .map(|unit| decoder.decode(&unit).map(|it| it.height))
                .collect();
            assert_eq!(faults.take().len(), usize::from(heights.is_err()));
            heights.ok().and_then(|heights| heights.last().copied())
        };
        assert_eq!(play(|_| 0..3), Some(720));
        assert_eq!(play(|number| if number % 2 == 0 { 0..2 } else { 0..0 }), Some(360));
        assert_eq!(play(|number| if number < 100 { 0..1 } else { 0..3 }), Some(720));
        assert_eq!(play(|number| if number < 102 { 0..1 } else { 0..3 }), None);
        assert_eq!(play(|number| if number == 50 { 0..0 } else { 0..3 }), None);
        assert_eq!(play(|number| if number == 51 { 1..3 } else { 0..3 }), None);
    }

    #[test]
    fn the_single_layer_encoder_holds_pictures_back_and_refreshes_with_keyframes() {
        let clip = clip(Single::new(Layered::new(1, Keyframes::AsAsked)));
        assert_eq!(clip.len(), 296);
        assert!(clip.iter().all(|picture| picture.frames.len() == 1 && picture.temporal == 0));
        assert_eq!(clip.iter().filter(|picture| picture.restart_from == Some(0)).count(), 2);
    }
}
