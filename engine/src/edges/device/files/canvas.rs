//! Flat shapes on a picture, drawn a row at a time so that a frame costs little more than a copy.

use std::ops::Range;

use tactus_components::{Colour, Picture};

/// A colour as BT.709 luma and chroma.
#[derive(Clone, Copy)]
pub(super) struct Paint([u8; 3]);

impl Paint {
    /// `hue` is in turns. `strength` and `lightness` run from 0 to 1.
    pub fn new(hue: f32, strength: f32, lightness: f32) -> Self {
        let (red, blue) = (hue * std::f32::consts::TAU).sin_cos();
        Self(
            [16.0 + 219.0 * lightness, 128.0 + 64.0 * strength * blue, 128.0 + 64.0 * strength * red]
                .map(|level| level as u8),
        )
    }
}

#[derive(Clone)]
pub(super) struct Canvas(pub Picture);

impl Canvas {
    pub fn new(width: u32, height: u32) -> Self {
        Self(Picture::new(width, height, Colour::default()))
    }

    /// Whatever lies outside the picture is left out.
    pub fn rectangle(&mut self, across: Range<i32>, down: Range<i32>, paint: Paint) {
        let (width, height) = (self.0.width as usize, self.0.height as usize);
        let clip = |range: Range<i32>, limit: usize| {
            [range.start, range.end].map(|edge| (edge.max(0) as usize).min(limit))
        };
        let ([left, right], [top, bottom]) = (clip(across, width), clip(down, height));
        let Some(planes) = self.0.planes_mut().filter(|_| left < right) else { return };
        for ((plane, level), step) in planes.into_iter().zip(paint.0).zip([1, 2, 2]) {
            for row in top.div_ceil(step)..bottom.div_ceil(step) {
                plane[row * width.div_ceil(step)..][left.div_ceil(step)..right.div_ceil(step)].fill(level);
            }
        }
    }

    pub fn ellipse(&mut self, (x, y): (f32, f32), (half_width, half_height): (f32, f32), paint: Paint) {
        for row in (y - half_height) as i32..=((y + half_height) as i32).min(self.0.height as i32) {
            let reach = half_width * (1.0 - ((row as f32 - y) / half_height).powi(2)).max(0.0).sqrt();
            self.rectangle((x - reach) as i32..(x + reach) as i32, row..row + 1, paint);
        }
    }
}
