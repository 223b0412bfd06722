//! How long after its capture a picture is shown.

use std::collections::VecDeque;

/// About five seconds of pictures.
const SAMPLES: usize = 150;

/// The first pictures are a keyframe and what queued behind it, so they say little of the rest.
const WARM_UP: u8 = 10;

/// The delay covers this share of pictures. The others are late by less than a freeze.
const PERCENTILE: usize = 95;

/// Milliseconds that the delay may grow by in one picture without the gap being seen as a freeze.
const MAX_RISE: f32 = 40.0;

/// Pictures are timed to come at most this many milliseconds before or after their sound. Nobody
/// notices below 80.
const LIP_SLACK: i32 = 45;

/// All figures are milliseconds from capture, by the session clock.
#[derive(Debug, Default)]
pub struct PlayoutDelay {
    transits: VecDeque<i32>,
    skipped: u8,
    needs: Option<f32>,
}

impl PlayoutDelay {
    /// Notes how long a picture took to be whole here.
    pub fn record(&mut self, transit: i32) {
        if self.skipped < WARM_UP {
            self.skipped += 1;
            return;
        }
        if self.transits.len() == SAMPLES {
            self.transits.pop_front();
        }
        self.transits.push_back(transit);
        let mut sorted = [0; SAMPLES];
        let sorted = &mut sorted[..self.transits.len()];
        sorted.iter_mut().zip(&self.transits).for_each(|(to, from)| *to = *from);
        let wanted = *sorted.select_nth_unstable((sorted.len() - 1) * PERCENTILE / 100).1 as f32;
        // It comes down slowly, since sound has to be stretched to follow.
        let step =
            |needs: f32| needs + ((wanted - needs) * if wanted > needs { 1.0 } else { 0.02 }).min(MAX_RISE);
        self.needs = Some(self.needs.map_or(wanted, step));
    }

    /// What smooth video takes, once that is known.
    pub fn needs(&self) -> Option<i32> {
        self.needs.map(|needs| needs as i32)
    }

    /// The delay to show pictures at, when the sender's sound is heard at `audio`. Sound is held
    /// back for what the pictures need, and until it is they are shown as they come.
    pub fn with_audio(&self, audio: Option<i32>) -> Option<i32> {
        let Some(audio) = audio else { return self.needs() };
        Some(
            self.needs()
                .unwrap_or(i32::MIN)
                .clamp(audio.saturating_sub(LIP_SLACK), audio.saturating_add(LIP_SLACK)),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_delay_covers_frequent_repairs_and_ignores_rare_ones() {
        let needs = |late_every: i32| {
            let mut delay = PlayoutDelay::default();
            (1..900).for_each(|n| delay.record(if n % late_every == 0 { 200 } else { 80 }));
            delay.needs().unwrap()
        };
        assert_eq!([needs(5), needs(100)], [200, 80]);
    }

    #[test]
    fn pictures_wait_for_their_sound() {
        let mut delay = PlayoutDelay::default();
        (0..50).for_each(|_| delay.record(30));
        assert_eq!(
            [None, Some(60), Some(200), Some(-50)].map(|audio| delay.with_audio(audio)),
            [30, 30, 155, -5].map(Some)
        );
    }
}
