//! The relay's end of a tunnel.

use std::fmt;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::Role;

use super::set::Intake;
use super::{Inlet, Tunnel, framed, pump, real_address};
use crate::edges::threads::Threads;

/// Hands a relay the WebSocket connections of clients that cannot use UDP.
///
/// A web server answers the upgrade at [`Self::PATH`], and passes the connection to [`Self::serve`].
/// Such a client is admitted and limited like any other. This handle does not keep the relay running.
#[derive(Clone)]
pub struct Tunnels {
    /// One for each of the relay's threads.
    pub(crate) inlets: Arc<[Inlet]>,
    pub(crate) threads: Option<Arc<Threads>>,
    pub(crate) join_time: Duration,
}

impl Tunnels {
    /// What a client asks the web port for.
    pub const PATH: &str = "/tunnel/quic";

    /// Keeps the kernel's queue short on a connection that may become a tunnel.
    pub fn prepare(socket: &TcpStream) {
        pump::prepare(socket);
    }

    /// Carries packets on the caller's runtime until the tunnel ends. `stream` is what follows the
    /// `101` response, and `peer` is the client's real address, by which limits are counted.
    /// `admitted` is called once, within a second of the tunnel first carrying an admitted client.
    /// Dropping the future ends the tunnel.
    ///
    /// The tunnel ends on any message but a packet of at most 1,500 bytes, after 10 s without one,
    /// and after 1,000 messages or [`join_seconds`](crate::Limits::join_seconds) without an admitted client.
    pub async fn serve(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send,
        peer: SocketAddr,
        admitted: impl FnOnce() + Send,
    ) {
        let served = Served::new(self, peer);
        let carrier = async {
            let socket = WebSocketStream::from_raw_socket(stream, Role::Server, Some(pump::config())).await;
            pump::pump(socket, &served.tunnel, &served, Some(pump::Allowance::new())).await;
        };
        served.hold(carrier, admitted).await;
    }

    /// The same for ICE-TCP.
    pub(crate) async fn serve_framed(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send,
        peer: SocketAddr,
        admitted: impl FnOnce() + Send,
    ) {
        let served = Served::new(self, peer);
        served.hold(framed::pump(stream, &served.tunnel, &served), admitted).await;
    }
}

/// A caller's tunnel. Where the relay has several threads, its first packet says which one it leads to.
struct Served<'a> {
    relay: &'a Tunnels,
    tunnel: Arc<Tunnel>,
    inlet: OnceLock<&'a Inlet>,
}

impl<'a> Served<'a> {
    fn new(relay: &'a Tunnels, peer: SocketAddr) -> Self {
        Self { relay, tunnel: Tunnel::new(peer), inlet: OnceLock::new() }
    }

    async fn lead_to(&self, thread: usize) -> bool {
        self.inlet.get_or_init(|| &self.relay.inlets[thread]).offer(Arc::clone(&self.tunnel)).await
    }

    /// Returns if it leads nowhere when its caller should have joined.
    async fn stays_silent(&self) {
        tokio::time::sleep(self.relay.join_time).await;
        if self.inlet.get().is_some() {
            std::future::pending().await
        }
    }

    async fn hold(&self, carrier: impl Future<Output = ()>, admitted: impl FnOnce()) {
        if self.relay.threads.is_none() && !self.lead_to(0).await {
            return;
        }
        let (mut carrier, tunnel) = (pin!(carrier), &self.tunnel);
        tokio::select! {
            () = &mut carrier => {}
            () = self.stays_silent() => {}
            () = tunnel.used.notified() => {
                admitted();
                carrier.await;
            }
        }
        tracing::debug!(address = %real_address(tunnel.address()), status = ?tunnel.status(), "tunnel closed");
    }
}

impl Intake for Served<'_> {
    async fn deliver(&self, tunnel: &Tunnel, packet: &[u8]) -> bool {
        if let (None, Some(threads)) = (self.inlet.get(), &self.relay.threads) {
            self.lead_to(threads.owner(tunnel.address(), packet).unwrap_or_default()).await;
        }
        let Some(inlet) = self.inlet.get() else { return false };
        inlet.deliver(tunnel, packet).await
    }

    /// A relay's threads stop together.
    async fn closed(&self) {
        self.relay.inlets[0].closed().await;
    }
}

/// Gives the tunnel's place back, however serving it ends.
impl Drop for Served<'_> {
    fn drop(&mut self) {
        self.tunnel.end("the web server closed the tunnel");
    }
}

impl fmt::Debug for Tunnels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tunnels").finish_non_exhaustive()
    }
}
