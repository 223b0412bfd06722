//! This machine's own addresses, and how far each can be reached from.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

/// Each address makes the link longer, and a guest's last try later.
const MOST_IPV4_ADDRESSES: usize = 3;

/// Reserved for documentation, so only the default route leads to them.
const FAR_IPV4: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 1);
const FAR_IPV6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1);

/// The addresses of a socket that is bound to `bound`, starting with the default route's for IPv4.
/// There are none if it listens everywhere and the machine is on no network.
pub(super) fn local(bound: SocketAddr) -> Vec<SocketAddr> {
    let mut found = Vec::new();
    if bound.ip().to_canonical().is_unspecified() {
        for ip in source_towards(FAR_IPV4.into()).into_iter().chain(of_interfaces()) {
            if !found.contains(&ip) && found.len() < MOST_IPV4_ADDRESSES {
                found.push(ip);
            }
        }
        found.extend(source_towards(FAR_IPV6.into()).filter(|_| bound.is_ipv6()));
    } else {
        found.push(bound.ip().to_canonical());
    }
    found.into_iter().map(|ip| SocketAddr::new(ip, bound.port())).collect()
}

/// Connecting a UDP socket only looks up the route. Nothing is sent.
pub(super) fn source_towards(destination: IpAddr) -> Option<IpAddr> {
    let any: IpAddr =
        if destination.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0)).ok()?;
    socket.connect((destination, 9)).ok()?;
    let source = socket.local_addr().ok()?.ip();
    let needs_a_zone = matches!(source, IpAddr::V6(source) if source.is_unicast_link_local());
    (!source.is_unspecified() && !needs_a_zone).then_some(source)
}

/// The IPv4 addresses of second network cards and VPNs too, but not of bridges to containers.
#[cfg(feature = "port-mapping")]
fn of_interfaces() -> Vec<IpAddr> {
    let is_bridge = |name: &str| ["docker", "br-", "virbr"].iter().any(|start| name.starts_with(start));
    netdev::get_interfaces()
        .iter()
        .filter(|interface| interface.is_up() && interface.is_running() && !is_bridge(&interface.name))
        .flat_map(netdev::Interface::ipv4_addrs)
        .filter(|ip| is_routable(*ip))
        .map(IpAddr::V4)
        .collect()
}

#[cfg(not(feature = "port-mapping"))]
fn of_interfaces() -> Vec<IpAddr> {
    Vec::new()
}

/// Whether it can name one machine on some network beyond the guest's own cable.
pub(super) fn is_routable(ip: Ipv4Addr) -> bool {
    matches!(ip.octets()[0], 1..224) && !ip.is_loopback() && !ip.is_link_local()
}

/// Whether the internet leads to it. Addresses for documentation count, since test networks use them.
pub(super) fn is_public(ip: IpAddr) -> bool {
    match ip {
        IpAddr::V4(ip) => {
            // A carrier's NAT (CGNAT, RFC 6598), DS-Lite and 464XLAT (RFC 7335), and benchmarks (RFC 2544).
            let is_reserved = matches!(ip.octets(), [100, 64..128, ..] | [192, 0, 0, _] | [198, 18 | 19, ..]);
            // Hamachi and Radmin VPN number their members from ranges that the internet does not route.
            let is_vpn = matches!(ip.octets()[0], 25 | 26);
            is_routable(ip) && !ip.is_private() && !is_reserved && !is_vpn
        }
        IpAddr::V6(ip) => matches!(ip.segments()[0], 0x2000..0x4000),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_that_the_internet_leads_to_are_public() {
        for ip in ["1.1.1.1", "100.63.255.255", "100.128.0.0", "172.32.0.1", "198.51.100.1", "2001:db8::1"] {
            assert!(is_public(ip.parse().unwrap()), "{ip}");
        }
        let others = "0.0.0.0 10.0.0.1 25.1.2.3 100.64.0.0 100.127.255.255 127.0.0.1 169.254.1.1 172.31.0.1 192.0.0.2 \
                      192.168.1.1 198.19.0.1 224.0.0.1 255.255.255.255 :: ::1 fd00::1 fe80::1 ff02::1";
        for ip in others.split(' ') {
            assert!(!is_public(ip.parse().unwrap()), "{ip}");
        }
    }

    #[test]
    fn a_socket_is_offered_only_at_addresses_on_which_it_listens() {
        let one = "192.168.1.2:4433".parse().unwrap();
        assert_eq!(local(one), [one]);
        let all = local("0.0.0.0:4433".parse().unwrap());
        assert!(
            all.iter().all(|it| it.is_ipv4() && it.port() == 4433 && !it.ip().is_unspecified()),
            "{all:?}"
        );
    }
}
