use std::process::Command;

use serde_json::Value;
use tactus_engine::{Grant, Identity, Relay, RelayOptions};

#[test]
fn load_drives_a_relay_with_default_settings_and_reports_what_arrived() {
    let identity = Identity::generate().unwrap();
    let relay = Relay::start("127.0.0.1:0".parse().unwrap(), RelayOptions::new(identity.clone())).unwrap();
    let link = identity.invite(relay.local_addr(), "load", Grant::Full, u32::MAX.into()).to_string();
    let arguments = ["load", &link, "--senders", "1", "--viewers", "2", "--seconds", "1", "--json"];
    let output = Command::new(env!("CARGO_BIN_EXE_tactus-lab")).args(arguments).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let figure = |name: &str| report[name].as_f64().unwrap();
    assert!(figure("packets_delivered") > 100.0, "{report}");
    assert!(figure("delivered_share") > 0.0 && figure("delivered_share") <= 1.0, "{report}");
    assert!(figure("latency_ms_p50") <= figure("latency_ms_p99"), "{report}");
}
