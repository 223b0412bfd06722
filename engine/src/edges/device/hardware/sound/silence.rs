//! Tells a microphone that is off from a room that is quiet.

use super::cleaner::Frame;

/// 5 s. A live microphone has some noise; one that is switched off, muted or denied gives exact zeros.
const FRAMES_TO_WARN: u32 = 500;

pub(super) struct Silence {
    blank_frames: u32,
    patience: u32,
}

impl Default for Silence {
    fn default() -> Self {
        Self { blank_frames: 0, patience: FRAMES_TO_WARN }
    }
}

impl Silence {
    /// A headset with a noise gate also gives zeros between words. So each warning that sound
    /// disproves makes the next wait four times as long.
    pub fn is_suspect_after(&mut self, frame: &Frame) -> bool {
        if frame.iter().all(|sample| *sample == 0.0) {
            self.blank_frames = self.blank_frames.saturating_add(1);
        } else if std::mem::take(&mut self.blank_frames) >= self.patience {
            self.patience = self.patience.saturating_mul(4);
        }
        self.blank_frames >= self.patience
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_microphone_that_goes_dead_in_mid_call_is_noticed_and_a_gated_one_ever_later() {
        let mut silence = Silence::default();
        let seconds = [(); 3].map(|()| {
            assert!((0..1000).all(|_| !silence.is_suspect_after(&[1e-4; _])));
            (1..100_000).find(|_| silence.is_suspect_after(&[0.0; _])).map(|frames| frames / 100)
        });
        assert_eq!(seconds, [Some(5), Some(20), Some(80)]);
    }
}
