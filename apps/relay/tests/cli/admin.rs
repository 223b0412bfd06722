use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use tactus_engine::{Call, ClientOptions};
use tempfile::tempdir;

use crate::rig::{Serving, assert_fails, output, wait_until};

#[test]
fn use_swaps_a_variant_and_a_mistake_changes_nothing() {
    let state = tempdir().unwrap();
    let relay = Serving::start(state.path(), &["--use", "probe=off"]);
    let listing = || output(&["use", "--admin", &relay.admin]);
    assert!(listing().contains("[gcc] cwnd-remb") && listing().contains("[off]"), "{}", listing());

    let swapped = output(&["use", "estimate=cwnd-remb", "--admin", &relay.admin]);
    assert!(swapped.contains("gcc [cwnd-remb]"), "{swapped}");
    relay.wait_for_metric(r#"tactus_variant_active{task="estimate",variant="cwnd-remb"} 1"#);

    assert_fails(&["use", "estimate=bbr", "--admin", &relay.admin], "choose from gcc, cwnd-remb");
    assert_fails(&["use", "guess=gcc", "--admin", &relay.admin], "there is no job");
    assert_fails(&["use", "encode=rav1e", "--admin", &relay.admin], "does not run here");
    let page = "PUT /variants HTTP/1.0\r\nOrigin: null\r\nContent-Length: 12\r\n\r\nestimate=gcc";
    assert!(relay.http(page).starts_with("HTTP/1.0 403"));
    let form = "POST /variants HTTP/1.0\r\nContent-Length: 12\r\n\r\nestimate=gcc";
    assert!(relay.http(form).starts_with("HTTP/1.0 405"));
    assert_eq!(listing(), swapped);
}

#[test]
fn a_relay_with_an_admin_token_swaps_only_for_its_holder() {
    let (state, token) = (tempdir().unwrap(), "0123456789abcdef");
    let relay = Serving::start(state.path(), &["--admin-token", token]);
    assert_fails(&["use", "probe=off", "--admin", &relay.admin], "TACTUS_ADMIN_TOKEN");
    assert!(!relay.get("/variants").contains("[off]"));
    assert!(output(&["use", "probe=off", "--admin", &relay.admin, "--admin-token", token]).contains("[off]"));
}

#[test]
fn use_says_when_nothing_answers() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    assert_fails(&["use", "--admin", &silent.local_addr().unwrap().to_string()], "no admin port answers");
}

#[test]
fn slow_clients_are_cut_off_and_keep_nobody_out() {
    let state = tempdir().unwrap();
    let relay = Serving::start(state.path(), &[]);
    let slow = [(); 150].map(|()| {
        let mut stream = TcpStream::connect(&relay.admin).unwrap();
        stream.write_all(b"GET /healthz HT").unwrap();
        stream
    });
    assert_eq!(relay.get("/healthz"), "ok\n");
    let mut newest = &slow[slow.len() - 1];
    newest.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    assert_eq!(newest.read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_call_changes_the_metrics_but_adds_no_series() {
    let state = tempdir().unwrap();
    let relay = Serving::start(state.path(), &[]);
    let series = || -> Vec<String> {
        relay.get("/metrics").lines().map(|line| line.rsplit_once(' ').unwrap().0.to_owned()).collect()
    };
    let idle = series();
    let _calls = [(); 2].map(|()| Call::join(&relay.lobby, ClientOptions::default()).unwrap());
    relay.wait_for_metric("tactus_participants 2");
    relay.wait_for_metric("tactus_rooms 1");
    assert_eq!(series(), idle);
}

#[test]
fn links_share_a_bounded_number_of_slots_for_metrics() {
    let state = tempdir().unwrap();
    let relay = Serving::start(state.path(), &["--link-metrics", "2"]);
    let join = || Call::join(&relay.lobby, ClientOptions::default()).unwrap();
    let series = || -> Vec<String> {
        let metrics = relay.get("/metrics");
        let lines = metrics.lines().filter(|line| line.starts_with("tactus_link_"));
        lines.map(|line| line.rsplit_once(' ').unwrap().0.to_owned()).collect()
    };
    let first = [join(), join()];
    relay.wait_for_metric("tactus_participants 2");
    let full = series();
    assert_eq!(full.len(), 2 * 4, "{full:?}");

    let _later = [join(), join(), join()];
    relay.wait_for_metric("tactus_participants 5");
    assert_eq!(series(), full);
    drop(first);
    relay.wait_for_metric("tactus_participants 3");
    wait_until("later links have taken the slots", || series() == full);
}

#[test]
fn the_dashboard_and_the_manual_cover_exactly_the_metrics_that_exist() {
    let state = tempdir().unwrap();
    let relay = Serving::start(state.path(), &["--link-metrics", "1", "--web-plain", "0"]);
    let _call = Call::join(&relay.lobby, ClientOptions::default()).unwrap();
    relay.wait_for_metric("tactus_participants 1");
    let metrics = relay.get("/metrics");
    let families: Vec<_> =
        metrics.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()).collect();
    for page in
        [include_str!("../../../../assets/relay/dashboard.json"), include_str!("../../../../docs/relay.md")]
    {
        let words = page.split(|c: char| !c.is_ascii_lowercase() && c != '_');
        for name in words.filter(|word| word.starts_with("tactus_")) {
            assert!(families.iter().any(|family| name.starts_with(family)), "{name} is not a metric");
        }
        for family in &families {
            assert!(page.contains(family), "{family} is left out");
        }
    }
}
