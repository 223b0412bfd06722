//! A browser's packets name no thread, and must reach theirs all the same.

use super::*;
use crate::lab::page::{Page, Played};

/// Runs `page` until it plays some sound.
fn listen(page: &mut Page, socket: &std::net::UdpSocket) {
    let mut buffer = [0; 2000];
    socket.set_read_timeout(Some(Duration::from_millis(1))).unwrap();
    wait_until("the page plays", || {
        let mut out = Vec::new();
        page.run(Instant::now(), None, &mut out).unwrap();
        while let Ok((length, from)) = socket.recv_from(&mut buffer) {
            page.run(Instant::now(), Some((from, &buffer[..length])), &mut out).unwrap();
        }
        for played in &out {
            if let Played::Packet(to, bytes) = played {
                socket.send_to(bytes, to).unwrap();
            }
        }
        out.iter().any(|played| matches!(played, Played::Sound(_)))
    });
}

#[test]
fn a_page_joins_the_thread_of_its_room_and_hangs_up_there() {
    // This way the thread that reads its packets is surely another.
    let sockets = port::read_by_first(UdpSocket::bind(ANY_PORT).unwrap(), 2).unwrap();
    let relay = Relay::start_on(sockets, RelayOptions { browsers: true, ..options(2) }).unwrap();
    let (link, browsers) = (invite(&relay, "a", Grant::Full), relay.browsers().unwrap());
    let speaker = call_on(1, &link);
    assert_eq!(outcome(&speaker), None);

    let socket = std::net::UdpSocket::bind(ANY_PORT).unwrap();
    let address = socket.local_addr().unwrap();
    let (mut page, sdp) = Page::new(address, 0, 0, Instant::now()).unwrap();
    let offer = Offer::new(Caller::Page, address, "a".to_owned(), link.token().to_owned(), sdp);
    let candidates = Candidates { udp: vec![relay.local_addr()], tcp: Vec::new() };
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let answer = runtime.block_on(browsers.offer(offer, candidates)).unwrap();
    page.accept(&answer.sdp).unwrap();
    listen(&mut page, &socket);
    assert_eq!(metric(&relay, "thread_links"), [0, 2]);

    assert!(runtime.block_on(browsers.hang_up(&answer.session)));
    let addresses = || lock(&relay.tunnels().threads.unwrap().browsers).len();
    wait_until("it is forgotten", || metric(&relay, "thread_links") == [0, 1] && addresses() == 0);
}
