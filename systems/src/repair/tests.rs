//! Reassembly of what the encoder labels, with loss and in any order.

use std::sync::Arc;
use std::time::Duration;

use proptest::prelude::*;
use tactus_components::{Descriptor, Fragment, FrameSink, MediaKind, MediaPacket, Reassembly, Time};

use crate::encode::{Labeller, templates};

#[derive(Default)]
struct Out {
    packets: usize,
    frames: Vec<Descriptor>,
}

impl FrameSink for Out {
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
    let frames =
        restarts.iter().enumerate().flat_map(|(n, restart)| labeller.label(&table, 3, n as u8 % 2, *restart));
    let fragments = frames
        .flat_map(|it| [0, 1].map(|index| Fragment { descriptor: it.clone(), index, is_end: index == 1 }));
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
