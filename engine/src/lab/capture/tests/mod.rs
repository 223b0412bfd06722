//! Calls in virtual time are captured, and then replayed and imported.

mod bad_input;
mod imports;

use std::fs;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use flate2::read::MultiGzDecoder;
use tactus_components::{TICK, Time};
use tempfile::{TempDir, tempdir};

use super::Capture;
use crate::api::capture::begin;
use crate::edges::capture::format::{Line, Start, Tick};
use crate::edges::capture::scribe::Scribe;
use crate::lab::{Conditions, Lab, Outcome, Rig, Scenario};
use crate::{CaptureError, Job};

/// Three seconds of a real call.
const SAMPLE: &[u8] = include_bytes!("version-1.capture");

fn read(bytes: &[u8]) -> Result<Capture, String> {
    Capture::read(Path::new("call.capture"), bytes, 64 << 20)
}

fn unpack(bytes: &[u8]) -> String {
    let mut text = String::new();
    MultiGzDecoder::new(bytes).read_to_string(&mut text).unwrap();
    text
}

fn check(capture: &Capture) -> Result<usize, String> {
    Lab::new().replay(capture).unwrap().check(capture)
}

fn scenario(text: &str) -> Scenario {
    Scenario::parse("call.toml", &format!("version = 1\n{text}")).unwrap()
}

/// Runs a scenario, with each participant's capture in the folder.
fn captured(scenario: &Scenario) -> (Outcome, TempDir) {
    let folder = tempdir().unwrap();
    (Lab::new().capture(folder.path()).run(scenario).unwrap(), folder)
}

#[test]
fn a_call_replays_tick_for_tick_through_its_swaps_and_from_any_start() {
    let (_, folder) = captured(&scenario(
        "seconds = 16
        [[participant]]\nname = 'Annabel'\ntile = 0\nup = { kbps = { 0 = 900, 8 = 400 }, delay_ms = 30, loss_pct = 4 }
        [[participant]]\nname = 'Roberto'\nvideo = 'none'\naudio = 'none'
        [[event]]\nat = 12\ndo = 'swap'\nuse = { estimate = 'cwnd-remb', allocate = 'table' }
        [[event]]\nat = 14\ndo = 'swap'\nuse = { estimate = 'gcc:backoff=0.7', allocate = 'measured' }",
    ));
    let bytes = fs::read(folder.path().join("1-Annabel.capture")).unwrap();
    let (capture, text) = (read(&bytes).unwrap(), unpack(&bytes));
    assert!((780..800).contains(&check(&capture).unwrap()) && capture.flaw().is_none());
    assert!(["Annabel", "Roberto", "\"lab\"", "10.0.0."].iter().all(|private| !text.contains(private)));

    for (choice, difference) in
        [("estimate=gcc:growth=0.5", "the estimate was"), ("allocate=table", "the shares")]
    {
        let other = Lab::new().choose(choice.parse().unwrap()).replay(&capture).unwrap();
        assert!(other.check(&capture).unwrap_err().contains(difference), "{choice}");
        assert!(capture.report(&[other]).contains(choice));
    }

    // As in the window's, the first ticks have lost their start. The next is at 10 s.
    let lines: Vec<_> = text.lines().collect();
    let late = [&lines[..1], &lines[100..]].concat().join("\n");
    assert!((295..305).contains(&check(&read(late.as_bytes()).unwrap()).unwrap()));
    let forgetful = read(late.replace("\"gcc\":{", "\"older\":{").as_bytes()).unwrap();
    assert!(check(&forgetful).unwrap_err().contains("the lab of the build that captured it"));

    // Ticks that a slow disk left out cost only those up to the next start.
    let broken = read([&lines[..100], &lines[110..]].concat().join("\n").as_bytes()).unwrap();
    assert!((393..403).contains(&check(&broken).unwrap()));
}

