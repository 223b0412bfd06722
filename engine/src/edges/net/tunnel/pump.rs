//! The carrier of a real tunnel, at either end: packets to WebSocket messages and back.

use std::time::Duration;

use futures_util::{Sink, SinkExt, Stream, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Error, Message};

use super::set::Intake;
use super::{Tunnel, UNSENT_BYTES};
use crate::edges::net::Arriving;

/// A client sends something every second, and is answered.
pub(super) const IDLE: Duration = Duration::from_secs(10);

/// A join takes under a hundred messages, and a call that moves here is known to be admitted in 0.5 s.
const STRANGERS_MESSAGES: u32 = 1000;

/// Five times the default limit on a link's datagrams.
const MESSAGES_PER_SECOND: u32 = 20_000;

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

/// Counts a caller's messages, each of which costs the node a wake-up.
pub(super) struct Allowance {
    since: Instant,
    count: u32,
}

impl Allowance {
    pub fn new() -> Self {
        Self { since: Instant::now(), count: 0 }
    }

    pub fn admits_one_more(&mut self, is_admitted: bool) -> bool {
        if is_admitted && self.since.elapsed() >= Duration::from_secs(1) {
            *self = Self::new();
        }
        self.count += 1;
        self.count <= if is_admitted { MESSAGES_PER_SECOND } else { STRANGERS_MESSAGES }
    }
}

/// Carries `tunnel` until it ends.
pub(super) async fn pump(
    socket: WebSocketStream<impl AsyncRead + AsyncWrite + Unpin>,
    tunnel: &Tunnel,
    inlet: &impl Intake,
    allowance: Option<Allowance>,
) {
    tunnel.set_open();
    let (sink, stream) = socket.split();
    tokio::select! {
        reason = read(stream, tunnel, inlet, allowance) => tunnel.end(reason),
        Err(error) = write(sink, tunnel) => tunnel.end(broke(&error)),
        () = inlet.closed() => tunnel.end(STOPPED),
        () = tunnel.ended() => {}
    }
}

/// Returns why there is no more to read.
async fn read(
    mut stream: impl Stream<Item = Result<Message, Error>> + Unpin,
    tunnel: &Tunnel,
    inlet: &impl Intake,
    mut allowance: Option<Allowance>,
) -> String {
    let mut deadline = Instant::now() + IDLE;
    loop {
        let Ok(message) = timeout_at(deadline, stream.next()).await else {
            return "nothing came through the tunnel".to_owned();
        };
        if allowance.as_mut().is_some_and(|it| !it.admits_one_more(tunnel.was_used())) {
            return "too many messages came through the tunnel".to_owned();
        }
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
