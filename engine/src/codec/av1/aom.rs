//! The layered encoder: libaom in its realtime mode, told which slots each frame reads and writes.
//!
//! Slot `s` holds the last T0 frame of spatial layer `s`. Slot `3 + s` holds that layer's T1 frame
//! just long enough for the layer above to be predicted from it.

use std::ffi::c_int;
use std::num::NonZero;
use std::thread;

use libaom_sys::*;
use smallvec::SmallVec;
use tactus_components::{Bitrate, Colour, MAX_SPATIAL, MAX_TEMPORAL, Matrix, Picture};

use super::aom_context::{Context, TIME_BASE};
use super::scale::Scaler;
use crate::codec::video::{CodecError, CodedPicture, EncodeRequest, VideoEncoder};

/// libaom's fastest setting. Speed 10 takes about a third longer.
const SPEED: u32 = 11;
/// Finer steps than this spend bits on nothing that can be seen.
const MIN_QUANTIZER: u32 = 6;
/// The coarsest there is. Frames are never dropped, so this is the only way to meet a low rate.
const MAX_QUANTIZER: u32 = 63;
/// Left to itself libaom makes a camera's keyframe far under its target, and takes half a second
/// to work its way up from there. A screen's can be large at any quantizer, so it has no such limit.
const MAX_KEYFRAME_QUANTIZER: u32 = 48;
/// How far, in milliseconds at the target rate, the output may run ahead of the target. More
/// would steady the quality and put that much more in the network's queue.
const BUFFER_MILLIS: u32 = 300;
/// A keyframe's target as a percentage of a usual frame.
const KEYFRAME_PERCENT: u32 = 600;
/// T0's share of a layer's rate when every first, second and third picture is T0. The last is a
/// screen's, where detail that a T0 frame adds lasts and whatever a T1 frame adds is lost.
const T0_SHARES: [f64; 3] = [1.0, 0.6, 0.8];

/// Places in a frame's list of seven references.
const LAST: usize = 0;
const GOLDEN: usize = 3;
const SPARE: usize = 6;

#[derive(Default)]
pub(crate) struct AomEncoder {
    scaler: Scaler,
    sequence: Option<Sequence>,
}

impl VideoEncoder for AomEncoder {
    fn encode(&mut self, request: &EncodeRequest) -> Result<Option<CodedPicture>, CodecError> {
        let format = Format::of(request)?;
        let picture = self.scaler.fit(&request.picture, format.width, format.height)?;
        // After an error the sequence is gone, so the next picture is a keyframe.
        let mut sequence = match self.sequence.take().filter(|sequence| sequence.format == format) {
            Some(sequence) => sequence,
            None => Sequence::start(format, Rates::of(request, true))?,
        };
        let coded = sequence.code(picture, request)?;
        self.sequence = Some(sequence);
        Ok(Some(coded))
    }
}

/// What only a keyframe can change.
#[derive(Clone, Copy, PartialEq)]
struct Format {
    width: u32,
    height: u32,
    layers: usize,
    colour: Colour,
    is_screen: bool,
}

impl Format {
    fn of(request: &EncodeRequest) -> Result<Self, CodecError> {
        let layers = request.layers.len();
        let top = request.layers.last().filter(|_| layers <= MAX_SPATIAL && request.active > 0);
        let top = top.ok_or_else(|| CodecError("there is no layer to code".into()))?;
        let (colour, is_screen) = (request.picture.colour, request.is_screen);
        Ok(Self { width: top.width, height: top.height, layers, colour, is_screen })
    }
}

/// What any picture can change.
#[derive(Clone, Copy, PartialEq)]
struct Rates {
    /// Each spatial layer's own rate in kbit/s. Zero turns it off.
    kilobits: [c_int; MAX_SPATIAL],
    temporal_period: u8,
    max_quantizer: u32,
}

impl Rates {
    fn of(request: &EncodeRequest, is_keyframe: bool) -> Self {
        let (mut kilobits, mut below) = ([0; MAX_SPATIAL], Bitrate::ZERO);
        for (own, layer) in kilobits.iter_mut().zip(&request.layers).take(request.active.into()) {
            *own = ((layer.rate - below).as_bps() / 1000).clamp(2, 100_000) as c_int;
            below = layer.rate;
        }
        let max_quantizer =
            if is_keyframe && !request.is_screen { MAX_KEYFRAME_QUANTIZER } else { MAX_QUANTIZER };
        Self { kilobits, temporal_period: request.temporal_period.max(1), max_quantizer }
    }

