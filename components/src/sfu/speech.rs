//! Tells speech from steady sound by the levels in packet headers, which is all that a relay sees.
//!
//! Speech rises far above its own dips several times a second. A fan, hiss or hum stays near its
//! floor, however loud that is.

use bevy_ecs::prelude::*;

/// How far the envelope moves towards each packet's level. It evens out the flutter of a rumble,
/// and still follows syllables.
const SMOOTHING: f32 = 0.4;

/// Speech takes the envelope this many decibels above its floor.
const ABOVE_FLOOR: f32 = 9.0;

/// Nothing under -55 dBFS is speech.
const QUIETEST: f32 = 127.0 - 55.0;

/// The floor is the envelope's lowest in this many spans of this many ticks: about a second.
const SPANS: usize = 5;
const SPAN: u32 = 10;

/// A microphone fades in, so the first ticks of a stream say nothing of its floor.
const WARM_UP: u32 = 5;

/// Someone who has spoken counts as a talker for this many ticks, which is 8 s. Giving their place
/// to a fan between two sentences would clip the start of the next.
const TALKER_FOR: u32 = 400;

/// On audio streams: the recent course of the level.
#[derive(Component, Debug, Default)]
pub struct Envelope {
    level: f32,
    /// The lowest level of each span, newest first.
    floors: [f32; SPANS],
    /// Ticks since the first packet, and since the newest span began.
    age: u32,
    span_age: u32,
    /// Ticks for which it still counts as a talker.
    talker_for: u32,
}

impl Envelope {
    /// Whether speech has been heard in the last few seconds.
    pub fn is_talker(&self) -> bool {
        self.talker_for > 0
    }

    /// Takes one tick's loudest packet, and says whether it is speech. Without packets the floor
    /// stays, so that neither loss nor DTX makes steady sound seem to rise.
    pub fn follow(&mut self, peak: Option<f32>) -> bool {
        self.age = self.age.saturating_add(u32::from(self.age > 0 || peak.is_some()));
        self.span_age = self.span_age.saturating_add(1);
        self.talker_for = self.talker_for.saturating_sub(1);
        let Some(peak) = peak else { return false };
        if self.age <= WARM_UP {
            (self.level, self.floors) = (peak, [peak; SPANS]);
        }
        self.level += (peak - self.level) * SMOOTHING;
        if self.span_age >= SPAN {
            self.floors.rotate_right(1);
            (self.floors[0], self.span_age) = (self.level, 0);
        }
        self.floors[0] = self.floors[0].min(self.level);
        let floor = self.floors.into_iter().fold(self.level, f32::min);
        let is_speech = peak >= QUIETEST && self.level >= floor + ABOVE_FLOOR;
        if is_speech {
            self.talker_for = TALKER_FOR;
        }
        is_speech
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The ticks, of 20 s, that are taken for speech.
    fn speech(mut peak: impl FnMut(u32) -> Option<f32>) -> Vec<u32> {
        let mut envelope = Envelope::default();
        (0..1000).filter(|tick| envelope.follow(peak(*tick))).collect()
    }

    #[test]
    fn a_fan_is_not_speech_when_it_fades_in_flutters_or_is_lost() {
        let fan = |tick: u32| match tick {
            0 => Some(60.0),
            300..500 => None,
            _ => Some(105.0 + 8.0 * (tick.pow(2).wrapping_mul(0x9e37_79b9) as f32 / u32::MAX as f32)),
        };
        assert!(speech(fan).is_empty());
    }

    #[test]
    fn a_word_is_speech_from_its_first_packet_and_a_fan_that_starts_for_only_a_second() {
        let ticks = speech(|tick| if tick < 500 { (tick % 20 == 0).then_some(55.0) } else { Some(85.0) });
        assert_eq!(ticks[0], 500);
        assert!((40..=55).contains(&ticks.len()), "{ticks:?}");
    }

    #[test]
    fn syllables_are_speech_above_the_talkers_own_fan_but_not_in_a_whisper_of_noise() {
        let syllables = |floor: f32| speech(|tick| Some(if tick % 12 < 6 { floor } else { floor + 13.0 }));
        assert!((250..=400).contains(&syllables(90.0).len()));
        assert!(syllables(55.0).is_empty());
    }
}
