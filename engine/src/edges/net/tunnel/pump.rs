//! The carrier of a real tunnel, at either end: packets to WebSocket messages and back.

use std::time::Duration;

use futures_util::{Sink, SinkExt, Stream, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Error, Message};

use super::{Inlet, Tunnel, UNSENT_BYTES};
use crate::edges::net::Arriving;

/// A client sends something every second, and is answered.
const IDLE: Duration = Duration::from_secs(10);

const BUFFER_BYTES: usize = 16 * 1024;

pub(super) const STOPPED: &str = "the engine has stopped";

pub(super) fn config() -> WebSocketConfig {
    WebSocketConfig::default()
        .read_buffer_size(BUFFER_BYTES)
        .write_buffer_size(BUFFER_BYTES)
        .max_write_buffer_size(2 * BUFFER_BYTES)
        .max_frame_size(Some(Arriving::MAX_PACKET_BYTES))
        .max_message_size(Some(Arriving::MAX_PACKET_BYTES))
}

/// Each of these is a wish, and the tunnel works without it.
pub(super) fn prepare(socket: &TcpStream) {
    socket.set_nodelay(true).ok();
    #[cfg(any(target_os = "android", target_os = "linux"))]
    socket2::SockRef::from(socket).set_tcp_notsent_lowat(UNSENT_BYTES).ok();
}

/// Carries `tunnel` until it ends.
pub(super) async fn pump(
    socket: WebSocketStream<impl AsyncRead + AsyncWrite + Unpin>,
    tunnel: &Tunnel,
    inlet: &Inlet,
) {
    tunnel.set_open();
    let (sink, stream) = socket.split();
    tokio::select! {
        reason = read(stream, tunnel, inlet) => tunnel.end(reason),
        Err(error) = write(sink, tunnel) => tunnel.end(broke(&error)),
        () = inlet.closed() => tunnel.end(STOPPED),
        () = tunnel.ended() => {}
    }
}

/// Returns why there is no more to read.
async fn read(
    mut stream: impl Stream<Item = Result<Message, Error>> + Unpin,
    tunnel: &Tunnel,
    inlet: &Inlet,
) -> String {
    let mut deadline = Instant::now() + IDLE;
    loop {
        let Ok(message) = timeout_at(deadline, stream.next()).await else {
            return "nothing came through the tunnel".to_owned();
        };
        match message {
            Some(Ok(Message::Binary(packet))) => {
                if !inlet.deliver(tunnel, &packet).await {
                    return STOPPED.to_owned();
                }
                deadline = Instant::now() + IDLE;
            }
            // A proxy may send these to keep the connection open.
            Some(Ok(Message::Ping(_) | Message::Pong(_))) => tokio::task::yield_now().await,
            Some(Ok(Message::Close(_))) | None => return "the tunnel was closed".to_owned(),
            Some(Ok(_)) => return "what came through the tunnel is not a packet".to_owned(),
            Some(Err(error)) => return broke(&error),
        }
    }
}

/// Takes no more from the queue at once than the kernel may hold.
async fn write(mut sink: impl Sink<Message, Error = Error> + Unpin, tunnel: &Tunnel) -> Result<(), Error> {
    loop {
        let mut taken = 0;
        while taken < UNSENT_BYTES as usize
            && let Some(packet) = tunnel.take()
        {
            taken += packet.len();
            sink.feed(Message::Binary(packet)).await?;
        }
        if taken == 0 {
            tunnel.filled.notified().await;
        } else {
            sink.flush().await?;
        }
    }
}

fn broke(error: &Error) -> String {
    format!("the tunnel broke ({error})")
}
