//! Keeps a port mapped on the home router, from a thread of its own.
//!
//! Only the default gateway is believed, and no text that it sends reaches the user.

mod lease;
mod pcp;
// The mock routers each need an address of their own on loopback.
#[cfg(test)]
#[cfg(target_os = "linux")]
mod tests;
mod upnp;

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::sync::{Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::Sender;
use tokio::sync::{oneshot, watch};
use tokio::time::{sleep, timeout};

use self::lease::{Lease, Progress, Request};
use super::addresses;
use super::reach::{Findings, PortMapping, Unmapped, is_open_to_all};

/// How long a host waits to hear from a router. One that answers later brings a new link.
const FIRST_WAIT: Duration = Duration::from_millis(750);
/// The same, once a router has shown that it is there.
const LONGEST_FIRST_WAIT: Duration = Duration::from_secs(3);
/// The mapping is renewed at least this often, which is how a router's restart or new address is noticed.
const PERIOD: Duration = Duration::from_secs(30);
/// However short a lease is, the router is asked no more often than this.
const SHORTEST_PERIOD: Duration = Duration::from_millis(250);
/// The longest that leaving waits for an answer from the router.
const FAREWELL: Duration = Duration::from_millis(600);

/// The router, and the address to which it is asked to forward.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Route {
    router: Ipv4Addr,
    inside: SocketAddrV4,
    /// Where UPnP devices are searched for: at the router itself, and by multicast.
    ssdp: [SocketAddrV4; 2],
}

impl Route {
    fn of(local: &[SocketAddr]) -> Result<Self, Unmapped> {
        if local.first().is_some_and(is_open_to_all) {
            return Err(Unmapped::NotAsked);
        }
        let Some(&SocketAddr::V4(inside)) = local.first() else { return Err(Unmapped::NoRouter) };
        let router = netdev::get_interfaces()
            .into_iter()
            .filter(|interface| interface.ipv4_addrs().contains(inside.ip()))
            .find_map(|interface| interface.gateway?.ipv4.first().copied())
            .ok_or(Unmapped::NoRouter)?;
        Ok(Self { router, inside, ssdp: [router, upnp::GROUP].map(|ip| SocketAddrV4::new(ip, upnp::PORT)) })
    }
}

/// The machine's addresses and its router, looked up anew for each round.
type Survey = Box<dyn Fn() -> (Vec<SocketAddr>, Result<Route, Unmapped>) + Send>;

/// Dropping it gives the port back.
pub(super) struct Keeper(Mutex<Option<(oneshot::Sender<()>, JoinHandle<()>)>>);

impl Keeper {
    /// Returns once the first findings are published, or `None` if the system gives no thread.
    pub fn for_socket(bound: SocketAddr, publish: watch::Sender<Findings>) -> Option<Self> {
        let survey = move || {
            let local = addresses::local(bound);
            let route = Route::of(&local);
            (local, route)
        };
        Self::start(Box::new(survey), PERIOD, publish)
            .inspect_err(|error| tracing::warn!("cannot ask the router for a port: {error}"))
            .ok()
    }

    fn start(survey: Survey, period: Duration, publish: watch::Sender<Findings>) -> std::io::Result<Self> {
        let (stop, stopped) = oneshot::channel();
        let (ready, is_ready) = crossbeam_channel::bounded(0);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        publish.send_modify(|findings| findings.mapping = Err(Unmapped::NoAnswer));
        let rounds = Rounds { survey, period, publish, lease: None, port: None, nonce: pcp::nonce()? };
        let thread = std::thread::Builder::new()
            .name("port mapping".into())
            .spawn(move || runtime.block_on(rounds.run(ready, stopped)))?;
        _ = is_ready.recv_timeout(LONGEST_FIRST_WAIT);
        Ok(Self(Mutex::new(Some((stop, thread)))))
    }

    pub fn stop(&self) {
        if let Some((stop, thread)) = self.0.lock().unwrap_or_else(PoisonError::into_inner).take() {
            drop(stop);
            _ = thread.join();
        }
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.stop();
    }
}

struct Rounds {
    survey: Survey,
    period: Duration,
    publish: watch::Sender<Findings>,
    lease: Option<Lease>,
    /// The last outside port. It is asked for again, so that links that were sent keep working.
    port: Option<u16>,
    nonce: crab_nat::pcp::Nonce,
}