    /// libaom makes a keyframe when the number of layers changes, so it always hears of them all.
    fn parameters(self, layers: usize) -> aom_svc_params_t {
        let mut parameters = aom_svc_params_t {
            number_spatial_layers: layers as c_int,
            number_temporal_layers: MAX_TEMPORAL as c_int,
            max_quantizers: [self.max_quantizer as c_int; _],
            min_quantizers: [MIN_QUANTIZER as c_int; _],
            scaling_factor_num: [1; _],
            scaling_factor_den: [1; _],
            layer_target_bitrate: [0; _],
            framerate_factor: [1; _],
        };
        parameters.framerate_factor[0] = self.temporal_period.into();
        let t0_share = T0_SHARES[usize::from(self.temporal_period).min(T0_SHARES.len()) - 1];
        for (spatial, kilobits) in self.kilobits.into_iter().enumerate().take(layers) {
            parameters.scaling_factor_den[spatial] = 1 << (layers - 1 - spatial);
            parameters.layer_target_bitrate[spatial * MAX_TEMPORAL] =
                (f64::from(kilobits) * t0_share) as c_int;
            parameters.layer_target_bitrate[spatial * MAX_TEMPORAL + 1] = kilobits;
        }
        parameters
    }
}

/// A running encoder.
struct Sequence {
    context: Context,
    format: Format,
    rates: Rates,
    /// How many spatial layers the last picture had.
    active: u8,
    /// When the next picture starts, in [`TIME_BASE`].
    elapsed: i64,
}

impl Sequence {
    fn start(format: Format, rates: Rates) -> Result<Self, CodecError> {
        let threads = threads_for(format);
        let mut context = Context::new(format.width, format.height, |config| {
            config.g_threads = threads;
            config.g_lag_in_frames = 0;
            config.kf_mode = AOM_KF_DISABLED;
            config.rc_end_usage = AOM_CBR;
            config.rc_target_bitrate = rates.kilobits.iter().sum::<c_int>() as u32;
            config.rc_dropframe_thresh = 0;
            (config.rc_min_quantizer, config.rc_max_quantizer) = (MIN_QUANTIZER, MAX_QUANTIZER);
            (config.rc_undershoot_pct, config.rc_overshoot_pct) = (100, 10);
            (config.rc_buf_initial_sz, config.rc_buf_optimal_sz) = (BUFFER_MILLIS, BUFFER_MILLIS);
            config.rc_buf_sz = BUFFER_MILLIS * 3 / 2;
        })?;
        #[allow(unsafe_code)]
        // SAFETY: every control in the list takes an integer.
        unsafe { context.set(&controls(format, threads)) }?;
        context.set_layers(rates.parameters(format.layers))?;
        Ok(Self { context, format, rates, active: 0, elapsed: 0 })
    }

    fn code(&mut self, picture: &Picture, request: &EncodeRequest) -> Result<CodedPicture, CodecError> {
        let active = request.active.min(self.format.layers as u8);
        // A layer that was off has no past of its own to be predicted from.
        let resumed = (active > self.active).then_some(self.active);
        let restart_from =
            request.restart_from.into_iter().chain(resumed).min().filter(|from| *from < active);
        let temporal = if restart_from.is_some() { 0 } else { request.temporal.min(1) };
        let duration = ((TIME_BASE as f32 / request.frame_rate) as u32).clamp(TIME_BASE / 120, TIME_BASE);
        let rates = Rates::of(request, restart_from == Some(0));
        if rates != self.rates {
            self.context.set_layers(rates.parameters(self.format.layers))?;
            self.rates = rates;
        }

        // libaom counts a picture when it sees the top layer, so layers that are off get a call too.
        let mut frames = SmallVec::new();
        for spatial in 0..self.format.layers as u8 {
            let restarts = restart_from.is_some_and(|from| spatial >= from);
            let flags = match (restarts, spatial) {
                (false, _) => 0,
                (true, 0) => AOM_EFLAG_FORCE_KF,
                // Or else the header would take its size from a slot that a new viewer lacks.
                (true, _) => AOM_EFLAG_ERROR_RESILIENT,
            };
            let layer =
                aom_svc_layer_id_t { spatial_layer_id: spatial.into(), temporal_layer_id: temporal.into() };
            self.context.set_frame(layer, slots(spatial, temporal, restarts, spatial + 1 >= active))?;
            let frame = self.context.encode(picture, self.elapsed, duration, flags)?;
            if frame.is_empty() == (spatial < active) {
                return Err(CodecError(format!("libaom ignored the rate of layer {spatial}")));
            }
            frames.extend((spatial < active).then(|| frame.into()));
        }
        self.active = active;
        self.elapsed += i64::from(duration);
        Ok(CodedPicture { captured: request.captured, temporal, restart_from, frames })
    }
}

