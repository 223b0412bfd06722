//! Calls over real sockets on loopback. They wait for what must happen, and never time it.

use std::time::{Duration, Instant};

use crate::*;

fn options(name: &str) -> ClientOptions {
    let camera: Box<dyn VideoSource> = Box::new(TestPattern::camera(1));
    let microphone: Box<dyn AudioSource> = Box::new(TestSound::new(0));
    ClientOptions {
        name: name.to_owned(),
        camera: Some(camera),
        microphone: Some(microphone),
        ..Default::default()
    }
}

fn wait_for(call: &Call, what: &str, holds: impl Fn(&View) -> bool) {
    let began = Instant::now();
    while !holds(&call.view()) {
        assert!(began.elapsed() < Duration::from_secs(30), "never saw {what}: {:#?}", call.view());
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn sees(view: &View, name: &str) -> bool {
    let is_shown = |camera: &Watching| camera.pictures >= 5 && camera.decode_errors == 0;
    view.remotes.iter().any(|remote| remote.name == name && remote.camera.as_ref().is_some_and(is_shown))
}

#[test]
fn a_guest_sees_and_hears_the_host_until_the_host_ends_the_call() {
    let host = Call::host("127.0.0.1:0".parse().unwrap(), options("host")).unwrap();
    let guest = Call::join(host.link(), ClientOptions::default()).unwrap();
    wait_for(&guest, "the host's picture", |view| sees(view, "host") && view.encrypted);
    wait_for(&guest, "the host speak", |view| view.remotes[0].speaking);
    host.command(Command::Mute(true));
    wait_for(&guest, "the host muted", |view| view.remotes[0].muted);
    host.leave();
    wait_for(&guest, "the end", |view| view.connection == Connection::Left);
}

#[test]
fn a_host_chooses_a_variant_of_every_job_at_the_start_and_in_the_call() {
    let plain = "encode=rav1e layers=fixed estimate=cwnd-remb probe=off allocate=table repair=rtt-gate \
                 protect=off classify=table direct=weakest-link police=observe";
    let choices: Vec<Choice> = plain.split(' ').map(|choice| choice.parse().unwrap()).collect();
    assert_eq!(choices.iter().map(|choice| choice.job).collect::<Vec<_>>(), Job::ALL);

    let options = ClientOptions { choices: choices.clone(), ..Default::default() };
    let host = Call::host("127.0.0.1:0".parse().unwrap(), options).unwrap();
    for choice in &choices {
        assert_eq!(host.swap(choice), Ok(()), "{choice}");
    }
}

#[test]
fn a_direct_call_has_room_for_two() {
    let host = Call::host_direct("127.0.0.1:0".parse().unwrap(), ClientOptions::default()).unwrap();
    let guest = Call::join(host.link(), options("guest")).unwrap();
    wait_for(&host, "the guest's picture", |view| sees(view, "guest"));
    let third = Call::join(host.link(), ClientOptions::default()).unwrap();
    wait_for(
        &third,
        "a refusal",
        |view| matches!(&view.connection, Connection::Failed(why) if why.contains("the call is full")),
    );
    drop(guest);
    wait_for(&host, "the guest go", |view| view.remotes.is_empty());
}
