//! The load's clients: who they are, and who shows whom.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use bevy_app::App;
use bevy_ecs::prelude::*;
use tactus_components::{
    Arrivals, AudioLevel, Estimate, Gaps, LayerId, Link, MediaKind, ParticipantId, Peer, SentLog, StreamId,
    Time,
};
use tactus_systems::allocate::layer_costs;
use tactus_systems::forward::MAX_SPEAKERS;

use super::joining::{dial, follow_relay};
use super::media::{ask_for_missing, count_media, send_media};
use super::options::Load;
use super::sender::{Expected, Synthetic, camera_layers};
use crate::core::steps::{AddSteps, Step};
use crate::edges::access::{CallLink, Pin};
use crate::edges::platform::Socket;

/// A room's senders have its first places.
#[derive(Clone)]
pub(super) struct Member {
    pub link: CallLink,
    pub address: SocketAddr,
    pub pin: Pin,
    pub socket: Arc<dyn Socket>,
    pub room: usize,
    pub place: usize,
    /// When it may dial.
    pub due: Time,
}

#[derive(Resource)]
pub(super) struct Crowd {
    pub load: Load,
    pub waiting: VecDeque<Member>,
    /// Each sender's room and place.
    pub senders: BTreeMap<ParticipantId, (usize, usize)>,
    pub layer: LayerId,
    epoch: Instant,
    /// Anyone has.
    pub has_joined: bool,
    pub failure: Option<String>,
}

impl Crowd {
    pub fn new(load: Load, waiting: Vec<Member>, epoch: Instant) -> Self {
        let layer = layer_costs(MediaKind::Camera, &camera_layers(), Estimate::MAX).layer_for(load.height);
        Self {
            load,
            waiting: waiting.into(),
            senders: BTreeMap::new(),
            layer,
            epoch,
            has_joined: false,
            failure: None,
        }
    }

    pub fn now(&self) -> Time {
        Time::ZERO + self.epoch.elapsed()
    }

    fn receives(&self, viewer: usize, sender: usize) -> bool {
        viewer != sender && (viewer >= self.load.senders || self.load.senders_watch)
    }

    /// Each viewer shows the senders that follow its own place, so that all are watched alike.
    pub fn shows(&self, viewer: usize, sender: usize) -> bool {
        let senders = self.load.senders;
        self.receives(viewer, sender)
            && (sender + senders - (viewer + 1) % senders) % senders < self.load.tiles
    }

    /// The first senders are the loudest, and so the ones that a relay should forward.
    pub fn synthetic(&self, room: usize, place: usize, now: Time) -> Synthetic {
        let (places, is_loud) = (0..self.load.senders + self.load.viewers, place < MAX_SPEAKERS);
        let listeners = places.clone().filter(|viewer| is_loud && *viewer != place).count();
        let viewers = places.filter(|viewer| self.shows(*viewer, place)).count();
        let level = AudioLevel::from_dbfs(if is_loud { -20.0 } else { -50.0 });
        Synthetic::new(
            (room << 32 | place) as u64,
            level,
            Expected { listeners, viewers, spatial: self.layer.spatial },
            now,
        )
    }
}

#[derive(Component)]
pub(super) struct Client {
    pub id: ParticipantId,
    pub member: Member,
    pub has_joined: bool,
    /// A real client sends its sound and its reports on a tick of its own.
    pub next_tick: Time,
    /// The videos that it has asked for, and whether each has come at the layer asked for.
    pub shown: Vec<(StreamId, Gaps, bool)>,
}

pub(super) fn plugin(app: &mut App) {
    app.init_resource::<super::measurements::Measurements>()
        .register_required_components::<Link, Arrivals>()
        .register_required_components::<Link, SentLog>()
        .on_tick(Step::Admit, (dial, follow_relay, ask_for_missing))
        .on_wake(Step::Roster, count_media)
        .on_wake(Step::Packetize, send_media);
}

/// How many the relay has not let in.
pub(super) fn count_outside(world: &mut World) -> usize {
    let dialling = world.query_filtered::<&Client, Without<Peer>>().iter(world).len();
    dialling + world.resource::<Crowd>().waiting.len()
}

/// Whether everyone has joined and has each of their videos at the layer asked for.
pub(super) fn is_ready(world: &mut World) -> bool {
    let mut clients = world.query::<(&Client, Has<Peer>)>();
    let crowd = world.resource::<Crowd>();
    crowd.waiting.is_empty()
        && clients.iter(world).all(|(client, has_joined)| {
            let expected =
                (0..crowd.load.senders).filter(|sender| crowd.shows(client.member.place, *sender)).count();
            has_joined && client.shown.iter().filter(|(.., is_flowing)| *is_flowing).count() >= expected
        })
}
