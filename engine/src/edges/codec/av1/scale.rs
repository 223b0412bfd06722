//! Brings a picture to the size that is being coded.

use std::sync::{Arc, Weak};

use fast_image_resize::images::{TypedImage, TypedImageRef};
use fast_image_resize::pixels::U8;
use fast_image_resize::{FilterType, ResizeAlg, ResizeOptions, Resizer};
use tactus_components::Picture;

use crate::edges::codec::video::CodecError;

/// Layer sizes are rounded down by less than this. Cutting those few pixels off keeps text sharp,
/// where resampling would blur all of it.
const ROUNDING: u32 = 8;

#[derive(Default)]
pub(crate) struct Scaler {
    resizer: Resizer,
    scaled: Picture,
    /// What `scaled` was made from.
    source: Weak<Picture>,
}

impl Scaler {
    /// `picture` at the given size. What comes back always has whole planes.
    pub fn fit<'a>(
        &'a mut self,
        picture: &'a Arc<Picture>,
        width: u32,
        height: u32,
    ) -> Result<&'a Picture, CodecError> {
        let malformed = || {
            CodecError::new(format!(
                "{picture:?} has {} bytes, which does not fit its size",
                picture.data.len()
            ))
        };
        let sources = picture.planes().filter(|_| !picture.data.is_empty()).ok_or_else(malformed)?;
        if (picture.width, picture.height) == (width, height) {
            return Ok(picture);
        }
        if (self.scaled.width, self.scaled.height) != (width, height) {
            self.scaled = Picture::new(width, height, picture.colour);
        } else if self.source.ptr_eq(&Arc::downgrade(picture)) {
            return Ok(&self.scaled);
        }
        self.source = Weak::new();
        self.scaled.colour = picture.colour;

        let crops = is_cropped(picture, width, height);
        let sizes = plane_sizes(picture).into_iter().zip(plane_sizes(&self.scaled));
        let targets = self.scaled.planes_mut().ok_or_else(malformed)?;
        for ((source, target), (from, to)) in sources.into_iter().zip(targets).zip(sizes) {
            if crops {
                crop(source, from.0 as usize, target, to.0 as usize);
            } else {
                resample(&mut self.resizer, source, from, target, to).ok_or_else(malformed)?;
            }
        }
        self.source = Arc::downgrade(picture);
        Ok(&self.scaled)
    }
}

/// Whether `picture` is brought to this size by cutting its edges off.
pub(crate) fn is_cropped(picture: &Picture, width: u32, height: u32) -> bool {
    let is_rounded = |from: u32, to: u32| from.checked_sub(to).is_some_and(|spare| spare < ROUNDING);
    is_rounded(picture.width, width) && is_rounded(picture.height, height)
}

pub(super) fn plane_sizes(picture: &Picture) -> [(u32, u32); 3] {
    [(picture.width, picture.height), picture.chroma_size(), picture.chroma_size()]
}

fn crop(source: &[u8], source_width: usize, target: &mut [u8], target_width: usize) {
    for (from, to) in source.chunks_exact(source_width).zip(target.chunks_exact_mut(target_width)) {
        to.copy_from_slice(&from[..target_width]);
    }
}

fn resample(
    resizer: &mut Resizer,
    source: &[u8],
    from: (u32, u32),
    target: &mut [u8],
    to: (u32, u32),
) -> Option<()> {
    let source = TypedImageRef::<U8>::from_buffer(from.0, from.1, source).ok()?;
    let mut target = TypedImage::<U8>::from_buffer(to.0, to.1, target).ok()?;
    let options =
        ResizeOptions::new().resize_alg(ResizeAlg::Convolution(FilterType::Lanczos3)).use_alpha(false);
    resizer.resize_typed(&source, &mut target, &options).ok()
}
