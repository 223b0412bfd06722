//! Puts a video stream's packets in order of dependency.
//!
//! A packet is released as soon as every frame that its own depends on is whole, which on a clean
//! path is at once. So whatever is forwarded or played can be decoded, and a loss in an upper layer
//! never holds up the layers below it.

use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{
    Descriptor, DropReason, FrameNumber, History, LayerId, MAX_SPATIAL, MediaPacket, Templates, Time,
};

/// Frames further behind the newest than this are forgotten.
const WINDOW: usize = History::PICTURES * FrameNumber::PER_PICTURE as usize;

/// What [`Reassembly`] lets go of.
pub trait FrameSink {
    /// A packet of a frame whose dependencies are all whole.
    fn packet(&mut self, packet: &Arc<MediaPacket>);
    /// A whole frame whose dependencies have all been given before it.
    fn frame(&mut self, packets: &[Arc<MediaPacket>], top: u8);
}

#[derive(Debug)]
struct OpenFrame {
    descriptor: Descriptor,
    top: u8,
    /// In order of their index.
    packets: Vec<Arc<MediaPacket>>,
    bytes: usize,
    is_released: bool,
    /// When a later picture began to arrive. Until then the frame may simply be on its way.
    overtaken: Option<Time>,
}

impl OpenFrame {
    fn is_whole(&self) -> bool {
        let last = self.packets.last().and_then(|packet| packet.fragment.as_ref());
        last.is_some_and(|last| last.is_end && usize::from(last.index) + 1 == self.packets.len())
    }
}

/// On an inbound video stream: the frames on their way, and which layers can still be decoded.
#[derive(Component, Debug)]
pub struct Reassembly {
    /// Frames that are incomplete or wait for another, in order of their number.
    open: Vec<OpenFrame>,
    done: Box<[Option<FrameNumber>; WINDOW]>,
    newest: Option<FrameNumber>,
    /// How many layers of each picture the peer is sending.
    offered: History,
    /// The picture at which each chain last started afresh.
    restarted: [Option<FrameNumber>; MAX_SPATIAL],
    broken: [bool; MAX_SPATIAL],
    /// Each layer's latest frame from which its full frame rate can be decoded.
    switched: [Option<FrameNumber>; MAX_SPATIAL],
    /// Each layer's latest T1 frame that was lost, and that later ones need.
    lost_t1: [Option<FrameNumber>; MAX_SPATIAL],
}

impl Default for Reassembly {
    fn default() -> Self {
        Self {
            open: Vec::new(),
            done: Box::new([None; WINDOW]),
            newest: None,
            offered: History::default(),
            restarted: [None; MAX_SPATIAL],
            broken: [false; MAX_SPATIAL],
            switched: [None; MAX_SPATIAL],
            lost_t1: [None; MAX_SPATIAL],
        }
    }
}

impl Reassembly {
    /// How many layers of `frame`'s picture are on their way here.
    pub fn offered(&self, frame: FrameNumber) -> u8 {
        self.offered.layers(frame).unwrap_or(MAX_SPATIAL as u8)
    }

    /// Whether chain `spatial` has lost nothing for good.
    pub fn is_intact(&self, spatial: u8) -> bool {
        self.broken.get(usize::from(spatial)) == Some(&false)
    }

    /// The lowest layer that the peer is sending and that can't be decoded in full until it restarts.
    pub fn lacking(&self) -> Option<u8> {
        let is_lacking = |spatial: &usize| self.broken[*spatial] || self.lost_t1[*spatial].is_some();
        let spatial = (0..MAX_SPATIAL).find(is_lacking)? as u8;
        (spatial < self.offered(self.newest?)).then_some(spatial)
    }

    /// Whether chain `spatial` started afresh after `frame`'s picture.
    pub fn has_restarted_after(&self, spatial: u8, frame: FrameNumber) -> bool {
        self.restarted
            .get(usize::from(spatial))
            .copied()
            .flatten()
            .is_some_and(|at| at.since(frame.base()) > 0)
    }

    /// Whether a later picture than `frame`'s has begun to arrive.
    pub fn is_overtaken(&self, frame: FrameNumber) -> bool {
        self.lead_over(frame) > 0
    }

    /// How far the newest picture to have begun is ahead of `frame`'s, in frame numbers.
    pub fn lead_over(&self, frame: FrameNumber) -> i32 {
        self.newest.map_or(0, |newest| newest.since(frame.base()))
    }

    /// Takes a packet, and gives `sink` all that it releases.
    pub fn insert(
        &mut self,
        packet: Arc<MediaPacket>,
        top: u8,
        templates: &Templates,
        max_frame_bytes: usize,
        now: Time,
        sink: &mut impl FrameSink,
    ) -> Result<(), DropReason> {
        let fragment = packet.fragment.as_ref().ok_or(DropReason::Malformed)?;
        let (number, index) = (fragment.descriptor.frame, fragment.index);
        if self.is_done(number) {
            return Err(DropReason::Duplicate);
        }
        self.advance_to(number, now)?;
        let held: usize = self.open.iter().map(|frame| frame.bytes).sum();
        let place = self.open_frame(&fragment.descriptor, top, now);
        let frame = &mut self.open[place];
        if frame.descriptor != fragment.descriptor {
            return Err(DropReason::Malformed);
        }
        if frame.bytes + packet.wire_size() > max_frame_bytes {
            return Err(DropReason::TooLarge);
        }
        if held > 2 * max_frame_bytes {
            return Err(DropReason::QueueFull);
        }
        let position =
            frame.packets.binary_search_by_key(&Some(index), |it| it.fragment.as_ref().map(|it| it.index));
        let position = position.err().ok_or(DropReason::Duplicate)?;
        if frame.is_released {
            sink.packet(&packet);
        }
        frame.bytes += packet.wire_size();
        frame.packets.insert(position, packet);
        self.release_from(place, templates, sink);
        Ok(())
    }

