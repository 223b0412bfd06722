//! What a client needs besides its socket to reach a relay: the resolver, and TCP.

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::Receiver;
use url::Url;

use super::tunnel::{self, HttpProxy, Inlet, Tunnel};

/// Between the starts of attempts at two addresses: RFC 8305's connection attempt delay.
pub(crate) const STAGGER: Duration = Duration::from_millis(250);

/// The system's resolver can't be given a time limit, so it is waited for from outside.
pub(crate) const LOOKUP_TIME: Duration = Duration::from_secs(4);

/// The most addresses of one name that are tried.
const MAX_ADDRESSES: usize = 16;

/// Neither method blocks.
pub(crate) trait Outside: Send + Sync {
    /// Gives the addresses of `host`, best first, or none if it has none.
    fn look_up(&self, host: &str, port: u16) -> Receiver<Vec<SocketAddr>>;

    /// Starts a carrier for `tunnel` to the web port at `web`. Returns the proxy that it goes through.
    fn open(&self, web: &Url, tunnel: Arc<Tunnel>, inlet: Inlet) -> Option<String>;
}

/// The machine's own resolver, TCP and proxy settings.
pub(crate) struct SystemOutside;

impl Outside for SystemOutside {
    fn look_up(&self, host: &str, port: u16) -> Receiver<Vec<SocketAddr>> {
        let (place, (sender, answer)) = ((host.to_owned(), port), crossbeam_channel::bounded(1));
        let work = move || sender.send(interleave(place.to_socket_addrs().into_iter().flatten())).ok();
        // Without a thread the sender is dropped, which reads as no address.
        std::thread::Builder::new().name("resolver".to_owned()).spawn(work).ok();
        answer
    }

    fn open(&self, web: &Url, tunnel: Arc<Tunnel>, inlet: Inlet) -> Option<String> {
        let proxy = HttpProxy::choose(web, |name| std::env::var(name).ok());
        let proxy = proxy.map_err(|reason| tunnel.end(reason)).ok()?;
        let place = proxy.as_ref().map(|proxy| tunnel::place_of(&proxy.url));
        tunnel::open(web.clone(), proxy, tunnel, inlet);
        place
    }
}

/// Keeps the system's order, but has IPv6 and IPv4 take turns, as in section 4 of RFC 8305.
pub(super) fn interleave(found: impl IntoIterator<Item = SocketAddr>) -> Vec<SocketAddr> {
    let mut ranked: Vec<(usize, SocketAddr)> = Vec::new();
    for address in found {
        if ranked.iter().all(|(_, other)| *other != address) {
            let turn = ranked.iter().filter(|(_, other)| other.is_ipv6() == address.is_ipv6()).count();
            ranked.push((turn, address));
        }
    }
    let leads_with_ipv6 = ranked.first().is_some_and(|(_, first)| first.is_ipv6());
    ranked.sort_by_key(|(turn, address)| (*turn, address.is_ipv6() != leads_with_ipv6));
    ranked.into_iter().map(|(_, address)| address).take(MAX_ADDRESSES).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_families_take_turns_starting_with_the_systems_choice() {
        let parse = |list: &str| list.split(' ').map(|it| it.parse().unwrap()).collect::<Vec<SocketAddr>>();
        assert_eq!(
            interleave(parse("[::1]:1 [::2]:1 [::1]:1 [::3]:1 10.0.0.1:1 10.0.0.2:1")),
            parse("[::1]:1 10.0.0.1:1 [::2]:1 10.0.0.2:1 [::3]:1")
        );
        assert_eq!(
            interleave(parse("10.0.0.1:1 10.0.0.2:1 [::1]:1")),
            parse("10.0.0.1:1 [::1]:1 10.0.0.2:1")
        );
    }
}
