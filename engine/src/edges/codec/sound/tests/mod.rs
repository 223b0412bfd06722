//! The whole audio path, from one sender to one listener over a seeded network, in virtual time.

#[cfg(feature = "codecs")]
mod heard;
mod timing;
#[cfg(feature = "codecs")]
mod world;

use std::time::Duration;

use tactus_components::{
    AudioCopy, Demand, Feed, Frame, LipSync, Pick, Played, Playout, Profile, SessionClock, TICK, Time,
};
use tactus_systems::audio::model::Talker;
use tactus_systems::audio::{BLOCK, Intake, Player, Sender};

use super::SoundCodec;

/// Block numbers and capture times both wrap within the first two seconds.
const ORIGIN: u16 = u16::MAX - 50;
const SESSION: SessionClock = SessionClock { offset: (u32::MAX as i64 - 2500) * 1000 };

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Tests change its fields between runs.
struct Rig {
    codec: SoundCodec,
    /// Looped, as the microphone of a real codec.
    source: Vec<f32>,
    muted: bool,
    profile: Profile,
    demand: Demand,
    pick: Pick,
    /// The listener is told which copy each packet belongs to.
    knows_copies: bool,
    /// How much faster the sender's sample clock runs.
    drift_ppm: i64,
    delay: Duration,
    jitter: Duration,
    loss: f64,
    /// Nothing arrives before this.
    stalled_until: Time,
    crowded: bool,
    playout: Playout,
    lips: LipSync,

    now: Time,
    played: Played,
    heard: Vec<f32>,
    /// The size of each payload that was sent.
    sent: Vec<usize>,

    random: fastrand::Rng,
    next_capture: Time,
    captures: u64,
    intake: Intake,
    talker: Talker,
    sender: Sender,
    feed: Feed,
    in_flight: Vec<Frame>,
    player: Player,
}

impl Rig {
    fn new(codec: SoundCodec, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            codec,
            source: Vec::new(),
            muted: false,
            profile: Profile::Good,
            demand: Demand::default(),
            pick: Pick::Full,
            knows_copies: true,
            drift_ppm: 0,
            delay: ms(50),
            jitter: Duration::ZERO,
            loss: 0.0,
            stalled_until: Time::ZERO,
            crowded: false,
            playout: Playout { blocks: 1, latency: Duration::ZERO },
            lips: LipSync::default(),
            now: Time::from_millis(1000),
            played: Played::default(),
            heard: Vec::new(),
            sent: Vec::new(),
            next_capture: Time::from_micros(1_000_000 + random.u64(..20_000)),
            captures: 0,
            random,
            intake: Intake::default(),
            talker: Talker::default(),
            sender: Sender::new(codec.encoders().unwrap(), ORIGIN),
            feed: Feed::default(),
            in_flight: Vec::new(),
            player: Player::new(codec.output().unwrap()),
        }
    }

    /// Loses this share of packets, and tells the sender.
    fn lose(&mut self, percent: u8) {
        (self.loss, self.demand.loss) = (f64::from(percent) / 100.0, percent);
    }

    fn run(&mut self, span: Duration) {
        for _ in 0..span.as_millis() / TICK.as_millis() {
            self.now += TICK;
            while self.next_capture <= self.now {
                self.capture();
                self.next_capture += Duration::from_micros((20_000 - self.drift_ppm / 50) as u64);
            }
            self.in_flight.sort_by_key(|frame| frame.ready);
            let arrived = self.in_flight.partition_point(|frame| frame.ready <= self.now);
            for frame in self.in_flight.drain(..arrived) {
                self.player.insert(frame).ok();
            }
            self.player.play(
                self.now,
                &SESSION,
                self.playout,
                self.crowded,
                &mut self.lips,
                &mut self.played,
            );
            self.heard.extend(&self.played.samples);
        }
    }

    fn capture(&mut self) {
        let (now, mut blocks) = (self.next_capture, Vec::new());
        if self.codec == SoundCodec::Model {
            self.talker.record(Time::from_millis(self.captures * 20), 0, self.muted, &mut blocks);
            blocks.iter_mut().for_each(|block| block.captured = now - TICK);
        } else {
            let start = self.captures as usize * BLOCK % self.source.len();
            self.intake.record(now, &self.source[start..][..BLOCK], self.muted, &mut blocks);
        }
        self.captures += 1;
        let push = |block| self.sender.push(block, self.profile, &self.demand, now, &SESSION);
        for mut frame in blocks.iter().flat_map(push) {
            self.sent.push(frame.data.len());
            if !self.feed.passes(AudioCopy::from_top(frame.top), self.pick, self.knows_copies, false, now) {
                continue;
            }
            frame.top *= u8::from(self.knows_copies);
            frame.ready = self.stalled_until.max(now + self.delay + self.jitter.mul_f64(self.random.f64()));
            if self.random.f64() >= self.loss {
                self.in_flight.push(frame);
            }
        }
    }

    /// Milliseconds from capture to being heard.
    fn audio_delay(&self) -> i32 {
        self.lips.audio_delay.unwrap()
    }

    /// Milliseconds concealed during `span`.
    fn concealed_in(&mut self, span: Duration) -> u128 {
        let before = self.played.concealed;
        self.run(span);
        (self.played.concealed - before).as_millis()
    }
}

#[track_caller]
fn assert_within<T: PartialOrd + std::fmt::Debug>(value: T, range: std::ops::RangeInclusive<T>) {
    assert!(range.contains(&value), "{value:?} is outside {range:?}");
}
