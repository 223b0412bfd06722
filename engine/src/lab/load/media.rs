//! What the load's clients send, and what they do with what comes.

use bevy_ecs::prelude::*;
use tactus_components::{
    Alarms, Arrivals, Awake, Clock, Datagram, Estimate, Inbox, Nack, Outbox, Path, RESEND_WINDOW,
    SessionClock, TICK, Traffic,
};

use super::crowd::{Client, Crowd};
use super::measurements::{Mark, Measurements};
use super::sender::Synthetic;
use crate::edges::net::Closed;

pub(super) fn ask_for_missing(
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
pub(super) fn count_media(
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

pub(super) fn send_media(
    crowd: Res<Crowd>,
    session: Res<SessionClock>,
    mut awake: ResMut<Awake>,
    mut alarms: ResMut<Alarms>,
    mut measurements: ResMut<Measurements>,
    mut clients: Query<
        (Entity, &mut Client, &mut Arrivals, &mut Traffic, &mut Outbox, Option<&mut Synthetic>),
        Without<Closed>,
    >,
) {
    let now = crowd.now();
    let captured = session.stamp(now);
    for (link, mut client, mut arrivals, mut traffic, mut outbox, mut synthetic) in &mut clients {
        if let Some(synthetic) = &mut synthetic {
            synthetic.send_pictures(now, captured, &mut outbox, &mut measurements);
            alarms.wake_at(synthetic.next_picture);
        }
        while client.next_tick <= now {
            client.next_tick += TICK;
            synthetic.iter_mut().for_each(|it| it.send_sound(now, captured, &mut outbox, &mut measurements));
            let report = arrivals.report(now, Estimate::MAX, Estimate::MAX, &mut traffic.received);
            outbox.datagrams.extend(report.map(Datagram::Feedback));
        }
        alarms.wake_at(client.next_tick);
        if !outbox.datagrams.is_empty() {
            awake.sending.push(link);
        }
    }
}
