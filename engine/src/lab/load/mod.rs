//! Load for a real relay: synthetic senders, and viewers who give real feedback and decode nothing.
//!
//! They are all links of one world, each with a socket of its own, so that one core can play
//! hundreds of them.

mod crowd;
mod joining;
mod measurements;
mod media;
mod options;
#[cfg(feature = "browsers")]
mod pages;
mod sender;

use std::io;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use mio::{Events, Interest, Poll, Token};
use tactus_components::{CloseCode, Time};

use self::crowd::{Crowd, Member};
pub use self::measurements::LoadReport;
use self::measurements::Measurements;
pub use self::options::Load;
use crate::core::node::{Forwarding, Node};
use crate::core::parts::Part;
use crate::edges::access::CallLink;
use crate::edges::error::StartError;
use crate::edges::net::Arriving;
use crate::edges::net::socket::{ReadBuffer, UdpSocket};
use crate::edges::platform::Edge;
use crate::edges::platform::unix_time;

/// Beyond this many, clients share sockets. Each takes two file descriptors, of a usual 1024.
const MAX_SOCKETS: usize = 400;

/// Sockets read before the schedule runs, so that senders keep their time.
const SOCKETS_PER_RUN: usize = 128;

/// The load sleeps this long and then looks at its sockets. If it waited on them, the relay would pay for
/// waking it, as it never does for real clients. Packets are timed by the kernel as they arrive.
const REST: Duration = Duration::from_micros(500);

/// Measuring begins this long after everyone has their layer, or after the longest wait for that.
const SETTLE: Duration = Duration::from_secs(3);
const LONGEST_WARM_UP: Duration = Duration::from_secs(20);

/// A relay that lets nobody more in for this long is full.
const NO_MORE_ROOM: Duration = Duration::from_secs(6);

/// Packets that take longer than this count as lost.
const DRAIN: Duration = Duration::from_millis(600);

/// Why load could not be put on a relay.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    /// The load's own node could not start.
    #[error("{0}")]
    Start(StartError),
    /// The relay refused, or did not answer.
    #[error("{0}")]
    Relay(String),
}

impl From<io::Error> for LoadError {
    fn from(error: io::Error) -> Self {
        Self::Start(StartError::System(error))
    }
}

/// How far a run has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LoadPhase {
    /// Everyone is in, and packets are counted.
    Measuring,
    /// The last packets are waited for.
    Draining,
}

impl Load {
    /// A load on `link`'s room, measured for `duration`.
    pub fn new(link: CallLink, senders: usize, viewers: usize, duration: Duration) -> Self {
        Self {
            links: vec![link],
            senders,
            viewers,
            browsers: false,
            senders_watch: false,
            tiles: usize::MAX,
            height: u32::MAX,
            duration,
        }
    }

    /// Runs in real time, and calls `progress` as each phase begins.
    pub fn run(&self, mut progress: impl FnMut(LoadPhase)) -> Result<LoadReport, LoadError> {
        let mut rig = Rig::start(self)?;
        if self.browsers {
            rig.open_pages(self)?;
        }
        rig.wait_for_admission()?;
        rig.run_until(rig.now() + LONGEST_WARM_UP, |rig| crowd::is_ready(rig.node.world_mut()))?;
        rig.run_for(SETTLE)?;
        let (from, clients_outside) = (rig.now(), crowd::count_outside(rig.node.world_mut()));
        rig.node.world_mut().resource_mut::<Measurements>().window = from..from + self.duration;
        progress(LoadPhase::Measuring);
        rig.run_for(self.duration)?;
        progress(LoadPhase::Draining);
        rig.run_for(DRAIN)?;
        let report = rig.node.world_mut().resource_mut::<Measurements>().report(self.duration);
        rig.node.close_all(CloseCode::Left, "done");
        rig.run_until(rig.now() + DRAIN, |rig| rig.node.has_closed_all())?;
        Ok(LoadReport { clients_outside, ..report })
    }
}

struct Rig {
    node: Node,
    sockets: Vec<(Arc<UdpSocket>, mio::net::UdpSocket)>,
    /// Their tokens follow those of `sockets`.
    #[cfg(feature = "browsers")]
    pages: Vec<pages::Viewer>,
    poll: Poll,
    buffer: ReadBuffer,
    epoch: Instant,
}

