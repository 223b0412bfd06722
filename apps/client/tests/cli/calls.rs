use std::fs;
use std::path::Path;

use tempfile::tempdir;

use crate::{Tactus, stats_line};

/// Small, so that a loaded machine keeps up.
fn write_clip(folder: &Path) {
    let frame = |shade| [&b"FRAME\n"[..], &vec![shade; 320 * 180 * 3 / 2]].concat();
    let clip = [b"YUV4MPEG2 W320 H180 F15:1 C420\n".to_vec(), frame(100), frame(110)].concat();
    fs::write(folder.join("clip.y4m"), clip).unwrap();
}

#[cfg(unix)]
fn a_viewer_sees_hears_and_records(host_args: &[&str]) {
    let folder = tempdir().unwrap();
    let folder = folder.path();
    write_clip(folder);
    let sources = ["--name", "a", "--video", "clip.y4m", "--screen", "clip.y4m", "--audio", "test"];
    let (mut host, link) = Tactus::host(folder, &[&sources, host_args].concat());
    assert!(link.contains("/lobby?") && link.contains('#'), "{link}");
    let mut viewer = Tactus::start(folder, &["call", &link, "--record", "out", "--stats", "stats"]);

    let line = stats_line(&folder.join("stats"), |line| {
        let remote = &line["remotes"][0];
        line["t"].as_f64() >= Some(4.0)
            && [remote, &remote["screen"]].iter().all(|it| it["pictures"].as_u64() > Some(0))
    });
    for field in ["rtt_ms", "estimate_bps", "audio_profile_bps", "keyframes_sent"] {
        assert!(line[field].is_u64(), "{field} in {line}");
    }
    let remote = &line["remotes"][0];
    for field in ["latency_ms_p50", "freezes", "frozen_ms", "audio_concealed_ms", "audio_buffer_ms"] {
        assert!(remote[field].is_u64(), "{field} in {line}");
    }
    assert!(remote["name"] == "a" && remote["height"] == 180 && remote["decode_errors"] == 0, "{line}");
    assert_eq!(line["encrypted"], true);

    viewer.signal("INT");
    assert!(viewer.finish().status.success());
    host.signal("TERM");
    assert!(host.finish().status.success());
    for video in ["out/a.ivf", "out/a.screen.ivf"] {
        let bytes = fs::read(folder.join(video)).unwrap();
        assert!(bytes.starts_with(b"DKIF") && bytes.len() > 32 + 12, "{video} has a picture");
    }
    let sound = fs::read(folder.join("out/a.wav")).unwrap();
    assert!(sound.starts_with(b"RIFF") && sound[100..].iter().any(|byte| *byte != 0), "something was heard");
}

#[cfg(unix)]
#[test]
fn a_hosted_call_is_seen_heard_and_recorded_and_signals_end_it_cleanly() {
    a_viewer_sees_hears_and_records(&[]);
}

#[cfg(unix)]
#[test]
fn so_is_a_direct_call() {
    a_viewer_sees_hears_and_records(&["--direct"]);
}

#[cfg(unix)]
#[test]
fn a_name_cannot_steer_the_terminal_or_forge_a_log_line() {
    let folder = tempdir().unwrap();
    let stats = folder.path().join("stats");
    let (mut host, link) = Tactus::host(folder.path(), &["--stats", "stats"]);
    let mut guest = Tactus::start(folder.path(), &["call", &link, "--name", "x\x1b[2J\nforged"]);
    stats_line(&stats, |line| line["remotes"][0].is_object());
    guest.signal("TERM");
    stats_line(&stats, |line| line["remotes"][0].is_null());
    host.signal("TERM");
    let log = String::from_utf8(host.finish().stderr).unwrap();
    assert!(log.contains("forged joined") && log.contains("forged left"), "{log}");
    assert!(!log.contains('\x1b') && !log.contains("\nforged"), "{log:?}");
}

#[test]
fn seconds_ends_a_call_with_success_after_its_last_statistics() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("stats"), "from an earlier run\n").unwrap();
    let (host, _) = Tactus::host(folder.path(), &["--seconds", "2", "--stats", "stats"]);
    assert!(host.finish().status.success());
    stats_line(&folder.path().join("stats"), |line| line["t"].as_f64() >= Some(2.0));
    let stats = fs::read_to_string(folder.path().join("stats")).unwrap();
    assert!(stats.starts_with('{') && stats.lines().count() <= 3, "{stats}");
}

#[test]
fn a_host_on_loopback_says_nothing_of_routers_with_or_without_port_mapping() {
    let folder = tempdir().unwrap();
    for flags in [&[][..], &["--no-port-mapping"], &["--direct"]] {
        let (host, link) = Tactus::host(folder.path(), &[&["--seconds", "0.3"], flags].concat());
        let output = host.finish();
        let log = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && !link.contains("also="), "{link} {output:?}");
        assert!(!log.contains("router") && !log.contains("can join"), "{log}");
    }
}

#[test]
fn the_demo_ends_by_itself_with_a_summary_of_both_generated_senders() {
    let folder = tempdir().unwrap();
    let output = Tactus::start(folder.path(), &["demo", "--headless"]).finish();
    assert!(output.status.success(), "{output:?}");
    let text = String::from_utf8(output.stdout).unwrap();
    let (_, summary) = text.split_once("Summary").unwrap();
    let rows: Vec<Vec<_>> = summary.lines().map(|row| row.split_whitespace().collect()).collect();
    for pair in [["You", "Fibre"], ["You", "Mobile"], ["Fibre", "Mobile"], ["Mobile", "Fibre"]] {
        assert!(rows.iter().any(|row| row.starts_with(&pair)), "{text}");
    }
    // Which layers arrive depends on how busy the machine is.
    assert!(["180p", "360p", "720p"].iter().any(|size| summary.contains(size)), "{text}");
}
