//! How libaom is tuned. `docs/media.md` says what each choice was measured against.

use std::ffi::c_int;

use libaom_sys::*;
use tactus_components::{Colour, Effort, EncodeRequest, LayerSpec, MAX_SPATIAL, MAX_TEMPORAL, Matrix};

use crate::edges::codec::video::CodecError;

/// libaom codes no layer whose rate is zero. Any other rate means nothing, with the quantizer given.
const NOMINAL_KILOBITS: c_int = 1000;

/// What only a new sequence can change.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Format {
    largest: (u32, u32),
    pub layers: usize,
    colour: Colour,
    is_screen: bool,
}

impl Format {
    pub fn of(request: &EncodeRequest) -> Result<Self, CodecError> {
        let (layers, largest) = (request.layers.len(), request.largest);
        if !(1..=MAX_SPATIAL).contains(&layers) || request.active == 0 {
            return Err(CodecError::new("there is no layer to code"));
        }
        Ok(Self { largest, layers, colour: request.picture.colour, is_screen: request.is_screen })
    }

    /// Threads shorten the delay but add to the total work, so a small machine gets one.
    pub fn threads(self, cores: usize) -> u32 {
        match cores {
            _ if self.largest.0 * self.largest.1 <= 640 * 480 => 1,
            ..=2 => 1,
            3..=7 => 2,
            _ => 4,
        }
    }

    pub fn configure(self, config: &mut aom_codec_enc_cfg_t, threads: u32) {
        // With these, a picture of another size needs no keyframe.
        (config.g_forced_max_frame_width, config.g_forced_max_frame_height) = self.largest;
        config.g_threads = threads;
        config.g_lag_in_frames = 0;
        config.kf_mode = AOM_KF_DISABLED;
        config.rc_end_usage = AOM_CBR;
        config.rc_target_bitrate = NOMINAL_KILOBITS as u32;
        config.rc_dropframe_thresh = 0;
        (config.rc_min_quantizer, config.rc_max_quantizer) = (0, 63);
    }

    pub fn controls(self, threads: u32, speed: u32) -> Vec<(aome_enc_control_id, u32)> {
        const NEVER: u32 = 3;
        let matrix =
            if self.colour.matrix == Matrix::Bt601 { AOM_CICP_MC_BT_601 } else { AOM_CICP_MC_BT_709 };
        vec![
            (AOME_SET_CPUUSED, speed),
            // Cyclic refresh mends loss that was not repaired, and here all of it is.
            (AV1E_SET_AQ_MODE, 0),
            (AV1E_SET_MATRIX_COEFFICIENTS, matrix),
            (AV1E_SET_COLOR_RANGE, self.colour.full_range.into()),
            (AV1E_SET_TUNE_CONTENT, if self.is_screen { AOM_CONTENT_SCREEN } else { AOM_CONTENT_DEFAULT }),
            (AV1E_SET_ENABLE_PALETTE, self.is_screen.into()),
            // The sequence header fixes this, so it must suit every size.
            (AV1E_SET_SUPERBLOCK_SIZE, AOM_SUPERBLOCK_SIZE_64X64),
            (AV1E_SET_ENABLE_INTRABC, self.is_screen.into()),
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
            (AV1E_SET_ENABLE_TPL_MODEL, 0),
            (AV1E_SET_DELTAQ_MODE, 0),
        ]
    }

    /// The layers for the next frame, which is `height` high and coded from a picture `source` high.
    /// libaom makes a keyframe when their number changes, so it hears of those that are off too.
    pub fn parameters(self, active: u8, height: u32, source: u32, quantizer: u8) -> aom_svc_params_t {
        // libaom counts quantizers in steps of four, and knows a full size only by a factor of 1/1.
        let quantizer = ((c_int::from(quantizer) + 2) / 4).min(63);
        let (num, den) = if height == source { (1, 1) } else { (height as c_int, source as c_int) };
        let is_on = |index: usize| index / MAX_TEMPORAL < usize::from(active);
        aom_svc_params_t {
            number_spatial_layers: self.layers as c_int,
            number_temporal_layers: MAX_TEMPORAL as c_int,
            max_quantizers: [quantizer; _],
            min_quantizers: [quantizer; _],
            scaling_factor_num: [num; _],
            scaling_factor_den: [den; _],
            layer_target_bitrate: std::array::from_fn(|index| {
                c_int::from(is_on(index)) * NOMINAL_KILOBITS * (1 + index % MAX_TEMPORAL) as c_int / 2
            }),
            framerate_factor: std::array::from_fn(|temporal| if temporal == 0 { 2 } else { 1 }),
        }
    }
}

/// Speed 8 is no better than 9. Speed 11 codes in fixed blocks, which a small layer can't bear.
pub(super) const fn speed(request: &EncodeRequest, layer: &LayerSpec) -> u32 {
    match request.effort {
        _ if request.is_screen => 10,
        Effort::Least if layer.width * layer.height > 640 * 360 => 11,
        Effort::Least | Effort::Less => 10,
        Effort::Most => 7,
        _ => 9,
    }
}
