//! How long after its capture a picture is shown.

use std::collections::VecDeque;

/// About five seconds of pictures.
const SAMPLES: usize = 150;

/// The first pictures are a keyframe and what queued behind it, so they say little of the rest.
const WARM_UP: u8 = 10;

/// The delay covers this share of pictures. The others, which mostly waited for a repair, are shown late.
const PERCENTILE: usize = 85;

/// This share of pictures is late by at most `MAX_LATENESS` milliseconds, which makes no freeze.
const RARE_PERCENTILE: usize = 97;
const MAX_LATENESS: i32 = 100;

/// Once this many pictures in a row have come with `STALL` milliseconds to spare, what held up the
/// earlier ones was a stall and is forgotten. No repair takes that long and is that rare.
const RECENT: usize = 30;
const STALL: i32 = 200;

/// The share of its excess that the delay gives up with each picture. Sound has to be hurried to follow.
const FALL: f32 = 0.05;

/// Milliseconds that the delay may grow by in one picture without the gap being seen as a freeze.
const MAX_RISE: f32 = 40.0;

/// Pictures are timed to come at most this many milliseconds before or after their sound. Sound that
/// is late is harder to notice than sound that is early, since all sound from a distance is late.
const MAX_BEFORE_SOUND: i32 = 70;
const MAX_AFTER_SOUND: i32 = 45;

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
        let recent = self.transits.iter().rev().take(RECENT).fold(transit, |worst, it| worst.max(*it));
        if self.needs().is_some_and(|needs| recent.saturating_add(STALL) < needs) {
            self.transits.retain(|transit| *transit <= recent);
        }
        let mut sorted = [0; SAMPLES];
        let sorted = &mut sorted[..self.transits.len()];
        sorted.iter_mut().zip(&self.transits).for_each(|(to, from)| *to = *from);
        let mut percentile = |share: usize| *sorted.select_nth_unstable((sorted.len() - 1) * share / 100).1;
        let wanted =
            percentile(PERCENTILE).max(percentile(RARE_PERCENTILE).saturating_sub(MAX_LATENESS)) as f32;
        let step =
            |needs: f32| needs + ((wanted - needs) * if wanted > needs { 1.0 } else { FALL }).min(MAX_RISE);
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
                .clamp(audio.saturating_sub(MAX_BEFORE_SOUND), audio.saturating_add(MAX_AFTER_SOUND)),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_delay_covers_frequent_repairs_and_ignores_rare_ones() {
        let needs = |late_every: i32, late: i32| {
            let mut delay = PlayoutDelay::default();
            (1..900).for_each(|n| delay.record(if n % late_every == 0 { late } else { 80 }));
            delay.needs().unwrap()
        };
        assert_eq!([needs(5, 200), needs(100, 200)], [200, 80]);
        // Those in between are covered only so far that they make no freeze.
        assert_eq!([needs(12, 150), needs(12, 300)], [80, 200]);
    }

    #[test]
    fn pictures_wait_for_their_sound() {
        let mut delay = PlayoutDelay::default();
        (0..50).for_each(|_| delay.record(30));
        assert_eq!(
            [None, Some(60), Some(200), Some(-50)].map(|audio| delay.with_audio(audio)),
            [30, 30, 130, -5].map(Some)
        );
    }
}
