//! From the packets that the relay forwards to a caller, to what str0m sends.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use str0m::media::Mid;
use tactus_components::{
    Bitrate, Codec, Control, Demand, Hop, LayerId, MediaKind, MediaPacket, ParticipantId, Publication,
    SessionClock, StreamId, Time, Timestamp, Viewer, Viewers,
};

use super::cutter::Cutter;
use super::envelope::SealedSound;
use super::joiner::{Joiner, Picture};
use super::opus;
use super::outgoing::{Content, OutgoingRtp};
use super::peer::Peer;
use super::slots::Slots;
use super::spacer::Spacer;
use crate::edges::net::Transport;

/// A capture time further back than this is taken for a wrong clock.
const MAX_AGE_MILLIS: i32 = 3000;

/// A stream that the caller could play.
struct Offered {
    sender: ParticipantId,
    kind: MediaKind,
    /// Of its spatial layers.
    heights: Vec<u32>,
}

pub(super) struct Downlink {
    pub slots: Slots,
    pub spacer: Spacer,
    is_encrypted: bool,
    offered: BTreeMap<StreamId, Offered>,
    joiners: BTreeMap<StreamId, Joiner>,
    /// Streams that have been put in a slot since the page was last told.
    pub moved: BTreeMap<StreamId, Mid>,
}

impl Downlink {
    pub fn new(slots: Slots, is_encrypted: bool) -> Self {
        Self {
            slots,
            spacer: Spacer::default(),
            is_encrypted,
            offered: BTreeMap::new(),
            joiners: BTreeMap::new(),
            moved: BTreeMap::new(),
        }
    }

    /// Follows what the relay tells this caller of the room's streams.
    pub fn note(&mut self, message: &Control) {
        match message {
            Control::Publish(Publication { stream, participant, kind, codec, layers, key_info, .. })
                if key_info.is_some() == self.is_encrypted
                    && Codec::new(*kind, codec.as_deref()).is_built_in(*kind) =>
            {
                let heights = layers.iter().map(|layer| layer.height).collect();
                self.offered.insert(*stream, Offered { sender: *participant, kind: *kind, heights });
            }
            Control::Unpublish { stream } => self.forget(*stream),
            Control::Left { participant } => {
                let theirs = self.offered.iter().filter(|(_, it)| it.sender == *participant);
                theirs.map(|(id, _)| *id).collect::<Vec<_>>().into_iter().for_each(|id| self.forget(id));
            }
            _ => {}
        }
    }

    fn forget(&mut self, stream: StreamId) {
        self.offered.remove(&stream);
        self.hide(stream);
    }

    fn hide(&mut self, stream: StreamId) {
        if let Some(place) = self.slots.video_of(stream) {
            self.spacer.forget(self.slots.video[place].mid);
        }
        self.slots.release(stream);
        self.joiners.remove(&stream);
        self.moved.remove(&stream);
    }

    /// The stream of `kind` from the sender of `stream`.
    fn sibling(
        &self,
        stream: StreamId,
        kind: MediaKind,
        among: impl IntoIterator<Item = StreamId>,
    ) -> Option<StreamId> {
        let sender = self.offered.get(&stream)?.sender;
        among
            .into_iter()
            .find(|id| self.offered.get(id).is_some_and(|it| (it.sender, it.kind) == (sender, kind)))
    }

    /// Gives a video a slot, or takes it away for a `height` of zero. Returns what to tell the relay's systems.
    pub fn watch(&mut self, stream: StreamId, height: u32, pinned: bool) -> Option<Control> {
        let offered = self.offered.get(&stream).filter(|it| it.kind != MediaKind::Audio)?;
        if height == 0 {
            self.hide(stream);
            return Some(Control::Demand { stream, demand: Demand::default() });
        }
        let spatial =
            offered.heights.iter().take_while(|it| **it < height).count().min(offered.heights.len() - 1);
        if self.slots.video_of(stream).is_none() {
            let voices = self.slots.audio.iter().filter_map(|slot| slot.stream);
            let voice =
                self.sibling(stream, MediaKind::Audio, voices).filter(|_| offered.kind == MediaKind::Camera);
            self.moved.insert(stream, self.slots.show(stream, voice)?);
            self.joiners.insert(stream, Joiner::default());
        }
        let layer = Some(LayerId::new(spatial as u8, LayerId::TOP.temporal));
        let viewers = Viewers::from_iter([Viewer::new(Bitrate::bps(u64::MAX), height)]);
        Some(Control::Demand { stream, demand: Demand { layer, pinned, viewers, ..Demand::default() } })
    }

