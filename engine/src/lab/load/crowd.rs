//! The load's clients: how they join, what they ask for and what they do with what comes.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use base64::prelude::*;
use bevy_app::App;
use bevy_ecs::prelude::*;
use quinn_proto::ConnectionError;
use tactus_components::{
    Alarms, Arrivals, AudioLevel, Awake, Clock, Control, Datagram, Demand, Estimate, Gaps, Inbox, LayerId,
    Link, MediaKind, Nack, Outbox, ParticipantId, Path, Peer, RESEND_WINDOW, SentLog, Seq, SessionClock,
    StreamId, TICK, Time, Traffic, Window,
};
use tactus_systems::allocate::layer_costs;
use tactus_systems::feedback::write_reports;
use tactus_systems::forward::MAX_SPEAKERS;
use tactus_systems::roster::plain_name;

use super::measurements::{Mark, Measurements};
use super::options::Load;
use super::sender::{Expected, Synthetic, VIDEO, camera_layers};
use crate::core::steps::{AddSteps, Step, Wake};
use crate::edges::access::{CallLink, Pin};
use crate::edges::net::{Closed, OwnSocket, Transport};
use crate::edges::platform::Entropy;
use crate::edges::platform::Socket;
use crate::edges::session::participant_id;

/// Clients who dial on each tick.
const JOINS_PER_TICK: usize = 3;

/// Real clients report on ticks of their own, so these do not all wait for the same one.
const REPORT_PERIOD: Duration = Duration::from_millis(2);

const NO_ANSWER: Duration = Duration::from_secs(4);

/// A client that has not dialled yet. A room's senders have its first places.
pub(super) struct Member {
    pub link: CallLink,
    pub address: SocketAddr,
    pub pin: Pin,
    pub socket: Arc<dyn Socket>,
    pub room: usize,
    pub place: usize,
}

#[derive(Resource)]
pub(super) struct Crowd {
    load: Load,
    waiting: VecDeque<Member>,
    /// Each sender's room and place.
    senders: BTreeMap<ParticipantId, (usize, usize)>,
    layer: LayerId,
    epoch: Instant,
    pub failure: Option<String>,
}

impl Crowd {
    pub fn new(load: Load, waiting: Vec<Member>, epoch: Instant) -> Self {
        let layer = layer_costs(MediaKind::Camera, &camera_layers(), Estimate::MAX).layer_for(load.height);
        Self { load, waiting: waiting.into(), senders: BTreeMap::new(), layer, epoch, failure: None }
    }

    fn now(&self) -> Time {
        Time::ZERO + self.epoch.elapsed()
    }

    fn receives(&self, viewer: usize, sender: usize) -> bool {
        viewer != sender && (viewer >= self.load.senders || self.load.senders_watch)
    }

    /// Each viewer shows the senders that follow its own place, so that all are watched alike.
    fn shows(&self, viewer: usize, sender: usize) -> bool {
        let senders = self.load.senders;
        self.receives(viewer, sender)
            && (sender + senders - (viewer + 1) % senders) % senders < self.load.tiles
    }

