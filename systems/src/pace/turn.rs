//! One link's turn at sending.

use std::collections::VecDeque;
use std::time::Duration;

use tactus_components::{
    Bitrate, CounterOrigin, Datagram, Estimate, FecEncoder, Flow, Hop, Outbox, PACKET_OVERHEAD, PACKET_ROOM,
    Pacer, PacerBudget, PacerRate, Parity, Probing, Queued, SentLog, Seq, StreamId, TICK, Time, Traffic,
    TransportSeq,
};

use crate::forward::Departures;

/// Audio waits only while QUIC is blocked. After this long it has been concealed already.
const AUDIO_LIFE: Duration = Duration::from_millis(200);
/// By then the receiver has asked again or given up.
const RESEND_LIFE: Duration = Duration::from_millis(500);
/// Long enough for a screen's keyframe on a slow link. Dropping that would only bring another.
const VIDEO_LIFE: Duration = Duration::from_secs(4);
/// A debt this long is no longer that of the last picture.
const OLD_DEBT: Duration = Duration::from_millis(100);
/// QUIC's framing and our header on a padding datagram.
const PADDING_HEADER: usize = 6;
/// Steady padding comes in packets of about this much time, so that it adds no jitter.
const PADDING_SPACING: Duration = Duration::from_millis(10);

/// A lost piece takes two or three datagrams with it, so a path that loses more than this gets them whole.
const CLEAN: f32 = 0.001;

/// Where a packet goes when it leaves its queue.
pub(crate) trait Exit {
    fn stamp(&mut self, queued: &Queued, now: Time) -> Option<(StreamId, Seq)>;
    fn expire(&mut self, queued: &Queued);
}

impl Exit for Departures<'_, '_> {
    fn stamp(&mut self, queued: &Queued, now: Time) -> Option<(StreamId, Seq)> {
        Departures::stamp(self, queued, now)
    }

    fn expire(&mut self, queued: &Queued) {
        Departures::expire(self, queued);
    }
}

/// What one run of the pacer has sent and dropped, over all links.
#[derive(Debug, Default)]
pub(crate) struct DatagramCounts {
    pub sent: u64,
    pub resent: u64,
    pub parity: u64,
    pub expired: usize,
}

pub(crate) struct Turn<'a> {
    pub now: Time,
    pub origin: CounterOrigin,
    /// How long a busy relay lets a room's packets gather, and so how often a link has a batch.
    pub hold: Duration,
    pub takes_pieces: bool,
    pub estimate: Estimate,
    pub probing: &'a mut Probing,
    pub budget: &'a mut PacerBudget,
    pub fec: &'a mut FecEncoder,
    pub log: &'a mut SentLog,
    pub traffic: &'a mut Traffic,
    pub outbox: &'a mut Outbox,
    pub counts: &'a mut DatagramCounts,
    /// What is left of the QUIC packet that the last datagram went into.
    pub room: usize,
}

