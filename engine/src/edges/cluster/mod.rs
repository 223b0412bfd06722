//! One room across many relays.
//!
//! Relays find each other through NATS, which carries no media. Those that share a room open a
//! trunk: one more link, under the same systems as any other.

mod address;
mod announcement;
pub(crate) mod destinations;
pub(crate) mod drain;
mod nats;
pub(crate) mod splits;
#[cfg(test)]
#[cfg(feature = "lab")]
mod tests;
mod threads;
pub(crate) mod tree;
pub(crate) mod trunks;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;

use bevy_app::App;
use bevy_ecs::prelude::*;
use bevy_ecs::schedule::ScheduleConfigs;
use bevy_ecs::system::ScheduleSystem;
pub(crate) use nats::Nats;
use ring::hmac;
use tactus_components::{
    Capacity, Clock, Clustered, Limits, Links, Peer, Precedents, Room, Ruling, Rulings, SessionClock,
    Workload,
};
use tactus_systems::sync::STEP_THRESHOLD;
use tokio::sync::watch;

use self::announcement::Announcement;
use crate::edges::access::{Identity, reachable};
use crate::edges::error::StartError;
use crate::edges::net::Draining;
use crate::edges::platform::WallClock;
use crate::edges::session::Leaving;
use crate::edges::threads::ThisThread;

/// How often the rooms that this relay serves are looked at, and trunks opened and closed to suit.
const PERIOD_TICKS: u64 = 5;

/// Of the system's clock, one in each period, before the session clock is checked against it.
const CLOCK_READINGS: usize = 20;

/// How many rulings an announcement carries, at about 75 bytes each. Trunks carry them all.
const ANNOUNCED_RULINGS: usize = 256;

/// How a relay finds the rest of its cluster.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct ClusterOptions {
    /// One or more NATS servers, separated by commas: `nats://[USER:PASSWORD@|TOKEN@]HOST:PORT`, or
    /// `tls://` to insist on TLS.
    pub url: String,
    /// A NATS `.creds` file.
    pub credentials: Option<PathBuf>,
    /// The PEM certificates to trust for the NATS server, in place of the system's.
    pub root_certificates: Option<PathBuf>,
    /// A PEM certificate and its key, for a NATS server that asks for one.
    pub client_certificate: Option<(PathBuf, PathBuf)>,
    /// Where other relays and their clients reach this one, if not where it listens. Port 0 is
    /// the port that it listens on.
    pub advertise: Option<SocketAddr>,
    /// The name that `advertise` was looked up from. It is looked up again every 10 s.
    pub advertised_name: Option<String>,
}

/// This relay's place in its cluster.
#[derive(Resource, Clone)]
pub(crate) struct Cluster {
    key: hmac::Key,
    own: watch::Sender<Announcement>,
    news: watch::Receiver<Vec<Announcement>>,
    /// The other relays, which is where clients can go.
    others: Vec<Announcement>,
    /// The other nodes, which is where trunks can go: each thread of those relays, and of this one.
    members: Vec<Announcement>,
    whole: Option<threads::Whole>,
}

/// The other ends of a [`Cluster`]'s channels, for whatever carries announcements between relays.
pub(crate) struct Directory {
    key: hmac::Key,
    own: watch::Receiver<Announcement>,
    news: watch::Sender<Vec<Announcement>>,
}

impl Cluster {
    /// `id` must differ from every other relay's, and from this one's before a restart.
    pub fn new(identity: &Identity, id: u64, address: SocketAddr) -> (Self, Directory) {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &identity.derive("cluster"));
        let (own, announced) = watch::channel(Announcement::new(id, address, identity.pin()));
        let (tell, news) = watch::channel(Vec::new());
        (
            Self { key: key.clone(), own, news, others: Vec::new(), members: Vec::new(), whole: None },
            Directory { key, own: announced, news: tell },
        )
    }

    fn id(&self) -> u64 {
        self.own.borrow().id
    }
}

/// Announces a relay that listens on `listen` to the cluster that `settings` name.
pub(crate) fn join(
    settings: &ClusterOptions,
    identity: &Identity,
    listen: SocketAddr,
    threads: usize,
) -> Result<(Cluster, Nats), StartError> {
    let given = settings.advertise.unwrap_or(listen);
    let address =
        SocketAddr::new(reachable(given.ip()), if given.port() == 0 { listen.port() } else { given.port() });
    let (cluster, directory) = Cluster::new(identity, threads::new_id(threads), address);
    let nats = Nats::start(settings, directory, cluster.own.clone())?;
    Ok((cluster, nats))
}

