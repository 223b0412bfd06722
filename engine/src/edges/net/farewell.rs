//! Repeats the last words of a node that is stopping, until they are answered.
//!
//! QUIC repeats a close only in answer to a packet, and a quiet peer may send none before the process
//! has gone. Section 10.2.1 of RFC 9000 allows the same packet to be sent again.

use std::time::Duration;

use bevy_ecs::prelude::*;
use quinn_proto::Transmit;
use tactus_components::{Clock, Time};

use super::{Quic, Transport};

const INTERVAL: Duration = Duration::from_millis(60);
const PATIENCE: Duration = Duration::from_millis(400);

/// On a closed link whose peer has not answered the close.
#[derive(Component)]
pub(crate) struct Farewell {
    began: Time,
    due: Time,
    packet: Option<(Transmit, Vec<u8>)>,
}

impl Farewell {
    pub(super) const fn new(now: Time) -> Self {
        Self { began: now, due: now, packet: None }
    }
}

pub(crate) fn repeat_farewells(
    clock: Res<Clock>,
    transport: Res<Transport>,
    mut links: Query<(Entity, &mut Quic, &mut Farewell)>,
    mut commands: Commands,
) {
    let (now, sender) = (clock.now(), &transport.sender);
    for (link, mut quic, mut farewell) in &mut links {
        if quic.connection.stats().frame_rx.connection_close > 0 || now - farewell.began > PATIENCE {
            commands.entity(link).remove::<Farewell>();
            continue;
        }
        let mut buffer = Vec::new();
        // The close comes last, after any challenge of a path.
        while let Some(transmit) = quic.poll_transmit(sender.instant(now), 1, &mut buffer) {
            sender.send(&transmit, &buffer).ok();
            (farewell.packet, farewell.due) = (Some((transmit, std::mem::take(&mut buffer))), now + INTERVAL);
        }
        if let Some((transmit, packet)) = farewell.packet.as_ref().filter(|_| now >= farewell.due) {
            sender.send(transmit, packet).ok();
            farewell.due = now + INTERVAL;
        }
    }
}
