//! Cuts a source's samples into numbered, timed blocks.

use tactus_components::{AudioLevel, SoundBlock, Time};

use super::{BLOCK, Samples, duration, millis, moment};

/// A source this far behind the clock has stopped, and one this far ahead is emptying a backlog.
const SLIP: Samples = millis(200);
/// After a stall, older sound than this would only be thrown away by its listeners.
const BACKLOG: usize = 15 * BLOCK;
/// Blocks end this long before a tick, so that one a little early still finds its block whole.
const HEAD_START: usize = millis(4) as usize;
/// Muting fades over 5 ms, since a cut would click.
const FADE_STEP: f32 = 1.0 / millis(5) as f32;

/// Cuts a microphone's samples into timed blocks.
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
    pub fn record(&mut self, now: Time, samples: &[f32], muted: bool, blocks: &mut Vec<SoundBlock>) {
        let now = moment(now);
        let room = (now + SLIP - self.until.unwrap_or(now)).max(0) as usize;
        let samples = &samples[samples.len().saturating_sub(room)..];
        let behind = self.until.map_or(0, |until| now - until - samples.len() as Samples);
        let stopped = samples.is_empty() && (self.stopped || behind > SLIP);

        let until = if self.until.is_none() || behind > SLIP || stopped != self.stopped {
            self.start_over(behind, samples.len());
            now
        } else if stopped {
            // Silence stands in for the source, so that listeners don't take its absence for loss.
            self.waiting.resize(self.waiting.len() + behind.max(0) as usize, 0.0);
            now
        } else {
            // Samples come late but never early, so the earliest they have come is the best guess
            // at their age. Creeping forward follows a source whose clock is slow.
            now.min(now - behind + behind / 64)
        };
        (self.until, self.stopped) = (Some(until), stopped);
        self.append(samples, muted);
        self.cut(until, blocks);
    }

    /// Passes over `missed` samples, so that block numbers keep time, and lines up those `coming`.
    fn start_over(&mut self, missed: Samples, coming: usize) {
        let skipped = (self.waiting.len() + missed.max(0) as usize) / BLOCK;
        self.blocks = self.blocks.wrapping_add(skipped as u16);
        self.waiting = vec![0.0; (BLOCK + HEAD_START - coming % BLOCK) % BLOCK];
        (self.level, self.gain) = (AudioLevel::SILENT, 0.0);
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

    fn cut(&mut self, until: Samples, blocks: &mut Vec<SoundBlock>) {
        let mut left = self.waiting.len();
        for samples in self.waiting.chunks_exact(BLOCK) {
            if left <= BACKLOG {
                blocks.push(SoundBlock {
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

#[cfg(test)]
mod tests {
    use super::*;

    /// The blocks from a source that gives `count(tick)` samples of `value` on each tick.
    fn record(ticks: u64, value: f32, count: impl Fn(u64) -> usize) -> Vec<SoundBlock> {
        let (mut intake, mut blocks) = (Intake::default(), Vec::new());
        for tick in 0..ticks {
            let now = Time::from_millis(1000 + tick * 20);
            intake.record(now, &vec![value; count(tick)], false, &mut blocks);
        }
        blocks
    }

    /// Milliseconds by which a block's capture time is past what its number implies.
    fn slip(block: &SoundBlock) -> i64 {
        (block.captured.as_micros() / 1000) as i64 - 980 - i64::from(block.number) * 20
    }

    #[test]
    fn samples_in_uneven_lumps_get_even_capture_times() {
        let blocks = record(300, 0.1, |tick| if tick % 3 == 0 { 3 * BLOCK } else { 0 });
        assert_eq!(blocks.len(), 300);
        assert!(blocks.iter().all(|block| slip(block) == slip(&blocks[0])));
    }

    #[test]
    fn a_source_that_stops_is_silent_and_its_numbers_keep_time() {
        let blocks = record(300, 0.1, |tick| if (100..200).contains(&tick) { 0 } else { BLOCK });
        let silent = blocks.iter().filter(|block| block.level == AudioLevel::SILENT).count();
        assert!((85..=100).contains(&silent), "{silent}");
        assert!(blocks.iter().all(|block| slip(block).abs() <= 25));
        assert_eq!(blocks.last().unwrap().level.0, 127 - 20);
    }

    #[test]
    fn a_flood_of_nonsense_is_bounded_and_made_harmless() {
        for value in [f32::NAN, f32::INFINITY, -1e9] {
            let blocks = record(5, value, |_| 100 * BLOCK);
            assert!((10..=5 * 11).contains(&blocks.len()), "{}", blocks.len());
            assert!(blocks.iter().flat_map(|block| &block.samples).all(|sample| sample.abs() <= 1.0));
        }
    }
}
