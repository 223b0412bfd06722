//! Runs a node in real time on a thread of its own, with a real socket.

use std::io;
use std::sync::Arc;
use std::task::Wake;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use bevy_ecs::prelude::*;
use crossbeam_channel::{Receiver, Sender};
use futures_util::future::OptionFuture;
use tactus_components::{Capacity, Time, Workload};
use tokio::io::Interest;
use tokio::sync::Notify;

use crate::core::node::Node;
use crate::edges::error::StartError;
use crate::edges::net::Arriving;
use crate::edges::net::socket::{ReadBuffer, UdpSocket};
use crate::edges::platform::{Edge, WallClock, unix_time};

/// Batches read before the schedule runs, so that a flood can't keep it from running.
const READS_PER_RUN: usize = 32;

/// How long a node that is stopping goes on, for its last words to get out.
const FAREWELL: Duration = Duration::from_millis(500);

/// The workload is the busy share of each span of this length.
const WORKLOAD_SPAN: Duration = Duration::from_millis(200);

/// A node that is stopping is not waited for longer than this.
const HUNG: Duration = Duration::from_secs(2);

const MAX_WAITING_TASKS: usize = 1024;

type Task = Box<dyn FnOnce(&mut Node) + Send>;

/// How long the ticks have taken.
#[derive(Resource, Clone, Debug, Default)]
pub(crate) struct TickTimes {
    /// Ticks that took up to the matching bound and more than the one before. The last count is of
    /// those above every bound.
    pub counts: [u64; Self::BOUNDS.len() + 1],
    pub total: Duration,
}

impl TickTimes {
    pub const BOUNDS: [Duration; 14] = {
        let micros = [50, 100, 200, 300, 500, 750, 1000, 1250, 1500, 2000, 3000, 5000, 10_000, 20_000];
        let (mut bounds, mut index) = ([Duration::ZERO; 14], 0);
        while index < bounds.len() {
            bounds[index] = Duration::from_micros(micros[index]);
            index += 1;
        }
        bounds
    };

    fn record(&mut self, took: Duration) {
        self.counts[Self::BOUNDS.partition_point(|bound| *bound < took)] += 1;
        self.total += took;
    }
}

#[derive(Default)]
struct Bell(Notify);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

/// A handle on a running node. Dropping it closes the node's links and ends its thread.
pub(crate) struct Runner {
    tasks: Option<Sender<Task>>,
    bell: Arc<Bell>,
    thread: Option<JoinHandle<()>>,
}

impl Runner {
    /// Builds a node and starts it. `after_run` is called on its thread after each run.
    pub fn start(
        name: &str,
        socket: UdpSocket,
        build: impl FnOnce(Edge) -> Result<Node, StartError>,
        after_run: impl FnMut(&mut Node) + Send + 'static,
    ) -> Result<Self, StartError> {
        let (socket, bell, epoch) = (Arc::new(socket), Arc::new(Bell::default()), Instant::now());
        let (unix_micros, waker) = (unix_time().as_micros() as u64, Arc::clone(&bell).into());
        let mut node =
            build(Edge { socket: socket.clone(), seed: None, epoch, unix_micros, waker, counter_origin: 0 })?;
        node.world_mut().init_resource::<TickTimes>();
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(StartError::System)?;
        let watcher = {
            let _inside = runtime.enter();
            let watch = || socket.try_clone().and_then(tokio::net::UdpSocket::from_std);
            socket.is_read.then(watch).transpose().map_err(StartError::System)?
        };
        let (sender, tasks) = crossbeam_channel::bounded(MAX_WAITING_TASKS);
        let running = Running {
            node,
            socket,
            watcher,
            buffer: ReadBuffer::default(),
            epoch,
            tasks,
            bell: Arc::clone(&bell),
        };
        let thread = std::thread::Builder::new()
            .name(name.to_owned())
            .spawn(move || runtime.block_on(running.run(after_run)));
        Ok(Self { tasks: Some(sender), bell, thread: Some(thread.map_err(StartError::System)?) })
    }

    /// Runs `task` on the node's thread, between two runs of its schedule.
    pub fn send(&self, task: impl FnOnce(&mut Node) + Send + 'static) {
        if let Some(tasks) = &self.tasks
            && tasks.send(Box::new(task)).is_ok()
        {
            self.bell.0.notify_one();
        }
    }

