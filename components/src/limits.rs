//! The bounds on what peers may ask of a node.

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};

/// A refusal names the field that was exceeded. The defaults lie well above real use.
#[derive(Resource, Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// Open connections in all.
    pub connections: usize,
    /// An IPv6 address counts with the rest of its /64. A campus may sit behind one address.
    pub connections_per_address: usize,
    /// Handshakes in progress. From a quarter of this on, callers must prove their address first.
    pub handshakes: usize,
    /// From the first packet to an accepted join.
    pub join_seconds: u64,
    /// People in one room.
    pub participants_per_room: usize,
    /// Streams that one participant publishes.
    pub streams_per_participant: usize,
    /// One control message.
    pub message_bytes: usize,
    /// One layer of one picture.
    pub frame_bytes: usize,
    /// Pixels in one picture.
    pub picture_pixels: u64,
    /// Characters in a participant's name.
    pub name_chars: usize,
    /// Control messages from one client.
    pub messages_per_second: usize,
    /// Datagrams from one client. A camera, a screen and sound together take about 600.
    pub datagrams_per_second: usize,
    /// The most that one video stream may declare.
    pub video_kbps: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 5000,
            connections_per_address: 2000,
            handshakes: 512,
            join_seconds: 10,
            participants_per_room: 1000,
            streams_per_participant: 4,
            message_bytes: 16 * 1024,
            frame_bytes: 1024 * 1024,
            picture_pixels: 3840 * 2160,
            name_chars: 64,
            messages_per_second: 200,
            datagrams_per_second: 4000,
            video_kbps: 8000,
        }
    }
}
