//! Puts a video stream's packets in order of dependency.
//!
//! A packet is released as soon as every frame that its own depends on is whole, which on a clean
//! path is at once. So whatever is forwarded or played can be decoded, and a loss in an upper layer
//! never holds up the layers below it.

use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Descriptor, DropReason, FrameNumber, MAX_SPATIAL, MediaPacket, Templates, Time};

use crate::forward::History;

/// Frames further behind the newest than this are forgotten.
const WINDOW: usize = History::PICTURES * FrameNumber::PER_PICTURE as usize;

/// What [`Reassembly`] lets go of.
pub trait Sink {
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
        }
    }
}

impl Reassembly {
    /// How many layers of `frame`'s picture are on their way here.
    pub fn offered(&self, frame: FrameNumber) -> u8 {
        self.offered.layers(frame).unwrap_or(MAX_SPATIAL as u8)
    }

    /// How many layers, from the base up, have lost nothing for good.
    pub fn intact_layers(&self) -> u8 {
        self.broken.iter().take_while(|is_broken| !**is_broken).count() as u8
    }

    /// The lowest layer that the peer is sending and that can't be decoded until it restarts.
    pub fn lacking(&self) -> Option<u8> {
        Some(self.intact_layers())
            .filter(|intact| self.newest.is_some_and(|newest| *intact < self.offered(newest)))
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
        self.newest.is_some_and(|newest| newest.since(frame.base()) > 0)
    }

    pub fn insert(
        &mut self,
        packet: Arc<MediaPacket>,
        top: u8,
        templates: &Templates,
        max_frame_bytes: usize,
        now: Time,
        sink: &mut impl Sink,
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
                if self.offered.layers(number).is_none() {
                    self.offered.record(number, (top + 1).min(descriptor.coded_layers()));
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
    fn release_from(&mut self, mut place: usize, templates: &Templates, sink: &mut impl Sink) {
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

    fn note_restarts(&mut self, place: usize) {
        let OpenFrame { descriptor, top, .. } = &self.open[place];
        let is_base = descriptor.frame.spatial() == 0;
        for spatial in (0..=*top).filter(|spatial| is_base && descriptor.restarts(*spatial)).map(usize::from)
        {
            if self.restarted[spatial].is_none_or(|last| descriptor.frame.since(last) > 0) {
                (self.restarted[spatial], self.broken[spatial]) = (Some(descriptor.frame), false);
            }
        }
    }

    /// Gives up the frames that were overtaken more than `patience` ago, and returns their number.
    pub fn abandon(&mut self, templates: &Templates, patience: Duration, now: Time) -> usize {
        let is_overdue = |frame: &OpenFrame| frame.overtaken.is_some_and(|at| now - at >= patience);
        if !self.open.iter().any(is_overdue) {
            return 0;
        }
        let abandoned: Vec<OpenFrame> = self.open.extract_if(.., |frame| is_overdue(frame)).collect();
        // Only T0 frames are in a chain. Nothing later needs any other, so those are just skipped.
        for OpenFrame { descriptor, .. } in &abandoned {
            if templates.layer(descriptor).is_some_and(|layer| layer.temporal == 0) {
                let missing = templates.dependencies(descriptor).filter(|it| !self.is_done(*it));
                let spatial = missing.map(FrameNumber::spatial).fold(descriptor.frame.spatial(), u8::min);
                if !self.has_restarted_after(spatial, descriptor.frame) {
                    self.broken[usize::from(spatial)] = true;
                }
            }
        }
        abandoned.len()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use tactus_components::{Fragment, MediaKind};

    use super::*;
    use crate::encode::{Labeller, templates};

    #[derive(Default)]
    struct Out {
        packets: usize,
        frames: Vec<Descriptor>,
    }

    impl Sink for Out {
        fn packet(&mut self, _: &Arc<MediaPacket>) {
            self.packets += 1;
        }

        fn frame(&mut self, packets: &[Arc<MediaPacket>], _: u8) {
            self.frames.push(packets[0].fragment.clone().unwrap().descriptor);
        }
    }

    /// Two packets for each of three layers of each picture.
    fn packets(restarts: &[Option<u8>]) -> Vec<Arc<MediaPacket>> {
        let (mut labeller, table) = (Labeller::new(u32::MAX - 9), templates(MediaKind::Camera, 3));
        let frames = restarts
            .iter()
            .enumerate()
            .flat_map(|(n, restart)| labeller.label(&table, 3, n as u8 % 2, *restart));
        let fragments = frames.flat_map(|it| {
            [0, 1].map(|index| Fragment { descriptor: it.clone(), index, is_end: index == 1 })
        });
        let packet = |it| MediaPacket {
            captured: Default::default(),
            level: Default::default(),
            fragment: Some(it),
            payload: "x".into(),
        };
        fragments.map(packet).map(Arc::new).collect()
    }

    fn feed(reassembly: &mut Reassembly, packets: impl IntoIterator<Item = Arc<MediaPacket>>) -> Out {
        let (mut out, table) = (Out::default(), templates(MediaKind::Camera, 3));
        for packet in packets {
            reassembly.insert(packet, 2, &table, 10_000, Time::ZERO, &mut out).ok();
        }
        out
    }

    proptest! {
        #[test]
        fn any_order_with_repeats_gives_each_frame_once_and_after_its_dependencies(
            order in Just([packets(&[Some(0), None, None, None, Some(1), None]), packets(&[Some(0), None])].concat()).prop_shuffle()
        ) {
            let out = feed(&mut Reassembly::default(), order);
            prop_assert_eq!((out.packets, out.frames.len()), (36, 18));
            for (place, frame) in out.frames.iter().enumerate() {
                for needed in templates(MediaKind::Camera, 3).dependencies(frame) {
                    prop_assert!(out.frames[..place].iter().any(|earlier| earlier.frame == needed));
                }
            }
        }
    }

    #[test]
    fn a_lost_upper_frame_breaks_its_own_chain_alone_until_a_refresh() {
        let mut all = packets(&[Some(0), None, None, None, None, None, Some(2)]);
        let refresh = all.split_off(36);
        all.remove(2 * 6 + 5);
        let (mut reassembly, table) = (Reassembly::default(), templates(MediaKind::Camera, 3));
        assert_eq!(feed(&mut reassembly, all).frames.len(), 14);
        assert_eq!(reassembly.abandon(&table, Duration::from_millis(500), Time::from_millis(499)), 0);
        assert_eq!(reassembly.abandon(&table, Duration::from_millis(500), Time::from_millis(500)), 3);
        assert_eq!(reassembly.lacking(), Some(2));
        assert_eq!(feed(&mut reassembly, refresh).frames.len(), 3);
        assert_eq!(reassembly.lacking(), None);
    }

    #[test]
    fn a_lost_frame_that_nothing_depends_on_breaks_nothing() {
        let mut all = packets(&[Some(0), None, None]);
        all.remove(6);
        let mut reassembly = Reassembly::default();
        assert_eq!(feed(&mut reassembly, all).frames.len(), 6);
        assert_eq!(reassembly.abandon(&templates(MediaKind::Camera, 3), Duration::ZERO, Time::ZERO), 3);
        assert_eq!(reassembly.lacking(), None);
    }
}
