//! Accepts connections, within the limits.

use std::net::{IpAddr, Ipv6Addr};

use bevy_ecs::prelude::*;
use tactus_components::{Awake, Clock, CloseCode, Limits, Outbox};

use super::{Arriving, Closed, Quic, Transport};

/// A handshake takes a fifth of a millisecond, and the calls in progress must not wait for many.
const HANDSHAKES_PER_TICK: usize = 8;

/// Present while the node is shutting down: why every link is being closed.
#[derive(Resource)]
pub(crate) struct Draining(pub CloseCode, pub &'static str);

pub(crate) fn accept_connections(
    clock: Res<Clock>,
    limits: Res<Limits>,
    mut arriving: ResMut<Arriving>,
    mut transport: ResMut<Transport>,
    mut awake: ResMut<Awake>,
    links: Query<&Quic, Without<Closed>>,
    mut commands: Commands,
) {
    if arriving.callers.is_empty() {
        return;
    }
    let now = transport.sender.instant(clock.now());
    let mut handshakes = links.iter().filter(|quic| quic.connection.is_handshaking()).count();
    let mut origins: Vec<IpAddr> =
        links.iter().map(|quic| origin(quic.connection.remote_address().ip())).collect();
    let (callers, mut accepted) = (std::mem::take(&mut arriving.callers), 0);
    let is_under_load = handshakes + callers.len() > limits.handshakes / 4;
    for caller in callers {
        let (mut buffer, from) = (Vec::new(), origin(caller.remote_address().ip()));
        let answer = if is_under_load && !caller.remote_address_validated() && caller.may_retry() {
            transport
                .endpoint
                .retry(caller, &mut buffer)
                .map_err(|error| transport.endpoint.ignore(error.into_incoming()))
                .ok()
        } else if handshakes >= limits.handshakes {
            Some(transport.endpoint.refuse(caller, &mut buffer))
        } else if accepted == HANDSHAKES_PER_TICK {
            arriving.callers.push(caller);
            None
        } else {
            (accepted, handshakes) = (accepted + 1, handshakes + 1);
            match transport.endpoint.accept(caller, now, &mut buffer, None) {
                Ok((handle, connection)) => {
                    let link = transport.spawn_link(handle, connection, clock.now(), &mut commands);
                    // A refusal can carry words only once the handshake is done.
                    let close = exceeded(&limits, &origins, from).map(|reason| (CloseCode::Busy, reason));
                    commands.entity(link).insert(Outbox { close, ..Outbox::default() });
                    origins.push(from);
                    awake.sending.push(link);
                    None
                }
                Err(error) => error.response,
            }
        };
        // The caller will try again if this is lost.
        if let Some(answer) = answer {
            transport.sender.send(&answer, &buffer).ok();
        }
    }
}

fn exceeded(limits: &Limits, origins: &[IpAddr], from: IpAddr) -> Option<String> {
    let Limits { connections, connections_per_address, .. } = *limits;
    if origins.len() >= connections {
        Some(format!("the relay is full (limit connections = {connections})"))
    } else if origins.iter().filter(|origin| **origin == from).count() >= connections_per_address {
        Some(format!(
            "too many connections from your address (limit connections_per_address = {connections_per_address})"
        ))
    } else {
        None
    }
}

/// One IPv6 customer has a whole /64.
fn origin(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & u128::MAX << 64).into(),
    }
}
