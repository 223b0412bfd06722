//! Which addresses go in a hosted call's link, and what its host is told.

use std::net::SocketAddr;

use super::addresses::is_public;
use crate::edges::access::CallLink;

/// How others can reach a call that is hosted here. It changes when the router or the network does.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reach {
    /// The link to send now, with every address that may work.
    pub link: CallLink,
    /// The port that the router has opened.
    pub mapping: Option<PortMapping>,
    /// Why people on other networks may be unable to join, and what to do, in plain words.
    pub warning: Option<String>,
}

/// A UDP port that a router forwards to this machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortMapping {
    /// The router's outside address, and the port on it.
    pub address: SocketAddr,
    /// `PCP`, `NAT-PMP` or `UPnP`.
    pub protocol: &'static str,
}

/// Why there is no mapping. Of two causes, the later one here tells the host more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Unmapped {
    NotAsked,
    NoRouter,
    NoAnswer,
    Refused,
    /// The router is offline, or is itself behind NAT and will not say more.
    NoOutsideAddress,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Findings {
    pub local: Vec<SocketAddr>,
    pub mapping: Result<PortMapping, Unmapped>,
}

impl Findings {
    pub const fn unasked(local: Vec<SocketAddr>) -> Self {
        Self { local, mapping: Err(Unmapped::NotAsked) }
    }

    pub fn reach(&self, link: &CallLink) -> Reach {
        let addresses = self.addresses();
        let link = match addresses.split_first() {
            Some((main, rest)) => link.clone().with_address(*main).with_alternates(rest.iter().copied()),
            None => link.clone(),
        };
        Reach { link, mapping: self.mapping.ok(), warning: self.warning(&addresses) }
    }

    /// The likeliest first, since older clients try no other. A public IPv6 address comes after the
    /// first local one, because home routers mostly let nothing in to it.
    fn addresses(&self) -> Vec<SocketAddr> {
        let mut addresses = self.local.clone();
        addresses.extend(self.mapping.ok().map(|mapping| mapping.address));
        let first = addresses.first().copied();
        addresses.sort_by_key(|it| (!is_open_to_all(it), Some(*it) != first, !is_public(it.ip())));
        addresses
    }

    fn warning(&self, addresses: &[SocketAddr]) -> Option<String> {
        const RELAY: &str = "hold the call on a relay (`tactus-relay serve` on a server)";
        let Some(main) = addresses.first() else {
            return Some(
                "nobody else can join: this computer is on no network. Connect it to one".to_owned(),
            );
        };
        // Whoever listens on loopback means to.
        if is_open_to_all(main) || main.ip().is_loopback() {
            return None;
        }
        let who = if addresses.iter().any(|address| is_public(address.ip())) {
            "people outside your network can join only over IPv6, if they have it and your router lets it in"
        } else {
            "only people on your network can join"
        };
        let why = match self.mapping {
            _ if main.is_ipv6() => format!("the call has no IPv4 address. To reach everyone, {RELAY}"),
            Ok(mapping) => format!(
                "your router is behind another router or your provider’s NAT (its outside address is {}). \
                 Ask your provider for a public IPv4 address, or {RELAY}",
                mapping.address.ip()
            ),
            Err(Unmapped::NoOutsideAddress) => format!(
                "your router has no public address, so it is offline or behind your provider’s NAT. \
                 Check its connection, or {RELAY}"
            ),
            Err(Unmapped::Refused) => format!(
                "your router refused to open a port. Allow UPnP or NAT-PMP for this computer in its \
                 settings, or {RELAY}"
            ),
            Err(Unmapped::NoAnswer) => format!(
                "your router did not answer a request to open a port. Turn on UPnP or NAT-PMP in its \
                 settings, or {RELAY}"
            ),
            Err(Unmapped::NoRouter) => {
                format!("no router was found to ask for a port. Turn off your VPN if you use one, or {RELAY}")
            }
            Err(Unmapped::NotAsked) => format!(
                "port mapping is off. Turn it on, or forward UDP port {} to {} on your router and put the \
                 router’s public address in the link, or {RELAY}",
                main.port(),
                main.ip()
            ),
        };
        Some(format!("{who}: {why}"))
    }
}

/// Every guest has a way to a public IPv4 address, and many have none to IPv6.
pub(super) fn is_open_to_all(address: &SocketAddr) -> bool {
    address.is_ipv4() && is_public(address.ip())
}

#[cfg(test)]
mod tests {
    use super::*;

    const LAN: &str = "192.168.1.2:4433";
    const VPN: &str = "10.8.0.2:4433";
    const IPV6: &str = "[2001:db8::2]:4433";
    const PUBLIC: &str = "198.51.100.1:24433";

    /// The link's addresses in order, and the warning.
    fn told(local: &[&str], mapped: Result<&str, Unmapped>) -> (Vec<String>, Option<String>) {
        let local = local.iter().map(|address| address.parse().unwrap()).collect();
        let mapping =
            mapped.map(|address| PortMapping { address: address.parse().unwrap(), protocol: "PCP" });
        let link = CallLink::new("127.0.0.1", 4433, "lobby", None, String::new());
        let Reach { link, warning, .. } = Findings { local, mapping }.reach(&link);
        let main = SocketAddr::new(link.host().parse().unwrap(), link.port());
        ([main].iter().chain(link.alternates()).map(SocketAddr::to_string).collect(), warning)
    }

    #[test]
    fn a_public_address_leads_the_link_and_needs_no_warning() {
        let (addresses, warning) = told(&[LAN, VPN, IPV6], Ok(PUBLIC));
        assert_eq!(addresses, [PUBLIC, LAN, IPV6, VPN]);
        assert_eq!(warning, None);
        let (addresses, warning) = told(&[LAN, PUBLIC], Err(Unmapped::NotAsked));
        assert_eq!(addresses, [PUBLIC, LAN]);
        assert_eq!(warning, None);
    }

    #[test]
    fn a_mapping_behind_another_nat_does_not_lead_the_link_and_is_warned_of() {
        for ip in ["100.64.0.7", "192.168.0.7"] {
            let mapped = format!("{ip}:4433");
            let (addresses, warning) = told(&[LAN], Ok(&mapped));
            assert_eq!(addresses, [LAN, &mapped]);
            assert!(warning.is_some_and(|words| words.contains("provider’s NAT") && words.contains(ip)));
        }
    }

    #[test]
    fn each_cause_has_its_own_advice() {
        for (local, cause, who, advice) in [
            (&[LAN][..], Unmapped::NoAnswer, "only people on your network", "Turn on UPnP"),
            (&[LAN], Unmapped::Refused, "only people on your network", "Allow UPnP"),
            (&[LAN], Unmapped::NoOutsideAddress, "only people on your network", "Check its connection"),
            (&[VPN], Unmapped::NoRouter, "only people on your network", "VPN"),
            (&[LAN], Unmapped::NotAsked, "only people on your network", "UDP port 4433 to 192.168.1.2"),
            (&[LAN, IPV6], Unmapped::NoAnswer, "only over IPv6", "Turn on UPnP"),
            (&[IPV6], Unmapped::NoRouter, "only over IPv6", "no IPv4 address"),
        ] {
            let (addresses, warning) = told(local, Err(cause));
            assert_eq!(addresses, local);
            let warning = warning.unwrap();
            assert!([who, advice, "relay"].iter().all(|words| warning.contains(words)), "{warning}");
        }
        assert!(told(&[], Err(Unmapped::NoRouter)).1.unwrap().contains("no network"));
    }
}
