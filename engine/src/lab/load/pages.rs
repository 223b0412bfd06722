//! The load's browser viewers: modelled pages, each on a socket of its own.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use tactus_components::Time;
use url::Url;

use super::measurements::{Mark, Measurements};
use super::{Load, LoadError};
use crate::edges::access::CallLink;
use crate::edges::net::Arriving;
use crate::edges::net::socket::{ReadBuffer, UdpSocket};
use crate::lab::page::{Page, Played};

const PATIENCE: Duration = Duration::from_secs(5);
const MAX_ANSWER_BYTES: u64 = 1 << 20;

pub(super) struct Viewer {
    page: Page,
    socket: UdpSocket,
    pub watcher: mio::net::UdpSocket,
    pub has_picture: bool,
}

impl Viewer {
    /// Waits for the relay's answer. `name` must be new in the room.
    pub fn join(load: &Load, link: &CallLink, name: &str) -> Result<Self, LoadError> {
        let web = link.web_url().filter(|url| url.scheme() == "http");
        let web = web.ok_or_else(|| failure("browsers need a link to a relay with --web-plain"))?;
        let mut stream = TcpStream::connect(&*web.socket_addrs(|| None)?)?;
        let socket = UdpSocket::bind(SocketAddr::new(stream.local_addr()?.ip(), 0))?;
        let (mut page, sdp) =
            Page::new(socket.local_addr(), load.tiles, load.height, Instant::now()).map_err(failure)?;
        let key = format!("{:032x}", fastrand::u128(..));
        let join = json!({"sdp": sdp, "name": name, "key": key, "encrypted": true}).to_string();
        page.accept(post(&mut stream, &web, link, &join)?["sdp"].as_str().unwrap_or_default())
            .map_err(failure)?;
        let watcher = mio::net::UdpSocket::from_std(socket.try_clone()?);
        Ok(Self { page, socket, watcher, has_picture: false })
    }

    pub fn read(
        &mut self,
        buffer: &mut ReadBuffer,
        epoch: Instant,
        measurements: &mut Measurements,
    ) -> Result<(), LoadError> {
        let (mut arriving, mut packets) = (Arriving::default(), Vec::new());
        while self.socket.receive(buffer, epoch, &mut arriving).unwrap_or(false) {}
        arriving.take_where(|packet| {
            packets.push((packet.at, packet.from, packet.data.clone()));
            true
        });
        packets
            .iter()
            .try_for_each(|(at, from, data)| self.run(epoch, *at, Some((*from, data)), measurements))
    }

    pub fn keep_time(
        &mut self,
        epoch: Instant,
        now: Time,
        measurements: &mut Measurements,
    ) -> Result<(), LoadError> {
        if self.page.due > epoch + (now - Time::ZERO) {
            return Ok(());
        }
        self.run(epoch, now, None, measurements)
    }

    fn run(
        &mut self,
        epoch: Instant,
        at: Time,
        packet: Option<(SocketAddr, &[u8])>,
        measurements: &mut Measurements,
    ) -> Result<(), LoadError> {
        let (now, mut out) = (Instant::now(), Vec::new());
        self.page.run(now, packet, &mut out).map_err(failure)?;
        let mut count = |is_video, bytes: &[u8]| {
            Mark::find_all(bytes)
                .for_each(|mark| measurements.deliver(is_video, mark.sent, at, Time::ZERO + (now - epoch)));
        };
        for played in out {
            match played {
                Played::Packet(to, bytes) => _ = self.watcher.send_to(&bytes, to),
                Played::Sound(payload) => count(false, &payload),
                Played::Picture(picture) => {
                    count(true, &picture);
                    self.has_picture = true;
                }
            }
        }
        Ok(())
    }
}

fn post(stream: &mut TcpStream, web: &Url, link: &CallLink, body: &str) -> Result<Value, LoadError> {
    let (prefix, room) =
        (web.path().trim_end_matches('/'), utf8_percent_encode(link.room(), NON_ALPHANUMERIC));
    let request = format!(
        "POST {prefix}/join/{room} HTTP/1.0\r\nHost: {}\r\nAuthorization: Bearer {}\r\nContent-Length: {}\r\n\r\n{body}",
        web.authority(),
        link.token(),
        body.len()
    );
    let mut response = String::new();
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(request.as_bytes())?;
    stream.take(MAX_ANSWER_BYTES).read_to_string(&mut response)?;
    let answer = response.split_once("\r\n\r\n").unwrap_or_default().1;
    serde_json::from_str(answer).map_err(|_| failure(format!("the web port refused: {:?}", answer.trim())))
}

fn failure(cause: impl ToString) -> LoadError {
    LoadError::Relay(cause.to_string())
}
