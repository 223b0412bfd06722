//! Cuts a source's samples into numbered, timed blocks.

use tactus_components::{AudioLevel, Time};

use super::{BLOCK, Samples, duration, millis, moment};

/// A source this far behind the clock has stopped, and one this far ahead is emptying a backlog.
const SLIP: Samples = millis(200);
/// After a stall, older sound than this would only be thrown away by its listeners.
const BACKLOG: usize = 15 * BLOCK;
/// Blocks end this long before a tick, so that one a little early still finds its block whole.
const HEAD_START: usize = millis(4) as usize;
/// Muting fades over 5 ms, since a cut would click.
const FADE_STEP: f32 = 1.0 / millis(5) as f32;

/// 20 ms of recorded sound.
#[derive(Clone, Debug)]
pub struct Block {
    /// Counts blocks on the source's own clock, and wraps.
    pub number: u16,
    pub captured: Time,
    pub level: AudioLevel,
    /// Empty in the model.
    pub samples: Vec<f32>,
}

#[derive(Debug, Default)]
pub struct Intake {
    waiting: Vec<f32>,
    /// When the last of `waiting` was recorded.
    until: Option<Samples>,
    blocks: u16,
    stopped: bool,
    gain: f32,
    level: AudioLevel,
}

impl Intake {
    /// The source's level, muted or not.
    pub fn level(&self) -> AudioLevel {
        self.level
    }

    /// Takes what a source gave at `now`, and appends the blocks that this completes.
    pub fn record(&mut self, now: Time, samples: &[f32], muted: bool, blocks: &mut Vec<Block>) {
        let now = moment(now);
        let until = self.until.unwrap_or_else(|| {
            self.waiting.resize((BLOCK + HEAD_START - samples.len() % BLOCK) % BLOCK, 0.0);
            now - (samples.len() as Samples).min(SLIP)
        });
        let room = (now + SLIP - until).max(0) as usize;
        let samples = &samples[samples.len().saturating_sub(room)..];
        self.append(samples, muted);

        let until = until + samples.len() as Samples;
        let behind = now - until;
        self.stopped = behind > SLIP || (self.stopped && samples.is_empty());
        let until = if self.stopped {
            self.pad(behind.max(0) as usize);
            now
        } else {
            // Samples come late but never early, so the earliest they have come is the best guess
            // at their age. Creeping forward follows a source whose clock is slow.
            now.min(until + behind / 64)
        };
        self.until = Some(until);
        self.cut(until, blocks);
    }

    fn append(&mut self, samples: &[f32], muted: bool) {
        let start = self.waiting.len();
        self.waiting.extend(samples.iter().map(|it| if it.is_nan() { 0.0 } else { it.clamp(-1.0, 1.0) }));
        if !samples.is_empty() {
            self.level = level_of(&self.waiting[start..]);
        }
        let step = if muted { -FADE_STEP } else { FADE_STEP };
        for sample in &mut self.waiting[start..] {
            self.gain = (self.gain + step).clamp(0.0, 1.0);
            *sample *= self.gain;
        }
    }

    /// Silence stands in for a source that has stopped, so that block numbers keep time.
    fn pad(&mut self, samples: usize) {
        let skipped = samples.saturating_sub(BACKLOG) / BLOCK;
        self.blocks = self.blocks.wrapping_add(skipped as u16);
        self.waiting.resize(self.waiting.len() + samples - skipped * BLOCK, 0.0);
        (self.level, self.gain) = (AudioLevel::SILENT, 0.0);
    }

    fn cut(&mut self, until: Samples, blocks: &mut Vec<Block>) {
        let mut left = self.waiting.len();
        for samples in self.waiting.chunks_exact(BLOCK) {
            if left <= BACKLOG {
                blocks.push(Block {
                    number: self.blocks,
                    captured: Time::ZERO + duration(until - left as Samples),
                    level: level_of(samples),
                    samples: samples.to_vec(),
                });
            }
            self.blocks = self.blocks.wrapping_add(1);
            left -= BLOCK;
        }
        self.waiting.drain(..self.waiting.len() - left);
    }
}

fn level_of(samples: &[f32]) -> AudioLevel {
    let power = samples.iter().map(|sample| sample * sample).sum::<f32>() / samples.len() as f32;
    AudioLevel::from_dbfs(10.0 * power.log10())
}
