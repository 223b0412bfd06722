use std::fs;
use std::io::Write;

use rustls::version::{TLS12, TLS13};
use tempfile::tempdir;

use super::rig::{ANY_PORT, WebRelay, assert_upgraded, join_without_udp, upgrade_request};
use crate::rig::{text, wait_until};

const EXPIRY: &str = "tactus_web_certificate_expiry_timestamp_seconds";

#[test]
fn a_tunnel_opens_over_old_and_new_tls() {
    let state = tempdir().unwrap();
    let relay = WebRelay::start(state.path(), &["--web", ANY_PORT]);
    for version in [&TLS12, &TLS13] {
        let mut stream = relay.tls(version);
        stream.write_all(upgrade_request("").as_bytes()).unwrap();
        assert_upgraded(&mut stream);
    }
    assert_eq!(relay.metric(EXPIRY), 0);
}

#[test]
fn certificate_files_are_read_again_and_a_half_renewed_pair_changes_nothing() {
    let state = tempdir().unwrap();
    let [chain_file, key_file] = ["chain.pem", "key.pem"].map(|name| state.path().join(name));
    let [old, new] = [2100, 2101].map(|year| {
        let mut parameters = rcgen::CertificateParams::new(["relay.test".to_owned()]).unwrap();
        parameters.not_after = rcgen::date_time_ymd(year, 1, 1);
        let key = rcgen::KeyPair::generate().unwrap();
        (parameters.self_signed(&key).unwrap(), key.serialize_pem(), parameters.not_after.unix_timestamp())
    });
    fs::write(&chain_file, old.0.pem()).unwrap();
    fs::write(&key_file, &old.1).unwrap();
    let args = ["--web", ANY_PORT, "--web-certificate", text(&chain_file), "--web-key", text(&key_file)];
    let relay = WebRelay::start(state.path(), &args);
    assert_eq!((&relay.certificate(), relay.metric(EXPIRY)), (old.0.der(), old.2 as u64));
    let _before = join_without_udp(&relay.lobby);
    relay.wait_for_metric("tactus_participants 1");

    fs::write(&chain_file, new.0.pem()).unwrap();
    relay.wait_for_certificate_failure();
    assert_eq!(&relay.certificate(), old.0.der());

    fs::write(&key_file, &new.1).unwrap();
    wait_until("the new certificate is in use", || relay.metric(EXPIRY) == new.2 as u64);
    assert_eq!(&relay.certificate(), new.0.der());
    let _after = join_without_udp(&relay.lobby);
    relay.wait_for_metric("tactus_participants 2");
    relay.wait_for_metric("tactus_web_tunnels_total 2");
}