    fn is_done(&self, frame: FrameNumber) -> bool {
        self.done[frame.0 as usize % WINDOW] == Some(frame)
    }

    fn advance_to(&mut self, frame: FrameNumber, now: Time) -> Result<(), DropReason> {
        match self.newest.map(|newest| frame.base().since(newest)) {
            Some(ahead) if ahead <= -(WINDOW as i32) => return Err(DropReason::TooLate),
            Some(..=0) => {}
            Some(_) | None => {
                self.newest = Some(frame.base());
                self.open
                    .retain(|open| (0..WINDOW as i32).contains(&frame.base().since(open.descriptor.frame)));
                for open in &mut self.open {
                    open.overtaken.get_or_insert(now);
                }
            }
        }
        Ok(())
    }

    /// The place in `open` of this frame, which is added if it is new.
    fn open_frame(&mut self, descriptor: &Descriptor, top: u8, now: Time) -> usize {
        let number = descriptor.frame;
        self.open.binary_search_by_key(&0, |open| open.descriptor.frame.since(number)).unwrap_or_else(
            |place| {
                if !self.offered.includes(number) {
                    self.offered.record(number, top + 1);
                }
                let overtaken = self.is_overtaken(number).then_some(now);
                let frame = OpenFrame {
                    descriptor: descriptor.clone(),
                    top,
                    packets: Vec::new(),
                    bytes: 0,
                    is_released: false,
                    overtaken,
                };
                self.open.insert(place, frame);
                place
            },
        )
    }

    /// Releases what it can from `place` on. Frames depend only on earlier ones, so one pass is enough.
    fn release_from(&mut self, mut place: usize, templates: &Templates, sink: &mut impl FrameSink) {
        let mut has_progress = false;
        while let Some(frame) = self.open.get(place) {
            if !frame.is_released && templates.dependencies(&frame.descriptor).all(|it| self.is_done(it)) {
                frame.packets.iter().for_each(|packet| sink.packet(packet));
                self.note_restarts(place);
                self.open[place].is_released = true;
            }
            if self.open[place].is_released && self.open[place].is_whole() {
                let frame = self.open.remove(place);
                self.done[frame.descriptor.frame.0 as usize % WINDOW] = Some(frame.descriptor.frame);
                sink.frame(&frame.packets, self.offered(frame.descriptor.frame) - 1);
                has_progress = true;
            } else if has_progress {
                place += 1;
            } else {
                break;
            }
        }
    }

    /// A chain starts afresh where a base frame says so, or at a switch frame that is decodable without it.
    fn note_restarts(&mut self, place: usize) {
        let OpenFrame { descriptor, top, .. } = &self.open[place];
        let (frame, own) = (descriptor.frame, descriptor.frame.spatial());
        for spatial in own..=*top {
            let is_fresh = match descriptor.previous_in_chain(spatial) {
                None => own == 0 || spatial == own,
                Some(previous) => descriptor.is_switch(LayerId::new(spatial, 0)) && !self.is_done(previous),
            };
            let spatial = usize::from(spatial);
            if is_fresh && self.restarted[spatial].is_none_or(|last| frame.base().since(last) > 0) {
                (self.restarted[spatial], self.broken[spatial]) = (Some(frame.base()), false);
            }
        }
        if descriptor.is_switch(LayerId::new(own, LayerId::TOP.temporal)) {
            let switched = &mut self.switched[usize::from(own)];
            *switched = switched.filter(|last| last.since(frame) > 0).or(Some(frame));
            self.lost_t1[usize::from(own)].take_if(|lost| frame.since(*lost) > 0);
        }
    }

    /// Gives up the frames that were overtaken more than `patience` ago, and returns their number.
    pub fn abandon(&mut self, templates: &Templates, patience: Duration, now: Time) -> usize {
        let is_overdue = |frame: &OpenFrame| frame.overtaken.is_some_and(|at| now - at >= patience);
        if !self.open.iter().any(is_overdue) {
            return 0;
        }
        let abandoned: Vec<OpenFrame> = self.open.extract_if(.., |frame| is_overdue(frame)).collect();
        // No later picture needs a discardable frame, so those are just skipped.
        for OpenFrame { descriptor, .. } in abandoned.iter().filter(|it| !it.descriptor.is_discardable()) {
            let missing = templates.dependencies(descriptor).filter(|it| !self.is_done(*it));
            let (frame, own) = (descriptor.frame, descriptor.frame.spatial());
            let spatial = missing.map(FrameNumber::spatial).fold(own, u8::min);
            if descriptor.is_t0() {
                self.broken[usize::from(spatial)] |= !self.has_restarted_after(spatial, frame);
            } else if self.switched[usize::from(own)].is_none_or(|at| frame.since(at) >= 0) {
                self.lost_t1[usize::from(own)] = Some(frame);
            }
        }
        abandoned.len()
    }
}
