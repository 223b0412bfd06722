//! UPnP's Internet Gateway Device (IGD): found by SSDP, and asked over HTTP.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use igd_next::PortMappingProtocol::UDP;
use igd_next::aio::tokio::{Tokio, search_gateway};
use igd_next::{AddPortError, GetExternalIpError, RequestError, SearchOptions};
use tokio::time::timeout;

use super::Route;
use super::lease::{Grant, LIFETIME_SECONDS, Request, first_success, outside_address};
use crate::edges::mapping::reach::Unmapped;

pub(super) type Gateway = igd_next::aio::Gateway<Tokio>;

pub(super) const GROUP: Ipv4Addr = Ipv4Addr::new(239, 255, 255, 250);
pub(super) const PORT: u16 = 1900;

/// A device may wait three seconds before it answers a search.
const PATIENCE: Duration = Duration::from_secs(4);
/// Enough to learn what a router objects to, and to find a free port.
const TRIES: usize = 6;
/// How much of the router's list of mappings is read.
const MOST_ENTRIES: u32 = 128;
/// What the router's settings page calls the mapping.
const DESCRIPTION: &str = "Tactus";

/// Any device on the network can answer a search, so all but the router are passed over.
pub(super) async fn find(route: Route) -> Result<Gateway, Unmapped> {
    let [direct, by_multicast] = route.ssdp.map(async |address| {
        let mut options = SearchOptions::default();
        options.bind_addr = SocketAddrV4::new(*route.inside.ip(), 0).into();
        (options.broadcast_address, options.timeout) = (address.into(), Some(PATIENCE));
        options.allowed_gateway_ips = vec![route.router.into()];
        let found = search_gateway(options).await.ok();
        found.filter(|gateway| gateway.addr.ip() == route.router).ok_or(Unmapped::NoAnswer)
    });
    first_success(direct, by_multicast).await
}

pub(super) async fn map(gateway: &Gateway, request: Request) -> Result<Grant, Unmapped> {
    let ask = async {
        let outside = outside_address(gateway.get_external_ip().await.map_err(|error| match error {
            // A router with no address gives an empty one.
            GetExternalIpError::RequestError(
                RequestError::InvalidResponse(_) | RequestError::ErrorCode(..),
            ) => Unmapped::NoOutsideAddress,
            GetExternalIpError::RequestError(_) => Unmapped::NoAnswer,
            _ => Unmapped::Refused,
        })?)?;
        Grant::new(outside, add_port(gateway, request).await?, LIFETIME_SECONDS)
    };
    timeout(PATIENCE, ask).await.unwrap_or(Err(Unmapped::NoAnswer))
}

async fn add_port(gateway: &Gateway, request: Request) -> Result<u16, Unmapped> {
    let (inside, mut port, mut seconds) = (request.route.inside, request.port, LIFETIME_SECONDS);
    for _ in 0..TRIES {
        match gateway.add_port(UDP, port, inside.into(), seconds, DESCRIPTION).await {
            Ok(()) => return Ok(port),
            Err(AddPortError::OnlyPermanentLeasesSupported) => seconds = 0,
            Err(AddPortError::SamePortValuesRequired) => port = inside.port(),
            // Some routers take a renewal for a clash.
            Err(AddPortError::PortInUse) if leads_to(gateway, port, inside).await => {
                unmap(gateway, port).await
            }
            Err(AddPortError::PortInUse) => port = fastrand::u16(49152..),
            Err(_) => break,
        }
    }
    Err(Unmapped::Refused)
}

pub(super) async fn leads_to(gateway: &Gateway, port: u16, inside: SocketAddrV4) -> bool {
    for index in 0..MOST_ENTRIES {
        let Ok(entry) = gateway.get_generic_port_mapping_entry(index).await else { break };
        if (entry.protocol, entry.external_port) == (UDP, port) {
            return entry.internal_port == inside.port() && entry.internal_client.parse() == Ok(*inside.ip());
        }
    }
    false
}

pub(super) async fn unmap(gateway: &Gateway, port: u16) {
    _ = gateway.remove_port(UDP, port).await;
}
