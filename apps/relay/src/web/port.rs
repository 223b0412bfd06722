//! Takes a TCP connection through TLS and its one request, or hands it to the relay as ICE-TCP.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use rustls::server::Acceptor;
use socket2::{Domain, Socket, Type};
use tactus_engine::{Browsers, Tunnels};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Mutex;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval, sleep, timeout_at};
use tokio_rustls::LazyConfigAcceptor;

use super::census::{Census, Place};
use super::certificate::{ACME_PROTOCOL, Presented};
use super::forwarded::{self, Network};
use super::limits::Limits;
use super::metrics::{Metrics, Refusal};
use super::routes;
use super::signalling::Signalling;

/// Connections that the kernel holds until they are accepted. A caller past it waits a second.
const BACKLOG: i32 = 4096;

pub fn listen(address: SocketAddr) -> io::Result<std::net::TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false).ok();
    }
    // A relay that restarts gets its port back at once. On Windows this would share the port.
    socket.set_reuse_address(cfg!(unix))?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

/// What the TLS port and the plain one share.
pub struct Port {
    tunnels: Tunnels,
    signalling: Signalling,
    census: Census,
    request_time: Duration,
    /// Handshakes queue for their turns, first come first served.
    turns: Mutex<Interval>,
    proxies: Vec<Network>,
    metrics: Arc<Metrics>,
}

impl Port {
    pub fn new(
        tunnels: Tunnels,
        signalling: Signalling,
        census: Census,
        limits: Limits,
        proxies: Vec<Network>,
        metrics: Arc<Metrics>,
    ) -> Self {
        let mut turns = interval(limits.between_handshakes());
        turns.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self {
            tunnels,
            signalling,
            census,
            request_time: limits.request_time(),
            turns: turns.into(),
            proxies,
            metrics,
        }
    }

    pub async fn accept(self: Arc<Self>, listener: TcpListener, tls: Option<Arc<Presented>>) {
        loop {
            let Ok((stream, peer)) = listener.accept().await else {
                // Most likely the system is out of file descriptors, which passes.
                sleep(Duration::from_millis(10)).await;
                continue;
            };
            let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
            let caller = Some(peer.ip()).filter(|address| !forwarded::is_trusted(&self.proxies, *address));
            match self.census.enter(caller) {
                Some(place) => drop(tokio::spawn(self.clone().hold(stream, peer, tls.clone(), place))),
                None => self.metrics.count(Refusal::Full),
            }
            // Lets an evicted stranger close its socket, and tunnels move, between two callers.
            tokio::task::yield_now().await;
        }
    }

    async fn hold(
        self: Arc<Self>,
        stream: TcpStream,
        peer: SocketAddr,
        tls: Option<Arc<Presented>>,
        mut place: Place,
    ) {
        let evicted = place.evicted.clone();
        let serve = async {
            let (deadline, mut first) = (Instant::now() + self.request_time, [0; 4]);
            Tunnels::prepare(&stream);
            let peeked = timeout_at(deadline, stream.peek(&mut first)).await.or(Err(Refusal::Slow))?;
            if peeked.is_ok_and(|count| count > 0 && Browsers::is_ice_tcp(&first[..count])) {
                self.signalling.browsers.serve_tcp(stream, peer, || place.admit()).await;
                return Ok(());
            }
            let opened = timeout_at(deadline, self.open(stream, peer, tls.as_deref())).await;
            if let Some((tunnel, client)) = opened.or(Err(Refusal::Slow))?? {
                place.identify(client.ip());
                self.tunnels.serve(TokioIo::new(tunnel), client, || place.admit()).await;
            }
            Ok(())
        };
        let outcome = tokio::select! {
            () = evicted.notified() => Err(Refusal::Crowded),
            outcome = serve => outcome,
        };
        if let Err(refusal) = outcome {
            self.metrics.count(refusal);
            tracing::debug!(%peer, ?refusal, "the web port ended a connection");
        }
    }

    /// The stream of a tunnel and who is at its other end, unless the caller wanted none.
    async fn open(
        &self,
        stream: TcpStream,
        peer: SocketAddr,
        tls: Option<&Presented>,
    ) -> Result<Option<(Upgraded, SocketAddr)>, Refusal> {
        let Some(tls) = tls else {
            return routes::answer(stream, peer, &self.proxies, &self.signalling).await;
        };

        let begun = match LazyConfigAcceptor::new(Acceptor::default(), stream).await {
            // As a load balancer's health check does.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(None),
            begun => begun.or(Err(Refusal::Tls))?,
        };
        let is_challenge = begun.client_hello().alpn().is_some_and(|offered| offered.eq([ACME_PROTOCOL]));
        let config = if is_challenge { tls.challenge().ok_or(Refusal::Tls)? } else { tls.current() };
        self.turns.lock().await.tick().await;
        let mut stream = begun.into_stream(config).await.or(Err(Refusal::Tls))?;
        if is_challenge {
            stream.shutdown().await.ok();
            return Ok(None);
        }
        routes::answer(stream, peer, &self.proxies, &self.signalling).await
    }
}
