//! A call, as a library.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};

use tactus_components::{Choice, CloseCode, SwapError};

use super::command::HOST_LEFT;
use super::host::Hosting;
use super::{ClientOptions, Command, Entry, View};
use crate::core::node::Node;
use crate::core::runner::Runner;
use crate::edges::access::{CallLink, Grant};
use crate::edges::capture::scribe::Scribe;
use crate::edges::error::StartError;
use crate::edges::net::outside::{LOOKUP_TIME, Outside, SystemOutside};
use crate::edges::net::socket::UdpSocket;
use crate::edges::session::{Connection, Redraw};

/// One participant's end of a call, running on a thread of its own. Dropping it leaves the call.
///
/// Starting returns at once. Whether the relay answers and admits this client shows in
/// [`View::connection`].
pub struct Call {
    pub(super) runner: Runner,
    link: CallLink,
    view: Arc<Mutex<Arc<View>>>,
    pub(super) hosting: Hosting,
    /// It is dropped last, when the nodes have nothing more to write.
    pub(super) scribe: Option<Scribe>,
}

impl Call {
    /// Joins the call that `link` invites to. The addresses that it names are raced, and so is a
    /// tunnel to its web port, through the proxy in `HTTPS_PROXY` if there is one.
    pub fn join(link: &CallLink, options: ClientOptions) -> Result<Self, StartError> {
        // Behind a proxy a name may never resolve, and the other ways must not wait for it.
        let has_other_ways = link.web().is_some() || !link.alternates().is_empty();
        let addresses = if has_other_ways { Vec::new() } else { resolve(link)? };
        let entry = Entry::Seek { link: link.clone(), addresses, outside: Box::new(SystemOutside) };
        Self::start(UdpSocket::bind_any().map_err(StartError::System)?, entry, link.clone(), options)
    }

    pub(crate) fn start(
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
        let (pen, scribe) = (options.pen()?, options.scribe.take());
        let build = |edge| {
            let mut node = Node::client(entry, options, edge)?;
            pen.into_iter().for_each(|pen| node.capture(pen));
            Ok(node)
        };
        let runner = Runner::start("call", socket, build, show)?;
        Ok(Self { runner, link, view, hosting: Hosting::default(), scribe })
    }

    /// The link that this call was joined with, or a host's first link for guests. It may be a moderator's, so
    /// pass on [`Self::invitation`].
    pub const fn link(&self) -> &CallLink {
        &self.link
    }

    /// The link to give guests now. For a moderator's link or a rooms link it is an ordinary one to this room
    /// alone, and there is none until the relay has admitted this client.
    pub fn invitation(&self) -> Option<CallLink> {
        let own = || Some(self.link.clone()).filter(|it| !it.grant().is_some_and(Grant::moderates));
        self.reach().map(|reach| reach.link).or_else(own).or_else(|| self.view().invitation.clone())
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

    /// Queues `command`, which takes effect between two runs of the schedule.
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
        self.hosting.close();
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.leave();
    }
}

/// The addresses of the link's host, of which there is at least one.
pub(crate) fn resolve(link: &CallLink) -> Result<Vec<SocketAddr>, StartError> {
    let addresses =
        SystemOutside.look_up(link.host(), link.port()).recv_timeout(LOOKUP_TIME).unwrap_or_default();
    if addresses.is_empty() { Err(StartError::Resolve(link.host().to_owned())) } else { Ok(addresses) }
}
