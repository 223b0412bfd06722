//! A safe handle on a libaom encoder.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_int};
use std::{mem, ptr, slice};

use libaom_sys::*;
use tactus_components::Picture;

use crate::edges::codec::video::CodecError;

/// Ticks a second of the encoder's timestamps.
pub(super) const TIME_BASE: u32 = 90_000;

pub(super) struct Context {
    /// Boxed so that its address stays the same.
    raw: Box<aom_codec_ctx_t>,
    config: Box<aom_codec_enc_cfg_t>,
}

// SAFETY: libaom keeps no thread-local state, and every call on the context takes `&mut self`.
unsafe impl Send for Context {}

impl Context {
    /// Starts an encoder from libaom's realtime defaults, as changed by `configure`.
    pub fn new(
        width: u32,
        height: u32,
        configure: impl FnOnce(&mut aom_codec_enc_cfg_t),
    ) -> Result<Self, CodecError> {
        // SAFETY: both are C structs of integers and pointers, for which zero is a valid value.
        let (mut config, mut raw) = unsafe { (Box::new(mem::zeroed()), Box::new(mem::zeroed())) };
        // SAFETY: the interface is static and `config` is writable.
        check(unsafe { aom_codec_enc_config_default(aom_codec_av1_cx(), &mut *config, AOM_USAGE_REALTIME) })?;
        configure(&mut config);
        (config.g_w, config.g_h) = (width, height);
        config.g_timebase = aom_rational { num: 1, den: TIME_BASE as c_int };
        let version = AOM_ENCODER_ABI_VERSION as c_int;
        // SAFETY: libaom copies `config`, and frees what it allocated if it fails.
        check(unsafe { aom_codec_enc_init_ver(&mut *raw, aom_codec_av1_cx(), &*config, 0, version) })?;
        Ok(Self { raw, config })
    }

    /// Sets the size of the pictures to come.
    pub fn resize(&mut self, width: u32, height: u32) -> Result<(), CodecError> {
        if (width, height) == (self.config.g_w, self.config.g_h) {
            return Ok(());
        }
        let config = aom_codec_enc_cfg_t { g_w: width, g_h: height, ..*self.config };
        // SAFETY: libaom checks `config` and copies it.
        check(unsafe { aom_codec_enc_config_set(&mut *self.raw, &config) })?;
        *self.config = config;
        Ok(())
    }

    /// Applies each control with its value.
    ///
    /// # Safety
    /// Each must be a control that takes an integer.
    pub unsafe fn set(&mut self, controls: &[(aome_enc_control_id, u32)]) -> Result<(), CodecError> {
        controls.iter().try_for_each(|&(control, value)| {
            // SAFETY: the caller vouches for the argument's type.
            check(unsafe { aom_codec_control(&mut *self.raw, control as c_int, value as c_int) })
        })
    }

    pub fn set_layers(&mut self, mut layers: aom_svc_params_t) -> Result<(), CodecError> {
        // SAFETY: this control takes a pointer to this type and only reads it during the call.
        check(unsafe { aom_codec_control(&mut *self.raw, AV1E_SET_SVC_PARAMS as c_int, &raw mut layers) })
    }

    /// Says which layer the next frame belongs to, and which slots it reads and writes.
    pub fn set_frame(
        &mut self,
        mut layer: aom_svc_layer_id_t,
        mut slots: aom_svc_ref_frame_config_t,
    ) -> Result<(), CodecError> {
        let raw = &raw mut *self.raw;
        // SAFETY: each control takes a pointer to the type given and only reads it during the call.
        unsafe {
            check(aom_codec_control(raw, AV1E_SET_SVC_LAYER_ID as c_int, &raw mut layer))?;
            check(aom_codec_control(raw, AV1E_SET_SVC_REF_FRAME_CONFIG as c_int, &raw mut slots))
        }
    }

    /// Codes one frame. The result is empty for a layer that has no bitrate.
    pub fn encode(
        &mut self,
        picture: &Picture,
        start: i64,
        duration: u32,
        flags: u32,
    ) -> Result<Vec<u8>, CodecError> {
        let (width, height) = (self.config.g_w, self.config.g_h);
        let is_even = width % 2 == 0 && height % 2 == 0;
        if !is_even || (picture.width, picture.height) != (width, height) || picture.planes().is_none() {
            return Err(CodecError::new(format!("libaom cannot code {picture:?} at {width}x{height}")));
        }
        // SAFETY: the picture has three whole planes of this even size with no padding, which is
        // the layout that `aom_img_wrap` assumes. libaom copies them and does not write to them.
        check(unsafe {
            let mut image = mem::zeroed();
            let image = aom_img_wrap(
                &mut image,
                AOM_IMG_FMT_I420,
                width,
                height,
                1,
                picture.data.as_ptr().cast_mut(),
            );
            if image.is_null() {
                AOM_CODEC_INVALID_PARAM
            } else {
                aom_codec_encode(
                    &mut *self.raw,
                    image,
                    start,
                    duration.into(),
                    flags as aom_enc_frame_flags_t,
                )
            }
        })?;

        let (mut frame, mut cursor) = (Vec::new(), ptr::null());
        // SAFETY: a packet stays valid until the next call on the context.
        while let Some(packet) = unsafe { aom_codec_get_cx_data(&mut *self.raw, &mut cursor).as_ref() } {
            if packet.kind == AOM_CODEC_CX_FRAME_PKT {
                // SAFETY: `kind` says that the union holds a frame, whose buffer has `sz` bytes.
                frame.extend(unsafe {
                    slice::from_raw_parts(packet.data.frame.buf.cast::<u8>(), packet.data.frame.sz)
                });
            }
        }
        Ok(frame)
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // SAFETY: the context was initialised in `new` and is not used again.
        unsafe { aom_codec_destroy(&mut *self.raw) };
    }
}

fn check(status: aom_codec_err_t) -> Result<(), CodecError> {
    if status == AOM_CODEC_OK {
        return Ok(());
    }
    // SAFETY: libaom returns a static string for every status.
    let cause = unsafe { CStr::from_ptr(aom_codec_err_to_string(status)) };
    Err(CodecError::new(format!("libaom: {}", cause.to_string_lossy())))
}
