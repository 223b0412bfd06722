//! Packets between the relay's socket and each WebRTC link.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use bevy_ecs::prelude::*;
use bevy_ecs::query::QueryData;
use bevy_ecs::system::SystemParam;
use str0m::ice::StunMessage;
use tactus_components::{
    Alarms, Awake, Clock, Counters, Datagram, DropReason, Estimate, InboundStreams, Inbox, Limits, Outbox,
    Path, SentLog, SessionClock, TICK, Traffic,
};

use super::WebRtc;
use super::bandwidth::Bandwidth;
use super::batch::Batch;
use super::cutter::Cutter;
use super::downlink::Out;
use super::link::Sink;
use super::ways::is_stun;
use crate::edges::net::{Arriving, Packet, Transport};
use crate::edges::threads::ThisThread;

/// Which link a packet is for. QUIC shares the port, and its packets may begin with any byte.
#[derive(Resource)]
pub(crate) struct Routes {
    pub(super) by_ufrag: BTreeMap<String, Entity>,
    /// With whether that address has answered a check. Anyone with a token could forge one from a native
    /// client's address, so until then only STUN and the DTLS handshake are taken from it.
    by_address: BTreeMap<SocketAddr, (Entity, bool)>,
    /// The relay's other threads are told of these addresses, since any of them may read their packets.
    thread: Option<ThisThread>,
}

impl FromWorld for Routes {
    fn from_world(world: &mut World) -> Self {
        Self { by_ufrag: BTreeMap::new(), by_address: BTreeMap::new(), thread: world.get_resource().cloned() }
    }
}

/// The relay's ICE name that `packet` is addressed to, if it is a check.
pub(crate) fn ice_name(packet: &[u8]) -> Option<String> {
    let message = StunMessage::parse(Some(packet).filter(|it| is_stun(it))?).ok()?;
    message.split_username().map(|(ufrag, _)| ufrag.to_owned())
}

impl Routes {
    fn link_for(&self, packet: &Packet) -> Option<Entity> {
        let known = self.by_address.get(&packet.from);
        if is_stun(&packet.data) {
            let message = StunMessage::parse(&packet.data).ok()?;
            let named = message.split_username().map(|(ufrag, _)| self.by_ufrag.get(ufrag).copied());
            return named.unwrap_or(known.map(|(link, _)| *link));
        }
        let is_handshake = matches!(packet.data[..], [20..=23, 0xfe, ..]);
        known.filter(|(_, has_answered)| *has_answered || is_handshake).map(|(link, _)| *link)
    }

    pub(super) fn forget(&mut self, address: SocketAddr, link: Entity) {
        if self.by_address.get(&address).is_some_and(|(owner, _)| *owner == link) {
            self.by_address.remove(&address);
            self.thread.iter().for_each(|thread| thread.release(address));
        }
    }

    /// Notes a STUN message that `link` has accepted.
    fn note_check(&mut self, packet: &Packet, link: Entity) {
        let is_answer = packet.data.starts_with(&[1, 1]);
        let route = self.by_address.entry(packet.from).or_insert((link, false));
        if is_answer || !route.1 {
            *route = (link, is_answer);
            self.thread.iter().for_each(|thread| thread.claim(packet.from, is_answer));
        }
    }
}

pub(super) fn forget_routes(gone: On<Remove<WebRtc>>, links: Query<&WebRtc>, mut routes: ResMut<Routes>) {
    let Ok(rtc) = links.get(gone.entity) else { return };
    routes.by_ufrag.remove(&rtc.ufrag);
    rtc.peer.ways.iter().for_each(|way| routes.forget(way.from, gone.entity));
}

/// What it takes to run a link's str0m.
#[derive(SystemParam)]
pub(crate) struct Driver<'w, 's> {
    clock: Res<'w, Clock>,
    session: Res<'w, SessionClock>,
    limits: Res<'w, Limits>,
    transport: Res<'w, Transport>,
    counters: ResMut<'w, Counters>,
    batch: Local<'s, Batch>,
}

/// The parts of a link that running its str0m touches.
#[derive(QueryData)]
#[query_data(mutable)]
pub(crate) struct Driven {
    rtc: &'static mut WebRtc,
    known: &'static InboundStreams,
    inbox: &'static mut Inbox,
    log: &'static mut SentLog,
    traffic: &'static mut Traffic,
}

