//! Where an inbound video stream's packets come in, whether they arrive or are rebuilt from parity.
//!
//! Both kinds join the stream's arrivals, once each, so both are policed alike.

use bevy_ecs::query::QueryData;
use tactus_components::{
    Arrival, Counters, DropReason, FecDecoder, Gaps, Hop, Parity, Recovered, Templates, Time, TransportSeq,
};

/// What a video stream's arriving packets and parity go into.
#[derive(QueryData)]
#[query_data(mutable)]
pub struct Intake {
    templates: &'static Templates,
    gaps: &'static mut Gaps,
    decoder: &'static mut FecDecoder,
}

impl IntakeItem<'_, '_> {
    /// Takes a packet, and any that it lets parity rebuild.
    pub fn take_packet(
        &mut self,
        arrival: Arrival,
        arrived: &mut Vec<Arrival>,
        counters: &mut Counters,
    ) -> Result<(), DropReason> {
        let Arrival { at, hop, .. } = arrival;
        if !hop.resend {
            self.gaps.learn_reordering(hop.seq, at);
        }
        self.admit(&arrival)?;
        self.decoder.add_packet(hop.seq, hop.top, &arrival.packet);
        arrived.push(arrival);
        self.recover(hop, at, arrived, counters);
        Ok(())
    }

    /// Takes a parity packet, and any packets that it rebuilds.
    pub fn take_parity(
        &mut self,
        parity: &Parity,
        transport: TransportSeq,
        at: Time,
        arrived: &mut Vec<Arrival>,
        counters: &mut Counters,
    ) -> Result<(), DropReason> {
        self.decoder.add_parity(parity, self.gaps.expected(), at)?;
        self.gaps.expect_up_to(parity.last(), at);
        let hop = Hop { stream: parity.stream, transport, seq: parity.first, top: 0, resend: false };
        self.recover(hop, at, arrived, counters);
        Ok(())
    }

    fn admit(&mut self, Arrival { at, hop, packet }: &Arrival) -> Result<(), DropReason> {
        let layer = packet.fragment.as_ref().and_then(|it| self.templates.layer(&it.descriptor));
        layer.ok_or(DropReason::Malformed)?;
        if self.gaps.record(hop.seq, *at) { Ok(()) } else { Err(DropReason::Duplicate) }
    }

    /// Takes what the datagram that came with `hop` has made it possible to rebuild.
    fn recover(&mut self, hop: Hop, at: Time, arrived: &mut Vec<Arrival>, counters: &mut Counters) {
        while let Some(recovered) = self.decoder.recover() {
            let outcome = recovered.and_then(|Recovered { seq, top, packet }| {
                let arrival = Arrival { at, hop: Hop { seq, top, resend: false, ..hop }, packet };
                self.admit(&arrival).map(|()| arrived.push(arrival))
            });
            match outcome {
                Ok(()) => counters.packets_recovered += 1,
                Err(reason) => counters.drop(reason),
            }
        }
    }
}
