//! A relay, as a library.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bevy_ecs::prelude::*;
use tactus_components::{Choice, CloseCode, Clustered, Limits, SwapError, TICK, Variants};

use super::report::Slots;
use crate::core::node::{Extension, Forwarding, Node};
use crate::core::panics;
use crate::core::parts::Part;
use crate::core::roles::Role;
use crate::core::runner::Runner;
use crate::edges::access::Identity;
#[cfg(feature = "cluster")]
use crate::edges::cluster::{self, Cluster, ClusterOptions};
use crate::edges::error::StartError;
use crate::edges::net::socket::UdpSocket;
use crate::edges::net::tunnel::Tunnels;
use crate::edges::net::{self, Draining, Listener, Transport};
use crate::edges::platform::Edge;
use crate::edges::session::{Door, Leaving};
use crate::edges::threads::{MAX_THREADS, ThisThread, Threads, port};

/// Within the 30 s that service managers commonly allow.
const MAX_DRAIN: Duration = Duration::from_secs(25);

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
    /// How many threads it spreads its rooms over, from 1 to [`Self::MAX_THREADS`]. Several need the
    /// `cluster` feature, though no NATS.
    pub threads: usize,
    /// It takes browsers, WHIP and WHEP through [`Relay::browsers`].
    #[cfg(feature = "browsers")]
    pub browsers: bool,
    /// With this the relay shares its rooms with the others that have its identity's signing key.
    #[cfg(feature = "cluster")]
    pub cluster: Option<ClusterOptions>,
    /// The relay's place in its cluster, once it has joined.
    #[cfg(feature = "cluster")]
    pub(crate) joined: Option<Cluster>,
    /// See [`Listener::place`].
    pub(crate) place: String,
    pub(crate) thread: Option<ThisThread>,
}

impl RelayOptions {
    /// The most threads that a relay can have.
    pub const MAX_THREADS: usize = if cfg!(feature = "cluster") { MAX_THREADS } else { 1 };

    /// The default limits and variants, on one thread and with no cluster.
    pub fn new(identity: Identity) -> Self {
        Self {
            identity,
            limits: Limits::default(),
            forward: Forwarding::default(),
            choices: Vec::new(),
            extensions: Vec::new(),
            threads: 1,
            #[cfg(feature = "browsers")]
            browsers: false,
            #[cfg(feature = "cluster")]
            cluster: None,
            #[cfg(feature = "cluster")]
            joined: None,
            place: String::new(),
            thread: None,
        }
    }

    fn parts(&self) -> Vec<Part> {
        let parts = self.role().parts().into_iter().chain(self.thread.as_ref().map(|_| Part::Threads));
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
        let joined = self
            .cluster
            .as_ref()
            .map(|settings| cluster::join(settings, &self.identity, listen, self.threads));
        let (joined, nats) = joined.transpose()?.unzip();
        // Threads are a cluster by themselves.
        let joined = joined.or_else(|| (self.threads > 1).then(|| Cluster::new(&self.identity, 0, listen).0));
        Ok((Self { joined, ..self }, nats))
    }

    /// How the operator says that the cluster reaches this relay.
    fn advertised(&self) -> String {
        #[cfg(feature = "cluster")]
        if let Some(ClusterOptions { advertise: Some(address), advertised_name: name, .. }) = &self.cluster {
            return format!(
                "{} {}",
                name.clone().unwrap_or_else(|| address.ip().to_string()),
                address.port()
            );
        }
        String::new()
    }

    /// Those of each thread's node.
    fn divide(mut self, listen: SocketAddr, threads: Option<&Arc<Threads>>) -> Vec<Self> {
        self.place = net::place(listen, &self.advertised());
        self.extensions.push(Arc::new(panics::contain));
        #[cfg(feature = "cluster")]
        let mut members = self.joined.take().into_iter().flat_map(|cluster| cluster.divide(self.threads));
        let one = |index| Self {
            thread: threads.map(|all| ThisThread { index, all: Arc::clone(all) }),
            #[cfg(feature = "cluster")]
            joined: members.next(),
            ..self.clone()
        };
        (0..self.threads).map(one).collect()
    }
}

impl Node {
    pub fn relay(options: RelayOptions, edge: Edge) -> Result<Self, StartError> {
        let RelayOptions { identity, place, thread, .. } = &options;
        let listener = Listener { identity, place, thread: thread.as_ref() };
        let mut app = Self::app(&edge, Some(&listener), &options.parts());
        app.insert_resource(options.limits)
            .insert_resource(Door { identity: options.identity, is_direct: false });
        #[cfg(feature = "cluster")]
        if let Some(cluster) = options.joined {
            app.insert_resource(cluster);
        }
        Self::start(app, options.forward, &options.extensions, &options.choices)
    }