impl Driver<'_, '_> {
    /// What leaves is part of the probe `cluster`, if there is one.
    fn drive(&mut self, link: &mut DrivenItem, cluster: Option<u8>) {
        let (now, rtc, datagrams) = (self.clock.now(), &mut *link.rtc, &mut link.inbox.datagrams);
        let instant = self.transport.instant(now);
        rtc.peer.drive(instant, &self.transport, &mut self.batch);
        self.counters.drop_many(DropReason::Socket, std::mem::take(&mut self.batch.failed));
        if let Bandwidth::Engine(accounts) = &mut rtc.bandwidth {
            let reports = rtc.peer.reports.drain(..).map(|twcc| accounts.report(twcc, instant));
            datagrams.extend(reports.map(|report| (now, Datagram::Feedback(report))));
            for sent in rtc.peer.sent.drain(..) {
                accounts.log(&sent, now, cluster, &mut link.log);
                if sent.is_resend {
                    link.traffic.sent.meter.record(sent.size, now);
                    link.traffic.resent.record(sent.size, now);
                    self.counters.packets_resent += 1;
                }
            }
        }
        let (session, limits, counters) = (&*self.session, &*self.limits, &mut *self.counters);
        rtc.handle_events(&mut Sink { now, session, limits, known: link.known, datagrams, counters });
    }
}

/// Takes the WebRTC packets out of those that have arrived.
pub(crate) fn receive_rtp(
    mut arriving: ResMut<Arriving>,
    mut routes: ResMut<Routes>,
    mut awake: ResMut<Awake>,
    mut driver: Driver,
    mut links: Query<(Driven, &mut Path)>,
) {
    if routes.by_ufrag.is_empty() {
        return;
    }
    arriving.take_where(|packet| {
        let Some(link) = routes.link_for(packet) else { return is_stun(&packet.data) };
        let Ok((mut driven, mut path)) = links.get_mut(link) else { return true };
        let rtc = &mut driven.rtc;
        if !rtc.usage.admit_datagram() {
            driver.counters.drop(DropReason::Flood);
        } else if rtc.peer.receive(packet, driver.transport.instant(packet.at)) {
            if is_stun(&packet.data) {
                routes.note_check(packet, link);
            }
            path.last_heard = packet.at;
            driver.drive(&mut driven, None);
            if awake.receiving.last() != Some(&link) {
                awake.receiving.push(link);
                awake.sending.push(link);
            }
        }
        true
    });
}

/// Turns what the pacer let out into RTP, and runs str0m's timers.
pub(crate) fn transmit_rtp(
    mut awake: ResMut<Awake>,
    mut alarms: ResMut<Alarms>,
    mut cutter: Local<Cutter>,
    mut driver: Driver,
    mut links: Query<(Driven, &mut Outbox, &Estimate)>,
) {
    if links.is_empty() {
        return;
    }
    let (now, Awake { sending, receiving, .. }) = (driver.clock.now(), &mut *awake);
    for &link in &*sending {
        let Ok((mut driven, mut outbox, estimate)) = links.get_mut(link) else { continue };
        let is_logged = |it: &&Datagram| matches!(it, Datagram::Media(..) | Datagram::Padding { .. });
        let cluster = driven.log.retract(outbox.datagrams.iter().filter(is_logged).count());
        let rtc = &mut *driven.rtc;
        let is_connected = rtc.peer.is_connected();
        for datagram in outbox.datagrams.drain(..).filter(|_| is_connected) {
            match datagram {
                Datagram::Media(hop, packet) => {
                    let WebRtc { downlink, peer, .. } = &mut *rtc;
                    downlink.send(
                        &hop,
                        &packet,
                        &mut Out {
                            peer,
                            cutter: &mut cutter,
                            transport: &driver.transport,
                            session: &driver.session,
                            now,
                        },
                    );
                }
                Datagram::Padding { length, .. } => {
                    rtc.bandwidth.padding().into_iter().for_each(|mid| rtc.peer.pad(mid, length.into()));
                }
                // A browser has no layer refresh, so going up a layer takes a keyframe too.
                Datagram::Pli(pli) => {
                    if let Some(mid) = rtc.uplink.track_of(pli.stream).map(|track| track.mid) {
                        rtc.ask_for_keyframe(mid, now);
                    }
                }
                _ => {}
            }
        }
        while let Some(packet) = rtc.downlink.spacer.pop(estimate.rate, now) {
            rtc.peer.write(packet);
        }
        rtc.flush_channel();
        driver.drive(&mut driven, cluster);
        if !driven.inbox.datagrams.is_empty() {
            receiving.push(link);
        }
        let rtc = &mut driven.rtc;
        // Every tick runs every link, so only a timer that is sooner needs an alarm.
        let due = now + rtc.peer.due.saturating_duration_since(driver.transport.instant(now));
        let due = rtc.downlink.spacer.due().map_or(due, |video| video.min(due));
        if due < now + TICK && due > now && rtc.alarm.is_none_or(|alarm| alarm <= now || due < alarm) {
            rtc.alarm = Some(due);
            alarms.wake_link_at(link, due);
        }
    }
}