/// The slots that a frame reads and writes.
///
/// libaom writes only a slot that the header also names, and a viewer may hold an older frame
/// there. That is harmless: nothing is predicted from it, and whatever the viewer holds has a
/// legal size, being either of the same layer or the keyframe, which fills every slot.
fn slots(spatial: u8, temporal: u8, restarts: bool, is_top: bool) -> aom_svc_ref_frame_config_t {
    let slot_of = |spatial: u8| c_int::from(spatial + temporal * MAX_SPATIAL as u8);
    let below = spatial.checked_sub(1).map(slot_of);
    let last = below.filter(|_| restarts).unwrap_or(spatial.into());

    let mut slots = aom_svc_ref_frame_config_t { reference: [0; _], ref_idx: [last; _], refresh: [0; _] };
    // The layer below must never be the reference `LAST`. libaom's shortcuts for screens could then
    // rule out every way to code a block, and it would write one that cannot be read.
    slots.reference[LAST] = (!restarts || below.is_none()).into();
    if let Some(below) = below {
        (slots.reference[GOLDEN], slots.ref_idx[GOLDEN]) = (1, below);
    }
    if temporal == 0 || !is_top {
        slots.ref_idx[SPARE] = slot_of(spatial);
        slots.refresh[slot_of(spatial) as usize] = 1;
    }
    slots
}

/// Threads shorten the delay but add to the total work, so a small machine gets one.
fn threads_for(format: Format) -> u32 {
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    match cores {
        _ if format.width * format.height <= 640 * 480 => 1,
        ..=2 => 1,
        3..=7 => 2,
        _ => 4,
    }
}

fn controls(format: Format, threads: u32) -> Vec<(aome_enc_control_id, u32)> {
    const CYCLIC_REFRESH: u32 = 3;
    const NEVER: u32 = 3;
    let matrix = if format.colour.matrix == Matrix::Bt601 { AOM_CICP_MC_BT_601 } else { AOM_CICP_MC_BT_709 };
    vec![
        (AOME_SET_CPUUSED, SPEED),
        (AOME_SET_MAX_INTRA_BITRATE_PCT, KEYFRAME_PERCENT),
        (AV1E_SET_AQ_MODE, CYCLIC_REFRESH),
        (AV1E_SET_MATRIX_COEFFICIENTS, matrix),
        (AV1E_SET_COLOR_RANGE, format.colour.full_range.into()),
        (AV1E_SET_TUNE_CONTENT, if format.is_screen { AOM_CONTENT_SCREEN } else { AOM_CONTENT_DEFAULT }),
        (AV1E_SET_ENABLE_PALETTE, format.is_screen.into()),
        (AV1E_SET_ROW_MT, (threads > 1).into()),
        (AV1E_SET_TILE_COLUMNS, threads.ilog2()),
        // With order hints a frame would depend on slots that it is not predicted from.
        (AV1E_SET_ENABLE_ORDER_HINT, 0),
        // libaom can signal a warp for a block that is predicted from the layer below. AV1 has no
        // such syntax for a scaled reference, so no decoder could read the rest of that frame.
        (AV1E_SET_ENABLE_WARPED_MOTION, 0),
        // These cost more time than a call can spare.
        (AV1E_SET_ENABLE_OBMC, 0),
        (AV1E_SET_ENABLE_GLOBAL_MOTION, 0),
        (AV1E_SET_ENABLE_RESTORATION, 0),
        (AV1E_SET_COEFF_COST_UPD_FREQ, NEVER),
        (AV1E_SET_MODE_COST_UPD_FREQ, NEVER),
        (AV1E_SET_MV_COST_UPD_FREQ, NEVER),
        (AV1E_SET_ENABLE_INTRABC, 0),
        (AV1E_SET_ENABLE_TPL_MODEL, 0),
        (AV1E_SET_DELTAQ_MODE, 0),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_restarted_layer_reads_only_the_layer_below_and_never_as_last() {
        let slots = slots(2, 0, true, true);
        assert_eq!(slots.reference, [0, 0, 0, 1, 0, 0, 0]);
        assert_eq!(slots.ref_idx, [1, 1, 1, 1, 1, 1, 2]);
        assert_eq!(slots.refresh, [0, 0, 1, 0, 0, 0, 0, 0]);
    }
}
