//! One mapping, by whichever protocol the router speaks.

use std::net::{IpAddr, Ipv4Addr, SocketAddrV4};
use std::pin::pin;
use std::time::Duration;

use tokio::sync::{Mutex, watch};
use tokio::time::{Instant, sleep, timeout};

use super::{Route, pcp, upnp};
use crate::edges::mapping::addresses::is_routable;
use crate::edges::mapping::reach::{PortMapping, Unmapped};

/// What is asked for: how long a port stays open after a crash, and the least that PCP advises.
pub(super) const LIFETIME_SECONDS: u32 = 120;

/// PCP and NAT-PMP go first where a router has UPnP too, since their leases always end by themselves.
const HEAD_START: Duration = Duration::from_millis(150);

#[derive(Clone, Copy)]
pub(super) struct Request {
    pub route: Route,
    /// The outside port that is wished for.
    pub port: u16,
    /// With this a PCP router knows who may change the mapping.
    pub nonce: crab_nat::pcp::Nonce,
}

#[derive(Clone, Copy)]
pub(super) struct Grant {
    pub outside: SocketAddrV4,
    pub lifetime: Duration,
}

impl Grant {
    pub fn new(ip: Ipv4Addr, port: u16, seconds: u32) -> Result<Self, Unmapped> {
        let lifetime = Duration::from_secs(seconds.min(LIFETIME_SECONDS).into());
        (seconds > 0)
            .then(|| Self { outside: SocketAddrV4::new(ip, port), lifetime })
            .ok_or(Unmapped::Refused)
    }
}

/// Guests dial what the router calls its outside address, so it must not lead to their own machines.
pub(super) fn outside_address(claimed: IpAddr) -> Result<Ipv4Addr, Unmapped> {
    match claimed {
        IpAddr::V4(ip) if is_routable(ip) => Ok(ip),
        _ => Err(Unmapped::NoOutsideAddress),
    }
}

/// How far [`Lease::open`] has got.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    /// With what the host is told if nothing more comes.
    Searching(Unmapped),
    /// The router is there, and has been asked for a port.
    Asking,
}

#[derive(Clone)]
enum Protocol {
    Pcp,
    NatPmp,
    Upnp(Box<upnp::Gateway>),
}

pub(super) struct Lease {
    pub request: Request,
    pub grant: Grant,
    protocol: Protocol,
    since: Instant,
}

impl Lease {
    /// Looks for all three protocols at once, but asks by one at a time so as to get one port.
    pub async fn open(request: Request, progress: &watch::Sender<Progress>) -> Result<Self, Unmapped> {
        let turn = Mutex::new(());
        let in_turn = async |first: Protocol, second: Option<Protocol>| {
            let _turn = turn.lock().await;
            progress.send_replace(Progress::Asking);
            let lease = match second {
                None => Self::ask(first, request).await,
                Some(second) => match timeout(pcp::IGNORED_AFTER, Self::ask(first, request)).await {
                    Ok(Ok(lease)) => Ok(lease),
                    _ => Self::ask(second, request).await,
                },
            };
            if let Err(why) = lease {
                progress.send_replace(Progress::Searching(why));
            }
            lease
        };
        let by_pcp = async {
            let speaks_nat_pmp = pcp::greet(request.route).await?;
            in_turn(Protocol::Pcp, speaks_nat_pmp.then_some(Protocol::NatPmp)).await
        };
        let by_upnp = async {
            let (gateway, ()) = tokio::join!(upnp::find(request.route), sleep(HEAD_START));
            in_turn(Protocol::Upnp(Box::new(gateway?)), None).await
        };
        first_success(by_pcp, by_upnp).await
    }

    pub async fn renew(&self, request: Request) -> Result<Self, Unmapped> {
        Self::ask(self.protocol.clone(), request).await
    }

    async fn ask(protocol: Protocol, request: Request) -> Result<Self, Unmapped> {
        let grant = match &protocol {
            Protocol::Pcp => pcp::map(request).await,
            Protocol::NatPmp => pcp::map_by_nat_pmp(request).await,
            Protocol::Upnp(gateway) => upnp::map(gateway, request).await,
        }?;
        Ok(Self { request, grant, protocol, since: Instant::now() })
    }

    /// `None` once the lease has run out.
    pub fn mapping(&self) -> Option<PortMapping> {
        let protocol = match self.protocol {
            Protocol::Pcp => "PCP",
            Protocol::NatPmp => "NAT-PMP",
            Protocol::Upnp(_) => "UPnP",
        };
        let address = self.grant.outside.into();
        (self.since.elapsed() < self.grant.lifetime).then_some(PortMapping { address, protocol })
    }

    /// Only UPnP has mappings that never run out. The port may be someone else's by now, so the
    /// router is first asked where it leads.
    pub async fn remove_leftover(&self) {
        let (port, inside) = (self.grant.outside.port(), self.request.route.inside);
        if let Protocol::Upnp(gateway) = &self.protocol
            && upnp::leads_to(gateway, port, inside).await
        {
            upnp::unmap(gateway, port).await;
        }
    }

    pub async fn give_back(self) {
        match &self.protocol {
            _ if self.mapping().is_none() => self.remove_leftover().await,
            Protocol::Pcp => pcp::unmap(self.request).await,
            Protocol::NatPmp => pcp::unmap_by_nat_pmp(self.request).await,
            Protocol::Upnp(gateway) => upnp::unmap(gateway, self.grant.outside.port()).await,
        }
    }
}

/// Whichever succeeds first, or else the more telling failure.
pub(super) async fn first_success<T>(
    one: impl Future<Output = Result<T, Unmapped>>,
    other: impl Future<Output = Result<T, Unmapped>>,
) -> Result<T, Unmapped> {
    let (mut one, mut other) = (pin!(one), pin!(other));
    let (failure, last) = tokio::select! {
        first = &mut one => match first {
            Ok(success) => return Ok(success),
            Err(failure) => (failure, other.await),
        },
        first = &mut other => match first {
            Ok(success) => return Ok(success),
            Err(failure) => (failure, one.await),
        },
    };
    last.map_err(|last| last.max(failure))
}
