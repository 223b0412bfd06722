//! A real speaker, whose clock sets the pace of playback.

use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use rtrb::{Consumer, Producer, RingBuffer};
use tactus_components::TICK;

use super::cleaner::{Played, Tap};
use super::host::{self, Direction};
use super::resample::Resampler;
use super::stream::{Player, Port};
use crate::device::hardware::DeviceInfo;
use crate::device::hardware::fault::Fault;
use crate::device::hardware::keeper::{Driver, Keeper, Lease, lock};
use crate::device::{AudioSink, SAMPLE_RATE};

/// What should be left in the queue when a tick comes, which is how late that tick may be.
const MARGIN: Duration = Duration::from_millis(10);
/// How often the speaker's thread looks for signs of life.
const CHECK: Duration = Duration::from_millis(50);

pub(super) struct Speaker {
    /// Locked by the speaker's thread only to put in or take out a device, and never by a callback.
    queue: Arc<Mutex<Option<Queue>>>,
    keeper: Keeper,
}

impl Speaker {
    pub fn open(name: Option<&str>, played: Played) -> Self {
        let queue = Arc::<Mutex<_>>::default();
        Self { keeper: Keeper::start(Speakers { queue: queue.clone(), played }, name), queue }
    }
}

impl AudioSink for Speaker {
    /// With no device the tick sets the pace, so that the call and its recording go on.
    fn blocks_wanted(&mut self) -> usize {
        lock(&self.queue).as_ref().map_or(1, Queue::blocks_wanted)
    }

    fn write(&mut self, block: &[f32]) {
        if let Some(queue) = lock(&self.queue).as_mut() {
            queue.write(block);
        }
    }

    fn latency(&self) -> Duration {
        lock(&self.queue).as_ref().map_or(Duration::ZERO, Queue::latency)
    }

    fn problem(&self) -> Option<String> {
        self.keeper.problem()
    }
}

struct Speakers {
    queue: Arc<Mutex<Option<Queue>>>,
    played: Played,
}

impl Driver for Speakers {
    const NOUN: &'static str = "speaker";

    fn list(&self) -> Result<Vec<DeviceInfo>, Fault> {
        host::list(Direction::Output)
    }

    fn default_can_change(&self) -> bool {
        host::has_server()
    }

    fn run(&self, id: &str, lease: &Lease) -> Result<(), Fault> {
        let (stream, queue, played) = Port::open(Direction::Output, id, |port| {
            let (queue, outlet, played) = Queue::new(port.rate())?;
            Ok((port.play(outlet)?, queue, played))
        })?;
        if !lease.is_held() {
            return Ok(());
        }
        let gauges = queue.gauges.clone();
        self.played.follow(played);
        *lock(&self.queue) = Some(queue);
        let mut outcome = Ok(());
        while lease.is_held() && outcome.is_ok() {
            if gauges.callbacks.swap(0, Relaxed) > 0 {
                lease.renew();
            }
            thread::sleep(CHECK);
            outcome = stream.check();
        }
        // The next device may be in its place already.
        lock(&self.queue).take_if(|queue| Arc::ptr_eq(&queue.gauges, &gauges));
        outcome
    }
}

/// What the callback tells of the device.
#[derive(Default)]
struct Gauges {
    callbacks: AtomicU32,
    /// The most samples that it has lately taken at once.
    gulp: AtomicUsize,
    delay_micros: AtomicU32,
}

/// The tick's end of the ring to a device.
struct Queue {
    ring: Producer<f32>,
    rate: u32,
    resampler: Resampler,
    resampled: Vec<f32>,
    gauges: Arc<Gauges>,
}

impl Queue {
    /// The ring has room for a second, for the few devices that take long gulps.
    fn new(rate: u32) -> Result<(Self, Outlet, Tap), Fault> {
        let (ring, queued) = RingBuffer::new(rate as usize);
        let (played, tap) = Tap::new(rate)?;
        let gauges = Arc::<Gauges>::default();
        let outlet = Outlet { queued, played, gauges: gauges.clone() };
        let resampler = Resampler::new(SAMPLE_RATE, rate)?;
        Ok((Self { ring, rate, resampler, resampled: Vec::new(), gauges }, outlet, tap))
    }

    /// The level swings by one gulp, and a correction moves it by one block. The band between the
    /// marks has room for both, so only drift between the two clocks ever leaves it.
    fn blocks_wanted(&self) -> usize {
        let gulp = self.duration_of(self.gauges.gulp.load(Relaxed));
        let low = MARGIN.max(gulp / 2);
        match self.level() {
            level if level < low => 2,
            level if level > low + gulp + TICK => 0,
            _ => 1,
        }
    }

    fn write(&mut self, block: &[f32]) {
        self.resampled.clear();
        self.resampler.push(block, &mut self.resampled);
        self.ring.push_entire_slice(&self.resampled).ok();
    }

    fn latency(&self) -> Duration {
        self.level() + Duration::from_micros(self.gauges.delay_micros.load(Relaxed).into())
    }

    fn level(&self) -> Duration {
        self.duration_of(self.ring.buffer().capacity() - self.ring.slots())
    }

    fn duration_of(&self, samples: usize) -> Duration {
        Duration::from_secs(samples as u64) / self.rate
    }
}

/// The callback's end.
struct Outlet {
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