impl Turn<'_> {
    /// Sends what may leave now, and says when to come back for the rest.
    pub fn take(mut self, pacer: &mut Pacer, departures: &mut impl Exit) -> Option<Time> {
        let due = self.batch_due(pacer).filter(|due| self.now < *due);
        self.outbox.is_held = due.is_some();
        if due.is_some() {
            return due;
        }
        let is_idle = pacer.is_empty() && !self.fec.has_parity();
        if is_idle && self.probing.cluster.is_none() && self.probing.padding == Bitrate::ZERO {
            return None;
        }
        self.expire(pacer, departures);
        if self.outbox.blocked {
            self.probing.cluster = None;
            return (!pacer.is_empty()).then_some(self.now + TICK / 4);
        }

        // A batch has waited already, and may use the time that the link has been idle for.
        let waited =
            pacer.video.front().map_or(Duration::ZERO, |oldest| self.now - oldest.since).max(self.hold);
        let pace = PacerRate::of_media(self.estimate, self.traffic.sent.meter.rate(self.now), waited);
        if !self.hold.is_zero() {
            self.budget.last_batch = self.now;
            self.outbox.may_cut = self.takes_pieces && is_clean(&self.traffic.sent);
        }
        // What leaves at once is one batch, in which only the last packet may be short. Audio
        // loses nothing by going there on a link this fast.
        if !pace.is_ample() {
            self.send_audio(pacer, pace, departures);
        }
        let rides_along = !pacer.video.is_empty() && self.budget.media.paid_at > self.now + OLD_DEBT;
        let is_done = self.send_video(pacer, pace, departures);
        // Small pictures leave in the sound's packets whatever is owed, so an old debt is never paid off.
        // It would all fall on the first picture that is too large for that, as a freeze.
        if rides_along && is_done {
            self.budget.media.forgive(PACKET_ROOM + PACKET_OVERHEAD, pace, self.now);
        }
        self.send_audio(pacer, pace, departures);
        if is_done { self.pad() } else { Some(self.free_at()) }
    }

    /// Until when a report, or the rest of a paced picture, may wait to leave with the next batch. New
    /// media, repairs, requests and probes may not, and a policer would refuse a batch.
    fn batch_due(&self, pacer: &Pacer) -> Option<Time> {
        let may_wait = !self.hold.is_zero()
            && pacer.audio.is_empty()
            && pacer.resends.is_empty()
            && pacer.video.back().is_none_or(|newest| newest.since < self.now)
            && self.probing.cluster.is_none()
            && !self.estimate.is_policed
            && self.outbox.datagrams.iter().all(|datagram| matches!(datagram, Datagram::Feedback(_)))
            && !self.fec.has_parity();
        let patience = match (pacer.video.is_empty(), self.outbox.datagrams.is_empty()) {
            (true, true) => return None,
            (true, false) => self.hold * 3 / 2,
            (false, _) => self.hold,
        };
        may_wait.then(|| self.budget.last_batch + patience)
    }

    /// Resends, then parity, then new video. Returns whether all of it has left.
    fn send_video(&mut self, pacer: &mut Pacer, pace: PacerRate, departures: &mut impl Exit) -> bool {
        loop {
            let is_parity_next = pacer.resends.is_empty() && self.fec.has_parity();
            let queue = if pacer.resends.is_empty() { &mut pacer.video } else { &mut pacer.resends };
            // A datagram that fits the packet before it goes along, which saves a packet's overhead.
            let room = if self.free_at() <= self.now { usize::MAX } else { self.room };
            if is_parity_next {
                let Some(parity) = self.fec.take_if(|next| next.datagram_size() <= room) else {
                    return false;
                };
                self.send_parity(parity, pace);
            } else if let Some(queued) = queue.pop_front_if(|next| next.packet.datagram_size() <= room) {
                self.send(queued, pace, departures);
            } else {
                return queue.is_empty();
            }
        }
    }

    fn send_audio(&mut self, pacer: &mut Pacer, pace: PacerRate, departures: &mut impl Exit) {
        while let Some(queued) = pacer.audio.pop_front() {
            self.send(queued, pace, departures);
        }
    }

    fn expire(&mut self, pacer: &mut Pacer, departures: &mut impl Exit) {
        let now = self.now;
        self.counts.expired += std::mem::take(&mut self.fec.overflowed);
        let pop_stale =
            |queue: &mut VecDeque<Queued>, life: Duration| queue.pop_front_if(|it| now - it.since > life);
        for (queue, life) in [(&mut pacer.audio, AUDIO_LIFE), (&mut pacer.resends, RESEND_LIFE)] {
            while pop_stale(queue, life).is_some() {
                self.counts.expired += 1;
            }
        }
        while let Some(queued) = pop_stale(&mut pacer.video, VIDEO_LIFE) {
            departures.expire(&queued);
        }
    }

    fn free_at(&self) -> Time {
        match (self.probing.cluster, self.budget.cluster) {
            (Some(cluster), Some((id, next))) if cluster.id == id => next,
            (Some(_), _) => self.now,
            (None, _) => self.budget.media.paid_at,
        }
    }

    fn send(&mut self, queued: Queued, pace: PacerRate, departures: &mut impl Exit) {
        let Some((stream, seq)) = departures.stamp(&queued, self.now) else { return };
        let (transport, size) = self.pay(queued.packet.datagram_size(), pace);
        let resend = queued.resend_of.is_some();
        if resend {
            self.traffic.resent.record(size, self.now);
            self.counts.resent += 1;
        } else if queued.packet.fragment.is_none() {
            self.traffic.audio.record(size, self.now);
        }
        self.counts.sent += 1;
        let hop = Hop { stream, transport, seq, top: queued.top, resend };
        self.fec.cover(&hop, &queued.packet, self.now);
        self.outbox.datagrams.push(Datagram::Media(hop, queued.packet));
    }

    fn send_parity(&mut self, parity: Parity, pace: PacerRate) {
        let (transport, size) = self.pay(parity.datagram_size(), pace);
        self.traffic.parity.record(size, self.now);
        self.counts.parity += 1;
        self.outbox.datagrams.push(Datagram::Parity(transport, parity));
    }

    /// Numbers a datagram, and charges it to the media's budget unless a cluster is under way.
    fn pay(&mut self, datagram_size: usize, pace: PacerRate) -> (TransportSeq, usize) {
        let is_probe = self.probing.cluster.is_some();
        let (transport, size) = self.number(datagram_size);
        if !is_probe {
            self.budget.media.spend(size, pace, self.now);
        }
        (transport, size)
    }

    /// Fills what media leaves of a cluster, or adds the steady padding.
    fn pad(&mut self) -> Option<Time> {
        while let Some(cluster) = self.probing.cluster {
            if self.free_at() > self.now {
                return Some(self.free_at());
            }
            self.send_padding(cluster.packet_size);
        }
        let pace = PacerRate::of_padding(self.probing.padding);
        while pace.rate > Bitrate::ZERO && self.budget.padding.paid_at <= self.now {
            let size = self.send_padding(pace.rate.bytes_in(PADDING_SPACING));
            self.budget.padding.spend(size, pace, self.now);
        }
        None
    }

    fn send_padding(&mut self, wire_size: usize) -> usize {
        let datagram_size = wire_size.saturating_sub(PACKET_OVERHEAD).clamp(PADDING_HEADER, PACKET_ROOM);
        let (transport, size) = self.number(datagram_size);
        self.traffic.padding.record(size, self.now);
        let length = (datagram_size - PADDING_HEADER) as u16;
        self.outbox.datagrams.push(Datagram::Padding { transport, length });
        size
    }

    /// Logs a datagram. Gives its number, and what it adds to the wire.
    fn number(&mut self, datagram_size: usize) -> (TransportSeq, usize) {
        let opens_packet = datagram_size > self.room;
        let size = datagram_size + if opens_packet { PACKET_OVERHEAD } else { 0 };
        self.room = if opens_packet { PACKET_ROOM } else { self.room }.saturating_sub(datagram_size);
        self.traffic.sent.meter.record(size, self.now);

        let id = self.probing.cluster.map(|cluster| cluster.id);
        let due = self.free_at();
        if let Some(cluster) = &mut self.probing.cluster {
            self.budget.cluster = Some((cluster.id, due + cluster.rate.time_for(size)));
            cluster.spend(size, opens_packet);
            self.probing.cluster.take_if(|cluster| cluster.is_spent());
        }
        (self.log.log(self.origin, self.now, size, id), size)
    }
}

/// Lately, and over the link's life.
fn is_clean(sent: &Flow) -> bool {
    sent.loss < CLEAN && sent.lost as f32 <= CLEAN * sent.packets as f32
}
