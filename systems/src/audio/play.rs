//! Plays each inbound audio stream through its jitter buffer.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Clock, Counters, DropReason, Frame, Frames, LipSync, Played, Playout, PublishedBy, SessionClock, TICK,
    Time,
};

use super::jitter_buffer::{Cue, JitterBuffer};
use super::{Output, Samples, millis, moment};
use crate::forward::MAX_SPEAKERS;

/// Sound may come this many milliseconds before its picture without being noticed.
const SOUND_MAY_LEAD: i32 = 30;
/// A stream that is being forwarded has a packet at least this often, silent or not.
const HEARD_WITHIN: Samples = millis(1000);
/// How fast the beat follows ticks that come later and later, and how far it lets them get.
const BEAT_CREEP: Duration = Duration::from_micros(200);
const BEAT_SLIP: Duration = Duration::from_millis(100);

/// Puts the frames that have come into their jitter buffers.
pub fn buffer_audio(mut counters: ResMut<Counters>, mut streams: Query<(&mut Player, &mut Frames)>) {
    for (mut player, mut frames) in &mut streams {
        for frame in frames.0.drain(..) {
            if let Err(reason) = player.insert(frame) {
                counters.drop(reason);
            }
        }
    }
}

/// Takes from each jitter buffer what the loudspeaker asks for.
pub fn play_audio(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    playout: Res<Playout>,
    mut streams: Query<(&mut Player, &mut Played, &PublishedBy)>,
    mut lips: Query<&mut LipSync>,
) {
    lips.iter_mut().for_each(|mut lips| lips.audio_delay = None);
    let is_heard = |player: &Player| player.buffer.heard_within(HEARD_WITHIN, moment(clock.now()));
    let heard = streams.iter().filter(|(player, ..)| is_heard(player)).count();
    let is_large_room = streams.iter().len() >= MAX_SPEAKERS;
    for (mut player, mut played, publisher) in &mut streams {
        // This node may itself be one of the speakers.
        let crowded = is_large_room && heard - usize::from(is_heard(&player)) >= MAX_SPEAKERS - 1;
        let mut unsynced = LipSync::default();
        let lips = lips.get_mut(publisher.0).map_or(&mut unsynced, Mut::into_inner);
        player.play(clock.now(), &session, *playout, crowded, lips, &mut played);
    }
}

/// On an inbound audio stream: its jitter buffer, and the decoder behind it.
#[derive(Component)]
#[require(Played)]
pub struct Player {
    buffer: JitterBuffer,
    output: Box<dyn Output>,
    /// When the last block was due. Ticks come late and loudspeakers ask unevenly, so this follows
    /// the earliest that blocks are asked for, which is when frames have to be here.
    beat: Time,
}

impl Player {
    /// A player with an empty jitter buffer.
    pub fn new(output: Box<dyn Output>) -> Self {
        Self { buffer: JitterBuffer::default(), output, beat: Time::ZERO }
    }

    /// Buffers a frame, or says why it is of no use.
    pub fn insert(&mut self, frame: Frame) -> Result<(), DropReason> {
        self.buffer.insert(frame)
    }

    /// Plays one tick's blocks. See `Cue::crowded`.
    pub fn play(
        &mut self,
        now: Time,
        session: &SessionClock,
        playout: Playout,
        crowded: bool,
        lips: &mut LipSync,
        played: &mut Played,
    ) {
        played.samples.clear();
        for index in 0..playout.blocks as u32 {
            let due = self.beat + TICK + BEAT_CREEP;
            self.beat = if self.beat == Time::ZERO || now - due > BEAT_SLIP { now } else { now.min(due) };
            let cue = Cue {
                now: moment(self.beat),
                heard: session.stamp(now + playout.latency + TICK * index),
                hold: lips.video_needs.map(|needs| needs.saturating_sub(SOUND_MAY_LEAD)),
                crowded,
            };
            self.buffer.prepare(cue, &mut *self.output);
            self.output.take(&mut played.samples);
        }
        lips.audio_delay = self.buffer.delay();
        played.concealed = self.buffer.concealed();
        played.buffer = self.buffer.depth();
    }
}
