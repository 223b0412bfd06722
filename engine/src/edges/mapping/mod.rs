//! Hosting from home: the addresses at which a hosted call may be reached, and NAT traversal by port
//! mapping (PCP, NAT-PMP and UPnP).

mod addresses;
mod reach;
#[cfg(feature = "port-mapping")]
mod router;

use std::net::SocketAddr;

use tokio::sync::watch;

use self::reach::Findings;
pub use self::reach::{PortMapping, Reach};
use super::access::CallLink;

/// Knows how a host's socket can be reached, and holds the router's port for it.
pub(crate) struct Reachability {
    link: CallLink,
    findings: watch::Receiver<Findings>,
    #[cfg(feature = "port-mapping")]
    keeper: Option<router::Keeper>,
}

impl Reachability {
    /// With `ask_router` this waits for the first answer, as [`crate::Call::host`] describes.
    pub fn start(link: CallLink, bound: SocketAddr, ask_router: bool) -> Self {
        let (publish, findings) = watch::channel(Findings::unasked(addresses::local(bound)));
        let ask_router = ask_router && !bound.ip().to_canonical().is_loopback();
        #[cfg(not(feature = "port-mapping"))]
        let _ = (publish, ask_router);
        Self {
            link,
            findings,
            #[cfg(feature = "port-mapping")]
            keeper: ask_router.then(|| router::Keeper::for_socket(bound, publish)).flatten(),
        }
    }

    pub fn reach(&self) -> Reach {
        self.findings.borrow().reach(&self.link)
    }

    /// Gives the router's port back.
    pub fn close(&self) {
        #[cfg(feature = "port-mapping")]
        self.keeper.iter().for_each(router::Keeper::stop);
    }
}

#[cfg(test)]
#[cfg(feature = "port-mapping")]
mod tests {
    use super::*;

    #[test]
    fn a_socket_on_loopback_asks_no_router_and_its_link_has_no_other_address() {
        for bound in ["127.0.0.1:4433", "127.8.9.10:4433", "[::1]:4433", "[::ffff:127.0.0.1]:4433"] {
            let bound: SocketAddr = bound.parse().unwrap();
            let link = CallLink::new("host", 1, "lobby", None, String::new()).with_address(bound);
            let reachability = Reachability::start(link.clone(), bound, true);
            assert!(reachability.keeper.is_none(), "{bound}");
            assert_eq!(reachability.reach(), Reach { link, mapping: None, warning: None });
        }
    }
}
