//! The network edge: QUIC, driven from the schedule, and the wire format that travels in it.
//!
//! quinn's state machine is called straight from systems, with each connection a component of its
//! link. So a packet crosses no thread between the socket and the forwarder, and the lab can run
//! the same code on a virtual clock.

mod accept;
mod census;
mod congestion;
mod connection;
mod endpoint;
mod farewell;
mod gather;
mod listener;
pub(crate) mod outside;
mod receive;
pub(crate) mod socket;
mod transmit;
pub(crate) mod tunnel;
mod usage;
pub(crate) mod wire;

pub(crate) use accept::{Draining, Withheld, accept_connections, recount_connections};
#[cfg(feature = "browsers")]
pub(crate) use accept::{EdgeAddress, check_connections};
pub(crate) use census::Counts;
pub(crate) use connection::{Closed, Quic, poll_connections, remove_drained, write_control};
pub(crate) use endpoint::{CONNECTION_ID_BYTES, Transport};
pub(crate) use farewell::{Farewell, repeat_farewells};
pub(crate) use gather::Gathered;
pub(crate) use listener::{Listener, place};
pub(crate) use receive::{Arriving, Packet, collect_tunnels, receive_packets};
#[cfg(feature = "lab")]
pub(crate) use transmit::OwnSocket;
pub(crate) use transmit::transmit;
#[cfg(feature = "browsers")]
pub(crate) use usage::Usage;