impl Rounds {
    /// Dropping `ready` lets the host start.
    async fn run(mut self, ready: Sender<()>, stopped: oneshot::Receiver<()>) {
        let (progress, mut watched) = watch::channel(Progress::Searching(Unmapped::NoAnswer));
        let publish = self.publish.clone();
        let mut first_findings = publish.subscribe();
        let start_host = async {
            tokio::select! {
                biased;
                _ = first_findings.changed() => {}
                why = still_searching(progress.subscribe()) => {
                    publish.send_modify(|findings| findings.mapping = Err(why));
                }
            }
            drop(ready);
        };
        let stop = async {
            _ = stopped.await;
            // A port that is just being granted must be given back too.
            _ = timeout(FAREWELL, watched.wait_for(|progress| *progress != Progress::Asking)).await;
        };
        tokio::select! {
            _ = async { tokio::join!(self.keep(&progress), start_host) } => {}
            () = stop => {}
        }
        if let Some(lease) = self.lease {
            _ = timeout(FAREWELL, lease.give_back()).await;
        }
        publish.send_modify(|findings| findings.mapping = Err(Unmapped::NotAsked));
    }

    async fn keep(&mut self, progress: &watch::Sender<Progress>) {
        let mut retry_in = self.period / 16;
        loop {
            let renew_in = self.round(progress).await;
            progress.send_replace(Progress::Searching(Unmapped::NoAnswer));
            retry_in = if renew_in.is_some() { self.period / 16 } else { self.period.min(retry_in * 2) };
            sleep(renew_in.unwrap_or(retry_in).min(self.period).max(SHORTEST_PERIOD)).await;
        }
    }

    /// Gets or renews the mapping, and gives the time until it must be renewed.
    async fn round(&mut self, progress: &watch::Sender<Progress>) -> Option<Duration> {
        let (local, route) = (self.survey)();
        // On another network the old router is out of reach, and its lease runs out by itself.
        if let Some(old) = self.lease.take_if(|lease| Ok(lease.request.route) != route)
            && route.is_ok_and(|route| route.router == old.request.route.router)
        {
            _ = timeout(FAREWELL, old.remove_leftover()).await;
        }
        let granted = match route {
            Ok(route) => self.ask(route, progress).await,
            Err(why) => Err(why),
        };
        let renew_in = granted.ok().and(self.lease.as_ref()).map(|lease| lease.grant.lifetime / 2);
        // A lease outlasts a renewal that goes unanswered.
        let mapping = granted.or_else(|why| self.lease.as_ref().and_then(Lease::mapping).ok_or(why));
        self.publish.send_replace(Findings { local, mapping });
        renew_in
    }

    async fn ask(
        &mut self,
        route: Route,
        progress: &watch::Sender<Progress>,
    ) -> Result<PortMapping, Unmapped> {
        let request = Request { route, port: self.port.unwrap_or(route.inside.port()), nonce: self.nonce };
        let mut renewed = None;
        if let Some(lease) = &self.lease {
            progress.send_replace(Progress::Asking);
            renewed = lease.renew(request).await.ok();
            progress.send_replace(Progress::Searching(Unmapped::NoAnswer));
        }
        let lease = match renewed {
            Some(lease) => lease,
            // After a restart a router may speak another protocol, or on another port.
            None => Lease::open(request, progress).await?,
        };
        self.port = Some(lease.grant.outside.port());
        let mapping = lease.mapping().ok_or(Unmapped::Refused);
        if let Some(old) = self.lease.replace(lease)
            && Some(old.grant.outside.port()) != self.port
        {
            _ = timeout(FAREWELL, old.remove_leftover()).await;
        }
        mapping
    }
}

/// Ends after [`FIRST_WAIT`], but not while the router is being asked. Gives why there is no port yet.
async fn still_searching(mut progress: watch::Receiver<Progress>) -> Unmapped {
    sleep(FIRST_WAIT).await;
    match progress.wait_for(|progress| *progress != Progress::Asking).await.as_deref() {
        Ok(Progress::Searching(why)) => *why,
        _ => Unmapped::NoAnswer,
    }
}
