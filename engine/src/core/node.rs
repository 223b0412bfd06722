//! A node is one world and its schedule: a client or a relay. It reads no clock and owns no thread,
//! so the runner and the lab drive it alike.

use std::net::SocketAddr;
use std::sync::Arc;

use bevy_app::App;
use bevy_ecs::prelude::*;
use bevy_ecs::schedule::ScheduleLabel;
use tactus_components::{
    Alarms, Capacity, Choice, Clock, CloseCode, CounterOrigin, Limits, SessionClock, SwapError, TICK, Time,
    Variants,
};

use super::parts::Part;
use super::steps::{Tick, Wake};
use super::{panics, schedule};
use crate::edges::error::StartError;
use crate::edges::net::tunnel::Tunnel;
use crate::edges::net::{Arriving, Closed, Draining, Farewell, Listener, Packet, Quic, Transport};
use crate::edges::platform::{Edge, Entropy, NodeWaker};

/// A node that is this many ticks behind skips them. Fewer are made up, so that no sound is lost.
const MAX_LATE_TICKS: u32 = 10;

/// When packets are passed on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Forwarding {
    /// As soon as they arrive.
    #[default]
    Arrival,
    /// Only on the tick, which adds up to 20 ms at each hop.
    Tick,
}

/// Changes a node's app before it starts, typically to add a variant.
pub type Extension = Arc<dyn Fn(&mut App) + Send + Sync>;

pub(crate) struct Node {
    world: World,
    tick: Schedule,
    wake: Option<Schedule>,
    next_tick: Time,
}

impl Node {
    /// An app with the edge, and the schedule of `parts`.
    pub fn app(edge: &Edge, listener: Option<&Listener>, parts: &[Part]) -> App {
        let mut app = App::empty();
        let mut entropy = Entropy(edge.seed.map(fastrand::Rng::with_seed));
        app.insert_resource(Transport::new(edge, listener, entropy.bytes()))
            .insert_resource(entropy)
            .insert_resource(SessionClock { offset: edge.unix_micros as i64 })
            .insert_resource(CounterOrigin(edge.counter_origin))
            .insert_resource(NodeWaker(edge.waker.clone()));
        if let Some(thread) = listener.and_then(|it| it.thread) {
            app.insert_resource(thread.clone());
        }
        schedule::build(&mut app, parts);
        app
    }

    pub fn start(
        mut app: App,
        forward: Forwarding,
        extensions: &[Extension],
        choices: &[Choice],
    ) -> Result<Self, StartError> {
        extensions.iter().for_each(|extend| extend(&mut app));
        app.finish();
        app.cleanup();
        let mut world = std::mem::take(app.world_mut());
        if let Some(mut capacity) = world.get_resource_mut::<Capacity>() {
            capacity.is_tick_only = forward == Forwarding::Tick;
        }
        let mut take = |label: bevy_ecs::intern::Interned<dyn ScheduleLabel>| {
            let mut schedule = world.resource_mut::<Schedules>().remove(label).expect("every node has both");
            if let Err(error) = schedule.initialize(&mut world) {
                panic!("{label:?} can't be ordered: {}", error.to_string(schedule.graph(), &world));
            }
            schedule
        };
        let (tick, wake) =
            (take(Tick.intern()), (forward == Forwarding::Arrival).then(|| take(Wake.intern())));
        let mut node = Self { world, tick, wake, next_tick: Time::ZERO };
        choices.iter().try_for_each(|choice| node.swap(choice)).map_err(StartError::Variant)?;
        Ok(node)
    }

    pub const fn world(&self) -> &World {
        &self.world
    }

    /// The tick's schedule, and the wake-ups' if there are any.
    pub const fn schedules(&self) -> (&Schedule, Option<&Schedule>) {
        (&self.tick, self.wake.as_ref())
    }

    pub const fn world_mut(&mut self) -> &mut World {
        &mut self.world
    }

    /// Takes a packet that reached the socket at `at`. The next run handles it.
    pub fn receive(&mut self, at: Time, from: SocketAddr, ecn: Option<quinn_udp::EcnCodepoint>, data: &[u8]) {
        self.world.resource_mut::<Arriving>().push(Packet { at, from, to: None, ecn, data: data.into() });
    }

    /// Takes a tunnel that a caller has opened, if the limits allow.
    pub fn accept_tunnel(&mut self, at: Time, tunnel: Arc<Tunnel>) {
        let limits = self.world.resource::<Limits>().clone();
        self.world.resource_mut::<Transport>().tunnels().accept(tunnel, at, &limits);
    }

    /// As [`Self::receive`], for a packet out of a tunnel.
    pub fn receive_through(&mut self, at: Time, tunnel: &Tunnel, data: &[u8]) {
        self.world.resource_mut::<Arriving>().push(tunnel.packet(at, data));
    }

    /// Runs the tick if it is due, and otherwise moves media along. Returns whether it was a tick.
    pub fn run(&mut self, now: Time) -> bool {
        let is_tick = now >= self.next_tick;
        let schedule = match &mut self.wake {
            _ if is_tick => &mut self.tick,
            Some(wake) => wake,
            None => return false,
        };
        let mut clock = self.world.resource_mut::<Clock>();
        *clock = Clock::new(now, clock.ticks() + u64::from(is_tick));
        schedule.run(&mut self.world);
        panics::review(&mut self.world, schedule);
        if is_tick {
            self.world.clear_trackers();
            self.next_tick = (self.next_tick + TICK).max(now - MAX_LATE_TICKS * TICK);
        }
        is_tick
    }

    /// Runs the tick with this number at `now`, due or not, as a replay does.
    #[cfg(feature = "lab")]
    pub fn run_tick(&mut self, now: Time, number: u64) {
        *self.world.resource_mut::<Clock>() = Clock::new(now, number.saturating_sub(1));
        self.next_tick = now;
        self.run(now);
    }

    /// When to run next, if nothing arrives before.
    pub fn next_run(&self) -> Time {
        let alarm = self.wake.as_ref().and_then(|_| self.world.resource::<Alarms>().next());
        alarm.map_or(self.next_tick, |alarm| alarm.min(self.next_tick))
    }

    /// Sets the time back to zero, on a node that has no link.
    #[cfg(any(test, fuzzing))]
    pub fn rewind(&mut self) {
        self.next_tick = Time::ZERO;
        self.world.insert_resource(Clock::default());
        self.world.insert_resource(Alarms::default());
    }

    /// Takes effect on the next tick.
    pub fn swap(&mut self, choice: &Choice) -> Result<(), SwapError> {
        self.world.resource_mut::<Variants>().choose(choice)
    }

    /// Closes every link, now and from now on, telling each peer why.
    pub fn close_all(&mut self, code: CloseCode, reason: &'static str) {
        self.world.insert_resource(Draining(code, reason));
    }

    /// Whether every peer has heard that its link is closed, or has been told often enough.
    pub fn has_closed_all(&mut self) -> bool {
        if self.world.query::<&Farewell>().iter(&self.world).next().is_some() {
            return false;
        }
        #[cfg(feature = "browsers")]
        if self.world.query::<&crate::edges::webrtc::WebRtc>().iter(&self.world).next().is_some() {
            return false;
        }
        let mut open = self.world.query_filtered::<&Quic, Without<Closed>>();
        open.iter(&self.world).all(|quic| quic.connection.is_handshaking())
    }
}
