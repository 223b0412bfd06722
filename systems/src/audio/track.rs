//! Codes one copy of the local sound: gathers blocks into frames, and frames into payloads.

use bytes::Bytes;
use smallvec::SmallVec;
use tactus_components::{
    AudioCopy, AudioLevel, Bitrate, Demand, Frame, Profile, SessionClock, SoundBlock, Time,
};

use super::Encoder;
use super::dtx::Dtx;
use super::payload::{CHUNK_HEADER_BYTES, Chunk, HEADER_BYTES, Kind, Payload};
use super::redundancy::{Plan, Redundancy};

const MAX_BYTES: usize = 880;
/// The longest frame that a payload can hold, in blocks.
const MAX_LENGTH: u8 = 4;
/// Longer frames leave later, so listeners get this many blocks of notice to deepen their buffers.
const NOTICE: u8 = 10;
/// The start of a silence is told at least this often, so that it is not taken for loss.
const SILENCE_NOTICES: u8 = 3;
/// Blocks between packets in a silence. They keep listeners' measure of the path fresh.
const KEEP_ALIVE: u8 = 20;

/// How a frame is to be coded.
#[derive(Clone, Copy, Debug)]
pub struct Order {
    pub profile: Profile,
    /// In blocks.
    pub length: u8,
}

/// A copy's share of the stream's ceiling.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    /// For a frame and its repeats. It leaves room for Opus's variable rate.
    pub rate: Bitrate,
    pub bytes_per_block: usize,
}

/// The frame being gathered.
#[derive(Debug)]
struct Draft {
    first: u16,
    captured: Time,
    order: Order,
    gathered: u8,
    level: AudioLevel,
}

pub struct Track {
    encoder: Box<dyn Encoder>,
    /// Added to the source's block numbers.
    origin: u16,
    dtx: Dtx,
    redundancy: Redundancy,
    draft: Option<Draft>,
    samples: Vec<f32>,
    /// The length that frames have, and for how many blocks a longer one has been announced.
    length: Option<u8>,
    announced_for: u8,
    /// Frames of silence in a row, and blocks since a packet was sent.
    silences: u8,
    unsent_for: u8,
    /// The frames just before the draft.
    recent: SmallVec<[Chunk; 5]>,
}

impl Track {
    pub fn new(encoder: Box<dyn Encoder>, origin: u16) -> Self {
        Self {
            encoder,
            origin,
            dtx: Dtx::default(),
            redundancy: Redundancy::default(),
            draft: None,
            samples: Vec::new(),
            length: None,
            announced_for: 0,
            silences: 0,
            unsent_for: 0,
            recent: SmallVec::new(),
        }
    }

    /// Starts afresh, knowing as much of the room's noise as `other` does.
    pub fn start_beside(&mut self, other: &Self) {
        self.interrupt();
        self.encoder.reset();
        (self.dtx, self.redundancy) = (other.dtx.clone(), Redundancy::default());
        (self.length, self.silences, self.unsent_for) = (None, 0, 0);
    }

    /// The next block does not follow the last.
    pub fn interrupt(&mut self) {
        self.draft = None;
        self.recent.clear();
    }

    pub fn is_between_frames(&self) -> bool {
        self.draft.is_none()
    }

    /// Whether the draft has its length, or could not hold `step` more blocks.
    pub fn is_due(&self, step: u8) -> bool {
        self.draft
            .as_ref()
            .is_some_and(|it| Some(it.gathered) >= self.length || it.gathered + step > MAX_LENGTH)
    }

    pub fn is_full(&self) -> bool {
        self.draft.as_ref().is_some_and(|draft| draft.gathered == MAX_LENGTH)
    }

    /// Adds a block. `order` counts only at the start of a frame.
    pub fn gather(&mut self, block: &SoundBlock, order: Order) {
        let mut draft = self.draft.take().unwrap_or_else(|| self.begin(block, order));
        self.samples.extend_from_slice(&block.samples);
        draft.level = draft.level.max(block.level);
        draft.gathered += 1;
        self.draft = Some(draft);
    }

    /// Ends the draft. `None` when there is nothing to send.
    pub fn finish(
        &mut self,
        copy: AudioCopy,
        allowance: Allowance,
        demand: &Demand,
        now: Time,
        session: &SessionClock,
    ) -> Option<Frame> {
        let draft = self.draft.take()?;
        let plan = self.redundancy.plan(now, draft.order.profile, draft.gathered, allowance.rate, demand);
        let max_bytes = MAX_BYTES.min(allowance.bytes_per_block * usize::from(draft.gathered));
        let Some(chunk) = self.code(&draft, plan, max_bytes) else {
            self.recent.clear();
            return None;
        };
        Some(Frame {
            captured: session.stamp(draft.captured),
            level: draft.level,
            descriptor: None,
            top: copy as u8,
            ready: now,
            data: self.pack(&draft, chunk, plan, max_bytes).write(),
        })
    }

    fn begin(&mut self, block: &SoundBlock, order: Order) -> Draft {
        let waits = |length: &u8| *length < order.length && self.announced_for < NOTICE;
        let kept = self.length.filter(waits);
        self.announced_for = kept.map_or(0, |length| self.announced_for + length);
        self.length = kept.or(Some(order.length));
        self.samples.clear();
        let first = block.number.wrapping_add(self.origin);
        Draft { first, captured: block.captured, order, gathered: 0, level: AudioLevel::SILENT }
    }

    fn code(&mut self, draft: &Draft, plan: Plan, max_bytes: usize) -> Option<Chunk> {
        let (kind, blocks) = (self.dtx.judge(draft.level, draft.gathered), draft.gathered);
        let data = if kind == Kind::Silence {
            self.silences = self.silences.saturating_add(1);
            self.unsent_for += blocks;
            if self.silences > SILENCE_NOTICES.max(plan.repeats) && self.unsent_for < KEEP_ALIVE {
                return None;
            }
            Bytes::copy_from_slice(&[draft.level.0])
        } else {
            self.silences = 0;
            let mut coded = [0; MAX_BYTES];
            let coded = &mut coded[..max_bytes - HEADER_BYTES - CHUNK_HEADER_BYTES];
            let length = self.encoder.encode(&self.samples, blocks, plan.bitrate, coded)?;
            Bytes::copy_from_slice(&coded[..length])
        };
        if kind != Kind::Voice {
            self.encoder.lull();
        }
        self.unsent_for = 0;
        Some(Chunk { kind, blocks, data })
    }

    fn pack(&mut self, draft: &Draft, chunk: Chunk, plan: Plan, max_bytes: usize) -> Payload {
        self.recent.drain(..self.recent.len().saturating_sub(plan.repeats.into()));
        self.recent.push(chunk);
        let mut payload = Payload {
            frame: draft.order.length,
            cover: plan.repeats * draft.gathered,
            first: 0,
            chunks: self.recent.clone(),
        };
        while payload.size() > max_bytes {
            payload.chunks.remove(0);
        }
        payload.first = draft.first.wrapping_add(draft.gathered.into()).wrapping_sub(payload.blocks());
        payload
    }
}
