//! The jitter buffer: puts one stream's frames in order and decides what is heard when.
//!
//! Its measure of delay is the *lag*: the local time at which a block is decoded, less its place
//! on the sender's sample clock. The lag must cover the length of a frame, its transit, and the
//! wait for a repeat of it.

use std::collections::BTreeMap;
use std::time::Duration;

use tactus_components::{AudioCopy, AudioLevel, DropReason, Frame, Timestamp};

use super::pace::{Pace, Standing, Stretch};
use super::payload::{Chunk, Kind, Payload};
use super::standby::Standby;
use super::transit::Transit;
use super::{BLOCK, BLOCK_SPAN, Output, Samples, duration, millis, moment};

/// Delay beyond the measured jitter. A microphone or loudspeaker whose clock drifts slips by a whole
/// tick now and then, which no measure foresees.
const MARGIN: Samples = millis(22);
/// Opus looks 6.5 ms ahead, so its sound comes out that much later than it went in.
const CODEC_DELAY: Samples = millis(13) / 2;
/// The most that sound is held back for video, and how far short of that it may wait for a lull.
const MAX_HOLD: Samples = millis(600);
const HOLD_TOLERANCE: Samples = millis(30);
/// How long after a lost packet the buffer goes on waiting for repeats.
const LOSS_MEMORY: Samples = millis(15_000);
/// The same after losses that all came within the second figure, as when a queue overflowed once.
const BURST_MEMORY: Samples = millis(3000);
const BURST: Samples = millis(1000);
/// Blocks that are made up before a gap falls silent. Longer gaps are no sign of random loss.
const MAX_CONCEALED: i64 = 10;
/// With this much too much, sound is dropped and not hurried: just after a stall, and at any time.
const STALL_BACKLOG: Samples = millis(200);
const MAX_BACKLOG: Samples = millis(1000);
const MAX_FRAMES: usize = 128;
/// For this long after a packet of the thin copy, its longer frames are waited for.
const THIN_MEMORY: Samples = millis(150);

/// The circumstances in which a block is played.
#[derive(Clone, Copy, Debug)]
pub struct Cue {
    pub now: Samples,
    /// When the block will be heard, on the session clock.
    pub heard: Timestamp,
    /// The least delay from capture to being heard that is wanted, in milliseconds.
    pub hold: Option<i32>,
    /// The relay may be leaving this stream out for louder ones, so a long gap is not loss.
    pub crowded: bool,
}

#[derive(Debug, Default)]
pub struct JitterBuffer {
    /// By the number of their first block, unwrapped.
    frames: BTreeMap<i64, Chunk>,
    standby: Standby,
    /// The length of the thin copy's frames, and until when it counts.
    thin_frame: (Samples, Samples),
    /// The next block to decode.
    cursor: i64,
    newest: Option<Newest>,
    lossy_until: Samples,
    /// When the losses that are still remembered began, and the last of them.
    losses: Option<(Samples, Samples)>,
    pace: Pace,
    /// The sender's background noise while it is silent; `None` while it talks.
    silence: Option<AudioLevel>,
    /// Blocks filled in since the last frame, and how many of them the cursor has not moved for.
    gap: i64,
    waited: i64,
    /// Blocks of this gap that count as concealed only if it turns out to be short.
    doubtful: i64,
    /// Quiet blocks in a row, up to the cursor.
    lull: i64,
    concealed: i64,
    delay: Option<i32>,
    depth: Samples,
}

/// What the packet that reaches furthest said.
#[derive(Debug)]
struct Newest {
    /// Its new frame's first block, and the block after its last.
    start: i64,
    end: i64,
    captured: Timestamp,
    talking: bool,
    frame: Samples,
    cover: Samples,
    transit: Transit,
}

/// The lags that are called for at present.
#[derive(Clone, Copy, Debug)]
struct Aim {
    now: Samples,
    least: Samples,
    target: Samples,
    ample: Samples,
    /// Added to a lag, this gives the delay from capture to being heard.
    to_delay: Samples,
    /// The lag of a packet that is decoded the moment it comes.
    unbuffered: Samples,
}

impl JitterBuffer {
    /// All the sound that was lost or late, and made up.
    pub fn concealed(&self) -> Duration {
        duration(self.concealed * BLOCK_SPAN)
    }

    /// Milliseconds from capture to being heard, while packets are coming.
    pub fn delay(&self) -> Option<i32> {
        self.delay
    }

    /// How long a packet waits here, on average.
    pub fn depth(&self) -> Duration {
        duration(self.depth)
    }

    pub fn heard_within(&self, span: Samples, now: Samples) -> bool {
        self.newest.as_ref().is_some_and(|newest| newest.transit.silent_for(now) <= span)
    }

