//! The queue between the tick and a speaker's callback, kept as short as their two clocks allow.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use rtrb::{Consumer, Producer, RingBuffer};
use tactus_components::TICK;

use super::cleaner::Tap;
use super::host::Player;
use super::resample::Resampler;
use crate::edges::device::SAMPLE_RATE;
use crate::edges::device::hardware::fault::Fault;

/// What should be left in the queue when a tick comes, which is how late that tick may be.
const MARGIN: Duration = Duration::from_millis(10);
/// 2 s. A spare block that was never needed in this many ticks is only delay.
const TICKS_TO_TRIM: u32 = 100;
/// A device whose next gulp is this late has stopped, and must not hold the call up.
const OVERDUE: Duration = Duration::from_millis(100);

/// What the callback tells of the device.
#[derive(Default)]
pub(super) struct Gauges {
    callbacks: AtomicU32,
    /// The most samples that it has lately taken at once.
    gulp: AtomicUsize,
    delay_micros: AtomicU32,
}

impl Gauges {
    pub fn callbacks(&self) -> u32 {
        self.callbacks.load(Relaxed)
    }
}

/// The tick's end of the ring to a device.
pub(super) struct Queue {
    ring: Producer<f32>,
    rate: u32,
    resampler: Resampler,
    resampled: Vec<f32>,
    pub gauges: Arc<Gauges>,
    callbacks_seen: u32,
    /// Since the last callback, counted in ticks.
    idle: Duration,
    /// Ticks in a row that found a block to spare.
    spare_ticks: u32,
}

impl Queue {
    /// The ring has room for a second, for the few devices that take long gulps.
    pub fn new(rate: u32) -> Result<(Self, Outlet, Tap), Fault> {
        let (ring, queued) = RingBuffer::new(rate as usize);
        let (played, tap) = Tap::new(rate)?;
        let gauges = Arc::<Gauges>::default();
        let outlet = Outlet { queued, played, gauges: gauges.clone() };
        let resampler = Resampler::new(SAMPLE_RATE, rate)?;
        Ok((
            Self {
                ring,
                rate,
                resampler,
                resampled: Vec::new(),
                gauges,
                callbacks_seen: 0,
                idle: Duration::ZERO,
                spare_ticks: 0,
            },
            outlet,
            tap,
        ))
    }

    /// Called once a tick. The level swings by a gulp and a correction moves it by a block, so it
    /// is raised at once but lowered only when its lowest point has stayed high.
    pub fn blocks_wanted(&mut self) -> usize {
        let callbacks = self.gauges.callbacks();
        let was_called = mem::replace(&mut self.callbacks_seen, callbacks) != callbacks;
        self.idle = if was_called { Duration::ZERO } else { self.idle + TICK };
        if self.has_stopped() {
            return 1;
        }
        let (level, low) = (self.level(), MARGIN.max(self.gulp() / 2));
        self.spare_ticks = if level > low + TICK { self.spare_ticks + 1 } else { 0 };
        if level > low + self.gulp() + TICK || self.spare_ticks >= TICKS_TO_TRIM {
            self.spare_ticks = 0;
            return 0;
        }
        if level < low { 2 } else { 1 }
    }

    pub fn write(&mut self, block: &[f32]) {
        if self.has_stopped() {
            return;
        }
        self.resampled.clear();
        self.resampler.push(block, &mut self.resampled);
        self.ring.push_entire_slice(&self.resampled).ok();
    }

    pub fn latency(&self) -> Duration {
        self.level() + Duration::from_micros(self.gauges.delay_micros.load(Relaxed).into())
    }

    fn has_stopped(&self) -> bool {
        self.idle > self.gulp() + OVERDUE
    }

    fn gulp(&self) -> Duration {
        self.duration_of(self.gauges.gulp.load(Relaxed))
    }

    fn level(&self) -> Duration {
        self.duration_of(self.ring.buffer().capacity() - self.ring.slots())
    }

    fn duration_of(&self, samples: usize) -> Duration {
        Duration::from_secs(samples as u64) / self.rate
    }
}

/// The callback's end.
pub(super) struct Outlet {
    queued: Consumer<f32>,
    played: Producer<f32>,
    gauges: Arc<Gauges>,
}

impl Player for Outlet {
    fn play(&mut self, count: usize, delay: Duration) -> impl Iterator<Item = f32> {
        // The first gulp fills the device's whole buffer, and should soon be forgotten.
        self.gauges.gulp.store(count.max(self.gauges.gulp.load(Relaxed) * 63 / 64), Relaxed);
        self.gauges.delay_micros.store(delay.min(Duration::from_secs(1)).as_micros() as u32, Relaxed);
        self.gauges.callbacks.fetch_add(1, Relaxed);
        (0..count).map(|_| {
            let sample = self.queued.pop().unwrap_or(0.0);
            // Full when no microphone is open.
            self.played.push(sample).ok();
            sample
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stopped_device_holds_nothing_up_and_resumes_without_delay() {
        let (mut queue, mut outlet, _played) = Queue::new(SAMPLE_RATE).unwrap();
        let mut run = |ticks, gulp: Option<usize>| {
            let tick = |_| {
                gulp.map(|gulp| outlet.play(gulp, Duration::ZERO).count());
                (0..queue.blocks_wanted()).map(|_| queue.write(&[1.0; 960])).count()
            };
            ((0..ticks).map(tick).sum::<usize>(), queue.latency())
        };
        assert_eq!(run(50, Some(960)), (51, 2 * TICK));
        assert!((94..=100).contains(&run(100, None).0));
        assert_eq!(run(150, Some(960)).1, 2 * TICK);
    }

    #[test]
    fn a_drifting_device_never_runs_dry_or_falls_behind() {
        for (gulp, speed) in [(128, 1.002), (480, 0.998), (960, 1.002), (1024, 0.998), (4096, 1.002)] {
            let (mut queue, mut outlet, _played) = Queue::new(SAMPLE_RATE).unwrap();
            let longest = queue.duration_of(gulp) * 3 / 2 + 2 * TICK + MARGIN;
            let (mut taken, mut blocks, mut corrections) = (0, 0, 0);
            for tick in 1..=1500 {
                let wanted = queue.blocks_wanted();
                (0..wanted).for_each(|_| queue.write(&[1.0; 960]));
                blocks += wanted;
                corrections += usize::from(wanted != 1 && tick > 50);
                assert!(queue.latency() <= longest, "{gulp}: {:?}", queue.latency());
                while (taken + gulp) as f64 <= f64::from(tick) * 960.0 * speed {
                    let gaps = outlet.play(gulp, Duration::ZERO).filter(|sample| *sample == 0.0).count();
                    assert!(gaps == 0 || tick < 50, "{gulp}: dry at tick {tick}");
                    taken += gulp;
                }
            }
            assert!((blocks as f64 - 1500.0 * speed).abs() < 8.0, "{gulp}: {blocks} blocks");
            assert!((1..=5).contains(&corrections), "{gulp}: {corrections} corrections");
        }
    }
}
