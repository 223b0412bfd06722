//! Hosting a call: on a relay in this process, or directly.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use super::capture::capture_guests;
use super::{Call, ClientOptions, Entry, Relay, RelayOptions};
use crate::edges::access::{Grant, Identity};
use crate::edges::error::StartError;
use crate::edges::mapping::Reachability;
pub use crate::edges::mapping::{PortMapping, Reach};
use crate::edges::net::socket::UdpSocket;
use crate::edges::platform::unix_time;

const ROOM: &str = "lobby";

/// A hosted call's keys end with its process, so its link needs no earlier end than this.
const HOSTED_LINK_LIFE: Duration = Duration::from_secs(30 * 24 * 3600);

/// What the host of a call holds besides its own end of it.
#[derive(Default)]
pub(super) struct Hosting {
    pub relay: Option<Relay>,
    reachability: Option<Reachability>,
}

impl Hosting {
    /// Gives the router's port back.
    pub fn close(&self) {
        self.reachability.iter().for_each(Reachability::close);
    }
}

impl Call {
    /// Starts a relay in this process on `listen`, and joins a new encrypted call on it as moderator. `[::]`
    /// listens on every address, of IPv4 alone where the system has no IPv6.
    ///
    /// With [`ClientOptions::port_mapping`], and unless `listen` is on loopback, this first waits for
    /// the router: under a second if none answers, and three at most. [`Call::reach`] has the outcome.
    pub fn host(listen: SocketAddr, mut options: ClientOptions) -> Result<Self, StartError> {
        let identity = Identity::generate().map_err(StartError::Identity)?;
        let mut relay_options = RelayOptions::new(identity.clone());
        relay_options.choices =
            options.choices.iter().filter(|choice| choice.job.runs_on_relays()).cloned().collect();
        (relay_options.forward, relay_options.extensions) = (options.forward, options.extensions.clone());
        relay_options.extensions.extend(options.pen()?.map(capture_guests));
        let relay = Relay::start(within_system(listen), relay_options)?;
        let mut address = relay.local_addr();
        let reachability = invite(&identity, address, &options);
        let link = reachability.reach().link;
        if address.ip().is_unspecified() {
            address.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        let token = identity.token(ROOM, Grant::Moderator, expiry());
        let entry = Entry::Dial { link: link.clone().with_token(token), addresses: vec![address] };
        let mut call = Self::start(UdpSocket::bind_any().map_err(StartError::System)?, entry, link, options)?;
        call.hosting = Hosting { relay: Some(relay), reachability: Some(reachability) };
        Ok(call)
    }

    /// Waits on `listen` for one other person, with no relay in between. Otherwise it is like [`Call::host`].
    pub fn host_direct(listen: SocketAddr, options: ClientOptions) -> Result<Self, StartError> {
        let identity = Identity::generate().map_err(StartError::Identity)?;
        let socket = UdpSocket::bind(within_system(listen))
            .map_err(|cause| StartError::Listen { address: listen, cause })?;
        let reachability = invite(&identity, socket.local_addr(), &options);
        let link = reachability.reach().link;
        let mut call = Self::start(socket, Entry::Host { identity, link: link.clone() }, link, options)?;
        call.hosting.reachability = Some(reachability);
        Ok(call)
    }

    /// How others can reach this call now, if it is hosted here. [`Call::link`] stays as it was at the start.
    pub fn reach(&self) -> Option<Reach> {
        self.hosting.reachability.as_ref().map(Reachability::reach)
    }
}

fn within_system(listen: SocketAddr) -> SocketAddr {
    let lacks_ipv6 = || std::net::UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)).is_err();
    if listen.ip() == Ipv6Addr::UNSPECIFIED && lacks_ipv6() {
        (Ipv4Addr::UNSPECIFIED, listen.port()).into()
    } else {
        listen
    }
}

fn expiry() -> u64 {
    (unix_time() + HOSTED_LINK_LIFE).as_secs()
}

fn invite(identity: &Identity, bound: SocketAddr, options: &ClientOptions) -> Reachability {
    let link = identity.invite(bound, ROOM, Grant::Full, expiry());
    Reachability::start(link.with_new_secret(), bound, options.port_mapping)
}
