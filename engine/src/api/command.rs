//! What a user can do during a call.

use bevy_ecs::prelude::*;
use tactus_components::{CloseCode, MediaKind, Participant, ParticipantId, Tile, Tiles};

use crate::core::node::Node;
use crate::edges::client::audio::{Microphone, Speaker};
use crate::edges::client::video_out::Capture;
use crate::edges::device::{AudioSink, AudioSource, VideoSource};
use crate::edges::session::Door;
use crate::edges::session::{Connection, Membership, Redraw};

/// What a user can do during a call. Replacing a device, or taking it away, releases the old one.
#[non_exhaustive]
pub enum Command {
    /// Stops sending sound, or starts again.
    Mute(bool),
    /// Replaces the camera. `None` turns it off.
    Camera(Option<Box<dyn VideoSource>>),
    /// Replaces the shared screen. `None` ends the sharing.
    Screen(Option<Box<dyn VideoSource>>),
    /// Replaces the microphone.
    Microphone(Option<Box<dyn AudioSource>>),
    /// Replaces the loudspeaker.
    Speaker(Option<Box<dyn AudioSink>>),
    /// Says how many pixels high someone's video is shown, which decides the layer that is asked
    /// for. At 0 nothing is received. A pinned stream is served before the others.
    Show {
        /// Whose video.
        participant: ParticipantId,
        /// Their camera or their screen.
        kind: MediaKind,
        /// The height in pixels of the picture that fills the tile.
        height: u32,
        /// It comes first when there is too little bandwidth.
        pinned: bool,
    },
    /// Leaves the call.
    Leave,
}

impl Node {
    pub fn command(&mut self, command: Command) {
        let world = self.world_mut();
        world.resource_mut::<Redraw>().0 = true;
        match command {
            Command::Mute(muted) => {
                world.resource_mut::<Microphone>().muted = muted;
                if let Some(me) = world.get_mut::<Participant>(world.resource::<Membership>().me) {
                    me.map_unchanged(|me| &mut me.muted).set_if_neq(muted);
                }
            }
            Command::Camera(source) => replace_capture(world, MediaKind::Camera, source),
            Command::Screen(source) => replace_capture(world, MediaKind::Screen, source),
            Command::Microphone(source) => world.resource_mut::<Microphone>().source = source,
            Command::Speaker(sink) => world.resource_mut::<Speaker>().0 = sink,
            Command::Show { participant, kind, height, pinned } => {
                world.resource_mut::<Tiles>().asked.insert((participant, kind), Tile { height, pinned });
            }
            Command::Leave => {
                let mut membership = world.resource_mut::<Membership>();
                if !membership.is_over() {
                    membership.connection = Connection::Left;
                }
                let is_host = world.contains_resource::<Door>();
                self.close_all(CloseCode::Left, if is_host { HOST_LEFT } else { "left" });
            }
        }
    }
}

/// What the others are told when the one who leaves is their host.
pub(super) const HOST_LEFT: &str = "The host ended the call.";

fn replace_capture(world: &mut World, kind: MediaKind, source: Option<Box<dyn VideoSource>>) {
    let mut captures = world.query::<(Entity, &Capture)>();
    let old = captures
        .iter(world)
        .find(|(_, capture)| capture.kind == kind)
        .map(|(entity, capture)| [Some(entity), capture.stream]);
    for entity in old.into_iter().flatten().flatten() {
        // The stream may have gone already.
        world.try_despawn(entity).ok();
    }
    if let Some(source) = source {
        world.spawn(Capture::new(kind, source));
    }
}
