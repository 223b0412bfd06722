//! Pictures as textures. Each is converted once, with SIMD, however often it is drawn.

use std::sync::Arc;

use eframe::egui::{Color32, ColorImage, Context, TextureFilter, TextureHandle, TextureId, TextureOptions};
use tactus_engine::{Matrix, Picture};
use yuv::{YuvPlanarImage, YuvRange, YuvStandardMatrix};

#[derive(Default)]
pub struct VideoTexture {
    shown: Option<(Arc<Picture>, TextureHandle)>,
    /// Used again for the next picture, once the GPU has its copy.
    pixels: Arc<ColorImage>,
}

impl VideoTexture {
    /// The texture of `picture`, to be drawn `height` pixels high.
    pub fn of(&mut self, ctx: &Context, picture: &Arc<Picture>, height: f32) -> Option<TextureId> {
        if !self.shown.as_ref().is_some_and(|(shown, _)| Arc::ptr_eq(shown, picture)) {
            self.upload(ctx, picture, height)?;
        }
        self.shown.as_ref().map(|(_, texture)| texture.id())
    }

    fn upload(&mut self, ctx: &Context, picture: &Arc<Picture>, height: f32) -> Option<()> {
        let size = [picture.width as usize, picture.height as usize];
        if size[0].max(size[1]) > ctx.input(|input| input.max_texture_side) {
            return None;
        }
        if self.pixels.resolution() != size {
            self.pixels = Arc::new(ColorImage::filled(size, Color32::BLACK));
        }
        to_rgba(picture, Arc::make_mut(&mut self.pixels).as_raw_mut())?;
        // Below half size, plain filtering skips pixels and text shimmers.
        let mipmaps = (picture.height as f32 > 2.0 * height).then_some(TextureFilter::Linear);
        let options = TextureOptions::LINEAR.with_mipmap_mode(mipmaps);
        let pixels = Arc::clone(&self.pixels);
        let texture = match self.shown.take() {
            Some((_, mut texture)) => {
                texture.set(pixels, options);
                texture
            }
            None => ctx.load_texture("video", pixels, options),
        };
        self.shown = Some((Arc::clone(picture), texture));
        Some(())
    }
}

fn to_rgba(picture: &Picture, rgba: &mut [u8]) -> Option<()> {
    let [y_plane, u_plane, v_plane] = picture.planes()?;
    let (Picture { width, height, colour, .. }, (chroma_width, _)) = (picture, picture.chroma_size());
    let planes = YuvPlanarImage {
        y_plane,
        y_stride: *width,
        u_plane,
        u_stride: chroma_width,
        v_plane,
        v_stride: chroma_width,
        width: *width,
        height: *height,
    };
    let range = if colour.full_range { YuvRange::Full } else { YuvRange::Limited };
    let matrix =
        if colour.matrix == Matrix::Bt601 { YuvStandardMatrix::Bt601 } else { YuvStandardMatrix::Bt709 };
    yuv::yuv420_to_rgba(&planes, rgba, width * 4, range, matrix).ok()
}

#[cfg(test)]
mod tests {
    use tactus_engine::Colour;

    use super::*;

    #[test]
    fn one_orange_comes_out_the_same_from_every_matrix_and_range_at_an_odd_size() {
        let orange = [200, 100, 50, 255];
        for (matrix, full_range, samples) in [
            (Matrix::Bt601, true, [124, 86, 182]),
            (Matrix::Bt601, false, [123, 91, 175]),
            (Matrix::Bt709, true, [118, 92, 180]),
            (Matrix::Bt709, false, [117, 96, 174]),
        ] {
            let mut picture = Picture::new(67, 5, Colour { matrix, full_range });
            for (plane, sample) in picture.planes_mut().unwrap().into_iter().zip(samples) {
                plane.fill(sample);
            }
            let mut rgba = vec![0; 67 * 5 * 4];
            to_rgba(&picture, &mut rgba).unwrap();
            let worst = rgba.iter().zip(orange.iter().cycle()).map(|(got, want)| got.abs_diff(*want)).max();
            assert!(worst.unwrap() <= 2, "{matrix:?}, full range {full_range}: {:?}", &rgba[..4]);
        }
    }
}