    /// The first senders are the loudest, and so the ones that a relay should forward.
    fn synthetic(&self, room: usize, place: usize, now: Time) -> Synthetic {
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
struct Client {
    id: ParticipantId,
    address: SocketAddr,
    room: usize,
    place: usize,
    /// The videos that it has asked for, and whether each has come at the layer asked for.
    shown: Vec<(StreamId, Gaps, bool)>,
}

pub(super) fn plugin(app: &mut App) {
    let is_time_to_report = |clock: Res<Clock>, mut last: Local<Time>| {
        let is_due = clock.now() - *last >= REPORT_PERIOD;
        *last = if is_due { clock.now() } else { *last };
        is_due
    };
    app.init_resource::<Measurements>()
        .register_required_components::<Link, Arrivals>()
        .register_required_components::<Link, SentLog>()
        .on_tick(Step::Admit, (dial, follow_relay, ask_for_missing))
        .on_wake(Step::Roster, count_media)
        .on_wake(Step::Packetize, send_media)
        .on_tick(Step::Report, write_reports)
        .add_systems(Wake, write_reports.run_if(is_time_to_report).in_set(Step::Report));
}

/// Whether everyone has joined and has each of their videos at the layer asked for.
pub(super) fn is_ready(world: &mut World) -> bool {
    let mut clients = world.query::<(&Client, Has<Peer>)>();
    let crowd = world.resource::<Crowd>();
    crowd.waiting.is_empty()
        && clients.iter(world).all(|(client, has_joined)| {
            let expected =
                (0..crowd.load.senders).filter(|sender| crowd.shows(client.place, *sender)).count();
            has_joined && client.shown.iter().filter(|(.., is_flowing)| *is_flowing).count() >= expected
        })
}

fn dial(
    clock: Res<Clock>,
    mut crowd: ResMut<Crowd>,
    mut transport: ResMut<Transport>,
    mut entropy: ResMut<Entropy>,
    mut awake: ResMut<Awake>,
    mut commands: Commands,
) {
    for _ in 0..JOINS_PER_TICK {
        let Some(Member { link, address, pin, socket, room, place }) = crowd.waiting.pop_front() else {
            return;
        };
        let entity = match transport.dial(address, pin, clock.now(), &mut commands) {
            Ok(entity) => entity,
            Err(error) => {
                return crowd.failure = Some(format!("cannot dial {address}: {error}; check the link"));
            }
        };
        let key = BASE64_URL_SAFE_NO_PAD.encode(entropy.bytes::<18>());
        let id = participant_id(&key);
        if place < crowd.load.senders {
            crowd.senders.insert(id, (room, place));
        }
        let join = Control::Join {
            pass: None,
            since: None,
            room: link.room().to_owned(),
            token: link.token().to_owned(),
            name: format!("load-{place}"),
            key,
        };
        let outbox = Outbox { control: vec![join], ..Outbox::default() };
        commands.entity(entity).insert((
            Client { id, address, room, place, shown: Vec::new() },
            OwnSocket(socket),
            Window(1 << 20),
            outbox,
        ));
        awake.sending.push(entity);
    }
}

fn follow_relay(
    clock: Res<Clock>,
    mut crowd: ResMut<Crowd>,
    mut clients: Query<(
        Entity,
        &Link,
        &Path,
        &mut Client,
        &Inbox,
        &mut Outbox,
        Option<&mut Synthetic>,
        Option<&Closed>,
    )>,
    mut commands: Commands,
) {
    for (entity, link, path, mut client, inbox, mut outbox, mut synthetic, closed) in &mut clients {
        let address = client.address;
        match closed {
            Some(Closed(ConnectionError::LocallyClosed)) => {}
            Some(Closed(ConnectionError::ApplicationClosed(close))) => {
                crowd.failure = Some(format!(
                    "{address} refused: {}",
                    plain_name(&String::from_utf8_lossy(&close.reason))
                ));
            }
            Some(Closed(error)) => {
                crowd.failure = Some(format!("lost {address}: {error}; check the link and the relay"))
            }
            None if path.last_heard <= link.opened() && clock.now() - link.opened() > NO_ANSWER => {
                crowd.failure =
                    Some(format!("no answer from {address}; check the link and that the relay is running"));
            }
            None => {}
        }
        for message in &inbox.control {
            match message {
                Control::Welcome { .. } => {
                    commands.entity(entity).insert(Peer::Host);
                    if client.place < crowd.load.senders {
                        let synthetic = crowd.synthetic(client.room, client.place, clock.now());
                        outbox.control.extend(synthetic.publications(client.id, crowd.load.browsers));
                        commands.entity(entity).insert(synthetic);
                    }
                }
                Control::Publish(publication) if publication.kind == MediaKind::Camera => {
                    let sender = crowd.senders.get(&publication.participant);
                    if sender.is_some_and(|(_, place)| crowd.shows(client.place, *place)) {
                        client.shown.push((publication.stream, Gaps::new(Seq(publication.first_seq)), false));
                        let demand = Demand { layer: Some(crowd.layer), ..Demand::default() };
                        outbox.control.push(Control::Demand { stream: publication.stream, demand });
                    }
                }
                Control::Demand { stream: VIDEO, demand } => {
                    synthetic.iter_mut().for_each(|it| it.demand = *demand)
                }
                _ => {}
            }
        }
    }
}

fn ask_for_missing(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut clients: Query<(Entity, &mut Client, &Path, &mut Outbox)>,
) {
    for (link, mut client, path, mut outbox) in &mut clients {
        for (stream, gaps, _) in client.shown.iter_mut().filter(|(_, gaps, _)| !gaps.is_empty()) {
            gaps.refill(1.0, Nack::MAX_PACKETS as f32);
            gaps.forget(|missing| clock.now() - missing.noticed > RESEND_WINDOW);
            let missing = gaps.ask(clock.now(), 2 * path.rtt + TICK, Nack::MAX_PACKETS);
            if !missing.is_empty() {
                outbox.datagrams.push(Datagram::Nack(Nack { stream: *stream, missing }));
                awake.sending.push(link);
            }
        }
    }
}

/// Takes media and PLIs out of each inbox. The usual routing has the rest.
fn count_media(
    crowd: Res<Crowd>,
    awake: Res<Awake>,
    mut measurements: ResMut<Measurements>,
    mut clients: Query<(&mut Client, &mut Inbox, &mut Arrivals, &mut Traffic, Option<&mut Synthetic>)>,
) {
    let read = crowd.now();
    for &link in &awake.receiving {
        let Ok((mut client, mut inbox, mut arrivals, mut traffic, mut synthetic)) = clients.get_mut(link)
        else {
            continue;
        };
        for (at, datagram) in
            inbox.datagrams.extract_if(.., |(_, it)| matches!(it, Datagram::Media(..) | Datagram::Pli(_)))
        {
            if let (Datagram::Pli(pli), Some(synthetic)) = (&datagram, &mut synthetic) {
                synthetic.restart_from(pli.spatial);
            }
            let Datagram::Media(hop, packet) = datagram else { continue };
            arrivals.record(hop.transport, at, packet.share_of_wire(), &mut traffic);
            let mut is_first_copy = true;
            if let Some((_, gaps, is_flowing)) =
                client.shown.iter_mut().find(|(stream, ..)| *stream == hop.stream)
            {
                is_first_copy = gaps.record(hop.seq, at);
                *is_flowing |= hop.top >= crowd.layer.spatial;
            }
            if let Some(mark) = Mark::read(&packet.payload).filter(|_| is_first_copy) {
                measurements.deliver(packet.fragment.is_some(), mark.sent, at, read);
            }
        }
    }
}

fn send_media(
    crowd: Res<Crowd>,
    session: Res<SessionClock>,
    mut awake: ResMut<Awake>,
    mut alarms: ResMut<Alarms>,
    mut measurements: ResMut<Measurements>,
    mut senders: Query<(Entity, &mut Synthetic, &mut Outbox), Without<Closed>>,
) {
    let now = crowd.now();
    for (link, mut synthetic, mut outbox) in &mut senders {
        if synthetic.next_due() <= now {
            synthetic.send(now, session.stamp(now), &mut outbox, &mut measurements);
            awake.sending.push(link);
        }
        alarms.wake_at(synthetic.next_due());
    }
}
