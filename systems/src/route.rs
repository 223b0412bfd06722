//! Takes each datagram from its link's inbox to where it is needed.

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use tactus_components::{
    Alarms, Arrival, Arrivals, Arrived, AudioCopy, Awake, Clock, ClockSync, Counters, Datagram, Deliveries,
    DropReason, InboundStreams, Inbox, Outbox, PACKET_OVERHEAD, Pacer, Path, Peer, Selection, SentLog,
    SessionClock, StreamId, StreamRemb, Subscription, Subscriptions, Traffic,
};

use crate::repair::{Intake, IntakeItem, Resends};

/// Everything that a datagram may be for.
#[derive(SystemParam)]
pub struct Destinations<'w, 's> {
    streams: Query<'w, 's, (&'static mut Arrived, Option<Intake>)>,
    subscriptions: Query<'w, 's, &'static Subscription>,
    selections: Query<'w, 's, &'static mut Selection>,
    rembs: Query<'w, 's, &'static mut StreamRemb>,
    resends: Resends<'w, 's>,
}

impl Destinations<'_, '_> {
    /// Lets `take` add to a stream's arrivals, and gives the stream if that woke it. Only one that
    /// this link published can be reached, so nobody can send as another.
    fn deliver(
        &mut self,
        known: &InboundStreams,
        id: StreamId,
        counters: &mut Counters,
        take: impl FnOnce(&mut Vec<Arrival>, Option<IntakeItem>, &mut Counters) -> Result<(), DropReason>,
    ) -> Option<Entity> {
        let stream = known.0.get(&id).copied();
        let Some((mut arrived, video)) = stream.and_then(|it| self.streams.get_mut(it).ok()) else {
            counters.drop(DropReason::UnknownStream);
            return None;
        };
        let was_asleep = arrived.0.is_empty();
        take(&mut arrived.0, video, counters).unwrap_or_else(|reason| counters.drop(reason));
        stream.filter(|_| was_asleep && !arrived.0.is_empty())
    }

    fn subscription(&self, of_link: Option<&Subscriptions>, id: StreamId) -> Option<Entity> {
        of_link?.iter().find(|entity| self.subscriptions.get(*entity).is_ok_and(|it| it.stream_id == id))
    }
}

/// Empties the inbox of each link that is awake.
pub fn route_datagrams(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut links: Query<(
        (&mut Inbox, &mut Outbox, &mut Pacer, &Path),
        (&mut Arrivals, &mut SentLog, &mut Deliveries, &mut Traffic),
        (Has<Peer>, &InboundStreams, Option<&Subscriptions>, Option<&mut ClockSync>),
    )>,
    mut destinations: Destinations,
) {
    let Awake { receiving, streams, sending } = awake.into_inner();
    for link in receiving.drain(..) {
        let Ok((queues, feedback, roster)) = links.get_mut(link) else { continue };
        let (mut inbox, mut outbox, mut pacer, path) = queues;
        let (mut arrivals, mut sent_log, mut deliveries, mut traffic) = feedback;
        let (has_joined, known, subscriptions, mut sync) = roster;
        for (at, datagram) in inbox.datagrams.drain(..) {
            match datagram {
                _ if !has_joined => counters.drop(DropReason::UnknownStream),
                Datagram::Media(hop, packet) => {
                    counters.packets_received += 1;
                    arrivals.record(hop.transport, at, packet.share_of_wire(), &mut traffic);
                    // Frames of two lengths would look like jitter.
                    if packet.fragment.is_none()
                        && hop.top != AudioCopy::Thin as u8
                        && known.0.contains_key(&hop.stream)
                    {
                        arrivals.time_audio(hop.stream, packet.captured, at, &mut traffic);
                    }
                    let arrival = Arrival { at, hop, packet };
                    streams.extend(destinations.deliver(
                        known,
                        hop.stream,
                        &mut counters,
                        |to, video, counters| {
                            match video {
                                Some(mut video) => return video.take_packet(arrival, to, counters),
                                None if arrival.packet.fragment.is_some() => {
                                    return Err(DropReason::Malformed);
                                }
                                None => to.push(arrival),
                            }
                            Ok(())
                        },
                    ));
                }
                Datagram::Parity(transport, parity) => {
                    counters.parity_received += 1;
                    arrivals.record(transport, at, parity.datagram_size() + PACKET_OVERHEAD, &mut traffic);
                    streams.extend(destinations.deliver(
                        known,
                        parity.stream,
                        &mut counters,
                        |to, video, counters| {
                            video
                                .ok_or(DropReason::Malformed)?
                                .take_parity(&parity, transport, at, to, counters)
                        },
                    ));
                }
                Datagram::Padding { transport, length } => {
                    arrivals.record(transport, at, usize::from(length) + PACKET_OVERHEAD, &mut traffic);
                    arrivals.hurry();
                }
                Datagram::Feedback(report) => {
                    sent_log.read_report(&report, at, &mut deliveries, &mut traffic);
                    if report.stream != StreamId::WHOLE_LINK
                        && let Some(subscription) = destinations.subscription(subscriptions, report.stream)
                        && let Ok(mut remb) = destinations.rembs.get_mut(subscription)
                    {
                        remb.set(report.limit, at);
                    }
                }
                Datagram::Nack(nack) => {
                    counters.nacks_received += nack.missing.len() as u64;
                    let subscription = destinations.subscription(subscriptions, nack.stream);
                    let refused = subscription.map_or(nack.missing.len(), |subscription| {
                        destinations.resends.answer(
                            subscription,
                            &nack,
                            clock.now(),
                            path.rtt,
                            &traffic,
                            &mut pacer,
                        )
                    });
                    counters.drop_many(DropReason::ResendRefused, refused);
                    sending.push(link);
                }
                Datagram::Pli(pli) => {
                    counters.plis_received += 1;
                    let subscription = destinations.subscription(subscriptions, pli.stream);
                    if let Some(mut selection) =
                        subscription.and_then(|it| destinations.selections.get_mut(it).ok())
                    {
                        selection.report_lost(pli.spatial, at, path.rtt);
                    }
                }
                // One answer a run at most, so that pings can't be used to fill the link.
                Datagram::Ping { sent } if outbox.datagrams.is_empty() => {
                    let midway = at + (clock.now() - at) / 2;
                    outbox.datagrams.push(Datagram::Pong { sent, session_micros: session.micros(midway) });
                    sending.push(link);
                }
                Datagram::Ping { .. } => {}
                Datagram::Pong { sent, session_micros } => {
                    if let Some(sync) = &mut sync {
                        sync.record(sent, session_micros, at);
                    }
                }
            }
        }
    }
}

/// Begins a run of the schedule: links whose alarm has rung are awake.
pub fn ring_alarms(clock: Res<Clock>, mut alarms: ResMut<Alarms>, mut awake: ResMut<Awake>) {
    alarms.ring(clock.now(), &mut awake);
}

/// Ends a run of the schedule: whatever had work has done it.
pub fn clear_awake(mut awake: ResMut<Awake>) {
    awake.streams.clear();
    awake.sending.clear();
}

/// Ends a tick: its control messages have been seen.
pub fn clear_control(mut inboxes: Query<&mut Inbox>) {
    for mut inbox in &mut inboxes {
        inbox.control.clear();
    }
}
