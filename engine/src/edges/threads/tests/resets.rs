//! A stateless reset ends a connection, so only the relay and the thread that had it may give one.

use futures_util::{SinkExt, StreamExt};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::Role;

use super::*;

/// A packet of a connection that nobody has, whose id begins with `byte`.
fn stray(byte: u8) -> Vec<u8> {
    [&[0x40, byte][..], &[7; 100]].concat()
}

fn token(reset: &[u8]) -> [u8; 16] {
    *reset.last_chunk().unwrap()
}

fn reset_from(relay: &Relay, packet: &[u8]) -> [u8; 16] {
    let (socket, mut answer) = (std::net::UdpSocket::bind(ANY_PORT).unwrap(), [0; 1500]);
    socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    socket.send_to(packet, relay.local_addr()).unwrap();
    let length = socket.recv(&mut answer).unwrap();
    token(&answer[..length])
}

#[test]
fn relays_with_one_identity_have_their_own_keys_and_keep_them_across_a_restart() {
    let [first, second] = [(); 2].map(|()| Relay::start(ANY_PORT, options(1)).unwrap());
    let (address, before) = (first.local_addr(), reset_from(&first, &stray(1)));
    assert_ne!(reset_from(&second, &stray(1)), before);
    drop(first);
    assert_eq!(reset_from(&Relay::start(address, options(2)).unwrap(), &stray(1)), before);
}

#[test]
fn a_tunnel_leads_to_the_thread_of_its_first_packet_which_answers_for_no_other() {
    let relay = Relay::start(ANY_PORT, options(2)).unwrap();
    let (tunnels, (near, far)) = (relay.tunnels(), tokio::io::duplex(4096));
    let expected = [1, 3].map(|byte| reset_from(&relay, &stray(byte)));
    let client = async {
        let (mut socket, mut tokens) =
            (WebSocketStream::from_raw_socket(near, Role::Client, None).await, Vec::new());
        for (byte, is_answered) in [(1, true), (0, false), (3, true)] {
            // Resets are given no faster than this.
            tokio::time::sleep(Duration::from_millis(2)).await;
            socket.send(Message::binary(stray(byte))).await.unwrap();
            if is_answered {
                tokens.push(token(&socket.next().await.unwrap().unwrap().into_data()));
            }
        }
        drop(socket);
        tokens
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let (tokens, ()) = runtime.block_on(async { tokio::join!(client, tunnels.serve(far, ANY_PORT, || ())) });
    assert_eq!(tokens, expected);
}