    pub fn insert(&mut self, frame: Frame) -> Result<(), DropReason> {
        let payload = Payload::parse(frame.data).ok_or(DropReason::Malformed)?;
        let last = payload.chunks.last().ok_or(DropReason::Malformed)?;
        let (arrival, number) = (moment(frame.ready), payload.first.wrapping_add(payload.blocks()));
        let known = self.newest.as_ref().map_or(0, |newest| newest.end);
        let end = known + i64::from(number.wrapping_sub(known as u16) as i16);
        let (start, transit) = (end - i64::from(last.blocks), arrival - end * BLOCK_SPAN);
        let describe = |transit| Newest {
            start,
            end,
            captured: frame.captured,
            talking: last.kind != Kind::Silence,
            frame: i64::from(payload.frame) * BLOCK_SPAN,
            cover: i64::from(payload.cover) * BLOCK_SPAN,
            transit,
        };

        let mut newest = match self.newest.take() {
            Some(newest) if !newest.transit.continues(arrival, transit) => None,
            Some(newest) if end > newest.end => {
                if newest.talking && (1..=MAX_CONCEALED).contains(&(start - newest.end)) {
                    self.note_loss(arrival);
                }
                Some(describe(newest.transit))
            }
            newest => newest,
        }
        .unwrap_or_else(|| {
            self.frames.clear();
            self.standby = Standby::default();
            (self.cursor, self.silence) = (start, Some(AudioLevel::SILENT));
            describe(Transit::new(arrival, transit))
        });
        newest.transit.record(arrival, transit);
        self.newest = Some(newest);

        let is_thin = AudioCopy::from_top(frame.top) == AudioCopy::Thin;
        if is_thin {
            self.thin_frame = (i64::from(payload.frame) * BLOCK_SPAN, arrival + THIN_MEMORY);
        }
        let (is_standby, mut overflowed) = (self.standby.takes(is_thin), false);
        let mut place = end - i64::from(payload.blocks());
        for chunk in payload.chunks {
            let blocks = i64::from(chunk.blocks);
            if is_standby {
                overflowed |= !self.standby.insert(place, chunk);
            } else if place >= self.cursor {
                self.frames.entry(place).or_insert(chunk);
            }
            place += blocks;
        }
        overflowed |= self.frames.len() > MAX_FRAMES;
        while self.frames.len() > MAX_FRAMES {
            self.drop_oldest();
        }
        match (overflowed, start < self.cursor && !is_standby) {
            (true, _) => Err(DropReason::QueueFull),
            (_, true) => Err(DropReason::TooLate),
            _ => Ok(()),
        }
    }

    fn note_loss(&mut self, now: Samples) {
        let first = self.losses.filter(|(_, last)| now - last < LOSS_MEMORY).map_or(now, |(first, _)| first);
        self.losses = Some((first, now));
        self.lossy_until = now + if now - first < BURST { BURST_MEMORY } else { LOSS_MEMORY };
    }

    /// Makes at least one block ready in `output`.
    pub fn prepare(&mut self, cue: Cue, output: &mut dyn Output) {
        let Some(aim) = self.aim(cue) else {
            if output.ready() < BLOCK {
                output.hush(AudioLevel::SILENT);
            }
            return;
        };
        self.standby.prime(self.cursor, output);
        if output.ready() < BLOCK && self.frames.is_empty() {
            self.standby.take_over(&mut self.frames, self.cursor, output);
        }
        self.drop_backlog(aim, output);
        if output.ready() < BLOCK {
            self.produce(aim, cue.crowded, output);
        }
        if self.gap == 0 {
            self.stretch(aim, output);
        }

        // While the cursor waits, the lag that counts is the one at which sound will resume.
        let idle = (self.standing(aim, output).slack / BLOCK_SPAN).clamp(0, self.waited);
        let lag = cue.now - (self.cursor + idle) * BLOCK_SPAN + output.ready() as Samples;
        let is_live = self.newest.as_ref().is_some_and(|newest| !newest.transit.is_stale(cue.now));
        let delay = ((lag + aim.to_delay) / millis(1)).clamp(i32::MIN.into(), i32::MAX.into());
        self.delay = is_live.then_some(delay as i32);
        self.depth = if is_live { lag - aim.unbuffered } else { 0 };
    }

