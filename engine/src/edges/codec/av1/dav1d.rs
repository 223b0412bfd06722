//! The decoder: a safe handle on the dav1d that is built into the binary.
#![allow(unsafe_code)]

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::{io, mem, ptr, slice};

use libdav1d_sys::*;
use tactus_components::{Colour, Matrix, Picture};

use crate::edges::codec::video::{CodecError, VideoDecoder};

/// A temporal unit has one shown frame a layer. More would only be a way to keep a viewer busy.
const MAX_FRAMES: usize = 4;

pub(crate) struct Dav1dDecoder {
    context: *mut Dav1dContext,
}

// SAFETY: dav1d keeps no thread-local state, and every call on the context takes `&mut self`.
unsafe impl Send for Dav1dDecoder {}

impl Dav1dDecoder {
    /// A decoder that refuses frames of more than `max_pixels`.
    pub fn new(max_pixels: u64) -> Result<Self, CodecError> {
        let mut settings = MaybeUninit::uninit();
        // SAFETY: dav1d fills in every field but the reserved bytes, which are zeroed first.
        let mut settings: Dav1dSettings = unsafe {
            ptr::write_bytes(settings.as_mut_ptr(), 0, 1);
            dav1d_default_settings(settings.as_mut_ptr());
            settings.assume_init()
        };
        // Each stream has a thread of its own already.
        (settings.n_threads, settings.max_frame_delay) = (1, 1);
        // Every layer comes out and the last is kept, so dav1d never waits for one that was not sent.
        settings.all_layers = 1;
        settings.frame_size_limit = max_pixels.clamp(1, u32::MAX.into()) as u32;
        settings.logger.callback = None;
        let mut context = ptr::null_mut();
        // SAFETY: both pointers are valid for the call, and dav1d copies the settings.
        check(unsafe { dav1d_open(&mut context, &settings) })?;
        Ok(Self { context })
    }

    fn send(&mut self, unit: &[u8]) -> Result<(), CodecError> {
        // SAFETY: zero is an empty `Dav1dData`. The buffer, when there is one, has `unit.len()`
        // bytes. Unreferencing does nothing if dav1d took the data and frees it otherwise.
        check(unsafe {
            let mut data = mem::zeroed();
            let buffer = dav1d_data_create(&mut data, unit.len());
            if buffer.is_null() {
                DAV1D_ERR_NOMEM
            } else {
                ptr::copy_nonoverlapping(unit.as_ptr(), buffer, unit.len());
                let status = dav1d_send_data(self.context, &mut data);
                dav1d_data_unref(&mut data);
                status
            }
        })
    }

    fn next_frame(&mut self) -> Result<Option<Decoded>, CodecError> {
        // SAFETY: zero is an empty `Dav1dPicture`, which dav1d asks for and can unreference.
        let mut frame = Decoded(unsafe { mem::zeroed() });
        // SAFETY: the context is open.
        match unsafe { dav1d_get_picture(self.context, &mut frame.0) } {
            DAV1D_ERR_AGAIN => Ok(None),
            status => check(status).map(|()| Some(frame)),
        }
    }

    fn highest_layer(&mut self, unit: &[u8]) -> Result<Picture, CodecError> {
        let no_picture = || CodecError::new("a temporal unit holds no picture");
        if unit.is_empty() {
            return Err(no_picture());
        }
        self.send(unit)?;
        let mut highest: Option<Decoded> = None;
        for _ in 0..=MAX_FRAMES {
            match self.next_frame()? {
                Some(frame) => highest = Some(frame),
                None => return highest.ok_or_else(no_picture)?.to_picture(),
            }
        }
        Err(CodecError::new("a temporal unit holds too many frames"))
    }
}

impl VideoDecoder for Dav1dDecoder {
    fn decode(&mut self, unit: &[u8]) -> Result<Picture, CodecError> {
        // SAFETY: the context is open. Flushing forgets every reference, so that nothing damaged is
        // shown before the next keyframe.
        self.highest_layer(unit).inspect_err(|_| unsafe { dav1d_flush(self.context) })
    }
}

impl Drop for Dav1dDecoder {
    fn drop(&mut self) {
        // SAFETY: the context is open and is not used again.
        unsafe { dav1d_close(&mut self.context) };
    }
}

/// A frame that dav1d has handed out.
struct Decoded(Dav1dPicture);

impl Decoded {
    fn to_picture(&self) -> Result<Picture, CodecError> {
        let Dav1dPicture { p: format, data: planes, stride, .. } = &self.0;
        if format.bpc != 8 || format.layout != Dav1dPixelLayout::DAV1D_PIXEL_LAYOUT_I420 {
            return Err(CodecError::new("the video is not 8-bit 4:2:0"));
        }
        let (width, height) = (format.w as usize, format.h as usize);
        let mut data = Vec::with_capacity(width * height + 2 * width.div_ceil(2) * height.div_ceil(2));
        for (index, plane) in planes.iter().enumerate() {
            let (step, stride) = if index == 0 { (1, stride[0]) } else { (2, stride[1]) };
            for row in 0..height.div_ceil(step) as isize {
                // SAFETY: an 8-bit 4:2:0 frame has this many rows of this many bytes in each plane.
                data.extend_from_slice(unsafe {
                    slice::from_raw_parts(plane.cast::<u8>().offset(row * stride), width.div_ceil(step))
                });
            }
        }
        Ok(Picture { width: width as u32, height: height as u32, colour: self.colour(), data })
    }

    fn colour(&self) -> Colour {
        const BT470BG: u32 = Dav1dMatrixCoefficients::DAV1D_MC_BT470BG as u32;
        const BT601: u32 = Dav1dMatrixCoefficients::DAV1D_MC_BT601 as u32;
        let header = self.0.seq_hdr;
        // SAFETY: a frame keeps its sequence header alive. The matrix is read as an integer and no
        // reference to the header is made, since a peer can send values that its enums lack.
        let (matrix, range) =
            unsafe { ((&raw const (*header).mtrx).cast::<u32>().read(), (*header).color_range) };
        let matrix = if matches!(matrix, BT470BG | BT601) { Matrix::Bt601 } else { Matrix::Bt709 };
        Colour { matrix, full_range: range != 0 }
    }
}

impl Drop for Decoded {
    fn drop(&mut self) {
        // SAFETY: the picture is empty or came from dav1d, and is not used again.
        unsafe { dav1d_picture_unref(&mut self.0) };
    }
}

fn check(status: c_int) -> Result<(), CodecError> {
    match status {
        0.. => Ok(()),
        _ => Err(CodecError::new(format!("dav1d: {}", io::Error::from_raw_os_error(-status).kind()))),
    }
}

#[cfg(test)]
mod tests {
    use std::ffi::CStr;

    use super::*;

    #[test]
    fn the_linked_dav1d_is_the_one_that_the_bindings_describe() {
        // SAFETY: dav1d returns a static string.
        let (api, version) = unsafe { (dav1d_version_api(), CStr::from_ptr(dav1d_version())) };
        assert_eq!(api >> 16, 7, "linked dav1d {version:?}");
    }
}
