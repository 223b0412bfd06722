//! Orders from pebble, a real ACME authority, which checks each challenge on the relay's web port.

use std::fs;
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustls::pki_types::CertificateDer;
use tempfile::{TempDir, tempdir};
use x509_parser::extensions::GeneralName;

use super::rig::{ANY_PORT, WebRelay, join_without_udp};
use crate::rig::{free_port, text, wait_until};

const DAY: u64 = 24 * 60 * 60;

struct Pebble {
    folder: TempDir,
    address: String,
    running: Vec<Child>,
}

impl Pebble {
    /// Not yet started. Only Debian and its kin package it, and there `./run test` installs it.
    fn new() -> Option<Self> {
        if Command::new("pebble").arg("-help").output().is_err() {
            assert!(!Path::new("/etc/debian_version").exists(), "pebble is on PATH, as ./run test sees to");
            eprintln!("skipped: this machine has no pebble");
            return None;
        }
        let (folder, own) =
            (tempdir().unwrap(), rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap());
        fs::write(folder.path().join("pebble.pem"), own.cert.pem()).unwrap();
        fs::write(folder.path().join("pebble.key"), own.signing_key.serialize_pem()).unwrap();
        Some(Self { folder, address: format!("127.0.0.1:{}", free_port()), running: Vec::new() })
    }

    /// A relay that orders from here.
    fn customer(&self, state: &Path, args: &[&str]) -> WebRelay {
        let (directory, roots) =
            (format!("https://{}/dir", self.address), self.folder.path().join("pebble.pem"));
        let acme = ["--acme", "ops@example.org", "--acme-directory", &directory, "--acme-ca", text(&roots)];
        WebRelay::start(state, &[&acme, args].concat())
    }

    /// It knows no account yet, and finds every name on loopback.
    fn start(&mut self, relay: &WebRelay, lifetime_seconds: u64) {
        self.stop();
        let [dns, management] = [(); 2].map(|()| format!("127.0.0.1:{}", free_port()));
        let off = ["-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv6="];
        self.spawn(
            "pebble-challtestsrv",
            &[&off[..], &["-dns01", &dns, "-management", &management]].concat(),
        );
        wait_until("the name server listens", || TcpStream::connect(&dns).is_ok());

        let config = serde_json::json!({"pebble": {
            "listenAddress": self.address, "certificate": "pebble.pem", "privateKey": "pebble.key",
            "tlsPort": relay.port.port(), "certificateValidityPeriod": lifetime_seconds,
        }});
        fs::write(self.folder.path().join("pebble.json"), config.to_string()).unwrap();
        self.spawn("pebble", &["-config", "pebble.json", "-dnsserver", &dns, "-strict"]);
        wait_until("pebble listens", || TcpStream::connect(&self.address).is_ok());
    }

    fn spawn(&mut self, program: &str, args: &[&str]) {
        let mut command = Command::new(program);
        command.args(args).current_dir(&self.folder).stdout(Stdio::null()).stderr(Stdio::null());
        // No random delays or refusals, and a challenge for every order.
        command.envs([
            ("PEBBLE_VA_NOSLEEP", "1"),
            ("PEBBLE_WFE_NONCEREJECT", "0"),
            ("PEBBLE_AUTHZREUSE", "0"),
        ]);
        self.running.push(command.spawn().unwrap());
    }

    fn stop(&mut self) {
        for mut child in self.running.drain(..) {
            child.kill().ok();
            child.wait().ok();
        }
    }
}

impl Drop for Pebble {
    fn drop(&mut self) {
        self.stop();
    }
}

/// Waits for a certificate after `last`, which must be pebble's and for `name`.
#[track_caller]
fn next_certificate(relay: &WebRelay, last: &CertificateDer, name: &GeneralName) -> CertificateDer<'static> {
    wait_until("the certificate is replaced", || relay.certificate() != *last);
    let next = relay.certificate();
    let (_, parsed) = x509_parser::parse_x509_certificate(&next).unwrap();
    assert!(parsed.issuer().to_string().contains("Pebble"), "{}", parsed.issuer());
    assert_eq!(
        parsed.subject_alternative_name().unwrap().unwrap().value.general_names,
        std::slice::from_ref(name)
    );
    next
}

#[test]
fn a_certificate_for_an_address_is_ordered_and_renewed_and_older_links_still_work() {
    let Some(mut pebble) = Pebble::new() else { return };
    let state = tempdir().unwrap();
    let relay = pebble.customer(state.path(), &["--web", ANY_PORT]);
    let read = |name| fs::read(state.path().join(name)).unwrap();
    let identity = read("identity.toml");

    // The authority is down at first, and calls do not wait for it.
    let self_signed = relay.certificate();
    let _before = join_without_udp(&relay.lobby);
    relay.wait_for_certificate_failure();
    pebble.start(&relay, 6);
    relay.wait_for_metric("tactus_web_tunnels_total 1");

    let loopback = GeneralName::IPAddress(&[127, 0, 0, 1]);
    let first = next_certificate(&relay, &self_signed, &loopback);
    let account = read("acme-account.toml");
    next_certificate(&relay, &first, &loopback);
    assert_eq!((read("acme-account.toml"), read("identity.toml")), (account, identity));

    let _after = join_without_udp(&relay.lobby);
    relay.wait_for_metric("tactus_participants 2");
    relay.wait_for_metric("tactus_web_tunnels_total 2");
}

#[test]
fn a_certificate_for_a_name_is_kept_privately_and_outlasts_a_restart() {
    let Some(mut pebble) = Pebble::new() else { return };
    let state = tempdir().unwrap();
    let named = |name, port: &str| ["--address", name, "--web", port].map(str::to_owned);
    let start =
        |pebble: &Pebble, args: [String; 4]| pebble.customer(state.path(), &args.each_ref().map(|it| &**it));

    let relay = start(&pebble, named("relay.test", ANY_PORT));
    let (port, self_signed) = (relay.port.to_string(), relay.certificate());
    pebble.start(&relay, 90 * DAY);
    let ordered = next_certificate(&relay, &self_signed, &GeneralName::DNSName("relay.test"));
    wait_until("the certificate is kept", || state.path().join("acme-certificate.toml").exists());
    #[cfg(unix)]
    for file in state.path().read_dir().unwrap().map(Result::unwrap) {
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600, "{file:?}");
    }

    drop(relay);
    let relay = start(&pebble, named("relay.test", &port));
    assert_eq!(relay.certificate(), ordered);
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let days_left = (relay.metric("tactus_web_certificate_expiry_timestamp_seconds") - now) / DAY;
    assert!((89..=90).contains(&days_left), "{days_left}");

    // Another name needs another certificate, here from an authority that has forgotten the account.
    pebble.stop();
    drop(relay);
    let relay = start(&pebble, named("other.test", &port));
    let self_signed = relay.certificate();
    pebble.start(&relay, 90 * DAY);
    next_certificate(&relay, &self_signed, &GeneralName::DNSName("other.test"));
}
