//! Compares the pictures that viewers are shown with those that their senders captured.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use bevy_ecs::prelude::*;
use tactus_components::{MediaKind, Picture, SessionClock, Timestamp};
use tactus_systems::encode::SourcePicture;

use crate::edges::client::video_out::Capture;

/// Four seconds of a camera. A picture that is shown later than that goes without a figure.
const KEPT: usize = 120;

/// An exact copy would have an infinite PSNR.
const MIN_ERROR: f64 = 0.01;

/// Each sender's latest pictures. Modelled ones have no pixels, and are not kept.
#[derive(Default)]
pub(super) struct Originals(BTreeMap<(usize, MediaKind), VecDeque<(Timestamp, Arc<Picture>)>>);

impl Originals {
    pub fn keep(&mut self, sender: usize, world: &mut World) {
        let session = *world.resource::<SessionClock>();
        for capture in world.query::<&Capture>().iter(world) {
            let Some(SourcePicture { picture, taken, .. }) =
                capture.latest.as_ref().filter(|it| !it.picture.data.is_empty())
            else {
                continue;
            };
            let kept = self.0.entry((sender, capture.kind)).or_default();
            if kept.back().is_none_or(|(_, last)| !Arc::ptr_eq(last, picture)) {
                kept.drain(..kept.len().saturating_sub(KEPT));
                kept.push_back((session.stamp(*taken), Arc::clone(picture)));
            }
        }
    }

    /// The luma's peak signal-to-noise ratio, at the original's size.
    pub fn psnr(
        &self,
        sender: usize,
        kind: MediaKind,
        captured: Timestamp,
        shown: &Arc<Picture>,
    ) -> Option<f64> {
        // The session clock may have been corrected by a little between the two stamps.
        let (_, original) = self.0.get(&(sender, kind))?.iter().rfind(|(at, _)| captured.since(*at) >= -2)?;
        Some(10.0 * (255.0 * 255.0 / squared_error(original, shown)?.max(MIN_ERROR)).log10())
    }
}

#[cfg(any(feature = "aom", feature = "rav1e"))]
fn squared_error(original: &Arc<Picture>, shown: &Arc<Picture>) -> Option<f64> {
    use crate::edges::codec::av1::{Scaler, is_cropped};

    let (kept, other) =
        if is_cropped(original, shown.width, shown.height) { (shown, original) } else { (original, shown) };
    let mut scaler = Scaler::default();
    let ([a, ..], [b, ..]) = (kept.planes()?, scaler.fit(other, kept.width, kept.height).ok()?.planes()?);
    let sum: u64 = a.iter().zip(b).map(|(a, b)| u64::from(a.abs_diff(*b)).pow(2)).sum();
    Some(sum as f64 / a.len() as f64)
}

#[cfg(not(any(feature = "aom", feature = "rav1e")))]
fn squared_error(_: &Arc<Picture>, _: &Arc<Picture>) -> Option<f64> {
    None
}

#[cfg(all(test, feature = "aom"))]
mod tests {
    use super::*;

    #[test]
    fn a_picture_is_compared_with_the_one_of_its_time_at_that_ones_size() {
        let flat = |width, height, luma| Picture {
            data: vec![luma; (width * height * 3 / 2) as usize],
            width,
            height,
            ..Picture::default()
        };
        let kept = [(0, 100), (33, 110)].map(|(at, luma)| (Timestamp(at), Arc::new(flat(64, 36, luma))));
        let originals = Originals(BTreeMap::from([((0, MediaKind::Camera), kept.into())]));
        let psnr = |at| {
            originals.psnr(0, MediaKind::Camera, Timestamp(at), &Arc::new(flat(32, 18, 111))).map(f64::round)
        };
        assert_eq!([psnr(0), psnr(33), psnr(u32::MAX - 50)], [Some(27.0), Some(48.0), None]);
    }
}
