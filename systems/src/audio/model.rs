//! Stand-ins for a talker and a codec, for simulating calls much faster than they last.
//!
//! Packets have their real sizes and timing, and the jitter buffer makes its real decisions. Only
//! the samples are missing.

use tactus_components::{AudioLevel, Bitrate, SoundBlock, TICK, Time};

use super::{BLOCK, Encoder, Output};

const SPEECH: AudioLevel = AudioLevel(127 - 20);
const LULL: AudioLevel = AudioLevel(127 - 48);
const BACKGROUND: AudioLevel = AudioLevel(127 - 75);
/// Blocks in a turn, which is 4 to 5.5 s of talk and then silence.
const TURN: u64 = 300;
/// Blocks in a word, which ends in a lull of up to 120 ms.
const WORD: u64 = 20;
/// What one stretch of speech comes to, on average.
const PERIOD: usize = BLOCK / 2;
/// After a stall, only this many blocks are caught up on.
const BACKLOG: u64 = 15;

/// Someone who talks for about four fifths of the time.
#[derive(Debug, Default)]
pub struct Talker {
    next: Option<u64>,
    level: AudioLevel,
}

impl Talker {
    /// The talker's level, muted or not.
    pub fn level(&self) -> AudioLevel {
        self.level
    }

    /// Appends the blocks that have ended by `now`. Each `seed` talks at different times.
    pub fn record(&mut self, now: Time, seed: u64, muted: bool, blocks: &mut Vec<SoundBlock>) {
        let tick = TICK.as_micros() as u64;
        let ended = now.as_micros() / tick;
        let first = self.next.replace(ended).unwrap_or(ended).max(ended.saturating_sub(BACKLOG));
        for number in first..ended {
            self.level = level_at(number, seed);
            blocks.push(SoundBlock {
                number: number as u16,
                captured: Time::from_micros(number * tick),
                level: if muted { AudioLevel::SILENT } else { self.level },
                samples: Vec::new(),
            });
        }
    }
}

fn level_at(block: u64, seed: u64) -> AudioLevel {
    let block = block + scramble(seed) % TURN;
    let chance = |index: u64, range: u64| scramble(scramble(seed) ^ index) % range;
    if block % TURN >= 200 + chance(block / TURN, 75) {
        BACKGROUND
    } else if block % WORD >= WORD - chance(block / WORD, 7) {
        LULL
    } else {
        AudioLevel(SPEECH.0 - 4 + chance(block, 9) as u8)
    }
}

/// The same well-mixed number for the same input.
fn scramble(input: u64) -> u64 {
    (0..2).fold(input ^ 0x9e37_79b9_7f4a_7c15, |it, _| (it ^ it >> 31).wrapping_mul(0xbf58_476d_1ce4_e5b9))
        >> 16
}

/// Makes frames within a fifth of their bitrate's size.
#[derive(Debug, Default)]
pub struct ModelEncoder {
    frames: u64,
}

impl Encoder for ModelEncoder {
    fn encode(&mut self, _: &[f32], blocks: u8, bitrate: Bitrate, coded: &mut [u8]) -> Option<usize> {
        self.frames += 1;
        let percent = 80 + scramble(self.frames) as usize % 41;
        Some((bitrate.bytes_in(TICK * u32::from(blocks)) * percent / 100).clamp(1, coded.len()))
    }
}

/// Counts the samples that a [`super::Tape`] would hold.
#[derive(Debug, Default)]
pub struct ModelOutput {
    ready: usize,
}

impl Output for ModelOutput {
    fn ready(&self) -> usize {
        self.ready
    }

    fn decode(&mut self, _: &[u8], blocks: u8) -> bool {
        self.ready += usize::from(blocks) * BLOCK;
        true
    }

    fn conceal(&mut self, _: bool) {
        self.ready += BLOCK;
    }

    fn hush(&mut self, _: AudioLevel) {
        self.ready += BLOCK;
    }

    fn splice(&mut self, samples: i64) {
        self.ready = self.ready.saturating_add_signed(samples as isize);
    }

    fn lengthen(&mut self) {
        self.ready += PERIOD;
    }

    fn shorten(&mut self) {
        self.ready -= PERIOD;
    }

    fn take(&mut self, _: &mut Vec<f32>) {
        self.ready -= BLOCK;
    }
}
