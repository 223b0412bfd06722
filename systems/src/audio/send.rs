//! Turns recorded blocks into the frames of the local audio stream, in one copy or in two.

use std::sync::Arc;

use bevy_ecs::prelude::*;
use tactus_components::{
    Audience, AudioCopy, AudioProfile, Awake, Bitrate, Clock, Demand, Frame, Frames, FreshAudio, Inbound,
    MediaPacket, Profile, Recorded, SessionClock, SoundBlock, TICK, ThinDemand, Time,
};

use super::Encoder;
use super::track::{Allowance, Order, Track};

/// With encryption, a stream stays under the 160 kbit/s that it declares however its frames vary,
/// with one copy or with two.
const ONLY: Allowance = Allowance { rate: Bitrate::kbps(128), bytes_per_block: 370 };
const FULL: Allowance = Allowance { rate: Bitrate::kbps(80), bytes_per_block: 230 };
const THIN: Allowance = Allowance { rate: Bitrate::kbps(48), bytes_per_block: 140 };

/// Blocks in a long frame. Headers cost 38 kbit/s with frames of one block, and half that with two.
const LONG_FRAME: u8 = 2;

/// Blocks for which a thin copy outlasts the demand for it, so that its listeners can be moved.
const LINGER: u8 = 25;

/// Codes what was recorded, at the profile in force.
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
            let waiting = frames.0.len();
            frames.0.extend(sender.push(&block, profile.current, &audience.demand, clock.now(), &session));
            if frames.0.len() > waiting {
                awake.streams.push(stream);
            }
        }
    }
}

/// An audio frame is one packet.
pub fn packetize_audio(
    awake: Res<Awake>,
    mut streams: Query<(&mut Frames, &mut FreshAudio), Without<Inbound>>,
) {
    for &stream in &awake.streams {
        let Ok((mut frames, mut fresh)) = streams.get_mut(stream) else { continue };
        for Frame { captured, level, top, data, .. } in frames.0.drain(..) {
            let packet = MediaPacket { captured, level, fragment: None, payload: data };
            fresh.packets.push((AudioCopy::from_top(top), Arc::new(packet)));
        }
    }
}

/// On the local audio stream.
#[derive(Component)]
pub struct Sender {
    full: Track,
    thin: Track,
    /// While there is a thin copy: what was last asked of it, and how many blocks ago.
    thin_demand: Option<(ThinDemand, u8)>,
    next_block: u16,
}

impl Sender {
    /// Takes an encoder for each copy. `origin` is added to the source's block numbers.
    pub fn new(encoders: [Box<dyn Encoder>; 2], origin: u16) -> Self {
        let [full, thin] = encoders.map(|encoder| Track::new(encoder, origin));
        Self { full, thin, thin_demand: None, next_block: 0 }
    }

    /// Takes the next block, and returns the frames that it completes.
    pub fn push(
        &mut self,
        block: &SoundBlock,
        profile: Profile,
        demand: &Demand,
        now: Time,
        session: &SessionClock,
    ) -> impl Iterator<Item = Frame> + use<> {
        if std::mem::replace(&mut self.next_block, block.number.wrapping_add(1)) != block.number {
            self.full.interrupt();
            self.thin.interrupt();
        }
        self.follow(profile, demand.thin);

        let is_long = demand.long_frames && profile <= Profile::Good;
        let length = frame_blocks(profile).max(if is_long { LONG_FRAME } else { 1 });
        let (copy, allowance) =
            if self.thin_demand.is_some() { (AudioCopy::Full, FULL) } else { (AudioCopy::Only, ONLY) };
        self.full.gather(block, Order { profile, length });
        let is_boundary = self.full.is_due(1);
        let full = is_boundary.then(|| self.full.finish(copy, allowance, demand, now, session));

        let thin = self.thin_demand.and_then(|(demand, _)| {
            let profile = demand.profile.min(Profile::Good);
            let thin_length = frame_blocks(profile).max(LONG_FRAME).next_multiple_of(length);
            self.thin.gather(block, Order { profile, length: thin_length });
            let is_due = (is_boundary && self.thin.is_due(length)) || self.thin.is_full();
            is_due.then(|| self.thin.finish(AudioCopy::Thin, THIN, &demand.into(), now, session))
        });
        [full, thin].into_iter().flatten().flatten()
    }

    /// The thin copy starts and ends between frames of both.
    fn follow(&mut self, profile: Profile, wanted: Option<ThinDemand>) {
        let is_between_frames = self.full.is_between_frames() && self.thin.is_between_frames();
        self.thin_demand = match (self.thin_demand, wanted) {
            (Some(_), Some(wanted)) => Some((wanted, 0)),
            (None, Some(wanted)) if is_between_frames => {
                self.thin.start_beside(&self.full);
                Some((wanted, 0))
            }
            (Some((last, age)), None) if age >= LINGER && is_between_frames => {
                // Everyone is on the thin copy by now, so its encoder is the one to go on with.
                if profile <= last.profile {
                    std::mem::swap(&mut self.full, &mut self.thin);
                }
                None
            }
            (Some((last, age)), None) => Some((last, age.saturating_add(1))),
            (None, _) => None,
        };
    }
}

fn frame_blocks(profile: Profile) -> u8 {
    (profile.frame().as_millis() / TICK.as_millis()) as u8
}
