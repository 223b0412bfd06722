//! What a user can do during a call.

use bevy_ecs::prelude::*;
use tactus_components::{
    Clock, CloseCode, Decision, MediaKind, Participant, ParticipantId, Ruling, Status, Tile, Tiles,
};

use crate::core::node::Node;
use crate::edges::client::audio::{Microphone, Speaker};
use crate::edges::client::chat::Conversation;
use crate::edges::client::meeting::{Meeting, SILENCED, UNAVAILABLE, rule};
use crate::edges::client::video_out::Capture;
use crate::edges::device::{AudioSink, AudioSource, VideoSource};
use crate::edges::session::Door;
use crate::edges::session::{Connection, Membership, Notices, Redraw};

/// What a user can do during a call. Replacing a device, or taking it away, releases the old one.
///
/// One that can't be done leaves its reason in [`crate::View::notices`].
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
    /// Writes in the chat. It becomes one line of at most [`crate::MAX_CHAT_CHARS`], and shows in
    /// [`crate::View::chat`] once the relay has passed it on.
    Chat(String),
    /// Raises this client's hand, or lowers it.
    RaiseHand(bool),
    /// For a moderator: mutes someone so that they can't unmute, or lets them speak again.
    Silence {
        /// Whom.
        participant: ParticipantId,
        /// Whether their sound is dropped.
        silenced: bool,
    },
    /// For a moderator: removes someone from the call.
    Remove(ParticipantId),
    /// For a moderator: turns newcomers away, or takes them again.
    Lock(bool),
    /// Leaves the call.
    Leave,
}

impl Node {
    pub fn command(&mut self, command: Command) {
        let outcome = self.obey(command);
        let world = self.world_mut();
        world.resource_mut::<Redraw>().0 = true;
        if let Err(reason) = outcome {
            let now = world.resource::<Clock>().now();
            world.resource_mut::<Notices>().post(reason.to_owned(), now);
        }
    }

    fn obey(&mut self, command: Command) -> Result<(), &'static str> {
        let world = self.world_mut();
        let &Membership { me, can_publish, ref connection, .. } = world.resource();
        let is_too_old = *connection == Connection::Connected && !world.resource::<Meeting>().is_available;
        match command {
            Command::Mute(false) if world.get::<Participant>(me).is_some_and(|it| it.silenced) => {
                return Err(SILENCED);
            }
            Command::Mute(muted) => {
                world.resource_mut::<Microphone>().muted = muted;
                if let Some(me) = world.get_mut::<Participant>(me) {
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
            Command::Chat(_) | Command::RaiseHand(true) if is_too_old => return Err(UNAVAILABLE),
            Command::Chat(_) | Command::RaiseHand(true) if !can_publish => {
                return Err("This link only lets you watch, listen and read.");
            }
            Command::Chat(text) => world.resource_mut::<Conversation>().write(&text)?,
            Command::RaiseHand(raised) => {
                if let Some(status) = world.get_mut::<Status>(me) {
                    status.map_unchanged(|it| &mut it.hand).set_if_neq(raised);
                }
            }
            Command::Silence { participant, silenced } => {
                let decision = if silenced { Decision::Silenced } else { Decision::Freed };
                rule(world, Ruling::on(participant, decision))?;
            }
            Command::Remove(participant) => rule(world, Ruling::on(participant, Decision::Removed))?,
            Command::Lock(is_locked) => rule(world, Ruling::lock(is_locked))?,
            Command::Leave => {
                let mut membership = world.resource_mut::<Membership>();
                if !membership.is_over() {
                    membership.connection = Connection::Left;
                }
                let is_host = world.contains_resource::<Door>();
                self.close_all(CloseCode::Left, if is_host { HOST_LEFT } else { "left" });
            }
        }
        Ok(())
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
