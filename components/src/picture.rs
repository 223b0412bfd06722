//! Uncoded pictures.

use std::fmt;

/// How luma and chroma map to red, green and blue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Matrix {
    /// Standard definition's, and most webcams'.
    Bt601,
    /// High definition's.
    #[default]
    Bt709,
}

/// How a picture's samples are to be read as colours.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Colour {
    /// From YUV to RGB.
    pub matrix: Matrix,
    /// Samples span 0 to 255, and not the usual 16 to 235.
    pub full_range: bool,
}

/// An 8-bit 4:2:0 picture.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Picture {
    /// In pixels.
    pub width: u32,
    /// In pixels.
    pub height: u32,
    /// How to read the samples.
    pub colour: Colour,
    /// The Y, U and V planes one after another, with no padding. Chroma sizes round up. The lab's
    /// modelled pictures have a size and no data.
    pub data: Vec<u8>,
}

impl Picture {
    /// A mid-grey picture.
    pub fn new(width: u32, height: u32, colour: Colour) -> Self {
        let mut picture = Self { width, height, colour, data: Vec::new() };
        let (luma, chroma) = picture.plane_lengths();
        picture.data = vec![128; luma + 2 * chroma];
        picture
    }

    /// The width and height of the U and V planes.
    pub const fn chroma_size(&self) -> (u32, u32) {
        (self.width.div_ceil(2), self.height.div_ceil(2))
    }

    /// The Y, U and V planes, or `None` if `data` does not have the length that the size implies.
    pub fn planes(&self) -> Option<[&[u8]; 3]> {
        let (luma, chroma) = self.plane_lengths();
        let (y, rest) = self.data.split_at_checked(luma)?;
        let (u, v) = rest.split_at_checked(chroma)?;
        (v.len() == chroma).then_some([y, u, v])
    }

    /// As [`Self::planes`].
    pub fn planes_mut(&mut self) -> Option<[&mut [u8]; 3]> {
        let (luma, chroma) = self.plane_lengths();
        let (y, rest) = self.data.split_at_mut_checked(luma)?;
        let (u, v) = rest.split_at_mut_checked(chroma)?;
        (v.len() == chroma).then_some([y, u, v])
    }

    fn plane_lengths(&self) -> (usize, usize) {
        let (chroma_width, chroma_height) = self.chroma_size();
        (self.width as usize * self.height as usize, chroma_width as usize * chroma_height as usize)
    }
}

impl fmt::Debug for Picture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Picture({}x{}, {:?})", self.width, self.height, self.colour)
    }
}