    fn aim(&self, cue: Cue) -> Option<Aim> {
        let newest = self.newest.as_ref()?;
        let (thin_frame, until) = self.thin_frame;
        let frame = if cue.now < until { newest.frame.max(thin_frame) } else { newest.frame };
        let wait = frame + if cue.now < self.lossy_until { newest.cover } else { 0 };
        let needed = newest.transit.expected() + wait;
        let age = millis(cue.heard.since(newest.captured).into()) + CODEC_DELAY;
        let to_delay = age - (cue.now - newest.start * BLOCK_SPAN);
        let held = cue.hold.map_or(needed, |hold| (millis(hold.into()) - to_delay).min(needed + MAX_HOLD));
        Some(Aim {
            now: cue.now,
            least: (needed + MARGIN / 2).max(held - HOLD_TOLERANCE),
            target: held.max(needed + MARGIN),
            ample: held.max(newest.transit.feared() + wait + MARGIN),
            to_delay,
            unbuffered: newest.transit.mean() + newest.frame,
        })
    }

    fn standing(&self, aim: Aim, output: &dyn Output) -> Standing {
        let ready = output.ready() as Samples;
        let lag = aim.now - (self.cursor - ready / BLOCK_SPAN) * BLOCK_SPAN;
        let residue = ready % BLOCK_SPAN;
        Standing { slack: lag - aim.target, spare: lag - aim.ample, pressing: lag < aim.least, residue }
    }

    fn drop_backlog(&mut self, aim: Aim, output: &dyn Output) {
        let limit = if self.gap > 0 { STALL_BACKLOG } else { MAX_BACKLOG };
        self.skip_missing(aim, output);
        if self.standing(aim, output).slack > limit {
            while self.frames.len() > 1 && self.standing(aim, output).slack >= 2 * BLOCK_SPAN {
                self.drop_oldest();
            }
        }
    }

    fn drop_oldest(&mut self) {
        if let Some((place, chunk)) = self.frames.pop_first() {
            self.move_to(place + i64::from(chunk.blocks));
        }
    }

    fn move_to(&mut self, cursor: i64) {
        self.cursor = cursor;
        while self.frames.first_key_value().is_some_and(|(place, _)| *place < cursor) {
            self.frames.pop_first();
        }
    }

    /// Passes over missing blocks whose time has gone by.
    fn skip_missing(&mut self, aim: Aim, output: &dyn Output) {
        let Some(&next) = self.frames.keys().next() else { return };
        let overdue = (self.standing(aim, output).slack / BLOCK_SPAN).clamp(0, next - self.cursor);
        let skipped = if self.silence.is_some() { overdue } else { overdue.min(self.waited) };
        self.cursor += skipped;
        self.waited = (self.waited - skipped).max(0);
    }

    /// Adds the next frame to `output`, or else one block in its place.
    fn produce(&mut self, aim: Aim, crowded: bool, output: &mut dyn Output) {
        let early = self.standing(aim, output).slack < 0;
        if !(early && self.silence.is_some()) && self.decode(output) {
            return;
        }
        self.gap += 1;
        self.lull = 0;
        match self.silence {
            Some(noise) => output.hush(noise),
            None if self.gap > MAX_CONCEALED => output.hush(AudioLevel::SILENT),
            None => output.conceal(self.gap == MAX_CONCEALED),
        }
        if self.silence.is_none() {
            *(if crowded { &mut self.doubtful } else { &mut self.concealed }) += 1;
        }
        // With nothing later in hand, the frame may only be late. Waiting for it loses no speech.
        if early || self.frames.is_empty() {
            self.waited += 1;
        } else {
            self.move_to(self.cursor + 1);
        }
    }

    /// Adds the frame at the cursor to `output`, if it is here.
    fn decode(&mut self, output: &mut dyn Output) -> bool {
        let Some(chunk) = self.frames.remove(&self.cursor) else { return false };
        let blocks = i64::from(chunk.blocks);
        self.silence = (chunk.kind == Kind::Silence).then(|| AudioLevel(chunk.data[0]));
        match self.silence {
            Some(noise) => (0..blocks).for_each(|_| output.hush(noise)),
            None if output.decode(&chunk.data, chunk.blocks) => {}
            None => self.concealed += blocks,
        }
        if self.gap <= MAX_CONCEALED {
            self.concealed += self.doubtful;
        }
        self.lull = if chunk.kind == Kind::Voice { 0 } else { self.lull + blocks };
        (self.gap, self.waited, self.doubtful) = (0, 0, 0);
        self.move_to(self.cursor + blocks);
        true
    }

    fn stretch(&mut self, aim: Aim, output: &mut dyn Output) {
        let standing = self.standing(aim, output);
        if standing.has_spare_block() && output.ready() < 2 * BLOCK && !self.decode(output) {
            return;
        }
        let in_lull = self.lull * BLOCK_SPAN >= (output.ready() + BLOCK) as Samples;
        match self.pace.choose(standing, in_lull) {
            Some(Stretch::Splice(samples)) => output.splice(samples),
            Some(Stretch::Lengthen) => output.lengthen(),
            Some(Stretch::Shorten) => output.shorten(),
            None => {}
        }
    }
}
