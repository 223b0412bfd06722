//! Discontinuous transmission (DTX), or silence suppression. It tells speech from the lulls within
//! it and the silence after it.

use tactus_components::AudioLevel;

use super::payload::Kind;

/// Sound this many decibels above the background is worth sending.
const ABOVE_NOISE: f32 = 8.0;
/// Below -70 dBFS nothing is worth sending. Above -50 everything is, however steady: it may be music.
const THRESHOLD: (f32, f32) = (127.0 - 70.0, 127.0 - 50.0);
/// Blocks still sent after the last loud one, which keeps the ends of words and the gaps between them.
const HANGOVER: u8 = 15;
/// A lull is this many decibels below recent speech.
const BELOW_SPEECH: f32 = 24.0;
/// Decibels a block by which the background may rise and the memory of speech fades: 2.5 a second.
const DRIFT: f32 = 0.05;

/// Levels are on the scale of [`AudioLevel`].
#[derive(Clone, Debug, Default)]
pub struct Dtx {
    noise: f32,
    speech: f32,
    open_for: u8,
}

impl Dtx {
    /// Judges a frame by its loudest block.
    pub fn judge(&mut self, level: AudioLevel, blocks: u8) -> Kind {
        let (level, drift) = (f32::from(level.0), DRIFT * f32::from(blocks));
        self.noise = level.min(self.noise + drift).max(THRESHOLD.0 - ABOVE_NOISE);
        self.speech = level.max(self.speech - drift);
        if level > (self.noise + ABOVE_NOISE).min(THRESHOLD.1) {
            self.open_for = HANGOVER;
            if level > self.speech - BELOW_SPEECH { Kind::Voice } else { Kind::Lull }
        } else if self.open_for > 0 {
            self.open_for = self.open_for.saturating_sub(blocks);
            Kind::Lull
        } else {
            Kind::Silence
        }
    }
}
