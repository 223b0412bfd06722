//! Turns what is on a screen into pictures, when it has changed.

use std::time::{Duration, Instant};

use crate::edges::device::hardware::convert::{self, Channels, Raster};
use crate::edges::device::hardware::fault::Fault;
use crate::edges::device::hardware::latest::Latest;

/// Each size costs a new stream and a keyframe, so the sizes that a dragged edge passes are left out.
const SETTLE: Duration = Duration::from_millis(300);
const TOO_LARGE: Fault = Fault::Explained("That screen is too large to share. Choose another.");

/// Four bytes a pixel, with no padding.
#[derive(Clone, PartialEq)]
pub(super) struct Shot {
    pub width: u32,
    pub height: u32,
    pub channels: Channels,
    pub pixels: Vec<u8>,
}

impl Shot {
    /// Lays an image over this one at `left` and `top`. Its pixels are ARGB, already multiplied by alpha.
    pub fn overlay(&mut self, (left, top): (i32, i32), width: usize, image: &[u32]) {
        let (columns, pixels) = (0..i64::from(self.width), self.pixels.as_chunks_mut::<4>().0);
        for (y, row) in (i64::from(top)..).zip(image.chunks(width.max(1))) {
            for (x, argb) in (i64::from(left)..).zip(row).filter(|(x, _)| y >= 0 && columns.contains(x)) {
                let Some(pixel) = pixels.get_mut((y * columns.end + x) as usize) else { return };
                let [blue, green, red, alpha] = argb.to_le_bytes();
                let colour = match self.channels {
                    Channels::Bgra => [blue, green, red],
                    Channels::Rgba => [red, green, blue],
                };
                for (under, over) in pixel.iter_mut().zip(colour) {
                    *under = over.saturating_add((u16::from(*under) * u16::from(255 - alpha) / 255) as u8);
                }
            }
        }
    }
}

pub(super) struct Shots {
    latest: Latest,
    last: Option<Shot>,
    /// When `last` was taken, until it is delivered.
    taken_at: Option<Instant>,
    resized_at: Option<Instant>,
}

impl Shots {
    pub fn new(latest: Latest) -> Self {
        Self { latest, last: None, taken_at: None, resized_at: None }
    }

    /// Whether it differs from the last.
    pub fn add(&mut self, shot: Shot, now: Instant) -> bool {
        if shot.width.min(shot.height) < 2 || self.last.as_ref() == Some(&shot) {
            return false;
        }
        if self.last.as_ref().is_some_and(|last| (last.width, last.height) != (shot.width, shot.height)) {
            self.resized_at = Some(now);
        }
        (self.last, self.taken_at) = (Some(shot), Some(now));
        true
    }

    /// Hands on the last shot, if it is new and its size has settled.
    pub fn deliver(&mut self, now: Instant) -> Result<(), Fault> {
        let has_settled = self.resized_at.is_none_or(|at| now - at >= SETTLE);
        if let Some((shot, taken_at)) = self.last.as_ref().zip(self.taken_at.take_if(|_| has_settled)) {
            let Shot { width, height, channels, .. } = *shot;
            let raster = Raster { bytes: &shot.pixels, width, height, stride: 4 * width };
            self.latest.put(convert::from_rgb(raster, channels).ok_or(TOO_LARGE)?, taken_at);
        }
        Ok(())
    }
}

#[cfg(test)]
pub(super) mod tests {
    use std::task::Waker;

    use super::*;

    pub fn grey(width: u32, height: u32) -> Shot {
        Shot { width, height, channels: Channels::Bgra, pixels: vec![100; (4 * width * height) as usize] }
    }

    #[test]
    fn the_pointer_is_blended_in_and_cut_at_the_edge() {
        let mut shot = grey(2, 2);
        shot.overlay((1, -1), 2, &[0x80_80_00_00; 4]);
        assert_eq!(shot.pixels, [[100; 4], [49, 49, 177, 100], [100; 4], [100; 4]].concat());
    }

    #[test]
    fn a_window_whose_edge_is_dragged_gives_its_first_and_last_size_once_each() {
        let (latest, start) = (Latest::default(), Instant::now());
        let mut shots = Shots::new(latest.clone());
        let mut delivered = Vec::new();
        for step in 0..20 {
            let now = start + step * Duration::from_millis(100);
            shots.add(grey(20 + 2 * step.min(8), 10), now);
            shots.deliver(now).unwrap();
            delivered.extend(latest.take(Waker::noop()).map(|captured| (step, captured.picture.width)));
        }
        assert_eq!(delivered, [(0, 20), (11, 36)]);
    }
}
