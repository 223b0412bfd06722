//! The order of a batch that holds several streams' pictures.
//!
//! The system takes packets of one size in one call (GSO), and only the last may be shorter. Each
//! picture ends in a short packet, so those ends go behind all the full ones, where they share packets.

use std::collections::VecDeque;

use tactus_components::{PACKET_ROOM, Queued};

/// Each stream keeps its own order. More than `burst` bytes will not leave at once, and stay as they came.
pub(super) fn put_short_packets_last(video: &mut VecDeque<Queued>, burst: usize) {
    let Some(first) = video.front().map(|it| it.subscription) else { return };
    let mut bytes = 0;
    let fits = |queued: &Queued| {
        bytes += queued.packet.datagram_size();
        bytes <= burst
    };
    if !video.iter().all(fits) || video.iter().all(|it| it.subscription == first) {
        return;
    }
    let queue = video.make_contiguous();
    queue.sort_by_key(|it| it.subscription);
    let (mut start, mut unsorted) = (0, queue.len());
    while start < unsorted {
        let subscription = queue[start].subscription;
        let count = queue[start..unsorted].iter().take_while(|it| it.subscription == subscription).count();
        let full = start_of_last_packet(&queue[start..start + count]);
        start += full;
        queue[start..].rotate_left(count - full);
        unsorted -= count - full;
    }
}

fn start_of_last_packet(stream: &[Queued]) -> usize {
    let (mut start, mut room) = (0, 0);
    for (index, size) in stream.iter().map(|it| it.packet.datagram_size()).enumerate() {
        if size > room {
            (start, room) = (index, PACKET_ROOM);
        }
        room = room.saturating_sub(size);
    }
    start
}
