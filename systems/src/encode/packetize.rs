//! Cuts coded frames into packets.
//!
//! A picture's layers are cut as one run of bytes, so that the end of one layer and the start of
//! the next fill a QUIC packet together. All of a picture's packets but the last are then the same
//! size, for a viewer of any layer, and can leave in a single system call.

use std::sync::Arc;

use bevy_ecs::prelude::*;
use tactus_components::{Awake, Fragment, Frame, Frames, Fresh, Inbound, MediaPacket, PACKET_ROOM};

/// Cuts each of a client's own video frames into packets.
pub fn packetize(awake: Res<Awake>, mut streams: Query<(&mut Frames, &mut Fresh), Without<Inbound>>) {
    for &stream in &awake.streams {
        if let Ok((mut frames, mut fresh)) = streams.get_mut(stream) {
            cut_into_packets(frames.0.drain(..), PACKET_ROOM, &mut fresh.0);
        }
    }
}

/// `packet_room` is what the datagrams of one QUIC packet may take together.
pub fn cut_into_packets(
    frames: impl Iterator<Item = Frame>,
    packet_room: usize,
    packets: &mut Vec<Arc<MediaPacket>>,
) {
    let mut room = packet_room;
    for Frame { captured, level, descriptor, mut data, .. } in frames {
        let Some(descriptor) = descriptor else {
            packets.push(Arc::new(MediaPacket { captured, level, fragment: None, payload: data }));
            continue;
        };
        let header = MediaPacket::video_header(&descriptor);
        if descriptor.frame.spatial() == 0 {
            room = packet_room;
        }
        for index in 0..=u16::MAX {
            if room <= header {
                room = packet_room;
            }
            let payload = data.split_to(data.len().min(room - header));
            room -= header + payload.len();
            let fragment = Some(Fragment { descriptor: descriptor.clone(), index, is_end: data.is_empty() });
            packets.push(Arc::new(MediaPacket { captured, level, fragment, payload }));
            if data.is_empty() {
                break;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use tactus_components::{MediaKind, Time};

    use super::*;
    use crate::encode::{Labeller, templates};

    proptest! {
        #[test]
        fn packets_fill_up_and_join_back_into_their_frames(sizes in prop::array::uniform3(1..6000usize)) {
            let descriptors = Labeller::new(0).label(&templates(MediaKind::Camera, 3), 3, 0, Some(0));
            let data = sizes.map(|size| (0..size).map(|n| n as u8).collect::<Vec<u8>>());
            let frames = descriptors.into_iter().zip(&data).map(|(descriptor, data)| Frame {
                captured: Default::default(),
                level: Default::default(),
                descriptor: Some(descriptor),
                top: 2,
                ready: Time::ZERO,
                data: data.clone().into(),
            });
            let mut packets = Vec::new();
            cut_into_packets(frames, PACKET_ROOM, &mut packets);

            let (mut joined, mut filled) = ([vec![], vec![], vec![]], 0);
            for packet in &packets {
                if filled + packet.datagram_size() > PACKET_ROOM {
                    prop_assert!(filled >= PACKET_ROOM - MediaPacket::VIDEO_HEADER - 2);
                    filled = 0;
                }
                filled += packet.datagram_size();
                prop_assert!(filled <= PACKET_ROOM);
                joined[usize::from(packet.fragment.as_ref().unwrap().descriptor.frame.spatial())].extend_from_slice(&packet.payload);
            }
            prop_assert_eq!(joined, data);
        }
    }
}
