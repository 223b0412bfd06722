//! A relay, as a library.

use std::net::SocketAddr;

use bevy_ecs::prelude::*;
use tactus_components::{Choice, CloseCode, Limits, SwapError, Variants};

use crate::core::node::{Extension, Forwarding, Node};
use crate::core::parts::Part;
use crate::core::roles::Role;
use crate::core::runner::Runner;
use crate::edges::access::Identity;
#[cfg(feature = "cluster")]
use crate::edges::cluster::{self, Cluster, ClusterOptions};
use crate::edges::error::StartError;
use crate::edges::net::Transport;
use crate::edges::net::socket::UdpSocket;
use crate::edges::net::tunnel::Tunnels;
use crate::edges::platform::Edge;
use crate::edges::session::Door;

/// How a relay is set up.
#[derive(Clone)]
#[non_exhaustive]
pub struct RelayOptions {
    /// The key that invitations pin, and the one that signs their tokens.
    pub identity: Identity,
    /// What it admits.
    pub limits: Limits,
    /// When packets are passed on.
    pub forward: Forwarding,
    /// Variants to start with in place of the defaults.
    pub choices: Vec<Choice>,
    /// Applied to the node's app before it starts.
    pub extensions: Vec<Extension>,
    /// It takes browsers, WHIP and WHEP through [`Relay::browsers`].
    #[cfg(feature = "browsers")]
    pub browsers: bool,
    /// With this the relay shares its rooms with the others that have its identity's signing key.
    #[cfg(feature = "cluster")]
    pub cluster: Option<ClusterOptions>,
    /// The relay's place in its cluster, once it has joined.
    #[cfg(feature = "cluster")]
    pub(crate) joined: Option<Cluster>,
}

impl RelayOptions {
    /// The default limits and variants, with no cluster.
    pub fn new(identity: Identity) -> Self {
        Self {
            identity,
            limits: Limits::default(),
            forward: Forwarding::default(),
            choices: Vec::new(),
            extensions: Vec::new(),
            #[cfg(feature = "browsers")]
            browsers: false,
            #[cfg(feature = "cluster")]
            cluster: None,
            #[cfg(feature = "cluster")]
            joined: None,
        }
    }

    fn parts(&self) -> Vec<Part> {
        let parts = self.role().parts().into_iter();
        #[cfg(feature = "browsers")]
        let parts = parts.filter(|part| self.browsers || *part != Part::Browsers);
        parts.collect()
    }

    const fn role(&self) -> Role {
        #[cfg(feature = "cluster")]
        if self.joined.is_some() {
            return Role::ClusterRelay;
        }
        Role::Relay
    }

    /// Joins the cluster, if these name one.
    #[cfg(feature = "cluster")]
    fn join(self, listen: SocketAddr) -> Result<(Self, Option<cluster::Nats>), StartError> {
        let joined = self.cluster.as_ref().map(|settings| cluster::join(settings, &self.identity, listen));
        let (joined, nats) = joined.transpose()?.unzip();
        Ok((Self { joined, ..self }, nats))
    }
}

impl Node {
    pub fn relay(options: RelayOptions, edge: Edge) -> Result<Self, StartError> {
        let mut app = Self::app(&edge, Some(&options.identity), &options.parts());
        app.insert_resource(options.limits)
            .insert_resource(Door { identity: options.identity, is_direct: false });
        #[cfg(feature = "cluster")]
        if let Some(cluster) = options.joined {
            app.insert_resource(cluster);
        }
        Self::start(app, options.forward, &options.extensions, &options.choices)
    }
}

/// A relay running on a thread of its own. Dropping it drains it.
pub struct Relay {
    runner: Runner,
    address: SocketAddr,
    tunnels: Tunnels,
    #[cfg(feature = "cluster")]
    _nats: Option<cluster::Nats>,
}

impl Relay {
    /// Starts a relay on `listen`. Port 0 picks a free port.
    pub fn start(listen: SocketAddr, options: RelayOptions) -> Result<Self, StartError> {
        let socket =
            UdpSocket::bind(listen).map_err(|cause| StartError::Listen { address: listen, cause })?;
        socket.warn_of_small_buffers();
        let address = socket.local_addr();
        #[cfg(feature = "cluster")]
        let (options, _nats) = options.join(address)?;
        let runner = Runner::start("relay", socket, |edge| Node::relay(options, edge), |_| {})?;
        let inlet = runner.ask(|node| node.world_mut().resource_mut::<Transport>().tunnels().inlet());
        let stopped = || StartError::System(std::io::Error::other("the relay stopped as it started"));
        Ok(Self {
            tunnels: Tunnels(inlet.ok_or_else(stopped)?),
            runner,
            address,
            #[cfg(feature = "cluster")]
            _nats,
        })
    }

    /// Where a web server hands over the clients that come over TCP.
    pub fn tunnels(&self) -> Tunnels {
        self.tunnels.clone()
    }

    /// Where a web server hands over browsers. There is none without [`RelayOptions::browsers`].
    #[cfg(feature = "browsers")]
    pub fn browsers(&self) -> Option<crate::Browsers> {
        let tunnels = self.tunnels();
        self.with_world(|world| Some(world.get_resource::<crate::edges::webrtc::Offers>()?.handle(tunnels)))?
    }

    /// The UDP address that it listens on.
    pub const fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Makes a variant the active one, between two ticks.
    pub fn swap(&self, choice: &Choice) -> Result<(), SwapError> {
        let choice = choice.clone();
        self.runner.ask(move |node| node.swap(&choice)).unwrap_or(Err(SwapError::Stopped))
    }

    /// Each job's variants, and which is active.
    pub fn variants(&self) -> Variants {
        self.with_world(|world| world.resource::<Variants>().clone()).unwrap_or_default()
    }

    /// Tells every client to come back later or elsewhere, and admits nobody more. Returns once
    /// they have been told.
    pub fn drain(&self) {
        self.close_all(CloseCode::Draining, "the relay is shutting down; try again shortly");
    }

    pub(crate) fn close_all(&self, code: CloseCode, reason: &'static str) {
        self.runner.send(move |node| node.close_all(code, reason));
        self.runner.wait_until_closed();
    }

    /// Runs `read` between two runs of the schedule. `None` means that the relay's thread has died.
    pub(crate) fn with_world<T: Send + 'static>(
        &self,
        read: impl FnOnce(&mut World) -> T + Send + 'static,
    ) -> Option<T> {
        self.runner.ask(|node| read(node.world_mut()))
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.drain();
    }
}
