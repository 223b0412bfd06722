//! The lab's link model in real time, between real sockets.

use std::cell::Cell;
use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tactus_components::{Bitrate, Time};
use tokio::net::UdpSocket;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep_until};

use super::wire::{Conditions, Fate, IP_UDP_HEADER, Wire};

/// A bad network on loopback between one client and one server. Dropping it stops it.
#[derive(Debug)]
pub struct Proxy {
    address: SocketAddr,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Proxy {
    /// Passes UDP packets to `target`, and its answers back to whoever sent last. Each direction
    /// carries `kbps`, takes `delay` and loses the share `loss` (0 to 1) of its packets.
    pub fn start(target: SocketAddr, kbps: u64, delay: Duration, loss: f64) -> io::Result<Self> {
        if kbps == 0 || !(0.0..=1.0).contains(&loss) {
            let reason = "a proxy needs a rate above 0 and a loss from 0 to 1";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, reason));
        }
        let conditions = Conditions { capacity: Bitrate::kbps(kbps), delay, loss, ..Conditions::default() };
        let loopback: IpAddr =
            if target.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() };
        let target = if target.ip().is_unspecified() { (loopback, target.port()).into() } else { target };

        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let bind = || {
            let _runtime = runtime.enter();
            let socket = std::net::UdpSocket::bind((loopback, 0))?;
            socket.set_nonblocking(true)?;
            UdpSocket::from_std(socket)
        };
        let (front, back) = (bind()?, bind()?);
        let address = front.local_addr()?;
        let (stop, stopped) = oneshot::channel();
        let thread = thread::Builder::new().name("tactus-proxy".into()).spawn(move || {
            let client = Cell::new(None);
            let up = pass(&front, &back, Wire::new(conditions, 1), |from| {
                client.set(Some(from));
                Some(target)
            });
            let down =
                pass(&back, &front, Wire::new(conditions, 2), |from| client.get().filter(|_| from == target));
            runtime.block_on(async {
                tokio::select! { () = up => {}, () = down => {}, _ = stopped => {} }
            });
        })?;
        Ok(Self { address, running: Some((stop, thread)) })
    }

    /// Where the client should send.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

/// Carries one direction for ever. `route` says where a packet from an address goes.
async fn pass(
    inlet: &UdpSocket,
    outlet: &UdpSocket,
    mut wire: Wire,
    route: impl Fn(SocketAddr) -> Option<SocketAddr>,
) {
    let start = Instant::now();
    let mut in_flight: VecDeque<(Instant, SocketAddr, Vec<u8>)> = VecDeque::new();
    let mut buffer = [0; 2048];
    loop {
        let due = in_flight.front().map(|(due, ..)| *due);
        tokio::select! {
            Ok((length, from)) = inlet.recv_from(&mut buffer) => {
                let now = Time::ZERO + start.elapsed();
                if let Some(to) = route(from)
                    && let Fate::Arrives { at, .. } = wire.carry(now, length + IP_UDP_HEADER, false)
                {
                    in_flight.push_back((start + (at - Time::ZERO), to, buffer[..length].to_vec()));
                }
            }
            () = sleep_until(due.unwrap_or(start)), if due.is_some() => {
                if let Some((_, to, packet)) = in_flight.pop_front() {
                    // A packet that cannot be sent is one more loss.
                    let _ = outlet.send_to(&packet, to).await;
                }
            }
            else => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use super::*;

    #[test]
    fn a_packet_and_its_answer_both_pass_and_are_delayed() {
        let [client, server] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        for socket in [&client, &server] {
            socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        }
        let delay = Duration::from_millis(20);
        let proxy = Proxy::start(server.local_addr().unwrap(), 1000, delay, 0.0).unwrap();
        let (start, mut buffer) = (Instant::now(), [0; 4]);

        client.send_to(b"ping", proxy.local_addr()).unwrap();
        let (_, from) = server.recv_from(&mut buffer).unwrap();
        assert_eq!(&buffer, b"ping");
        server.send_to(b"pong", from).unwrap();
        assert_eq!(client.recv_from(&mut buffer).unwrap().1, proxy.local_addr());
        assert_eq!(&buffer, b"pong");
        assert!(start.elapsed() >= 2 * delay);
    }
}
