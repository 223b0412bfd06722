//! How a client is set up.

use std::net::SocketAddr;
use std::path::PathBuf;

use base64::prelude::*;
use tactus_components::{Choice, Judged, MemberOf, Myself, Participant, Room, Status, Tiles, Unread};
use tactus_systems::roster::plain_name;

use super::Command;
use crate::core::node::{Extension, Forwarding, Node};
use crate::core::roles::Role;
use crate::edges::access::{CallLink, Grant, Identity, Secret};
use crate::edges::capture::scribe::Scribe;
use crate::edges::client::meeting::Meeting;
use crate::edges::device::{AudioSink, AudioSource, VideoSource};
use crate::edges::error::StartError;
use crate::edges::net::outside::Outside;
use crate::edges::net::{Listener, Transport};
use crate::edges::platform::{Edge, Entropy};
use crate::edges::session::{Connection, Membership, Notices, Redraw};
use crate::edges::session::{Dialer, Door, own_room, participant_id};
use crate::edges::threads::{Hint, RoomHint};

/// How a client is set up. By default it sends nothing, plays nothing aloud, and receives every
/// picture at full size.
#[derive(Default)]
#[non_exhaustive]
pub struct ClientOptions {
    /// Shown to the others.
    pub name: String,
    /// Without one, no camera stream is published.
    pub camera: Option<Box<dyn VideoSource>>,
    /// A screen to share from the start.
    pub screen: Option<Box<dyn VideoSource>>,
    /// Without one, no sound is sent.
    pub microphone: Option<Box<dyn AudioSource>>,
    /// Where the others' sound is played.
    pub speaker: Option<Box<dyn AudioSink>>,
    /// Joins with the microphone muted.
    pub muted: bool,
    /// Receives no video until [`Command::Show`] asks for it, as suits a window with pages of tiles.
    pub tiles_start_hidden: bool,
    /// A folder in which to record each remote participant.
    pub record: Option<PathBuf>,
    /// Variants to start with in place of the defaults.
    pub choices: Vec<Choice>,
    /// When packets are passed on.
    pub forward: Forwarding,
    /// Called on the engine's thread when there is a new view. It must not block.
    pub on_change: Option<Box<dyn Fn() + Send + Sync>>,
    /// Applied to the node's app before it starts, and to a host's relay.
    pub extensions: Vec<Extension>,
    /// A host asks its router for a port, by UPnP, PCP or NAT-PMP, so that guests outside can reach it.
    pub port_mapping: bool,
    /// A file in which to capture what happens to each packet, for the lab. It is whole once the call is dropped.
    pub capture: Option<PathBuf>,
    /// Keeps the last two minutes of such a capture in memory, for [`crate::Call::recent_capture`].
    pub keeps_capture: bool,
    /// The thread of either, once it has been started.
    pub(crate) scribe: Option<Scribe>,
}

/// How a client comes to be in its call.
pub(crate) enum Entry {
    /// At these addresses only, whatever the link names.
    Dial { link: CallLink, addresses: Vec<SocketAddr> },
    /// By every way that the link names. `addresses` are its host's, if they have been looked up.
    Seek { link: CallLink, addresses: Vec<SocketAddr>, outside: Box<dyn Outside> },
    /// A direct call.
    Host { identity: Identity, link: CallLink },
}

impl Node {
    pub fn client(entry: Entry, options: ClientOptions, edge: Edge) -> Result<Self, StartError> {
        let (link, identity, addresses, outside) = match entry {
            Entry::Dial { link, addresses } => (link, None, addresses, None),
            Entry::Seek { link, addresses, outside } => (link, None, addresses, Some(outside)),
            Entry::Host { identity, link } => (link, Some(identity), Vec::new(), None),
        };
        let is_host = identity.is_some();
        let role = if is_host { Role::Host } else { Role::Client };
        let listener = identity.as_ref().map(|identity| Listener { identity, place: "", thread: None });
        let mut app = Self::app(&edge, listener.as_ref(), &role.parts());
        let mut entropy = app.world_mut().resource_mut::<Entropy>();
        let key = BASE64_URL_SAFE_NO_PAD.encode(entropy.bytes::<18>());
        let link =
            if link.grant() == Some(Grant::Rooms) { open_room(link, &key, &mut entropy) } else { link };
        app.world_mut().resource_mut::<Transport>().hint = Some(Hint::Room(RoomHint::of(link.room())));
        app.insert_resource(Meeting::new(link.clone(), is_host));
        match identity {
            Some(identity) => app.insert_resource(Door { identity, is_direct: true }),
            None => {
                let pin = link.pin().ok_or(StartError::NoPin)?;
                app.insert_resource(Dialer::new(link.clone(), pin, addresses, outside))
            }
        };
        if let Some(folder) = options.record {
            start_recording(&mut app, &folder).map_err(|cause| StartError::Record { folder, cause })?;
        }
        app.init_resource::<Notices>().init_resource::<Redraw>();

        let mut node = Self::start(app, options.forward, &options.extensions, &options.choices)?;
        let world = node.world_mut();
        let (id, name, room_name) = (participant_id(&key), plain_name(&options.name), link.room().to_owned());
        let room = world.spawn((Room { name: room_name.clone() }, Unread::default())).id();
        if is_host {
            world.entity_mut(room).insert(Judged);
        }
        let status = Status { moderator: is_host, ..Status::default() };
        let me = world.spawn((Participant::new(id, name.clone(), 0), status, Myself, MemberOf(room))).id();
        let connection = if is_host { Connection::Connected } else { Connection::Connecting };
        let secret = link.secret().cloned();
        world.insert_resource(Membership {
            room,
            room_name,
            me,
            id,
            name,
            key,
            secret,
            connection,
            route: None,
            can_publish: true,
            closed: Vec::new(),
            farewell: None,
        });
        world.resource_mut::<Tiles>().start_hidden = options.tiles_start_hidden;
        node.command(Command::Mute(options.muted));
        node.command(Command::Camera(options.camera));
        node.command(Command::Screen(options.screen));
        node.command(Command::Microphone(options.microphone));
        node.command(Command::Speaker(options.speaker));
        Ok(node)
    }
}

/// What a rooms link stands for in one call. The guests of one call must not hold the secret of the next.
fn open_room(link: CallLink, key: &str, entropy: &mut Entropy) -> CallLink {
    let link = link.with_room(own_room(key));
    if link.secret().is_some() { link.with_secret(Secret::from_bytes(entropy.bytes())) } else { link }
}

#[cfg(feature = "codecs")]
fn start_recording(app: &mut bevy_app::App, folder: &std::path::Path) -> std::io::Result<()> {
    app.insert_resource(crate::edges::client::recording::Recording(crate::edges::record::Recorder::start(
        folder,
    )?));
    Ok(())
}

#[cfg(not(feature = "codecs"))]
fn start_recording(_app: &mut bevy_app::App, _folder: &std::path::Path) -> std::io::Result<()> {
    Err(std::io::Error::other("this build has no codecs"))
}
