//! The relay's end of a tunnel.

use std::fmt;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::Role;

use super::{Inlet, Tunnel, framed, pump, real_address};

/// Hands a relay the WebSocket connections of clients that cannot use UDP.
///
/// A web server answers the upgrade at [`Self::PATH`], and passes the connection to [`Self::serve`].
/// Such a client is admitted and limited like any other. This handle does not keep the relay running.
#[derive(Clone)]
pub struct Tunnels(pub(crate) Inlet);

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
        let Served(tunnel) = &Served(Tunnel::new(peer));
        let carrier = async {
            let socket = WebSocketStream::from_raw_socket(stream, Role::Server, Some(pump::config())).await;
            pump::pump(socket, tunnel, &self.0, Some(pump::Allowance::new())).await;
        };
        self.hold(tunnel, carrier, admitted).await;
    }

    /// The same for ICE-TCP.
    pub(crate) async fn serve_framed(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send,
        peer: SocketAddr,
        admitted: impl FnOnce() + Send,
    ) {
        let Served(tunnel) = &Served(Tunnel::new(peer));
        self.hold(tunnel, framed::pump(stream, tunnel, &self.0), admitted).await;
    }

    async fn hold(&self, tunnel: &Arc<Tunnel>, carrier: impl Future<Output = ()>, admitted: impl FnOnce()) {
        if !self.0.offer(Arc::clone(tunnel)).await {
            return;
        }
        let mut carrier = pin!(carrier);
        tokio::select! {
            () = &mut carrier => {}
            () = tunnel.used.notified() => {
                admitted();
                carrier.await;
            }
        }
        tracing::debug!(address = %real_address(tunnel.address()), status = ?tunnel.status(), "tunnel closed");
    }
}

/// Gives the tunnel's place back, however serving it ends.
struct Served(Arc<Tunnel>);

impl Drop for Served {
    fn drop(&mut self) {
        self.0.end("the web server closed the tunnel");
    }
}

impl fmt::Debug for Tunnels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tunnels").finish_non_exhaustive()
    }
}
