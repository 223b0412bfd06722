//! Chooses among a camera's formats, and reads frames in the one chosen.

use std::cmp::Reverse;

use nokhwa::utils::{CameraFormat, FrameFormat};
use tactus_components::{Colour, Picture};

use crate::edges::device::hardware::convert::{self, Mjpeg, Raster};

/// The cheapest to convert comes first.
pub(super) const ENCODINGS: [FrameFormat; 3] = [FrameFormat::NV12, FrameFormat::YUYV, FrameFormat::MJPEG];

/// The top layer of a camera's stream.
pub(super) const WIDTH: u32 = 1920;
pub(super) const HEIGHT: u32 = 1080;
pub(super) const FPS: u32 = 30;
/// From this rate motion looks smooth, and size matters more than further pictures.
const SMOOTH_FPS: u32 = 24;

/// With fewer cores, decoding MJPEG larger than 720p would leave too little time to code it.
const CORES_FOR_LARGE_MJPEG: usize = 4;

/// Smooth motion first, then as much of 1080p as there is, then the least work to get it.
pub(super) fn best_first(mut offered: Vec<CameraFormat>, cores: usize) -> Vec<CameraFormat> {
    let cost = |format: &CameraFormat| ENCODINGS.iter().position(|encoding| *encoding == format.format());
    offered.retain(|format| cost(format).is_some());
    offered.sort_by_key(|format| {
        let (width, height, fps) = (format.width(), format.height(), format.frame_rate());
        let is_costly = format.format() == FrameFormat::MJPEG && cores < CORES_FOR_LARGE_MJPEG;
        let (long, short) = if is_costly { (1280, 720) } else { (WIDTH, HEIGHT) };
        let useful_pixels = width.max(height).min(long) * width.min(height).min(short);
        let benefit = (fps.min(SMOOTH_FPS), useful_pixels, fps.min(FPS));
        (Reverse(benefit), u64::from(width) * u64::from(height), fps, cost(format))
    });
    offered.dedup();
    offered
}

/// How a camera's frames lie in memory.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub encoding: FrameFormat,
    pub width: u32,
    pub height: u32,
    /// Bytes from one row to the next, where the driver tells.
    pub stride: Option<u32>,
    pub colour: Colour,
}

impl Layout {
    /// What USB cameras deliver unless they say otherwise, at every size.
    #[cfg(any(test, not(target_os = "linux")))]
    pub fn usual(format: CameraFormat) -> Self {
        let colour = Colour { matrix: tactus_components::Matrix::Bt601, full_range: false };
        Self {
            encoding: format.format(),
            width: format.width(),
            height: format.height(),
            stride: None,
            colour,
        }
    }

    pub fn picture(&self, bytes: &[u8], mjpeg: &mut Mjpeg) -> Option<Picture> {
        let Self { width, height, .. } = *self;
        let raster = |rows: u32, row_bytes: u32| {
            // Untold padding shows as a frame that divides into longer rows.
            let length = u32::try_from(bytes.len()).ok()?;
            let implied =
                length.checked_div(rows).filter(|stride| stride * rows == length && *stride > row_bytes);
            Some(Raster { bytes, width, height, stride: self.stride.or(implied).unwrap_or(row_bytes) })
        };
        match self.encoding {
            FrameFormat::MJPEG => mjpeg.decode(bytes),
            FrameFormat::YUYV => convert::from_yuyv(raster(height, 2 * width)?, self.colour),
            FrameFormat::NV12 => convert::from_nv12(raster(height + height.div_ceil(2), width)?, self.colour),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use FrameFormat::{GRAY, MJPEG, NV12, YUYV};

    use super::*;

    /// The first format must win, in either order of listing.
    #[track_caller]
    fn assert_first_wins(offered: &[(u32, u32, FrameFormat, u32)]) {
        let formats: Vec<_> = offered
            .iter()
            .map(|&(w, h, encoding, fps)| CameraFormat::new_from(w, h, encoding, fps))
            .collect();
        assert_eq!(best_first(formats.clone(), 4)[0], formats[0]);
        assert_eq!(best_first(formats.iter().rev().copied().collect(), 4)[0], formats[0]);
    }

    #[test]
    fn a_usb2_webcam_gives_mjpeg_as_large_as_the_machine_can_take() {
        let offered =
            [(1920, 1080, MJPEG, 30), (1280, 720, MJPEG, 30), (1280, 720, YUYV, 10), (640, 480, YUYV, 30)];
        assert_first_wins(&offered);
        let offered = offered.map(|(w, h, encoding, fps)| CameraFormat::new_from(w, h, encoding, fps));
        assert_eq!(best_first(offered.into(), 2)[0], offered[1]);
    }

    #[test]
    fn among_equals_the_least_work_wins() {
        assert_first_wins(&[
            (1280, 720, NV12, 30),
            (1280, 720, YUYV, 30),
            (1280, 720, MJPEG, 30),
            (1280, 720, NV12, 60),
        ]);
        assert_first_wins(&[(1920, 1080, MJPEG, 30), (3840, 2160, NV12, 30), (960, 540, NV12, 30)]);
    }

    #[test]
    fn smooth_motion_comes_before_size() {
        assert_first_wins(&[(640, 480, YUYV, 30), (1280, 720, YUYV, 10), (320, 240, YUYV, 60)]);
        assert_first_wins(&[(1280, 720, YUYV, 25), (640, 480, YUYV, 30)]);
    }

    #[test]
    fn any_usable_format_beats_an_unusable_one() {
        assert_first_wins(&[(160, 120, YUYV, 5), (1280, 720, GRAY, 30)]);
    }

    #[test]
    fn padding_that_the_driver_does_not_tell_is_found() {
        let frame = [[50, 100, 50, 200].repeat(2), vec![0; 8]].concat().repeat(2);
        let picture =
            Layout::usual(CameraFormat::new_from(4, 2, YUYV, 30)).picture(&frame, &mut Mjpeg::default());
        assert_eq!(picture.unwrap().data, [50, 50, 50, 50, 50, 50, 50, 50, 100, 100, 200, 200]);
    }
}
