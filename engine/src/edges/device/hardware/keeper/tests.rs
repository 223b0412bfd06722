use std::collections::BTreeMap;

use super::super::catalogue;
use super::watch::LOOKS_TO_STALL;
use super::*;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Works,
    Hangs,
    Busy,
    Panics,
    Closed,
}

/// Devices whose first, by name, is the default.
#[derive(Clone, Default)]
struct Bench {
    plugged: Arc<Mutex<BTreeMap<&'static str, State>>>,
    open: Arc<Mutex<Vec<String>>>,
    /// Each device that the call's media went through, in turn.
    used: Arc<Mutex<Vec<String>>>,
}

impl Bench {
    fn set(&self, name: &'static str, state: State) {
        lock(&self.plugged).insert(name, state);
    }

    fn wait_for_open(&self, names: &[&str]) {
        wait_until(|| *lock(&self.open) == names);
    }
}

impl Driver for Bench {
    const NOUN: &'static str = "camera";

    fn list(&self) -> Result<Vec<DeviceInfo>, Fault> {
        Ok(catalogue(lock(&self.plugged).keys().map(|name| (name.to_string(), name.to_string())), None))
    }

    fn run(&self, id: &str, lease: &Lease) -> Result<(), Fault> {
        let state = || lock(&self.plugged).get(id).copied();
        assert!(state() != Some(State::Panics));
        match state() {
            Some(State::Busy) => return Err(Fault::Busy),
            Some(State::Closed) => return Err(Fault::Final("It was closed.")),
            _ => {}
        }
        let mut is_noted = false;
        lock(&self.open).push(id.into());
        while state() == Some(State::Hangs) || (state().is_some() && lease.is_held()) {
            if state() == Some(State::Works) {
                lease.renew();
                if lease.is_in_use() && !std::mem::replace(&mut is_noted, true) {
                    lock(&self.used).push(id.into());
                }
            }
            thread::sleep(Duration::from_millis(5));
        }
        lock(&self.open).retain(|open| open != id);
        state().map(drop).ok_or(Fault::Missing)
    }
}

#[track_caller]
fn wait_until(done: impl Fn() -> bool) {
    let in_time = (0..3000).any(|_| {
        thread::sleep(Duration::from_millis(10));
        done()
    });
    assert!(in_time);
}

#[test]
fn a_stall_leaves_time_to_open_another_device_within_two_seconds() {
    assert!((1000..=1500).contains(&(LOOK * (LOOKS_TO_STALL + 2)).as_millis()));
}

#[test]
fn an_unplugged_device_is_replaced_taken_back_and_released() {
    let bench = Bench::default();
    bench.set("built-in", State::Works);
    bench.set("usb", State::Works);
    let keeper = Keeper::start(bench.clone(), Some("usb"));
    bench.wait_for_open(&["usb"]);
    lock(&bench.plugged).remove("usb");
    bench.wait_for_open(&["built-in"]);
    assert_eq!(keeper.problem(), None);
    bench.set("usb", State::Works);
    bench.wait_for_open(&["usb"]);
    drop(keeper);
    bench.wait_for_open(&[]);
}

#[test]
fn a_device_that_hangs_is_left_behind_and_taken_back_when_it_recovers() {
    let bench = Bench::default();
    bench.set("built-in", State::Works);
    bench.set("usb", State::Works);
    let _keeper = Keeper::start(bench.clone(), Some("usb"));
    wait_until(|| *lock(&bench.used) == ["usb"]);
    thread::sleep(LOOK);
    bench.set("usb", State::Hangs);
    bench.wait_for_open(&["usb", "built-in"]);
    bench.set("usb", State::Works);
    wait_until(|| *lock(&bench.used) == ["usb", "built-in", "usb"]);
    bench.wait_for_open(&["usb"]);
}

#[test]
fn the_stand_in_is_not_interrupted_while_the_chosen_device_is_tried_in_vain() {
    let bench = Bench::default();
    bench.set("built-in", State::Works);
    bench.set("usb", State::Busy);
    let _keeper = Keeper::start(bench.clone(), Some("usb"));
    bench.wait_for_open(&["built-in"]);
    bench.set("usb", State::Hangs);
    bench.wait_for_open(&["built-in", "usb"]);
    bench.set("usb", State::Works);
    bench.wait_for_open(&["usb"]);
    wait_until(|| *lock(&bench.used) == ["built-in", "usb"]);
}

#[test]
fn a_final_fault_ends_the_keeper_with_its_reason() {
    let bench = Bench::default();
    bench.set("window", State::Closed);
    let keeper = Keeper::start(bench, None);
    wait_until(|| keeper.has_ended());
    assert_eq!(keeper.problem().unwrap(), "It was closed.");
}

#[test]
fn each_fault_is_told_in_words_until_the_device_works() {
    let bench = Bench::default();
    let keeper = Keeper::start(bench.clone(), None);
    let wait_for_words =
        |words| wait_until(|| keeper.problem().is_some_and(|problem| problem.contains(words)));
    wait_for_words("No camera was found");
    bench.set("usb", State::Busy);
    wait_for_words("in use by another program");
    bench.set("usb", State::Panics);
    wait_for_words("its driver crashed");
    bench.set("usb", State::Works);
    wait_until(|| keeper.problem().is_none());
    bench.wait_for_open(&["usb"]);
}
