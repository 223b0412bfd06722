//! Turns what cameras and screens deliver into 4:2:0 pictures. A damaged frame gives `None`.

use tactus_components::{Colour, Matrix, Picture};
use yuv::{
    BufferStoreMut, YuvConversionMode, YuvPackedImage, YuvPlanarImageMut, YuvRange, YuvStandardMatrix,
};
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

/// Bounds the memory that a wrong header can claim. An 8K screen fits.
pub(super) const LONGEST_SIDE: u32 = 8192;

/// What red, green and blue are converted to.
const FROM_RGB: Colour = Colour { matrix: Matrix::Bt709, full_range: false };

/// Rows of pixels in a device's memory.
#[derive(Clone, Copy)]
pub(super) struct Raster<'a> {
    pub bytes: &'a [u8],
    pub width: u32,
    pub height: u32,
    /// Bytes from one row to the next, padding included.
    pub stride: u32,
}

impl<'a> Raster<'a> {
    /// An odd last row or column has no chroma of its own, and is left out.
    fn blank_picture(&self, colour: Colour) -> Option<Picture> {
        let fits = |side| (2..=LONGEST_SIDE).contains(&side);
        (fits(self.width) && fits(self.height))
            .then(|| Picture::new(self.width & !1, self.height & !1, colour))
    }

    fn rows(&self, first: u32, count: u32) -> Option<&'a [u8]> {
        let stride = self.stride as usize;
        self.bytes.get(first as usize * stride..)?.get(..count as usize * stride)
    }
}

pub(super) fn from_yuyv(raster: Raster, colour: Colour) -> Option<Picture> {
    let mut picture = raster.blank_picture(colour)?;
    let Picture { width, height, .. } = picture;
    let packed = YuvPackedImage { yuy: raster.rows(0, height)?, yuy_stride: raster.stride, width, height };
    yuv::yuyv422_to_yuv420(&mut planar(&mut picture)?, &packed).ok()?;
    Some(picture)
}

pub(super) fn from_nv12(raster: Raster, colour: Colour) -> Option<Picture> {
    let mut picture = raster.blank_picture(colour).filter(|picture| picture.width <= raster.stride)?;
    let (width, stride) = (picture.width as usize, raster.stride as usize);
    let luma = raster.rows(0, picture.height)?.chunks_exact(stride);
    let chroma = raster.rows(raster.height, picture.height / 2)?.chunks_exact(stride);
    let [y, u, v] = picture.planes_mut()?;
    for (y, row) in y.chunks_exact_mut(width).zip(luma) {
        y.copy_from_slice(&row[..width]);
    }
    for ((u, v), row) in u.chunks_exact_mut(width / 2).zip(v.chunks_exact_mut(width / 2)).zip(chroma) {
        for ((u, v), pair) in u.iter_mut().zip(v).zip(row.as_chunks().0) {
            [*u, *v] = *pair;
        }
    }
    Some(picture)
}

/// The order of a pixel's bytes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Channels {
    Rgba,
    #[cfg_attr(not(target_os = "linux"), allow(dead_code))]
    Bgra,
}

pub(super) fn from_rgb(raster: Raster, channels: Channels) -> Option<Picture> {
    let convert = match channels {
        Channels::Rgba => yuv::rgba_to_yuv420,
        Channels::Bgra => yuv::bgra_to_yuv420,
    };
    let mut picture = raster.blank_picture(FROM_RGB)?;
    let rows = raster.rows(0, picture.height)?;
    let (range, matrix) = (YuvRange::Limited, YuvStandardMatrix::Bt709);
    convert(&mut planar(&mut picture)?, rows, raster.stride, range, matrix, YuvConversionMode::Balanced)
        .ok()?;
    Some(picture)
}

fn planar(picture: &mut Picture) -> Option<YuvPlanarImageMut<'_, u8>> {
    let Picture { width, height, .. } = *picture;
    let [y_plane, u_plane, v_plane] = picture.planes_mut()?.map(BufferStoreMut::Borrowed);
    let (y_stride, u_stride, v_stride) = (width, width / 2, width / 2);
    Some(YuvPlanarImageMut { y_plane, y_stride, u_plane, u_stride, v_plane, v_stride, width, height })
}

/// Decodes one camera's MJPEG frames.
#[derive(Default)]
pub(super) struct Mjpeg {
    /// This camera ends its frames with a marker, so one without it was cut short. Some never do.
    marks_ends: bool,
    jpeg: Vec<u8>,
    rgba: Vec<u8>,
}

impl Mjpeg {
    const START: &[u8] = b"\xff\xd8";
    const END: &[u8] = b"\xff\xd9";
    /// Most cameras leave out the Huffman tables. This segment has the decoder supply the standard ones.
    const AVI_SEGMENT: &[u8] = b"\xff\xe0\x00\x08AVI1\0\0";

    pub fn decode(&mut self, frame: &[u8]) -> Option<Picture> {
        let body = frame.strip_prefix(Self::START)?;
        let has_end = body.windows(2).any(|pair| pair == Self::END);
        if self.marks_ends && !has_end {
            return None;
        }
        self.marks_ends = has_end;
        self.jpeg.clear();
        for part in [Self::START, Self::AVI_SEGMENT, body] {
            self.jpeg.extend_from_slice(part);
        }

        let options = DecoderOptions::default()
            .set_strict_mode(false)
            .set_max_width(LONGEST_SIDE as usize)
            .set_max_height(LONGEST_SIDE as usize)
            .jpeg_set_out_colorspace(ColorSpace::RGBA);
        let mut decoder = JpegDecoder::new_with_options(ZCursor::new(&self.jpeg), options);
        decoder.decode_headers().ok()?;
        self.rgba.resize(decoder.output_buffer_size()?, 0);
        decoder.decode_into(&mut self.rgba).ok()?;
        let (width, height) = decoder.info().map(|info| (u32::from(info.width), u32::from(info.height)))?;
        from_rgb(Raster { bytes: &self.rgba, width, height, stride: 4 * width }, Channels::Rgba)
    }
}

#[cfg(test)]
mod tests;
