//! A call, as a library.

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tactus_components::CloseCode;

use super::command::HOST_LEFT;
use super::host::Hosting;
use super::{ClientOptions, Command, Entry, View};
use crate::core::node::Node;
use crate::core::runner::Runner;
use crate::edges::access::CallLink;
use crate::edges::error::StartError;
use crate::edges::net::socket::UdpSocket;
use crate::edges::session::{Connection, Redraw};
use tactus_components::{Choice, SwapError};

const RESOLVE_TIMEOUT: Duration = Duration::from_secs(4);

/// One participant's end of a call, running on a thread of its own. Dropping it leaves the call.
///
/// Starting returns at once. Whether the relay answers and admits this client shows in
/// [`View::connection`].
pub struct Call {
    pub(super) runner: Runner,
    link: CallLink,
    view: Arc<Mutex<Arc<View>>>,
    pub(super) hosting: Hosting,
}

impl Call {
    /// Joins the call that `link` invites to.
    pub fn join(link: &CallLink, options: ClientOptions) -> Result<Self, StartError> {
        let entry = Entry::Dial { link: link.clone(), addresses: resolve(link)? };
        Self::start(UdpSocket::bind_any().map_err(StartError::System)?, entry, link.clone(), options)
    }

    pub(super) fn start(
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
        Ok(Self { runner, link, view, hosting: Hosting::default() })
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
        self.hosting
            .relay
            .iter()
            .filter(|_| choice.job.runs_on_relays())
            .try_for_each(|relay| relay.swap(choice))
    }

    /// Leaves, and returns once the others have been told. A host's call ends for everyone.
    pub fn leave(&self) {
        self.command(Command::Leave);
        self.runner.wait_until_closed();
        if let Some(relay) = &self.hosting.relay {
            relay.close_all(CloseCode::Left, HOST_LEFT);
        }
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.leave();
    }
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
