//! How much detail and motion a picture has. Known before it is coded, these foretell its size.

use tactus_components::Picture;

/// One row in seven is enough. They are picked by the golden ratio, so that they fall in step with no
/// stripes, blocks or lines of text.
const fn is_sampled(row: u32) -> bool {
    row.wrapping_mul(0x9E37_79B9) < u32::MAX / 7
}

/// Means over the luma, in levels.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Activity {
    /// The difference between neighbours.
    pub detail: f64,
    /// The difference from the picture that this one is predicted from.
    pub motion: f64,
}

#[derive(Default)]
pub(super) struct ActivityMeter {
    /// The rows that were looked at in the last T0 picture.
    reference: Vec<u8>,
}

impl ActivityMeter {
    pub fn measure(&mut self, picture: &Picture, is_t0: bool) -> Activity {
        let Some([luma, ..]) = picture.planes().filter(|_| picture.width > 0) else {
            return Activity::default();
        };
        let rows = (0..).zip(luma.chunks_exact(picture.width as usize));
        let rows =
            rows.filter_map(|(number, row)| is_sampled(number).then_some(row)).collect::<Vec<_>>().concat();
        let activity = Activity {
            detail: mean_difference(&rows, rows.get(1..).unwrap_or_default()),
            motion: mean_difference(&rows, &self.reference),
        };
        if is_t0 {
            self.reference = rows;
        }
        activity
    }
}

fn mean_difference(a: &[u8], b: &[u8]) -> f64 {
    let sum = |(a, b): (&[u8], &[u8])| a.iter().zip(b).map(|(a, b)| u32::from(a.abs_diff(*b))).sum::<u32>();
    let total: u64 = a.chunks(1 << 16).zip(b.chunks(1 << 16)).map(|pair| u64::from(sum(pair))).sum();
    total as f64 / a.len().max(1) as f64
}
