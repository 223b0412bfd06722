//! Who a node that accepts connections is.

use std::net::SocketAddr;

use crate::edges::access::{Identity, reachable};
use crate::edges::threads::ThisThread;

pub(crate) struct Listener<'a> {
    pub identity: &'a Identity,
    /// Tells it from others with the same identity: see [`place`].
    pub place: &'a str,
    pub thread: Option<&'a ThisThread>,
}

impl Listener<'_> {
    /// A relay that restarts has the same key, so it can tell old clients at once that their connections are
    /// gone. Another relay must not have it, or anyone could get from that one the reset that ends a
    /// connection to this one (RFC 9000, section 21.11).
    pub(super) fn reset_key(&self) -> [u8; 32] {
        self.identity.derive(&format!("stateless reset {}", self.place))
    }
}

/// What stays the same when a relay restarts and differs between two that run: the machine's name, the
/// relay's address on it, and the one that it gives its cluster.
pub(crate) fn place(listen: SocketAddr, advertised: &str) -> String {
    let machine =
        std::fs::read_to_string("/proc/sys/kernel/hostname").or_else(|_| std::env::var("COMPUTERNAME"));
    format!(
        "{} {} {} {advertised}",
        machine.unwrap_or_default().trim(),
        reachable(listen.ip()),
        listen.port()
    )
}
