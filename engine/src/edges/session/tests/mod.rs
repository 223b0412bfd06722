//! Getting into a call and staying in it, in virtual time.

#![allow(clippy::unwrap_used)]

mod dialling;
mod staying;
mod tunnels;

use std::net::SocketAddr;

use crate::lab::{Conditions, HostId, Rig};
use crate::{CallLink, Connection, WebAddress};

const NAME: &str = "relay.example";

fn broadband() -> Conditions {
    Conditions::new(20_000, 10)
}

/// An address at which nothing answers.
fn dead(rig: &mut Rig) -> SocketAddr {
    let host = rig.host_behind(broadband());
    rig.address(host)
}

/// A link to [`NAME`], which has these addresses.
fn by_name(rig: &Rig, addresses: &[SocketAddr]) -> CallLink {
    rig.carriers.outside.name(NAME, addresses.iter().map(SocketAddr::ip));
    let link = rig.invite(HostId(0), false);
    CallLink::new(NAME, link.port(), link.room(), link.pin(), link.token().to_owned())
}

fn with_web(rig: &Rig, relay: HostId) -> CallLink {
    rig.invite(relay, true).with_web(WebAddress::tls(443))
}

/// The seconds until `client` is in the call.
#[track_caller]
fn joins(rig: &mut Rig, client: HostId, at_most: f64) -> f64 {
    rig.wait(at_most, |rig| rig.view(client).connection == Connection::Connected)
}

#[track_caller]
fn failure(rig: &mut Rig, client: HostId, at_most: f64) -> String {
    rig.wait(at_most, |rig| {
        !matches!(rig.view(client).connection, Connection::Connecting | Connection::Reconnecting)
    });
    match rig.view(client).connection {
        Connection::Failed(reason) => reason,
        other => panic!("it did not fail but is {other:?}"),
    }
}

fn route(rig: &mut Rig, client: HostId) -> String {
    let route = rig.world(client).resource::<super::Membership>().route.as_ref();
    route.map(ToString::to_string).unwrap_or_default()
}

/// Loses all of a host's packets, both ways, while `seconds` pass.
fn black_out(rig: &mut Rig, host: HostId, seconds: f64) {
    let end = rig.now() + std::time::Duration::from_secs_f64(seconds);
    (rig.uplink(host).out_until, rig.downlink(host).out_until) = (end, end);
    rig.run(seconds);
}
