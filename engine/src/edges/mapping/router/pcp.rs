//! PCP (RFC 6887) and the NAT-PMP (RFC 6886) that it grew from. They share UDP port 5351.

use std::io;
use std::num::NonZeroU16;
use std::time::Duration;

use crab_nat::InternetProtocol::Udp;
use crab_nat::{PortMappingOptions, PortMappingType, TimeoutConfig, natpmp, pcp};
use ring::rand::SystemRandom;

use super::Route;
use super::lease::{Grant, LIFETIME_SECONDS, Request, outside_address};
use crate::edges::mapping::addresses::source_towards;
use crate::edges::mapping::reach::Unmapped;

/// Four tries in under four seconds.
const RETRIES: Option<TimeoutConfig> = Some(TimeoutConfig {
    initial_timeout: Duration::from_millis(250),
    max_retries: 3,
    max_retry_timeout: None,
});

/// Some routers that speak only NAT-PMP say nothing to PCP.
pub(super) const IGNORED_AFTER: Duration = Duration::from_millis(600);

pub(super) fn nonce() -> io::Result<pcp::Nonce> {
    let word = || ring::rand::generate(&SystemRandom::new()).map(|bytes| u32::from_be_bytes(bytes.expose()));
    let word = || word().map_err(|_| io::Error::other("the system gives no random numbers"));
    Ok([word()?, word()?, word()?])
}

/// Finds out, changing nothing, whether the router listens, and then whether it speaks NAT-PMP.
/// One that speaks only PCP objects to the version.
pub(super) async fn greet(route: Route) -> Result<bool, Unmapped> {
    // Both protocols map to the address that asks, and the system chooses that.
    if source_towards(route.router.into()) != Some((*route.inside.ip()).into()) {
        return Err(Unmapped::NoAnswer);
    }
    match natpmp::external_address(route.router.into(), RETRIES).await {
        Err(natpmp::Failure::Timeout) => Err(Unmapped::NoAnswer),
        Err(natpmp::Failure::Socket(error)) if error.kind() == io::ErrorKind::ConnectionRefused => {
            Err(Unmapped::NoAnswer)
        }
        Ok(_) | Err(natpmp::Failure::NetworkFailure | natpmp::Failure::NotAuthorized) => Ok(true),
        Err(_) => Ok(false),
    }
}

pub(super) async fn map(request: Request) -> Result<Grant, Unmapped> {
    let Route { router, inside, .. } = request.route;
    let base = pcp::BaseMapRequest::new(router.into(), (*inside.ip()).into(), Udp, inside_port(request)?);
    let mapping = pcp::port_mapping(base, Some(request.nonce), None, options(request)).await;
    let mapping = mapping.map_err(|failure| {
        tracing::debug!(%failure, "no port by PCP");
        match failure {
            pcp::Failure::Timeout | pcp::Failure::Socket(_) => Unmapped::NoAnswer,
            pcp::Failure::NetworkFailure(_) => Unmapped::NoOutsideAddress,
            _ => Unmapped::Refused,
        }
    })?;
    let PortMappingType::Pcp { external_ip, .. } = mapping.mapping_type() else {
        return Err(Unmapped::Refused);
    };
    let outside = outside_address(external_ip);
    if outside.is_err() {
        unmap(request).await;
    }
    Grant::new(outside?, mapping.external_port().get(), mapping.lifetime())
}

pub(super) async fn unmap(request: Request) {
    let (Route { router, inside, .. }, Ok(internal_port)) = (request.route, inside_port(request)) else {
        return;
    };
    let port = pcp::DropMappingRange::Single { protocol: Udp, internal_port };
    _ = pcp::try_drop_mapping(router.into(), (*inside.ip()).into(), request.nonce, port, RETRIES).await;
}

pub(super) async fn map_by_nat_pmp(request: Request) -> Result<Grant, Unmapped> {
    let router = request.route.router.into();
    let why = |failure| {
        tracing::debug!(%failure, "no port by NAT-PMP");
        match failure {
            natpmp::Failure::Timeout | natpmp::Failure::Socket(_) => Unmapped::NoAnswer,
            natpmp::Failure::NetworkFailure => Unmapped::NoOutsideAddress,
            _ => Unmapped::Refused,
        }
    };
    let outside = outside_address(natpmp::external_address(router, RETRIES).await.map_err(why)?.into())?;
    let mapping =
        natpmp::port_mapping(router, Udp, inside_port(request)?, options(request)).await.map_err(why)?;
    Grant::new(outside, mapping.external_port().get(), mapping.lifetime())
}

pub(super) async fn unmap_by_nat_pmp(request: Request) {
    // Without a port, the request would remove every mapping that this machine has.
    if let Ok(port) = inside_port(request) {
        _ = natpmp::try_drop_mapping(request.route.router.into(), Udp, Some(port), RETRIES).await;
    }
}

fn inside_port(request: Request) -> Result<NonZeroU16, Unmapped> {
    NonZeroU16::new(request.route.inside.port()).ok_or(Unmapped::NotAsked)
}

fn options(request: Request) -> PortMappingOptions {
    PortMappingOptions {
        external_port: NonZeroU16::new(request.port),
        lifetime_seconds: Some(LIFETIME_SECONDS),
        timeout_config: RETRIES,
    }
}