impl Rig {
    fn start(load: &Load) -> Result<Self, LoadError> {
        let (poll, epoch) = (Poll::new()?, Instant::now());
        let per_room = load.senders + if load.browsers { 0 } else { load.viewers };
        let mut sockets = Vec::new();
        for index in 0..(per_room * load.links.len()).clamp(1, MAX_SOCKETS) {
            let socket = UdpSocket::bind_any()?;
            let mut watcher = mio::net::UdpSocket::from_std(socket.try_clone()?);
            poll.registry().register(&mut watcher, Token(index), Interest::READABLE)?;
            sockets.push((Arc::new(socket), watcher));
        }
        let mut waiting = Vec::new();
        for (room, link) in load.links.iter().enumerate() {
            let addresses = crate::api::resolve(link).map_err(LoadError::Start)?;
            // A crowd races nothing, and IPv4 is the one that is nearly always routed.
            let address = *addresses.iter().find(|address| address.is_ipv4()).unwrap_or(&addresses[0]);
            let pin = link.pin().ok_or(LoadError::Start(StartError::NoPin))?;
            for place in 0..per_room {
                let socket = sockets[waiting.len() % sockets.len()].0.clone();
                waiting.push(Member {
                    link: link.clone(),
                    address,
                    pin,
                    socket,
                    room,
                    place,
                    due: Time::ZERO,
                });
            }
        }
        let (socket, waker) = (sockets[0].0.clone(), Waker::noop().clone());
        let edge = Edge {
            socket,
            seed: None,
            epoch,
            unix_micros: unix_time().as_micros() as u64,
            waker,
            counter_origin: 0,
        };
        let mut app = Node::app(&edge, None, &[Part::Links]);
        app.insert_resource(Crowd::new(load.clone(), waiting, epoch)).add_plugins(crowd::plugin);
        let node = Node::start(app, Forwarding::Arrival, &[], &[]).map_err(LoadError::Start)?;
        Ok(Self {
            node,
            sockets,
            #[cfg(feature = "browsers")]
            pages: Vec::new(),
            poll,
            buffer: ReadBuffer::default(),
            epoch,
        })
    }

    /// Returns once each has had a picture.
    #[cfg(feature = "browsers")]
    fn open_pages(&mut self, load: &Load) -> Result<(), LoadError> {
        for (link, place) in
            load.links.iter().flat_map(|link| (0..load.viewers).map(move |place| (link, place)))
        {
            let mut page = pages::Viewer::join(load, link, &format!("page-{place}"))?;
            let token = Token(self.sockets.len() + self.pages.len());
            self.poll.registry().register(&mut page.watcher, token, Interest::READABLE)?;
            self.pages.push(page);
            self.run_for(2 * tactus_components::TICK)?;
        }
        self.run_until(self.now() + LONGEST_WARM_UP, |rig| rig.pages.iter().all(|page| page.has_picture))
    }

    #[cfg(not(feature = "browsers"))]
    fn open_pages(&mut self, _: &Load) -> Result<(), LoadError> {
        Err(LoadError::Relay("this build has no browsers; turn on the `browsers` feature".to_owned()))
    }

    #[cfg(feature = "browsers")]
    fn run_pages(&mut self, events: &Events) -> Result<(), LoadError> {
        let now = self.now();
        let measurements = &mut *self.node.world_mut().resource_mut::<Measurements>();
        for index in events.iter().filter_map(|event| event.token().0.checked_sub(self.sockets.len())) {
            self.pages[index].read(&mut self.buffer, self.epoch, measurements)?;
        }
        self.pages.iter_mut().try_for_each(|page| page.keep_time(self.epoch, now, measurements))
    }

    /// A busy relay lets a crowd in by degrees, so this goes on for as long as anyone more gets in.
    fn wait_for_admission(&mut self) -> Result<(), LoadError> {
        let outside = |rig: &mut Self| crowd::count_outside(rig.node.world_mut());
        let mut before = usize::MAX;
        while (1..before).contains(&outside(self)) {
            before = outside(self);
            self.run_until(self.now() + NO_MORE_ROOM, |rig| outside(rig) == 0)?;
        }
        Ok(())
    }

    fn now(&self) -> Time {
        Time::ZERO + self.epoch.elapsed()
    }

    fn run_for(&mut self, span: Duration) -> Result<(), LoadError> {
        self.run_until(self.now() + span, |_| false)
    }

    /// Runs until `end`, or until a tick after which `is_done`.
    fn run_until(&mut self, end: Time, mut is_done: impl FnMut(&mut Self) -> bool) -> Result<(), LoadError> {
        let mut events = Events::with_capacity(SOCKETS_PER_RUN);
        while self.now() < end {
            if events.iter().count() < SOCKETS_PER_RUN {
                std::thread::sleep(REST.min(self.node.next_run() - self.now()).max(REST / 2));
            }
            match self.poll.poll(&mut events, Some(Duration::ZERO)) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error.into()),
                _ => {}
            }
            let mut arriving = self.node.world_mut().resource_mut::<Arriving>();
            for (socket, _) in events.iter().filter_map(|event| self.sockets.get(event.token().0)) {
                while socket.receive(&mut self.buffer, self.epoch, &mut arriving).unwrap_or(false) {}
            }
            #[cfg(feature = "browsers")]
            self.run_pages(&events)?;
            if self.node.run(self.now()) {
                if let Some(failure) = self.node.world_mut().resource_mut::<Crowd>().failure.take() {
                    return Err(LoadError::Relay(failure));
                }
                if is_done(self) {
                    break;
                }
            }
        }
        Ok(())
    }
}
