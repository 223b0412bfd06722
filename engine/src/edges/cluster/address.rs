//! Keeps the address that a relay announces in line with its name.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::sync::watch;

use super::announcement::Announcement;

const PERIOD: Duration = Duration::from_secs(10);

pub(super) async fn follow_name(name: String, own: watch::Sender<Announcement>) {
    loop {
        tokio::time::sleep(PERIOD).await;
        let found = tokio::net::lookup_host((name.as_str(), 0)).await;
        let found: Vec<_> = found.into_iter().flatten().collect();
        own.send_if_modified(|own| {
            let Some(address) = moved(own.address, &found) else { return false };
            tracing::info!(%address, "this relay's name has a new address");
            own.address = address;
            true
        });
    }
}

/// The new address, if the name now has one other of the same family. Several can't all be this relay's,
/// and one on loopback is only how the machine knows its own name.
fn moved(old: SocketAddr, found: &[SocketAddr]) -> Option<SocketAddr> {
    let mut alike = found
        .iter()
        .map(SocketAddr::ip)
        .filter(|ip| ip.is_ipv4() == old.is_ipv4() && (old.ip().is_loopback() || !ip.is_loopback()));
    let new = alike.next().filter(|new| *new != old.ip() && alike.all(|other| other == *new))?;
    Some(SocketAddr::new(new, old.port()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_clear_new_address_is_followed() {
        let after = |found: &str| {
            let found: Vec<_> =
                found.split_whitespace().map(|it| SocketAddr::new(it.parse().unwrap(), 0)).collect();
            moved("192.0.2.1:4433".parse().unwrap(), &found).map(|it| it.to_string())
        };
        assert_eq!(after("2001:db8::1 192.0.2.7 192.0.2.7").as_deref(), Some("192.0.2.7:4433"));
        assert_eq!(after("127.0.1.1 192.0.2.7").as_deref(), Some("192.0.2.7:4433"));
        for unclear in
            ["", "127.0.1.1", "192.0.2.1", "2001:db8::1", "192.0.2.7 192.0.2.8", "192.0.2.7 192.0.2.1"]
        {
            assert_eq!(after(unclear), None, "{unclear}");
        }
    }
}
