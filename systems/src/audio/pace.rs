//! When to stretch time, and how.
//!
//! Frames are decoded on ticks, so only whole blocks of delay buy any safety. The part of a block
//! that is left over from a stretch is given back in the next lull.

use super::{BLOCK_SPAN, Samples, millis};

/// Spare delay is kept until it exceeds a block by this much, so that the pace does not hunt.
const HYSTERESIS: Samples = millis(12);
/// With this much to spare, speech is shortened without waiting for a lull.
const FAR_BEHIND: Samples = millis(80);
/// Blocks to wait for a lull. Music may never have one.
const PATIENCE: u32 = 150;
/// Blocks between two cuts into speech, which holds it to about 1.2 times its speed.
const CUT_EVERY: u32 = 3;

/// How the delay stands against what is called for.
#[derive(Clone, Copy, Debug)]
pub struct Standing {
    /// Delay beyond the target; negative when short of it.
    pub slack: Samples,
    /// Delay beyond what could be given up safely.
    pub spare: Samples,
    /// The delay is so short that sound is about to run out, or lips are visibly late.
    pub pressing: bool,
    /// The part of a block that is ready beyond whole ones.
    pub residue: Samples,
}

impl Standing {
    pub fn has_spare_block(&self) -> bool {
        self.spare >= BLOCK_SPAN + HYSTERESIS
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stretch {
    /// See [`super::Output::splice`].
    Splice(Samples),
    Lengthen,
    Shorten,
}

#[derive(Debug, Default)]
pub struct Pace {
    off_target_for: u32,
}

impl Pace {
    /// Called once for each block that is played from frames.
    pub fn choose(&mut self, standing: Standing, in_lull: bool) -> Option<Stretch> {
        let (short, long) = (standing.slack < 0, standing.has_spare_block());
        self.off_target_for = if short || long { self.off_target_for.saturating_add(1) } else { 0 };
        let overdue = self.off_target_for > PATIENCE;
        if in_lull {
            let samples = match (short, long) {
                (true, _) => BLOCK_SPAN - standing.residue,
                (_, true) => -BLOCK_SPAN,
                _ => -standing.residue,
            };
            (samples != 0).then_some(Stretch::Splice(samples))
        } else if short {
            (standing.pressing || overdue).then_some(Stretch::Lengthen)
        } else {
            let due = long && (overdue || standing.spare > FAR_BEHIND);
            (due && self.off_target_for.is_multiple_of(CUT_EVERY)).then_some(Stretch::Shorten)
        }
    }
}
