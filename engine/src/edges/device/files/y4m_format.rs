//! What a Y4M header says, and how its frames become 8-bit 4:2:0.
//!
//! The `y4m` crate is not used: it refuses 4:1:1, alpha and more than 12 bits, and it can't seek,
//! which looping a clip needs.

use tactus_components::{Colour, Matrix, Picture};

/// 8K. A frame of more would be a damaged header sooner than a video.
const MAX_PIXELS: u64 = 8192 * 4320;
const MAX_SIDE: u32 = 16_384;
const MAX_FRAME_RATE: f64 = 1000.0;
/// What players assume when a header gives none.
const USUAL_FRAME_RATE: f64 = 25.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Format {
    width: u32,
    height: u32,
    pub frame_rate: f64,
    colour: Colour,
    sampling: Sampling,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Sampling {
    /// Luma samples across and down for each chroma sample. Grey video has none.
    chroma: Option<(u32, u32)>,
    bits: u32,
    has_alpha: bool,
}

impl Sampling {
    const PLAIN: Self = Self { chroma: Some((2, 2)), bits: 8, has_alpha: false };

    fn parse(name: &str) -> Option<Self> {
        let layouts = [
            ("420", Some((2, 2))),
            ("422", Some((2, 1))),
            ("444", Some((1, 1))),
            ("411", Some((4, 1))),
            ("mono", None),
        ];
        let (chroma, rest) =
            layouts.into_iter().find_map(|(prefix, chroma)| Some((chroma, name.strip_prefix(prefix)?)))?;
        let bits = match rest {
            "" | "jpeg" | "mpeg2" | "paldv" | "alpha" => 8,
            _ => rest.trim_start_matches('p').parse().ok().filter(|bits| (8..=16).contains(bits))?,
        };
        Some(Self { chroma, bits, has_alpha: rest == "alpha" })
    }
}

impl Format {
    /// Reads a file's first line. An error is the cause, in words for the user.
    pub fn parse(line: &[u8]) -> Result<Self, String> {
        let line = String::from_utf8_lossy(line);
        let fields = line.strip_prefix("YUV4MPEG2 ").ok_or("it is not a Y4M file")?;
        let field = |tag: &str| fields.split_ascii_whitespace().find_map(|field| field.strip_prefix(tag));
        let side = |tag| field(tag)?.parse().ok().filter(|side| (1..=MAX_SIDE).contains(side));
        let (width, height) = side("W")
            .zip(side("H"))
            .filter(|(width, height)| u64::from(*width) * u64::from(*height) <= MAX_PIXELS)
            .ok_or("its header gives no size between 1x1 and 8K")?;
        let frame_rate = field("F").map_or(Some(USUAL_FRAME_RATE), parse_frame_rate);
        let frame_rate = frame_rate.ok_or("its header gives no frame rate of up to 1000 a second")?;
        let sampling = field("C").map_or(Ok(Sampling::PLAIN), |name| {
            Sampling::parse(name).ok_or_else(|| format!("its pixel format {name:?} is unknown"))
        })?;
        // Y4M does not say which matrix it uses, so this guesses from the size as players do.
        let matrix = if width >= 1280 || height > 576 { Matrix::Bt709 } else { Matrix::Bt601 };
        let colour = Colour { matrix, full_range: field("XCOLORRANGE=") == Some("FULL") };
        Ok(Self { width, height, frame_rate, colour, sampling })
    }

    /// The length of one frame in the file, after its `FRAME` line.
    pub fn frame_bytes(&self) -> usize {
        let full_planes = 1 + usize::from(self.sampling.has_alpha);
        (full_planes * self.luma_samples() + 2 * self.chroma_samples())
            * self.sampling.bits.div_ceil(8) as usize
    }

    /// Converts a frame of [`Self::frame_bytes`].
    pub fn picture(&self, mut data: Vec<u8>) -> Picture {
        let Self { width, height, colour, sampling, .. } = *self;
        if sampling.bits > 8 {
            let narrow = |pair: &[u8; 2]| (u16::from_le_bytes(*pair) >> (sampling.bits - 8)).min(255) as u8;
            data = data.as_chunks().0.iter().map(narrow).collect();
        }
        let (luma, chroma) = (self.luma_samples(), self.chroma_samples());
        match sampling.chroma {
            Some((2, 2)) => data.truncate(luma + 2 * chroma),
            Some((across, _)) => {
                let planes = data.split_off(luma);
                for plane in planes.chunks_exact(chroma).take(2) {
                    self.subsample(plane, across as usize, &mut data);
                }
            }
            None => {
                data.truncate(luma);
                data.resize(luma + 2 * (width.div_ceil(2) * height.div_ceil(2)) as usize, 128);
            }
        }
        Picture { width, height, colour, data }
    }

    /// Appends the mean, for each 2x2 block of luma, of a chroma plane of full height.
    fn subsample(&self, plane: &[u8], across: usize, output: &mut Vec<u8>) {
        let (width, shift) = (self.width as usize, across.ilog2());
        let stride = width.div_ceil(across);
        for rows in plane.chunks(2 * stride) {
            let (upper, lower) = (&rows[..stride], &rows[rows.len() - stride..]);
            output.extend((0..width).step_by(2).map(|x| {
                let (left, right) = (x >> shift, (x + 1).min(width - 1) >> shift);
                let sum = [upper[left], upper[right], lower[left], lower[right]].map(u16::from);
                ((sum[0] + sum[1] + sum[2] + sum[3] + 2) / 4) as u8
            }));
        }
    }

    fn luma_samples(&self) -> usize {
        self.width as usize * self.height as usize
    }

    fn chroma_samples(&self) -> usize {
        let samples = |(across, down)| self.width.div_ceil(across) * self.height.div_ceil(down);
        self.sampling.chroma.map_or(0, samples) as usize
    }
}

fn parse_frame_rate(ratio: &str) -> Option<f64> {
    let (frames, seconds) = ratio.split_once(':')?;
    match (frames.parse::<u32>().ok()?, seconds.parse::<u32>().ok()?) {
        (0, _) | (_, 0) => Some(USUAL_FRAME_RATE),
        (frames, seconds) => {
            Some(f64::from(frames) / f64::from(seconds)).filter(|rate| *rate <= MAX_FRAME_RATE)
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn convert(fields: &str, frame: &[u8]) -> Vec<u8> {
        let format = Format::parse(format!("YUV4MPEG2 {fields}\n").as_bytes()).unwrap();
        assert_eq!(format.frame_bytes(), frame.len());
        format.picture(frame.to_vec()).data
    }

    #[test]
    fn every_layout_becomes_8_bit_420() {
        assert_eq!(convert("W2 H2 C444", &[1, 2, 3, 4, 10, 20, 30, 40, 8, 8, 8, 8]), [1, 2, 3, 4, 25, 8]);
        assert_eq!(convert("W3 H1 C422", &[1, 2, 3, 10, 20, 30, 40]), [1, 2, 3, 10, 20, 30, 40]);
        assert_eq!(convert("W2 H2 C422", &[1, 2, 3, 4, 10, 20, 30, 50]), [1, 2, 3, 4, 15, 40]);
        assert_eq!(convert("W2 H1 Cmono", &[1, 2]), [1, 2, 128, 128]);
        assert_eq!(convert("W1 H1 C420p10", &[0xff, 3, 0, 2, 0xff, 0xff]), [255, 128, 255]);
    }

    #[test]
    fn range_and_rate_come_from_the_header() {
        let format = Format::parse(b"YUV4MPEG2 W1280 H720 F30000:1001 Ip XCOLORRANGE=FULL\n").unwrap();
        assert_eq!(format.colour, Colour { matrix: Matrix::Bt709, full_range: true });
        assert!((format.frame_rate - 29.97).abs() < 0.001);
    }

    #[test]
    fn absurd_headers_are_refused() {
        for fields in [
            "W0 H2",
            "W2",
            "W-2 H2",
            "W16384 H16384",
            "W99999999999999999999 H2",
            "W2 H2 F9999:1",
            "W2 H2 Crgb",
        ] {
            assert!(Format::parse(format!("YUV4MPEG2 {fields}\n").as_bytes()).is_err(), "{fields}");
        }
    }

    proptest! {
        #[test]
        fn whatever_parses_gives_whole_planes(
            line in "YUV4MPEG2 W[0-9]{1,2} H[0-9] F[0-9]{1,3}:[0-9] C(420|422|444|411|mono)(|jpeg|alpha|p?1[0-9])"
        ) {
            if let Ok(format) = Format::parse(line.as_bytes()) {
                prop_assert!(format.picture(vec![255; format.frame_bytes()]).planes().is_some());
            }
        }
    }
}
