//! Turns recorded blocks into the frames of the local audio stream.

use bevy_ecs::prelude::*;
use bytes::Bytes;
use smallvec::SmallVec;
use tactus_components::{
    Audience, AudioLevel, AudioProfile, Awake, Clock, Demand, Frame, Frames, Profile, SessionClock, TICK,
    Time,
};

use super::gate::Gate;
use super::payload::{CHUNK_HEADER_BYTES, Chunk, HEADER_BYTES, Kind, Payload};
use super::redundancy::{Plan, Redundancy};
use super::{Block, Encoder};

/// With encryption, this keeps a stream under 160 kbit/s however its frames vary.
const MAX_BYTES_PER_BLOCK: usize = 370;
const MAX_BYTES: usize = 880;
/// Longer frames leave later, so listeners get this many blocks of notice to deepen their buffers.
const NOTICE: u8 = 10;
/// The start of a silence is told at least this often, so that it is not taken for loss.
const SILENCE_NOTICES: u8 = 3;
/// Blocks between packets in a silence. They keep listeners' measure of the path fresh.
const KEEP_ALIVE: u8 = 20;

/// The blocks that the microphone completed on this tick.
#[derive(Resource, Debug, Default)]
pub struct Recorded(pub Vec<Block>);

pub fn send_audio(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    profile: Res<AudioProfile>,
    mut recorded: ResMut<Recorded>,
    mut awake: ResMut<Awake>,
    mut streams: Query<(Entity, &mut Sender, &Audience, &mut Frames)>,
) {
    for block in recorded.0.drain(..) {
        for (stream, mut sender, audience, mut frames) in &mut streams {
            if let Some(frame) = sender.push(&block, profile.current, &audience.demand, clock.now(), &session)
            {
                frames.0.push(frame);
                awake.streams.push(stream);
            }
        }
    }
}

/// The frame being gathered.
#[derive(Debug)]
struct Draft {
    first: u16,
    captured: Time,
    profile: Profile,
    length: u8,
    gathered: u8,
    level: AudioLevel,
}

/// On the local audio stream.
#[derive(Component)]
pub struct Sender {
    encoder: Box<dyn Encoder>,
    /// Added to the source's block numbers.
    origin: u16,
    gate: Gate,
    redundancy: Redundancy,
    draft: Option<Draft>,
    samples: Vec<f32>,
    next_block: u16,
    /// The length of the last frame, and for how many blocks a longer one has been announced.
    length: Option<u8>,
    announced_for: u8,
    /// Frames of silence in a row, and blocks since a packet was sent.
    silences: u8,
    unsent_for: u8,
    /// The frames just before the draft.
    recent: SmallVec<[Chunk; 5]>,
}

impl Sender {
    pub fn new(encoder: Box<dyn Encoder>, origin: u16) -> Self {
        Self {
            encoder,
            origin,
            gate: Gate::default(),
            redundancy: Redundancy::default(),
            draft: None,
            samples: Vec::new(),
            next_block: 0,
            length: None,
            announced_for: 0,
            silences: 0,
            unsent_for: 0,
            recent: SmallVec::new(),
        }
    }

    /// Takes the next block, and returns a frame to send if it completes one.
    pub fn push(
        &mut self,
        block: &Block,
        profile: Profile,
        demand: &Demand,
        now: Time,
        session: &SessionClock,
    ) -> Option<Frame> {
        let draft = self.gather(block, profile)?;
        let plan = self.redundancy.plan(now, draft.profile, draft.length, demand);
        let Some(chunk) = self.code(&draft, plan) else {
            self.recent.clear();
            return None;
        };
        Some(Frame {
            captured: session.stamp(draft.captured),
            level: draft.level,
            descriptor: None,
            top: 0,
            ready: now,
            data: self.pack(&draft, chunk, plan).write(),
        })
    }

    fn gather(&mut self, block: &Block, profile: Profile) -> Option<Draft> {
        if block.number != self.next_block {
            self.draft = None;
            self.recent.clear();
        }
        self.next_block = block.number.wrapping_add(1);
        let mut draft = self.draft.take().unwrap_or_else(|| self.begin(block, profile));
        self.samples.extend_from_slice(&block.samples);
        draft.level = draft.level.max(block.level);
        draft.gathered += 1;
        self.draft = Some(draft);
        self.draft.take_if(|draft| draft.gathered == draft.length)
    }

    fn begin(&mut self, block: &Block, profile: Profile) -> Draft {
        let wanted = frame_blocks(profile);
        let waits = |length: &u8| *length < wanted && self.announced_for < NOTICE;
        let kept = self.length.filter(waits);
        self.announced_for = kept.map_or(0, |length| self.announced_for + length);
        let length = *self.length.insert(kept.unwrap_or(wanted));
        self.samples.clear();
        let first = block.number.wrapping_add(self.origin);
        Draft { first, captured: block.captured, profile, length, gathered: 0, level: AudioLevel::SILENT }
    }

    /// `None` when there is nothing to send.
    fn code(&mut self, draft: &Draft, plan: Plan) -> Option<Chunk> {
        let (kind, blocks) = (self.gate.judge(draft.level, draft.length), draft.length);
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
            let coded = &mut coded[..max_bytes(blocks) - HEADER_BYTES - CHUNK_HEADER_BYTES];
            let length = self.encoder.encode(&self.samples, blocks, plan.bitrate, coded)?;
            Bytes::copy_from_slice(&coded[..length])
        };
        if kind != Kind::Voice {
            self.encoder.lull();
        }
        self.unsent_for = 0;
        Some(Chunk { kind, blocks, data })
    }

    fn pack(&mut self, draft: &Draft, chunk: Chunk, plan: Plan) -> Payload {
        self.recent.drain(..self.recent.len().saturating_sub(plan.repeats.into()));
        self.recent.push(chunk);
        let mut payload = Payload {
            frame: frame_blocks(draft.profile),
            cover: plan.repeats * draft.length,
            first: 0,
            chunks: self.recent.clone(),
        };
        while payload.size() > max_bytes(draft.length) {
            payload.chunks.remove(0);
        }
        payload.first = draft.first.wrapping_add(draft.length.into()).wrapping_sub(payload.blocks());
        payload
    }
}

fn frame_blocks(profile: Profile) -> u8 {
    (profile.frame().as_millis() / TICK.as_millis()) as u8
}

fn max_bytes(blocks: u8) -> usize {
    MAX_BYTES.min(MAX_BYTES_PER_BLOCK * usize::from(blocks))
}