    /// As [`Self::send`], and waits for the answer. There is none if the node's thread has died.
    pub fn ask<T: Send + 'static>(&self, task: impl FnOnce(&mut Node) -> T + Send + 'static) -> Option<T> {
        let (sender, answer) = crossbeam_channel::bounded(1);
        self.send(move |node| drop(sender.send(task(node))));
        loop {
            match answer.recv_timeout(FAREWELL) {
                Err(error) if error.is_timeout() && self.is_running() => {}
                answer => return answer.ok(),
            }
        }
    }

    /// As [`Self::ask`], but there is no answer from a thread that hangs either.
    pub fn ask_unless_hung<T: Send + 'static>(&self, task: fn(&mut Node) -> T) -> Option<T> {
        let (sender, answer) = crossbeam_channel::bounded(1);
        self.send(move |node| drop(sender.send(task(node))));
        answer.recv_timeout(HUNG).ok()
    }

    pub fn is_running(&self) -> bool {
        self.thread.as_ref().is_some_and(|thread| !thread.is_finished())
    }

    /// After [`Node::close_all`], waits until the peers have been told.
    pub fn wait_until_closed(&self) {
        let began = Instant::now();
        while self.ask_unless_hung(Node::has_closed_all) == Some(false) && began.elapsed() < FAREWELL {
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        self.tasks = None;
        self.bell.0.notify_one();
        // A panic there has been printed already.
        self.thread.take().map(JoinHandle::join);
    }
}

struct Running {
    node: Node,
    socket: Arc<UdpSocket>,
    /// `None` if another thread reads the socket.
    watcher: Option<tokio::net::UdpSocket>,
    buffer: ReadBuffer,
    epoch: Instant,
    tasks: Receiver<Task>,
    bell: Arc<Bell>,
}

impl Running {
    async fn run(mut self, mut after_run: impl FnMut(&mut Node)) {
        let mut alarm = std::pin::pin!(tokio::time::sleep(Duration::ZERO));
        let (mut span_began, mut idle) = (Instant::now(), Duration::ZERO);
        loop {
            loop {
                match self.tasks.try_recv() {
                    Ok(task) => task(&mut self.node),
                    Err(error) if error.is_disconnected() => return,
                    Err(_) => break,
                }
            }
            self.read_socket();
            let began = Instant::now();
            if self.node.run(self.time(began)) {
                self.node.world_mut().resource_mut::<TickTimes>().record(began.elapsed());
                self.node.world_mut().insert_resource(WallClock(unix_time()));
            }
            after_run(&mut self.node);

            let next = (self.epoch + Duration::from_micros(self.node.next_run().as_micros())).into();
            if alarm.deadline() != next {
                alarm.as_mut().reset(next);
            }
            let paused = Instant::now();
            if paused - span_began >= WORKLOAD_SPAN {
                self.node
                    .world_mut()
                    .insert_resource(Workload(1.0 - idle.div_duration_f32(paused - span_began)));
                (span_began, idle) = (paused, Duration::ZERO);
            }
            let rest = self.node.world().get_resource().map_or(Duration::ZERO, Capacity::rest);
            if let Some(left) = rest.checked_sub(paused - began) {
                std::thread::sleep(left);
            }
            tokio::select! {
                biased;
                Some(_) = OptionFuture::from(self.watcher.as_ref().map(|it| it.readable())) => {}
                () = self.bell.0.notified() => {}
                () = &mut alarm => {}
            }
            idle += paused.elapsed();
        }
    }

    fn time(&self, instant: Instant) -> Time {
        Time::ZERO + (instant - self.epoch)
    }

    fn read_socket(&mut self) {
        let Some(watcher) = &self.watcher else { return };
        for _ in 0..READS_PER_RUN {
            let mut arriving = self.node.world_mut().resource_mut::<Arriving>();
            let read = || {
                let is_full = self.socket.receive(&mut self.buffer, self.epoch, &mut arriving)?;
                // A batch with room left has emptied the socket, which saves asking again.
                if is_full { Ok(()) } else { Err(io::ErrorKind::WouldBlock.into()) }
            };
            // Any other error is about one packet that was sent earlier, and QUIC deals with its loss.
            if watcher
                .try_io(Interest::READABLE, read)
                .is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
            {
                break;
            }
        }
    }
}
