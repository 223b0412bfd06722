//! The keeper against mock routers. Every packet stays on loopback, the search for UPnP included.

mod mock;

use std::sync::Arc;
use std::time::Instant;

use proptest::prelude::*;

use self::mock::Router;
use super::*;

const PROTOCOLS: [&str; 3] = ["PCP", "NAT-PMP", "UPnP"];
const INSIDE: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::LOCALHOST, 4433);

fn route(router: &Router) -> Route {
    Route { router: *router.ssdp.ip(), inside: INSIDE, ssdp: [router.ssdp; 2] }
}

struct Host {
    keeper: Keeper,
    findings: watch::Receiver<Findings>,
    route: Arc<Mutex<Route>>,
}

impl Host {
    fn behind(router: &Router) -> Self {
        Self::start(route(router), SHORTEST_PERIOD)
    }

    fn start(route: Route, period: Duration) -> Self {
        let (publish, findings) = watch::channel(Findings::unasked(Vec::new()));
        let route = Arc::new(Mutex::new(route));
        let surveyed = Arc::clone(&route);
        let survey = Box::new(move || (vec![INSIDE.into()], Ok(*surveyed.lock().unwrap())));
        Self { keeper: Keeper::start(survey, period, publish).unwrap(), findings, route }
    }

    fn mapping(&self) -> Result<PortMapping, Unmapped> {
        self.findings.borrow().mapping
    }

    #[track_caller]
    fn gets(&self, address: &str, protocol: &'static str) {
        until(|| self.mapping() == Ok(PortMapping { address: address.parse().unwrap(), protocol }));
    }

    #[track_caller]
    fn learns(&self, why: Unmapped) {
        until(|| self.mapping() == Err(why));
    }
}

#[track_caller]
fn until(holds: impl Fn() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < Duration::from_secs(30), "gave up waiting");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Runs `test` for each protocol, side by side.
fn with_each_protocol(test: impl Fn(&Router, &'static str) + Sync) {
    std::thread::scope(|scope| {
        for protocol in PROTOCOLS {
            let (test, thread) = (&test, std::thread::Builder::new().name(protocol.into()));
            thread.spawn_scoped(scope, move || test(&Router::speaking(&[protocol]), protocol)).unwrap();
        }
    });
}

#[test]
fn a_port_is_mapped_renewed_and_given_back() {
    with_each_protocol(|router, protocol| {
        let host = Host::behind(router);
        host.gets("198.51.100.1:4433", protocol);
        until(|| router.state().grants >= 3);
        assert_eq!(router.state().ports, [(4433, 4433)].into());
        host.keeper.stop();
        until(|| router.state().ports.is_empty());
        assert!(host.mapping().is_err());
    });
}

#[test]
fn a_router_that_speaks_everything_gives_one_port() {
    let router = Router::speaking(&PROTOCOLS);
    let host = Host::start(route(&router), PERIOD);
    until(|| host.mapping().is_ok());
    std::thread::sleep(FIRST_WAIT);
    assert!(host.mapping().is_ok());
    assert_eq!(router.state().ports.len(), 1);
}

#[test]
fn a_short_lease_is_renewed_in_time_but_not_without_pause() {
    let router = Router::speaking(&["NAT-PMP"]);
    router.state().seconds = 1;
    let began = Instant::now();
    let _host = Host::start(route(&router), Duration::from_secs(3600));
    until(|| router.state().grants >= 4);
    assert!(began.elapsed() >= Duration::from_secs(1));
}

#[test]
fn a_taken_port_is_left_alone_and_the_other_one_is_kept_through_a_restart() {
    with_each_protocol(|router, protocol| {
        router.state().ports.insert(4433, 9);
        let host = Host::behind(router);
        until(|| host.mapping().is_ok());
        let port = host.mapping().unwrap().address.port();
        assert_eq!(router.state().ports, [(4433, 9), (port, 4433)].into());

        router.state().ports.clear();
        until(|| router.state().ports == [(port, 4433)].into());
        host.gets(&format!("198.51.100.1:{port}"), protocol);
    });
}

#[test]
fn a_new_outside_address_and_a_new_port_are_followed() {
    with_each_protocol(|router, protocol| {
        let host = Host::behind(router);
        host.gets("198.51.100.1:4433", protocol);
        router.state().outside = [198, 51, 100, 2];
        host.gets("198.51.100.2:4433", protocol);
        router.state().ports = [(4433, 9)].into();
        until(|| host.mapping().is_ok_and(|mapping| mapping.address.port() != 4433));
        let port = host.mapping().unwrap().address.port();
        drop(host);
        until(|| !router.state().ports.contains_key(&port));
        assert_eq!(router.state().ports, [(4433, 9)].into());
    });
}

#[test]
fn a_silent_router_is_reported_at_the_start_and_used_once_it_answers() {
    let router = Router::speaking(&[]);
    let host = Host::behind(&router);
    assert_eq!(host.mapping(), Err(Unmapped::NoAnswer));
    router.state().speaks = vec!["NAT-PMP"];
    host.gets("198.51.100.1:4433", "NAT-PMP");
}

#[test]
fn a_lease_that_cannot_be_renewed_is_reported_lost_and_then_got_by_another_protocol() {
    let router = Router::speaking(&["PCP"]);
    router.state().seconds = 1;
    let host = Host::behind(&router);
    until(|| host.mapping().is_ok());
    router.state().refuses = true;
    router.state().speaks = vec!["PCP", "UPnP"];
    host.learns(Unmapped::Refused);
    router.state().nonce = Some(Vec::new());
    router.state().refuses = false;
    host.gets("198.51.100.1:4433", "UPnP");
}

#[test]
fn on_another_network_its_router_is_asked() {
    let (home, cafe) = (Router::speaking(&["PCP"]), Router::speaking(&["UPnP"]));
    cafe.state().outside = [203, 0, 113, 5];
    let host = Host::behind(&home);
    host.gets("198.51.100.1:4433", "PCP");
    *host.route.lock().unwrap() = route(&cafe);
    host.gets("203.0.113.5:4433", "UPnP");
}

#[test]
fn a_refusal_is_told_from_silence() {
    with_each_protocol(|router, _| {
        router.state().refuses = true;
        Host::behind(router).learns(Unmapped::Refused);
    });
}

#[test]
fn the_quirks_of_old_routers_are_allowed_for() {
    let router = Router::speaking(&["NAT-PMP"]);
    router.state().ignores_other_versions = true;
    Host::behind(&router).gets("198.51.100.1:4433", "NAT-PMP");

    let router = Router::speaking(&["UPnP"]);
    router.state().only_permanent = true;
    router.state().renewals_clash = true;
    let host = Host::behind(&router);
    until(|| router.state().grants >= 3);
    host.gets("198.51.100.1:4433", "UPnP");
    until(|| router.state().ports == [(4433, 4433)].into());
}

#[test]
fn an_outside_address_that_names_no_other_machine_is_not_believed() {
    with_each_protocol(|router, _| {
        for outside in [[0, 0, 0, 0], [127, 0, 0, 1], [169, 254, 0, 1], [224, 0, 0, 1]] {
            router.state().outside = outside;
            router.state().nonce = None;
            Host::behind(router).learns(Unmapped::NoOutsideAddress);
            until(|| router.state().ports.is_empty());
        }
    });
}

#[test]
fn a_device_that_is_not_the_router_is_not_asked_for_a_port() {
    let (router, impostor) = (Router::speaking(&[]), Router::speaking(&["UPnP"]));
    let host = Host::start(Route { ssdp: [router.ssdp, impostor.ssdp], ..route(&router) }, SHORTEST_PERIOD);
    assert_eq!(host.mapping(), Err(Unmapped::NoAnswer));
    router.state().speaks = vec!["PCP"];
    host.gets("198.51.100.1:4433", "PCP");
    assert_eq!(impostor.state().grants, 0);
}

#[test]
fn a_router_that_stalls_holds_up_neither_starting_nor_leaving() {
    let router = Router::speaking(&["UPnP"]);
    router.state().stalls = true;
    let host = Host::behind(&router);
    assert_eq!(host.mapping(), Err(Unmapped::NoAnswer));
    host.keeper.stop();
    assert_eq!(host.mapping(), Err(Unmapped::NotAsked));
}

fn block_on<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(future)
}