#[test]
fn a_captured_call_is_the_same_call() {
    let call =
        scenario("seconds = 3\n[[participant]]\nname = 'p'\ncount = 2\nlink = { kbps = 500, loss_pct = 2 }");
    assert_eq!(captured(&call).0.to_json(), Lab::new().run(&call).unwrap().to_json());
}

#[test]
fn a_relay_captures_one_link_from_mid_call_for_as_long_as_it_is_asked() {
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    let [_, bob] = ["ann", "bob"]
        .map(|name| rig.client(relay, name, Conditions { loss: 0.03, ..Conditions::new(600, 30) }));
    rig.run(4.0);
    let (folder, bob, span) = (tempdir().unwrap(), rig.view(bob).me.id, Duration::from_secs(3));
    let scribe = Scribe::start(Some(&folder.path().join("bob")), false).unwrap();
    begin(rig.world(relay), bob, span, scribe.pen.clone()).unwrap();
    assert!(matches!(begin(rig.world(relay), bob, span, scribe.pen.clone()), Err(CaptureError::Taken)));
    rig.run(4.0);
    begin(rig.world(relay), bob, span, scribe.pen.clone()).unwrap();
    scribe.finish().unwrap();

    let capture = Capture::load(folder.path().join("bob")).unwrap();
    assert!((145..=150).contains(&check(&capture).unwrap()) && capture.tracks.len() == 1);
    let mut rows = Vec::new();
    capture.write_packets(&mut rows).unwrap();
    let rows = String::from_utf8(rows).unwrap();
    let count = |fate| rows.lines().filter(|row| row.contains(",out,") && row.contains(fate)).count();
    assert!((1..count("arrived") / 10).contains(&count("lost")), "{} of {}", count("lost"), count("arrived"));
}

#[test]
fn the_last_two_minutes_are_kept_and_begin_at_a_start() {
    let (scribe, start) =
        (Scribe::start(None, true).unwrap(), read(SAMPLE).unwrap().tracks[0].stretches[0].start.clone());
    let pen = scribe.pen.clone().patient();
    // Ten ticks a second say as much here as fifty.
    for number in 0..1550 {
        let at = Time::ZERO + TICK * 5 * number as u32;
        assert!(pen.write(Line::Tick(Box::new(Tick { link: start.link, number, at, ..Tick::default() }))));
        if number % 100 == 0 {
            assert!(pen.write(Line::Start(Box::new(Start { number, at, ..start.clone() }))));
        }
    }
    let capture = read(&scribe.recent().unwrap()).unwrap();
    assert_eq!(
        (capture.span(), capture.flaw()),
        ((Time::from_millis(30_000), Time::from_millis(154_900)), None)
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_ends_the_capture_with_a_notice_and_the_call_goes_on() {
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    let (ann, scribe) = (
        rig.client(relay, "ann", Conditions::default()),
        Scribe::start(Some("/dev/full".as_ref()), false).unwrap(),
    );
    rig.act(ann, |node| node.capture(scribe.pen.clone()));
    rig.run(0.5);
    assert!(scribe.finish().is_err());
    rig.run(0.5);
    let view = rig.view(ann);
    assert!(
        view.connection == crate::Connection::Connected
            && view.notices[0].starts_with("The capture ends here")
    );
}

#[test]
fn the_first_version_still_opens_whole() {
    let capture = read(SAMPLE).unwrap();
    let replay = Lab::new().replay(&capture).unwrap();
    assert_eq!((capture.flaw(), replay.tracks[0].len()), (None, unpack(SAMPLE).matches("{\"tick\"").count()));
    let figures: Vec<_> = capture.figures().rows[0].iter().map(|cell| cell.text.clone()).collect();
    assert_eq!(figures.join(" "), "client 105 126 0 2.82 98.3 360 414 0");
    let refused = Lab::new().choose(crate::Choice::new(Job::Repair, "rtt-gate")).replay(&capture);
    assert!(refused.unwrap_err().to_string().contains("import the capture"));
}
