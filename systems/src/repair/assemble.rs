//! Takes arriving packets on, to be forwarded or to be played.

use std::sync::Arc;

use bevy_ecs::prelude::*;
use bytes::{Bytes, BytesMut};
use tactus_components::{
    Arrival, Arrived, AudioCopy, Awake, Clock, Control, Counters, DropReason, Frame, FrameSink, Frames,
    Fresh, FreshAudio, Gaps, Inbound, Limits, MediaPacket, Outbox, Peer, Reassembly, Templates, Time,
};

struct Onward<'a> {
    fresh: &'a mut Fresh,
    /// Present where the stream is played.
    frames: Option<&'a mut Frames>,
    at: Time,
}

impl FrameSink for Onward<'_> {
    fn packet(&mut self, packet: &Arc<MediaPacket>) {
        self.fresh.0.push(Arc::clone(packet));
    }

    fn frame(&mut self, packets: &[Arc<MediaPacket>], top: u8) {
        if let (Some(frames), Some(first)) = (&mut self.frames, packets.first()) {
            let descriptor = first.fragment.as_ref().map(|fragment| fragment.descriptor.clone());
            let (captured, level) = (first.captured, first.level);
            frames.0.push(Frame { captured, level, descriptor, top, ready: self.at, data: join(packets) });
        }
    }
}

fn join(packets: &[Arc<MediaPacket>]) -> Bytes {
    if let [only] = packets {
        return only.payload.clone();
    }
    let mut data = BytesMut::with_capacity(packets.iter().map(|packet| packet.payload.len()).sum());
    packets.iter().for_each(|packet| data.extend_from_slice(&packet.payload));
    data.freeze()
}

/// Puts packets in order of dependency, and joins them into frames where they are played.
pub fn assemble_video(
    awake: Res<Awake>,
    limits: Res<Limits>,
    mut counters: ResMut<Counters>,
    mut streams: Query<(
        &Inbound,
        &mut Arrived,
        &mut Reassembly,
        &Templates,
        &mut Fresh,
        Option<&mut Frames>,
    )>,
    mut links: Query<(&Peer, &mut Outbox)>,
) {
    for &stream in &awake.streams {
        let Ok((inbound, mut arrived, mut reassembly, templates, mut fresh, mut frames)) =
            streams.get_mut(stream)
        else {
            continue;
        };
        for Arrival { at, hop, packet } in arrived.0.drain(..) {
            let mut onward = Onward { fresh: &mut fresh, frames: frames.as_deref_mut(), at };
            if let Err(reason) =
                reassembly.insert(packet, hop.top, templates, limits.frame_bytes, at, &mut onward)
            {
                counters.drop(reason);
                if reason == DropReason::TooLarge
                    && let Ok((Peer::Client { .. }, mut outbox)) = links.get_mut(inbound.link)
                {
                    name_frame_limit(inbound, limits.frame_bytes, &mut outbox);
                }
            }
        }
    }
}

/// Tells the sender, at most once a tick. Its stream goes on, since its next frames may fit.
fn name_frame_limit(inbound: &Inbound, frame_bytes: usize, outbox: &mut Outbox) {
    if !outbox.control.iter().any(|message| matches!(message, Control::Policed { .. })) {
        let reason = format!("a frame was too large to pass on (limit frame_bytes = {frame_bytes})");
        outbox.control.push(Control::Policed { stream: inbound.id, closed: false, reason });
    }
}

/// An audio packet is a whole frame and depends on nothing.
pub fn assemble_audio(
    awake: Res<Awake>,
    mut streams: Query<(&mut Arrived, &mut FreshAudio, Option<&mut Frames>)>,
) {
    for &stream in &awake.streams {
        let Ok((mut arrived, mut fresh, mut frames)) = streams.get_mut(stream) else { continue };
        for Arrival { at, hop, packet } in arrived.0.drain(..) {
            if let Some(frames) = &mut frames {
                let (captured, level, data) = (packet.captured, packet.level, packet.payload.clone());
                frames.0.push(Frame { captured, level, descriptor: None, top: hop.top, ready: at, data });
            }
            fresh.packets.push((AudioCopy::from_top(hop.top), packet));
        }
    }
}

/// Gives up on the frames that have been incomplete for too long.
pub fn abandon_frames(
    clock: Res<Clock>,
    mut counters: ResMut<Counters>,
    mut streams: Query<(&mut Reassembly, &Templates, &Gaps)>,
) {
    for (mut reassembly, templates, gaps) in &mut streams {
        counters
            .drop_many(DropReason::Undecodable, reassembly.abandon(templates, gaps.patience, clock.now()));
    }
}
