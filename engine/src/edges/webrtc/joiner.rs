//! Joins the packets that are forwarded to one viewer back into whole pictures, in decoding order.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use tactus_components::{Descriptor, Fragment, FrameNumber, History, MAX_SPATIAL, MediaPacket, Timestamp};

/// Two seconds of pictures may wait for a repair, in at most this many packets.
const MAX_PICTURES: usize = History::PICTURES;
const MAX_PACKETS: usize = 8192;

/// One layer of a picture.
#[derive(Debug, Default)]
pub(super) struct Pieces {
    pieces: BTreeMap<u16, Arc<MediaPacket>>,
    last: Option<u16>,
}

impl Pieces {
    fn is_whole(&self) -> bool {
        self.last.is_some_and(|last| {
            self.pieces.len() == usize::from(last) + 1 && self.pieces.keys().next_back() == Some(&last)
        })
    }

    pub fn packets(&self) -> impl Iterator<Item = &Arc<MediaPacket>> {
        self.pieces.values()
    }
}

#[derive(Debug)]
pub(super) struct Picture {
    /// That of any of its frames.
    pub descriptor: Descriptor,
    pub captured: Timestamp,
    layers: [Pieces; MAX_SPATIAL],
    /// How many layers are on their way, and once it is given out, how many to send.
    count: u8,
}

impl Picture {
    pub fn number(&self) -> FrameNumber {
        self.descriptor.frame.base()
    }

    pub fn layers(&self) -> &[Pieces] {
        &self.layers[..usize::from(self.count)]
    }

    fn whole_layers(&self) -> u8 {
        self.layers().iter().take_while(|layer| layer.is_whole()).count() as u8
    }
}

#[derive(Debug, Default)]
pub(super) struct Joiner {
    /// In order of their number.
    pending: VecDeque<Picture>,
    packets: usize,
    given: History,
    last: Option<FrameNumber>,
}

impl Joiner {
    /// Takes a packet of a picture whose highest layer for this viewer is `top`, and gives the pictures that
    /// are now due. The relay forwards no frame before those that it needs, so once a picture is whole, nothing
    /// that is still missing from the earlier ones is worth waiting for.
    pub fn push(&mut self, packet: &Arc<MediaPacket>, top: u8) -> Vec<Picture> {
        let Some(Fragment { descriptor, index, is_end }) = &packet.fragment else { return Vec::new() };
        let (number, spatial) = (descriptor.frame.base(), usize::from(descriptor.frame.spatial()));
        if descriptor.restarts(0) && self.last.is_some_and(|last| number.since(last) < 0) {
            // The viewer starts again, from a keyframe out of the cache.
            *self = Self::default();
        }
        if spatial >= MAX_SPATIAL || self.last.is_some_and(|last| number.since(last) <= 0) {
            return Vec::new();
        }
        let place =
            self.pending.binary_search_by_key(&0, |it| it.number().since(number)).unwrap_or_else(|place| {
                let (descriptor, captured) = (descriptor.clone(), packet.captured);
                self.pending
                    .insert(place, Picture { descriptor, captured, layers: Default::default(), count: 0 });
                place
            });
        let picture = &mut self.pending[place];
        picture.count = top.min(MAX_SPATIAL as u8 - 1) + 1;
        if spatial == 0 && *index == 0 {
            picture.descriptor = descriptor.clone();
        }
        let layer = &mut picture.layers[spatial];
        self.packets += usize::from(layer.pieces.insert(*index, Arc::clone(packet)).is_none());
        layer.last = layer.last.or(is_end.then_some(*index));

        let is_whole = picture.whole_layers() == picture.count;
        let is_full = self.pending.len() > MAX_PICTURES || self.packets > MAX_PACKETS;
        let due = if is_whole { place + 1 } else { usize::from(is_full) };
        (0..due).filter_map(|_| self.take_oldest()).collect()
    }

    fn take_oldest(&mut self) -> Option<Picture> {
        let mut picture = self.pending.pop_front()?;
        self.packets -= picture.layers.iter().map(|layer| layer.pieces.len()).sum::<usize>();
        self.last = Some(picture.number());
        let whole = self.given.decodable_layers(&picture.descriptor, picture.whole_layers());
        // Skipping a picture that nothing depends on shows less than a change of size would.
        picture.count = if whole < picture.count && !picture.descriptor.is_t0() { 0 } else { whole };
        self.given.record(picture.number(), picture.count);
        (picture.count > 0).then_some(picture)
    }
}

#[cfg(test)]
mod tests {
    use tactus_components::{Frame, MediaKind, Time};
    use tactus_systems::encode::{Labeller, cut_into_packets, templates};

    use super::*;

    /// Four pictures of two layers, T0 and T1 in turn, each layer in two packets.
    fn packets() -> Vec<Arc<MediaPacket>> {
        let (table, mut labeller, mut packets) =
            (templates(MediaKind::Camera, 2), Labeller::new(u32::MAX - 7), Vec::new());
        for n in 0..4 {
            for descriptor in labeller.label(&table, 2, n % 2, (n == 0).then_some(0)) {
                let (captured, level, data) = (Timestamp(n.into()), Default::default(), vec![n; 150].into());
                let frame =
                    Frame { captured, level, descriptor: Some(descriptor), top: 1, ready: Time::ZERO, data };
                cut_into_packets([frame].into_iter(), 130, &mut packets);
            }
        }
        packets
    }

    /// Each picture that comes out, with how many layers it has.
    fn joined(order: impl IntoIterator<Item = usize>) -> Vec<(u32, usize)> {
        let (packets, mut joiner) = (packets(), Joiner::default());
        let pictures = order.into_iter().flat_map(|index| joiner.push(&packets[index], 1));
        pictures.map(|picture| (picture.captured.0, picture.layers().len())).collect()
    }

    #[test]
    fn pictures_come_out_whole_and_in_order() {
        assert_eq!(joined(0..16), [(0, 2), (1, 2), (2, 2), (3, 2)]);
        assert_eq!(joined([1, 0, 3, 2, 2, 5, 4, 7, 6]), [(0, 2), (1, 2)]);
    }

    #[test]
    fn what_is_missing_when_a_later_picture_is_whole_is_done_without() {
        assert_eq!(joined((0..16).filter(|it| *it != 7).chain([7])), [(0, 2), (2, 2), (3, 2)]);
        assert_eq!(joined((0..16).filter(|it| *it != 11)), [(0, 2), (1, 2), (2, 1)]);
    }
}
