//! The carrier of an ICE-TCP connection, on which each packet follows its length (RFC 4571).

use std::io;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::time::timeout;

use super::pump::{Allowance, IDLE, STOPPED};
use super::set::Intake;
use super::{Tunnel, UNSENT_BYTES};
use crate::edges::net::Arriving;

/// Carries `tunnel` until it ends.
pub(super) async fn pump(stream: impl AsyncRead + AsyncWrite, tunnel: &Tunnel, inlet: &impl Intake) {
    tunnel.set_open();
    let (reader, writer) = tokio::io::split(stream);
    tokio::select! {
        Err(error) = read(BufReader::new(reader), tunnel, inlet) => tunnel.end(error.to_string()),
        Err(error) = write(writer, tunnel) => tunnel.end(error.to_string()),
        () = inlet.closed() => tunnel.end(STOPPED),
        () = tunnel.ended() => {}
    }
}

async fn read(mut reader: impl AsyncRead + Unpin, tunnel: &Tunnel, inlet: &impl Intake) -> io::Result<()> {
    let (mut buffer, mut allowance) = ([0; Arriving::MAX_PACKET_BYTES], Allowance::new());
    loop {
        let length = timeout(IDLE, reader.read_u16()).await??;
        let packet =
            buffer.get_mut(..length.into()).ok_or_else(|| io::Error::other("a packet is too long"))?;
        timeout(IDLE, reader.read_exact(packet)).await??;
        if !allowance.admits_one_more(tunnel.was_used()) {
            return Err(io::Error::other("too many packets"));
        }
        if !inlet.deliver(tunnel, packet).await {
            return Err(io::Error::other(STOPPED));
        }
    }
}

/// Takes no more from the queue at once than the kernel may hold.
async fn write(mut writer: impl AsyncWrite + Unpin, tunnel: &Tunnel) -> io::Result<()> {
    let mut bytes = Vec::new();
    loop {
        bytes.clear();
        while bytes.len() < UNSENT_BYTES as usize
            && let Some(packet) = tunnel.take()
        {
            bytes.extend((packet.len() as u16).to_be_bytes());
            bytes.extend_from_slice(&packet);
        }
        if bytes.is_empty() {
            tunnel.filled.notified().await;
        } else {
            writer.write_all(&bytes).await?;
        }
    }
}