#[test]
fn huge_deep_and_broken_upnp_answers_give_no_port() {
    let router = Router::speaking(&["UPnP"]);
    let request = Request { route: route(&router), port: 4433, nonce: [0; 3] };
    for garbage in [vec![b' '; 2 << 20], b"<a>".repeat(100_000), b"\xff\xfe".into(), Vec::new()] {
        router.state().garbage = Some(garbage);
        assert!(
            block_on(async { upnp::map(&upnp::find(request.route).await.unwrap(), request).await }).is_err()
        );
    }
}

proptest! {
    #[test]
    fn whatever_comes_from_port_5351_gives_an_error_or_a_sound_grant(
        head in prop::sample::select(vec![&[][..], &[0, 128, 0, 0], &[0, 129, 0, 0], &[2, 129, 0, 0]]),
        mut rest in prop::collection::vec(any::<u8>(), 0..70),
        is_for_this_request: bool,
    ) {
        if is_for_this_request {
            rest.resize(56, 0);
            rest.splice(20..38, [&[0; 12][..], &[17, 0, 0, 0], &4433_u16.to_be_bytes()].concat());
            rest.splice(40..52, Ipv4Addr::UNSPECIFIED.to_ipv6_mapped().octets()[..12].to_vec());
        }
        let router = Router::speaking(&[]);
        router.state().garbage = Some([head, &rest].concat());
        let request = Request { route: route(&router), port: 4433, nonce: [0; 3] };
        let grants = block_on(async { [pcp::map(request).await, pcp::map_by_nat_pmp(request).await] });
        for grant in grants.into_iter().flatten() {
            prop_assert!(addresses::is_routable(*grant.outside.ip()) && grant.outside.port() != 0);
            prop_assert!((1..=120).contains(&grant.lifetime.as_secs()));
        }
    }
}