    /// Begins to move this relay's calls to the rest of its cluster, and says whether that is done.
    pub fn move_calls(&mut self) -> bool {
        let world = self.world_mut();
        !world.contains_resource::<Clustered>()
            || world.contains_resource::<Draining>()
            || world.get_resource_or_init::<Leaving>().is_done
    }
}

/// A relay running on threads of its own. Dropping it drains it.
pub struct Relay {
    runners: Vec<Runner>,
    address: SocketAddr,
    tunnels: Tunnels,
    pub(super) slots: Mutex<Slots>,
    #[cfg(feature = "cluster")]
    _nats: Option<cluster::Nats>,
}

impl Relay {
    /// Starts a relay on `listen`. Port 0 picks a free port.
    pub fn start(listen: SocketAddr, options: RelayOptions) -> Result<Self, StartError> {
        if !(1..=RelayOptions::MAX_THREADS).contains(&options.threads) {
            return Err(StartError::Threads(options.threads));
        }
        let sockets = UdpSocket::bind(listen).and_then(|socket| port::divide(socket, options.threads));
        Self::start_on(sockets.map_err(|cause| StartError::Listen { address: listen, cause })?, options)
    }

    /// `sockets` has one for each thread.
    pub(crate) fn start_on(sockets: Vec<UdpSocket>, options: RelayOptions) -> Result<Self, StartError> {
        sockets[0].warn_of_small_buffers();
        let (address, join_time) =
            (sockets[0].local_addr(), Duration::from_secs(options.limits.join_seconds));
        #[cfg(feature = "cluster")]
        let (options, _nats) = options.join(address)?;
        let threads = (options.threads > 1).then(|| Threads::new(options.threads, options.identity.pin()));
        let (mut runners, mut inlets) = (Vec::new(), Vec::new());
        for (socket, options) in sockets.into_iter().zip(options.divide(address, threads.as_ref())) {
            let name = options.thread.as_ref().map_or("relay".to_owned(), |it| format!("relay-{}", it.index));
            let build = |edge| {
                let mut node = Node::relay(options, edge)?;
                inlets.push(node.world_mut().resource_mut::<Transport>().tunnels().inlet());
                Ok(node)
            };
            runners.push(Runner::start(&name, socket, build, |_| {})?);
        }
        threads.iter().for_each(|threads| threads.connect(inlets.clone()));
        Ok(Self {
            runners,
            address,
            tunnels: Tunnels { inlets: inlets.into(), threads, join_time },
            slots: Mutex::default(),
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
        let inlets =
            self.with_worlds(|world| world.get_resource().map(crate::edges::webrtc::Offers::inlet))?;
        Some(crate::Browsers { inlets: inlets.into_iter().collect::<Option<_>>()?, tunnels: self.tunnels() })
    }

    /// The UDP address that it listens on.
    pub const fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Makes a variant the active one, between two ticks.
    pub fn swap(&self, choice: &Choice) -> Result<(), SwapError> {
        self.runners.iter().try_for_each(|runner| {
            let choice = choice.clone();
            runner.ask(move |node| node.swap(&choice)).unwrap_or(Err(SwapError::Stopped))
        })
    }

    /// Each job's variants, and which is active.
    pub fn variants(&self) -> Variants {
        self.runners[0].ask(|node| node.world().resource::<Variants>().clone()).unwrap_or_default()
    }

    /// Admits nobody more. In a cluster it moves its calls to the other relays, which takes a few seconds
    /// and at most 25. Then it does as [`Self::stop`].
    pub fn drain(&self) {
        let began = Instant::now();
        let is_moving = |runner: &&Runner| runner.ask_unless_hung(Node::move_calls) == Some(false);
        while self.runners.iter().filter(is_moving).count() > 0 && began.elapsed() < MAX_DRAIN {
            std::thread::sleep(TICK);
        }
        self.stop();
    }

    /// Tells every client to come back later or elsewhere, and admits nobody more. Returns once
    /// they have been told. It cuts a drain short.
    pub fn stop(&self) {
        self.close_all(CloseCode::Draining, "the relay is shutting down; try again shortly");
    }

    pub(crate) fn close_all(&self, code: CloseCode, reason: &'static str) {
        self.runners.iter().for_each(|runner| runner.send(move |node| node.close_all(code, reason)));
        self.runners.iter().for_each(Runner::wait_until_closed);
    }

    /// Runs `read` on each thread, between two runs of its schedule. `None` means that one has died.
    pub(crate) fn with_worlds<T: Send + 'static>(
        &self,
        read: impl FnOnce(&mut World) -> T + Clone + Send + 'static,
    ) -> Option<Vec<T>> {
        let ask = |runner: &Runner| {
            let read = read.clone();
            runner.ask(|node| read(node.world_mut()))
        };
        self.runners.iter().map(ask).collect()
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.drain();
    }
}
