//! Hosting a call: on a relay in this process, or directly.

use std::net::SocketAddr;
use std::time::Duration;

use super::{Call, ClientOptions, Entry, Relay, RelayOptions};
use crate::edges::access::{CallLink, Grant, Identity};
use crate::edges::error::StartError;
use crate::edges::net::socket::UdpSocket;
use crate::edges::platform::unix_time;

const ROOM: &str = "lobby";

/// A hosted call's keys end with its process, so its link needs no earlier end than this.
const HOSTED_LINK_LIFE: Duration = Duration::from_secs(30 * 24 * 3600);

/// What the host of a call holds besides its own end of it.
#[derive(Default)]
pub(super) struct Hosting {
    pub relay: Option<Relay>,
}

impl Call {
    /// Starts a relay in this process on `listen`, and joins a new encrypted call on it.
    pub fn host(listen: SocketAddr, options: ClientOptions) -> Result<Self, StartError> {
        let identity = Identity::generate().map_err(StartError::Identity)?;
        let mut relay_options = RelayOptions::new(identity.clone());
        relay_options.choices =
            options.choices.iter().filter(|choice| choice.job.runs_on_relays()).cloned().collect();
        (relay_options.forward, relay_options.extensions) = (options.forward, options.extensions.clone());
        let relay = Relay::start(listen, relay_options)?;
        let (link, mut address) = (invite(&identity, relay.local_addr()), relay.local_addr());
        if address.ip().is_unspecified() {
            address.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
        }
        let entry = Entry::Dial { link: link.clone(), addresses: vec![address] };
        let mut call = Self::start(UdpSocket::bind_any().map_err(StartError::System)?, entry, link, options)?;
        call.hosting.relay = Some(relay);
        Ok(call)
    }

    /// Waits on `listen` for one other person, with no relay in between.
    pub fn host_direct(listen: SocketAddr, options: ClientOptions) -> Result<Self, StartError> {
        let identity = Identity::generate().map_err(StartError::Identity)?;
        let socket =
            UdpSocket::bind(listen).map_err(|cause| StartError::Listen { address: listen, cause })?;
        let link = invite(&identity, socket.local_addr());
        Self::start(socket, Entry::Host { identity, link: link.clone() }, link, options)
    }
}

fn invite(identity: &Identity, address: SocketAddr) -> CallLink {
    identity.invite(address, ROOM, Grant::Full, (unix_time() + HOSTED_LINK_LIFE).as_secs()).with_new_secret()
}
