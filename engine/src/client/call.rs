//! A call, as a library.

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tactus_components::CloseCode;

use super::command::HOST_LEFT;
use super::{ClientOptions, Command, Connection, Entry, Redraw, View};
use crate::access::{CallLink, Grant, Identity};
use crate::net::socket::UdpSocket;
use crate::node::{Node, StartError};
use crate::relay::{Relay, RelayOptions};
use crate::runner::{Runner, unix_time};
use crate::variants::{Choice, SwapError};

const ROOM: &str = "lobby";

/// A hosted call's keys end with its process, so its link needs no earlier end than this.
const HOSTED_LINK_LIFE: Duration = Duration::from_secs(30 * 24 * 3600);

const RESOLVE_TIMEOUT: Duration = Duration::from_secs(4);

/// One participant's end of a call, running on a thread of its own. Dropping it leaves the call.
///
/// Starting returns at once. Whether the relay answers and admits this client shows in
/// [`View::connection`].
pub struct Call {
    pub(super) runner: Runner,
    link: CallLink,
    view: Arc<Mutex<Arc<View>>>,
    relay: Option<Relay>,
}

impl Call {
    /// Joins the call that `link` invites to.
    pub fn join(link: &CallLink, options: ClientOptions) -> Result<Self, StartError> {
        let entry = Entry::Dial { link: link.clone(), addresses: resolve(link)? };
        Self::start(UdpSocket::bind_any().map_err(StartError::System)?, entry, link.clone(), options)
    }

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
        call.relay = Some(relay);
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

    fn start(
        socket: UdpSocket,
        entry: Entry,
        link: CallLink,
        mut options: ClientOptions,
    ) -> Result<Self, StartError> {
        let (view, on_change) = (Arc::new(Mutex::default()), options.on_change.take());
        let shared = Arc::clone(&view);
        let show = move |node: &mut Node| {
            if std::mem::take(&mut node.world_mut().resource_mut::<Redraw>().0) {
                let view = Arc::new(node.view());
                *shared.lock().unwrap_or_else(PoisonError::into_inner) = view;
                on_change.iter().for_each(|notify| notify());
            }
        };
        let runner = Runner::start("call", socket, |edge| Node::client(entry, options, edge), show)?;
        Ok(Self { runner, link, view, relay: None })
    }

    /// The link with which others join.
    pub const fn link(&self) -> &CallLink {
        &self.link
    }

    /// The call as it stands.
    pub fn view(&self) -> Arc<View> {
        let mut view = Arc::clone(&self.view.lock().unwrap_or_else(PoisonError::into_inner));
        if !self.runner.is_running() {
            Arc::make_mut(&mut view).connection =
                Connection::Failed("the engine stopped on a fault of its own; join again".to_owned());
        }
        view
    }

    pub fn command(&self, command: Command) {
        self.runner.send(|node| node.command(command));
    }

    /// Makes a variant the active one, between two ticks. A host's own relay follows.
    pub fn swap(&self, choice: &Choice) -> Result<(), SwapError> {
        let own = choice.clone();
        self.runner.ask(move |node| node.swap(&own)).unwrap_or(Err(SwapError::Stopped))?;
        self.relay.iter().filter(|_| choice.job.runs_on_relays()).try_for_each(|relay| relay.swap(choice))
    }

    /// Leaves, and returns once the others have been told. A host's call ends for everyone.
    pub fn leave(&self) {
        self.command(Command::Leave);
        self.runner.wait_until_closed();
        if let Some(relay) = &self.relay {
            relay.close_all(CloseCode::Left, HOST_LEFT);
        }
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.leave();
    }
}

fn invite(identity: &Identity, address: SocketAddr) -> CallLink {
    identity.invite(address, ROOM, Grant::Full, (unix_time() + HOSTED_LINK_LIFE).as_secs()).with_new_secret()
}

/// The system's resolver can't be given a time limit, so it is waited for from outside.
pub(crate) fn resolve(link: &CallLink) -> Result<Vec<SocketAddr>, StartError> {
    let (place, (sender, answer)) = ((link.host().to_owned(), link.port()), crossbeam_channel::bounded(1));
    let resolver = std::thread::Builder::new().spawn(move || sender.send(place.to_socket_addrs()).ok());
    resolver.map_err(StartError::System)?;
    let found = answer.recv_timeout(RESOLVE_TIMEOUT).ok().and_then(Result::ok);
    let mut addresses: Vec<SocketAddr> = found.into_iter().flatten().collect();
    // IPv4 first: it is the one that is nearly always routed.
    addresses.sort_by_key(SocketAddr::is_ipv6);
    if addresses.is_empty() { Err(StartError::Resolve(link.host().to_owned())) } else { Ok(addresses) }
}