    /// For a caller that can't ask: fills the free slots with the oldest videos, at their full size.
    pub fn watch_any(&mut self) -> Option<Control> {
        self.slots.video.iter().find(|slot| slot.stream.is_none())?;
        let is_waiting =
            |(id, it): &(&StreamId, &Offered)| it.kind != MediaKind::Audio && !self.joiners.contains_key(id);
        let (&stream, _) = self.offered.iter().find(is_waiting)?;
        self.watch(stream, u32::MAX, false)
    }

    pub fn stream_in(&self, mid: Mid) -> Option<StreamId> {
        self.slots.video.iter().find(|slot| slot.mid == mid)?.stream
    }

    /// Nothing of this video that has come so far will be sent, or sent again.
    pub fn forget_sent(&mut self, stream: StreamId, peer: &mut Peer) {
        if let Some(slot) = self.slots.video_of(stream).map(|place| &mut self.slots.video[place])
            && std::mem::take(&mut slot.has_sent)
        {
            self.spacer.forget(slot.mid);
            peer.forget_sent(slot.mid);
        }
    }

    pub fn send(&mut self, hop: &Hop, packet: &Arc<MediaPacket>, out: &mut Out) {
        if packet.fragment.is_none() {
            self.send_sound(hop.stream, packet, out);
        } else if let Some(joiner) = self.joiners.get_mut(&hop.stream) {
            for picture in joiner.push(packet, hop.top) {
                self.send_picture(hop.stream, &picture, out);
            }
        }
    }

    fn send_picture(&mut self, stream: StreamId, picture: &Picture, out: &mut Out) -> Option<()> {
        let slot = self.slots.video_of(stream).map(|place| &mut self.slots.video[place])?;
        let (captured, local) = (picture.captured, out.local(picture.captured));
        // Later pictures need this one, whatever its time says.
        let (millis, _) = slot.advance(captured, local, 1, out.now).or_else(|| {
            slot.restart();
            slot.advance(captured, local, 1, out.now)
        })?;
        let payloads = out.cutter.cut(picture, self.is_encrypted.then_some(stream))?;
        let (mid, time, captured) = (slot.mid, (millis * 90) as u32, out.transport.instant(local));
        for (number, payload) in (1..).zip(payloads.iter().cloned()) {
            let content = Content::Video { ends_picture: number == payloads.len() };
            self.spacer.push(OutgoingRtp { mid, time, captured, content, payload });
        }
        slot.has_sent = true;
        Some(())
    }

    fn send_sound(&mut self, stream: StreamId, packet: &MediaPacket, out: &mut Out) -> Option<()> {
        self.offered.get(&stream).filter(|it| it.kind == MediaKind::Audio)?;
        let camera = self.sibling(stream, MediaKind::Camera, self.joiners.keys().copied());
        let frames = if self.is_encrypted {
            vec![(
                0,
                SealedSound { stream, captured: packet.captured, sframe: packet.payload.clone() }
                    .write()
                    .into(),
            )]
        } else {
            opus::unwrap(packet.payload.clone())
        };
        frames.first()?;
        let (slot, has_moved) = self.slots.hear(stream, camera, out.now)?;
        if has_moved {
            self.moved.insert(stream, slot.mid);
        }
        let local = out.local(packet.captured);
        let (newest, sent) = slot.advance(packet.captured, local, 20, out.now)?;
        // A payload repeats earlier frames, which make up for any that were lost on the way here.
        for (blocks_before, frame) in frames.into_iter().filter(|(before, _)| newest > sent + 20 * before) {
            out.peer.write(OutgoingRtp {
                mid: slot.mid,
                time: ((newest / 20 - blocks_before) * opus::BLOCK) as u32,
                captured: out.transport.instant(local - Duration::from_millis(20 * blocks_before)),
                content: Content::Sound(packet.level.0.min(127) as i8 - 127),
                payload: frame[..].into(),
            });
        }
        Some(())
    }
}

/// Where frames go, and the clocks that they are timed by.
pub(super) struct Out<'a> {
    pub peer: &'a mut Peer,
    pub cutter: &'a mut Cutter,
    pub transport: &'a Transport,
    pub session: &'a SessionClock,
    pub now: Time,
}

impl Out<'_> {
    fn local(&self, captured: Timestamp) -> Time {
        let age = self.session.stamp(self.now).since(captured).clamp(0, MAX_AGE_MILLIS);
        self.now - Duration::from_millis(age as u64)
    }
}