pub(crate) fn prepare(app: &mut App) {
    app.init_resource::<Clustered>()
        .init_resource::<trunks::Attempts>()
        .init_resource::<splits::Splits>()
        .register_required_components::<trunks::TrunkTo, tree::Branches>();
}

/// Runs `systems` once in [`PERIOD_TICKS`].
pub(crate) fn now_and_then<M>(
    systems: impl IntoScheduleConfigs<ScheduleSystem, M>,
) -> ScheduleConfigs<ScheduleSystem> {
    systems.chain().run_if(|clock: Res<Clock>| clock.ticks().is_multiple_of(PERIOD_TICKS))
}

/// Relays agree on the time only through their systems' clocks, so the session clock follows a step of
/// that. A reading can only be late, so the highest of several is the true one.
pub(crate) fn follow_system_clock(
    clock: Res<Clock>,
    wall: Option<Res<WallClock>>,
    mut session: ResMut<SessionClock>,
    mut errors: Local<Vec<i64>>,
) {
    let now = session.micros(clock.now());
    errors.extend(wall.map(|wall| (wall.0.as_micros() as u64).wrapping_sub(now) as i64));
    if errors.len() == CLOCK_READINGS
        && let Some(error) = errors.drain(..).max().filter(|error| error.unsigned_abs() > STEP_THRESHOLD)
    {
        tracing::info!(
            millis = error / 1000,
            "the system's clock has stepped, and the session clock follows"
        );
        session.offset = session.offset.wrapping_add(error);
    }
}

/// A room is served while a client of this relay is in it. A trunk alone does not keep it.
fn is_served(links: Option<&Links>, peers: impl Fn(Entity) -> Option<Peer>) -> bool {
    links.into_iter().flat_map(Links::iter).any(|link| matches!(peers(link), Some(Peer::Client { .. })))
}

pub(crate) fn exchange_news(
    mut cluster: ResMut<Cluster>,
    workload: Res<Workload>,
    limits: Res<Limits>,
    capacity: Res<Capacity>,
    thread: Option<Res<ThisThread>>,
    closing: Option<Res<Draining>>,
    leaving: Option<Res<Leaving>>,
    mut precedents: ResMut<Precedents>,
    rooms: Query<(&Room, &Links, &Rulings)>,
    peers: Query<&Peer>,
) {
    if cluster.hear() {
        precedents.hear(cluster.members.iter().flat_map(|it| it.rulings.iter().chain(&it.all_rulings)));
    }
    let served =
        rooms.iter().filter(|(_, links, _)| is_served(Some(links), |link| peers.get(link).ok().copied()));
    let served: BTreeMap<&String, &Rulings> =
        served.map(|(room, _, rulings)| (&room.name, rulings)).collect();
    let [rulings, all_rulings] = [ANNOUNCED_RULINGS, if thread.is_some() { usize::MAX } else { 0 }]
        .map(|space| rulings_to_announce(&served, &precedents, space));
    let served = served.into_keys().cloned().collect();
    let connections = thread.map_or(peers.iter().len(), |thread| thread.all.connections.total());
    let crowded = connections >= limits.connections || !capacity.has_room();
    let draining = closing.is_some() || leaving.is_some();
    // A change of load alone waits for the next heartbeat.
    cluster.own.send_if_modified(|own| {
        let is_news = own.rooms != served
            || own.rulings != rulings
            || own.all_rulings != all_rulings
            || (own.draining, own.crowded) != (draining, crowded);
        (own.rooms, own.draining, own.load) = (served, draining, (workload.0 * 100.0) as u8);
        (own.rulings, own.all_rulings, own.crowded) = (rulings, all_rulings, crowded);
        is_news
    });
    cluster.tell_siblings();
}

/// Those of open rooms, and then of emptied ones. A room's go whole or not at all, since its lock alone
/// would bar people whom the others let by.
fn rulings_to_announce(
    open: &BTreeMap<&String, &Rulings>,
    precedents: &Precedents,
    mut space: usize,
) -> BTreeMap<String, Vec<Ruling>> {
    let mut fits = |count: usize| count > 0 && space.checked_sub(count).map(|left| space = left).is_some();
    let open = open.iter().filter(|(_, rulings)| fits(rulings.count()));
    let mut announced: BTreeMap<_, _> =
        open.map(|(room, rulings)| ((*room).clone(), rulings.foremost(Rulings::MAX))).collect();
    announced.extend(precedents.past.iter().filter(|(_, rulings)| fits(rulings.len())).cloned());
    announced
}
