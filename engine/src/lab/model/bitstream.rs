//! The model's coded frames, which say what they were predicted from, and their strict decoder.

use bytes::{Buf, BufMut, Bytes};
use tactus_components::{MAX_SPATIAL, Picture};

use super::faults::Faults;
use crate::edges::codec::video::{CodecError, VideoDecoder};

/// The start of each frame. The rest of it is zeros.
#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    /// Never 0, and different in each encoder.
    pub picture: u32,
    /// The T0 picture of the same layer that it is predicted from, or 0 for none.
    pub previous: u32,
    /// Above 0, it is also predicted from the layer below.
    pub spatial: u8,
    pub temporal: u8,
    pub width: u16,
    pub height: u16,
}

impl Header {
    const SIZE: usize = 18;

    pub fn frame(self, size: usize) -> Bytes {
        let size = size.max(Self::SIZE);
        let mut frame = Vec::with_capacity(size);
        frame.put_u32(size as u32);
        frame.put_u32(self.picture);
        frame.put_u32(self.previous);
        frame.put_slice(&[self.spatial, self.temporal]);
        frame.put_u16(self.width);
        frame.put_u16(self.height);
        frame.resize(size, 0);
        frame.into()
    }

    fn take(unit: &mut &[u8]) -> Option<Self> {
        let size = u32::from_be_bytes(*unit.first_chunk()?) as usize;
        let mut fields = unit.split_off(..size)?.get(4..Self::SIZE)?;
        let header = Self {
            picture: fields.get_u32(),
            previous: fields.get_u32(),
            spatial: fields.get_u8(),
            temporal: fields.get_u8(),
            width: fields.get_u16(),
            height: fields.get_u16(),
        };
        (usize::from(header.spatial) < MAX_SPATIAL).then_some(header)
    }
}

/// Where a real decoder might show a damaged picture, this one fails the run.
pub(super) struct ModelDecoder {
    /// The last T0 picture of each layer.
    references: [u32; MAX_SPATIAL],
    faults: Faults,
}

impl ModelDecoder {
    pub fn new(faults: Faults) -> Self {
        Self { references: [0; MAX_SPATIAL], faults }
    }

    fn follow(&mut self, mut unit: &[u8]) -> Result<Header, String> {
        let mut below: Option<Header> = None;
        while !unit.is_empty() {
            let frame = Header::take(&mut unit).ok_or("a frame that is cut short or damaged")?;
            let Header { picture, previous, spatial, temporal, .. } = frame;
            if below.map_or((picture, 0), |below| (below.picture, below.spatial + 1)) != (picture, spatial) {
                return Err(format!("an S{spatial} T{temporal} frame without the layer below it"));
            }
            let references = &mut self.references[usize::from(spatial)..];
            if previous == 0 {
                references.fill(0);
            } else if references[0] != previous {
                return Err(format!("an S{spatial} T{temporal} frame without the T0 frame before it"));
            }
            if temporal == 0 {
                references[0] = picture;
            }
            below = Some(frame);
        }
        below.ok_or_else(|| "a picture with no frames".into())
    }
}

impl VideoDecoder for ModelDecoder {
    fn decode(&mut self, unit: &[u8]) -> Result<Picture, CodecError> {
        let top = self.follow(unit).map_err(|what| {
            self.references = [0; MAX_SPATIAL];
            self.faults.report(format!("a decoder was given {what}"));
            CodecError::new(what)
        })?;
        Ok(Picture { width: top.width.into(), height: top.height.into(), ..Picture::default() })
    }
}
