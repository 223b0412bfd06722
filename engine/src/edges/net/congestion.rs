//! QUIC's congestion controller, reduced to a ceiling.
//!
//! The `estimate` job chooses the window and our pacer chooses the moments, so loss changes nothing
//! here. What is left is a circuit breaker: when acknowledgements stop, so does sending, but for a
//! trickle that finds the path as soon as it is back. ECN marks are noted here and answered by `estimate`.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use quinn_proto::Connection;
use quinn_proto::congestion::{Controller, ControllerFactory, ControllerMetrics};
use tactus_components::Window;

/// With nothing acknowledged for this much longer than two round trips, the path is taken for down.
const SILENCE: Duration = Duration::from_secs(1);
/// The window of a path that is down.
const COLLAPSED: u64 = 4800;
/// A full or collapsed window still lets a packet out this often. QUIC's own probes back off, and
/// after a long outage the next would be many seconds away.
const TRICKLE: Duration = Duration::from_millis(100);
/// quinn does not pace a window beyond 32 bits, so this is what it is told while there is room.
const UNPACED: u64 = u64::MAX / 2;

pub(crate) fn factory() -> Arc<dyn ControllerFactory + Send + Sync> {
    Arc::new(Factory)
}

/// Puts `window` in force. Call it on every tick: it also keeps the controller's time.
/// Returns whether the peer has reported an ECN mark since the last call.
pub(crate) fn set_window(connection: &Connection, window: Window, now: Instant) -> bool {
    // quinn lends out no mutable controller, and replaces it when the path changes. A clone of the
    // current one shares its limit.
    connection.congestion_state().clone_box().into_any().downcast::<Ceiling>().is_ok_and(|ceiling| {
        ceiling.set(window, connection.rtt(), now);
        ceiling.is_marked.swap(false, Relaxed)
    })
}

/// How often the peer has acknowledged something new on this path.
pub(super) fn acknowledgements(connection: &Connection) -> u64 {
    connection
        .congestion_state()
        .clone_box()
        .into_any()
        .downcast::<Ceiling>()
        .map_or(0, |it| it.acknowledgements)
}

struct Factory;

impl ControllerFactory for Factory {
    fn build(self: Arc<Self>, now: Instant, current_mtu: u16) -> Box<dyn Controller> {
        Box::new(Ceiling::new(now, current_mtu))
    }
}

#[derive(Clone)]
struct Ceiling {
    limit: Arc<AtomicU64>,
    is_marked: Arc<AtomicBool>,
    /// Never less than quinn's own count, which leaves out bare acknowledgements.
    in_flight: u64,
    last_sent: Instant,
    /// Since when more than [`COLLAPSED`] has been in flight with nothing acknowledged.
    waiting_since: Option<Instant>,
    acknowledgements: u64,
    mtu: u16,
}

impl Ceiling {
    fn new(now: Instant, mtu: u16) -> Self {
        let limit = Arc::new(AtomicU64::new(Window::default().0));
        Self {
            limit,
            is_marked: Arc::default(),
            in_flight: 0,
            last_sent: now,
            waiting_since: None,
            acknowledgements: 0,
            mtu,
        }
    }

    fn set(&self, window: Window, rtt: Duration, now: Instant) {
        let packet = u64::from(self.mtu);
        let is_down = self.waiting_since.is_some_and(|since| now > since + SILENCE + rtt * 2);
        let limit = if is_down { window.0.min(COLLAPSED) } else { window.0 };
        let trickle = if now >= self.last_sent + TRICKLE { self.in_flight + packet + 1 } else { 1 };
        self.limit.store(limit.max(trickle), Relaxed);
    }
}

impl Controller for Ceiling {
    fn on_sent(&mut self, now: Instant, bytes: u64, _last_packet_number: u64) {
        self.in_flight += bytes;
        self.last_sent = now;
        if self.in_flight > COLLAPSED {
            self.waiting_since.get_or_insert(now);
        }
    }

    fn on_end_acks(&mut self, _now: Instant, in_flight: u64, _app_limited: bool, _largest: Option<u64>) {
        self.in_flight = in_flight;
        self.waiting_since = None;
        self.acknowledgements += 1;
    }

    fn on_congestion_event(&mut self, _now: Instant, _sent: Instant, _persistent: bool, lost_bytes: u64) {
        self.in_flight = self.in_flight.saturating_sub(lost_bytes);
        // quinn reports a rise in the peer's count of CE marks as congestion with nothing lost.
        self.is_marked.fetch_or(lost_bytes == 0, Relaxed);
    }

    fn on_mtu_update(&mut self, mtu: u16) {
        self.mtu = mtu;
    }

    /// A batch that begins under the limit may end over it.
    fn window(&self) -> u64 {
        let limit = self.limit.load(Relaxed);
        if self.in_flight + 2 * u64::from(self.mtu) < limit { UNPACED } else { limit }
    }

    fn metrics(&self) -> ControllerMetrics {
        let mut metrics = ControllerMetrics::default();
        metrics.congestion_window = self.limit.load(Relaxed);
        metrics
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(self.clone())
    }

    fn initial_window(&self) -> u64 {
        Window::default().0
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RTT: Duration = Duration::from_millis(100);
    const PACKET: u64 = 1200;

    /// Offers ten packets on each tick of `millis`, as quinn would, and counts those let out.
    fn offer(ceiling: &mut Ceiling, start: Instant, millis: std::ops::Range<u64>) -> usize {
        let mut sent = 0;
        for now in millis.step_by(20).map(|millis| start + Duration::from_millis(millis)) {
            ceiling.set(Window(60_000), RTT, now);
            for _ in 0..10 {
                if ceiling.in_flight + PACKET < ceiling.window() {
                    ceiling.on_sent(now, PACKET, 0);
                    sent += 1;
                }
            }
        }
        sent
    }

    #[test]
    fn without_acknowledgements_sending_stops_at_the_window_then_trickles_and_resumes_at_once() {
        let start = Instant::now();
        let mut ceiling = Ceiling::new(start, PACKET as u16);
        assert_eq!(offer(&mut ceiling, start, 0..100), 49);
        assert_eq!(offer(&mut ceiling, start, 100..10_100), 100);
        ceiling.on_end_acks(start, 0, false, None);
        assert_eq!(offer(&mut ceiling, start, 10_100..10_120), 10);
    }

    #[test]
    fn loss_leaves_the_window_alone_and_a_clone_follows_it() {
        let start = Instant::now();
        let mut ceiling = Ceiling::new(start, PACKET as u16);
        let clone = ceiling.clone_box();
        ceiling.set(Window(90_000), RTT, start);
        ceiling.on_congestion_event(start, start, false, 10 * PACKET);
        assert_eq!([ceiling.metrics(), clone.metrics()].map(|it| it.congestion_window), [90_000; 2]);
        assert!(ceiling.window() > u64::from(u32::MAX), "quinn would pace");
    }
}
