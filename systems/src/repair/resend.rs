//! Answers NACKs from the packets that were kept.

use std::time::Duration;

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use tactus_components::{
    Bitrate, Clock, Nack, Pacer, Queued, RESEND_WINDOW, ResendCache, SentPacket, SentPackets, Seq,
    SubscribedTo, Time, Traffic,
};

/// Drops from the NACK cache what is too old to be sent again.
pub fn evict_sent_packets(clock: Res<Clock>, mut caches: Query<&mut ResendCache>) {
    for mut cache in &mut caches {
        cache.evict_older_than(RESEND_WINDOW, clock.now());
    }
}

/// What it takes to answer a NACK.
#[derive(SystemParam)]
pub struct Resends<'w, 's> {
    subscriptions: Query<'w, 's, (&'static SubscribedTo, &'static mut SentPackets)>,
    caches: Query<'w, 's, &'static ResendCache>,
}

impl Resends<'_, '_> {
    /// Queues what `nack` asks for, and returns how many packets it had to refuse.
    pub fn answer(
        &mut self,
        subscription: Entity,
        nack: &Nack,
        now: Time,
        rtt: Duration,
        traffic: &Traffic,
        pacer: &mut Pacer,
    ) -> usize {
        let Ok((stream, mut sent)) = self.subscriptions.get_mut(subscription) else {
            return nack.missing.len();
        };
        let Ok(cache) = self.caches.get(stream.0) else { return nack.missing.len() };
        let has_parity = traffic.parity.rate(now) > Bitrate::ZERO;
        let mut resend = |seq: Seq| {
            let (SentPacket { cached, held, top, .. }, copies) =
                sent.claim(seq, now, rtt, traffic.sent.loss, has_parity)?;
            let packet = held
                .or_else(|| cache.get(cached).cloned())
                .filter(|_| pacer.resends.len() < Pacer::MAX_QUEUED)?;
            let queued = Queued { packet, subscription, cached, top, resend_of: Some(seq), since: now };
            pacer.resends.extend(std::iter::repeat_n(queued, usize::from(copies)));
            Some(())
        };
        nack.missing.iter().filter(|seq| resend(**seq).is_none()).count()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use bevy_ecs::system::RunSystemOnce;
    use tactus_components::MediaPacket;

    use super::*;

    fn packet(bytes: usize) -> Arc<MediaPacket> {
        let payload = vec![0; bytes].into();
        Arc::new(MediaPacket {
            captured: Default::default(),
            level: Default::default(),
            fragment: None,
            payload,
        })
    }

    #[test]
    fn a_packet_that_left_late_can_be_resent_after_the_cache_has_let_it_go() {
        let mut world = World::new();
        let stream = world.spawn(ResendCache::default()).id();
        let (mut sent, now) = (SentPackets::default(), Time::from_millis(800));
        for (seq, since) in [(Seq(0), Time::ZERO), (Seq(1), now)] {
            let subscription = Entity::PLACEHOLDER;
            sent.record(
                seq,
                &Queued { packet: packet(1), subscription, cached: 0, top: 0, resend_of: None, since },
                now,
            );
        }
        let subscription = world.spawn((SubscribedTo(stream), sent)).id();
        let resent = world.run_system_once(move |mut resends: Resends| {
            let (nack, mut pacer) =
                (Nack { stream: Default::default(), missing: vec![Seq(0), Seq(1)] }, Pacer::default());
            resends.answer(subscription, &nack, now, Duration::ZERO, &Traffic::default(), &mut pacer);
            pacer.resends.iter().map(|queued| queued.resend_of).collect::<Vec<_>>()
        });
        assert_eq!(resent.unwrap(), [Some(Seq(0))]);
    }
}
